"""Decibels, and the ticks of the simulation's clock."""

import math

import numpy as np
from numpy.typing import ArrayLike

from linksim.core.arrays import Floats


@np.errstate(divide="ignore")
def decibels(ratio: ArrayLike) -> Floats:
    """A ratio of powers in dB. A ratio of zero gives minus infinity."""
    return 10 * np.log10(ratio, dtype=float)


def power_ratio(level_db: Floats) -> Floats:
    """The inverse of `decibels`. On arrays, `exp` takes a third of the time of a power of ten."""
    return np.exp(level_db * (math.log(10) / 10))


def ticks(time_ms: float) -> int:
    """A time in the clock's ticks, which are nanoseconds."""
    return round(time_ms * 1_000_000)
