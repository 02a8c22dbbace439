"""Decibels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def decibels(ratio: ArrayLike) -> NDArray[np.float64]:
    """Of a ratio of powers; minus infinity for none at all."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio, dtype=float)
