"""One fleet: its trips, limits, assignments and duals."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
