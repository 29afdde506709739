"""The fleet's side of a plan: its routes, its counts and a route for each trip."""
