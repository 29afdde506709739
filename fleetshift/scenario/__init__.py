"""The scenario file, and the inputs that it names."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
