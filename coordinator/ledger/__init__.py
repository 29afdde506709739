"""After the offers: what was driven, what is paid, and what the next window inherits."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
