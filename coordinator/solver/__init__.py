"""The coordinator's side of a plan: prices, the bound, and whole trips within the budget."""
