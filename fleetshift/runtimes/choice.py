"""Choosing between the local runtime and Ray, without importing Ray."""

import sys
from importlib.util import find_spec

from roadnet.errors import InputError


def is_on_ray(runtime: str | None, ray_address: str | None) -> bool:
    """An address alone chooses Ray. Refuses a choice that cannot work here."""
    if runtime not in (None, "local", "ray"):
        raise InputError(f'The runtime "{runtime}" is unknown. Choose "local" or "ray".')
    if runtime == "local" and ray_address:
        raise InputError("A Ray address has no use on the local runtime. Leave out one or the other.")
    if runtime != "ray" and not ray_address:
        return False
    if sys.platform == "win32":
        raise InputError("The Ray runtime needs Linux or macOS. Use --runtime local.")
    if find_spec("ray") is None:
        raise InputError(
            "Ray is not installed: a fleet's install leaves it out, and Intel Macs have none. Use --runtime local."
        )
    return True
