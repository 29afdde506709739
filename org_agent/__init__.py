"""One fleet: its trips, limits, assignments and duals."""
