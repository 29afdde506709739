"""fleetshift beside general solvers. docs/performance.md has the method and the figures."""
