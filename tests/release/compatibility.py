"""Whether one description of the public surface still offers all that another did."""

from tests.release.surface import REQUIRED


def breaks(old, new, where=""):
    """A line for each break.

    A dict may gain keys that are not required. A list is a set that may grow, but an "(order)" grows only at its end.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for key, part in old.items():
            yield from breaks(part, new[key], f"{where} {key}") if key in new else [f"{where} {key}: is gone"]
        yield from (f"{where} {key}: is new and required" for key in new if key not in old and new[key] == REQUIRED)
    elif isinstance(old, list) and isinstance(new, list):
        if not where.endswith("(order)"):
            yield from (f"{where} {item}: is gone" for item in old if item not in new)
        elif new[: len(old)] != old:
            yield f"{where}: was {old}, is {new}"
    elif old not in (new, REQUIRED):
        yield f"{where}: was {old}, is {new}"
