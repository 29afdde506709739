"""The planner: prices, the bound, whole-trip projection, the server and the ledger."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
