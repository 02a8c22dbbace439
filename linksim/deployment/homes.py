"""Homes as a drop sees them: where a receiver can go, and who loads the network."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Floats, Ints

_AS_GOOD = 10 ** (-1 / 10)  # nobody moves a bracket for less


@dataclass(frozen=True, eq=False)
class Mounts:
    """The mounting points of all homes. Each home has at least one.

    Attributes
    ----------
    points_m
        `[point, xyz]`, in the scene as drawn.
    home
        `[point]`: whose it is, in rising order.
    kind
        `[point]`: "roof", "facade", "listed" for a UE of a list, or "none" for a place inside a
        building that has no allowed mount.
    """

    points_m: Floats
    home: Ints
    kind: NDArray[np.str_]

    @property
    def first(self) -> Ints:
        """`[home]`: each home's first point."""
        return np.flatnonzero(np.diff(self.home, prepend=-1))

    @property
    def offer_a_choice(self) -> bool:
        """Whether any home has several points."""
        return len(self.home) > self.home[-1] + 1

    def best(self, level: Floats) -> Ints:
        """`[home]`: each home's first point with a `level[point]` within 1 dB of its highest."""
        highest = np.maximum.reduceat(level, self.first)[self.home]
        return np.lexsort((level < _AS_GOOD * highest, self.home))[self.first]

    def of(self, homes: Ints) -> "Mounts":
        """Those of some homes, given in rising order, which are numbered anew."""
        kept = np.isin(self.home, homes)
        return Mounts(self.points_m[kept], np.searchsorted(homes, self.home[kept]), self.kind[kept])


def chance_of_service(most_sharers: Floats, sector: Ints, active_share: float) -> Floats:
    """`[home]`: the chance that a home shares its sector with few enough active homes.

    The sector's other homes are each active with the chance `active_share`, so their number is
    binomial.

    Parameters
    ----------
    most_sharers
        `[home]`: the rate that it gets alone, over its target. So many homes can share the time.
    sector
        `[home]`: the sector that serves it, or -1.
    """
    from scipy.special import bdtr

    others = np.bincount(sector + 1)[sector + 1] - 1
    allowed = np.minimum(np.floor(most_sharers) - 1, others).astype(int)
    return np.where(allowed >= 0, bdtr(allowed.clip(0), others, active_share), 0.0)
