"""Which sites of a large layout a UE has links to: the strong ones, and a sample of the others.

This is the priority sampling of Duffield, Lund and Thorup, "Sampling to estimate arbitrary subset
sums". A link's priority is its path gain over a uniform draw. Those of the highest priority are
kept, and the next priority is the threshold. A link above the threshold is always kept, as it is. A
weaker one that is kept is raised to the threshold, and so stands for those that are not. For any
beams and in either direction, the expected interference is that of all links. The strongest links,
one of which will serve, are never left to chance.
"""

import math

import numpy as np

from linksim.core.arrays import Floats, Ints
from linksim.core.units import decibels

_SURE_SHARE = 0.25  # of a UE's links


def links_needed(gain_db: Floats, count: int) -> int:
    """The most sites that are among one UE's `count` strongest at some place along its way.

    `gain_db` is `[place, ue, site]`.
    """
    least_db = np.partition(gain_db, -count)[..., -count, None]
    strong = (gain_db >= least_db) & (gain_db > -np.inf)
    return max(count, int(strong.any(axis=0).sum(axis=1).max()))


def sample_sites(gain_db: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Choose `count` links for each UE, by their highest gains `[ue, site]` along its way.

    Returns their sites `[ue, link]` in rising order, and by how many dB each is raised.
    """
    sure, gain_db = math.ceil(_SURE_SHARE * count), np.maximum(gain_db, -1000)
    is_sure = gain_db >= np.partition(gain_db, -sure)[:, -sure, None]
    is_sure &= gain_db > -1000
    priority_db = np.where(is_sure, np.inf, gain_db - decibels(1 - rng.random(gain_db.shape)))
    # With one more column that is never kept, there is a threshold even if all sites are.
    priority_db = np.pad(priority_db, ((0, 0), (0, 1)), constant_values=-np.inf)
    order, rows = np.argpartition(-priority_db, count), np.arange(len(gain_db))[:, None]
    sites, threshold_db = np.sort(order[:, :count]), priority_db[rows, order[:, [count]]]
    raised_db = np.where(is_sure, 0, np.maximum(threshold_db - gain_db, 0))[rows, sites]
    return sites, np.where(np.isfinite(raised_db), raised_db, 0)
