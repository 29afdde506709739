"""Answering trips as they are booked, from a fleet's folder alone."""
