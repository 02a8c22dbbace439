"""Random numbers keyed by seed, drop and purpose, so that no use of them disturbs another."""

import zlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

# Gives a fresh generator for a named purpose; the same name gives the same numbers.
Streams = Callable[[str], np.random.Generator]
_TEAMS = 10


def drop_streams(seed: int, drop: int) -> Streams:
    def stream(purpose: str) -> np.random.Generator:
        key = (drop, zlib.crc32(purpose.encode()))
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

    return stream


def stratified(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    """`[count]` uniform draws that cover 0 to 1 evenly, so that drops differ less by chance.

    Every tenth entry is in one team, which takes one draw from each of its equal slices. So the UEs
    of a sector, which share its time, stay independent of each other.
    """
    if (size := -(-count // _TEAMS)) <= 1:
        return rng.random(count)
    slices = rng.random((size, _TEAMS)).argsort(axis=0)
    return ((slices + rng.random(slices.shape)) / size).ravel()[:count]
