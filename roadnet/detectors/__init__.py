"""Detector readings, and what they tell: each link's delay curve, and the trip table."""
