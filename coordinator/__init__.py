"""The planner: prices, the bound, whole-trip projection, the server and the ledger."""
