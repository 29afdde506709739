"""One plan, on any runtime: from the base case to the result."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
