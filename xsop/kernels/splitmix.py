"""SplitMix64 (Steele, Lea and Flood 2014) in plain NumPy, for keys that are made once per frame."""

import numpy as np
from numpy.typing import ArrayLike

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


def mix(words: ArrayLike) -> np.ndarray:
    """The first output of the generator started at each word."""
    with np.errstate(over="ignore"):
        z = np.asarray(words, np.uint64) + GOLDEN
        z = (z ^ (z >> np.uint64(30))) * MULTIPLIERS[0]
        z = (z ^ (z >> np.uint64(27))) * MULTIPLIERS[1]
    return np.asarray(z ^ (z >> np.uint64(31)))


def seed_key(seed: int) -> np.ndarray:
    """One word from a seed of any size, folded in 64 bits at a time from the low end."""
    key = mix(seed % 2**64)
    while seed := seed >> 64:
        key = mix(key ^ np.uint64(seed % 2**64))
    return key
