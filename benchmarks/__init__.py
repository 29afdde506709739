"""fleetshift beside general solvers. docs/reference/performance.md has the method and the figures."""
