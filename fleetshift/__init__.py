"""Pay fleets to move a few trips, so that everyone's travel time falls."""
