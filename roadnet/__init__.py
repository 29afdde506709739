"""Public road knowledge: networks, tables, file formats, delay, routes, loading and equilibrium."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
