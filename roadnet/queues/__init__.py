"""Driving single vehicles through queues, day after day. docs/explanation/queues.md describes the model."""
