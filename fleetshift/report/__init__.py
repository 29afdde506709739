"""Reports: pages that are one file and work offline, and a plan's links for a GIS."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
