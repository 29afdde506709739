"""Searching for routes, and loading them onto links and slots."""
