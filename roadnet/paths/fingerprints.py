"""Telling routes apart by one word each. It is not cryptographic."""

import numpy as np

from roadnet.routes import Routes
from roadnet.support.arrays import Indices, Ints, Words
from roadnet.support.compiled import kernel
from roadnet.support.hashing import scramble


def fingerprints(routes: Routes, owners: Ints) -> Words:
    """Equal for equal routes of the same owner, and otherwise different but for a chance of 2⁻⁶⁴."""
    return _fingerprints(routes.starts, routes.links, scramble(owners))


@kernel
def _fingerprints(starts: Ints, links: Indices, seeds: Words) -> Words:
    for route in range(len(seeds)):
        word = seeds[route]
        for link in links[starts[route] : starts[route + 1]]:
            word = (word + np.uint64(link + 1)) * np.uint64(0xD6E8FEB86659FD93)
            word ^= word >> np.uint64(29)
        seeds[route] = word
    return seeds
