"""Public road knowledge: networks, file formats, delay, routes, loading and equilibrium."""
