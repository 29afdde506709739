"""A fleet's private trips, and reading them from its file."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
