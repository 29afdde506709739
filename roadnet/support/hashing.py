"""Repeatable pseudo-random numbers. They are not cryptographic."""

import numpy as np

from roadnet.support.arrays import Floats, Ints, Words

STRIDE = 0x9E3779B97F4A7C15


def scramble(keys: Ints | Words, salt: int = 0) -> Words:
    """Spread keys over 64 bits. A key's value does not depend on the other keys."""
    return mixed(keys.astype(np.uint64) + np.uint64((salt + 1) * STRIDE % 2**64))


def mixed(words: Words) -> Words:
    """In place. A kernel may compile it for a single word."""
    for multiplier in (np.uint64(0xD6E8FEB86659FD93), np.uint64(0xA0761D6478BD642F)):
        words ^= words >> np.uint64(32)
        words *= multiplier
    words ^= words >> np.uint64(32)
    return words


def uniform(keys: Ints | Words, salt: int = 0) -> Floats:
    """A number in [0, 1) for each key."""
    return (scramble(keys, salt) >> np.uint64(11)) * 2.0**-53


def even_quantiles(keys: Ints, salt: int) -> Floats:
    """Systematic sampling: the n items of each key stand 1/n apart in [0, 1), from a start that the key decides."""
    order = np.argsort(keys, kind="stable")
    firsts, ends = (np.searchsorted(keys[order], keys[order], side=side) for side in ("left", "right"))
    quantiles = np.empty(len(keys))
    quantiles[order] = (np.arange(len(keys)) - firsts + uniform(keys[order], salt)) / (ends - firsts)
    return quantiles
