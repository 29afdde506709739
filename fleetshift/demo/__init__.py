"""The synthetic demo city, and detector readings for it."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
