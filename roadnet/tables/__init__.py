"""Reading any table or TOML file, however it was saved, and writing CSV."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
