"""Telling routes apart by one word each. It is not cryptographic."""

import numpy as np

from roadnet.routes import Routes
from roadnet.support.arrays import Indices, Ints, Words
from roadnet.support.compiled import inlined, kernel
from roadnet.support.hashing import STRIDE, mixed

_mixed = inlined(mixed)


def fingerprints(routes: Routes, owners: Ints) -> Words:
    """Equal for equal routes of the same owner, and otherwise different but for a chance of 2⁻⁶⁴."""
    return _fingerprints(routes.starts, routes.links, owners.astype(np.uint64))


@kernel
def _fingerprints(starts: Ints, links: Indices, seeds: Words) -> Words:
    for route in range(len(seeds)):
        word = _mixed(seeds[route] + np.uint64(STRIDE))
        for link in links[starts[route] : starts[route + 1]]:
            word = (word + np.uint64(link + 1)) * np.uint64(0xD6E8FEB86659FD93)
            word ^= word >> np.uint64(29)
        seeds[route] = word
    return seeds
