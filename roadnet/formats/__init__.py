"""Readers of users' files, and the parts that they share."""
