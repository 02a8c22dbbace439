"""Probes, which ask for the gains of beam pairs, and their answers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The rows of a table of probes.
UE, SECTOR, PANEL, UE_BEAM, BS_BEAM, COUNT, CONTEST, OUTPUT, SLACK_DB = range(9)
IF_COMPUTED, FOR_THE_BEST = 2, 4  # values of `keep`
EXACT, MOST_SLACK_DB = -1, 100  # values of `slack_db`


def probes(
    ue: ArrayLike,
    sector: ArrayLike,
    panel: ArrayLike,
    ue_beam: ArrayLike,
    bs_beam: ArrayLike,
    count: ArrayLike = 1,
    contest: ArrayLike = -1,
    keep: ArrayLike = True,
    slack_db: ArrayLike = EXACT,
) -> NDArray[np.int32]:
    """Make a table of probes. Each pairs a UE's beam with consecutive beams of one sector.

    Parameters
    ----------
    ue, sector
        The two ends.
    panel, ue_beam
        The UE's panel and beam.
    bs_beam, count
        The sector's first beam, and the number of its beams.
    contest
        Probes with the same number compete for the most received power, and one that cannot reach
        the contest's floor is skipped. A probe with -1 is always computed.
    keep
        Whether to return every gain, or only the best beam and its power. With `IF_COMPUTED`, the
        gains of a probe that is not skipped go to `Answers.computed`; a skipped one takes no room.
        `FOR_THE_BEST` is the same, but as with False only the best beam need be exact.
    slack_db
        Interference may get its mean gain where it is weak (`link.weak_links`). It has 0, or else
        the whole number of dB by which the limit of what is weak is raised for it. In a contest,
        it lessens the margin for fading by as much.

    Returns
    -------
    `[row, probe]`, with the arguments broadcast together and flattened in C order.
    """
    rows = (ue, sector, panel, ue_beam, bs_beam, count, contest, keep, slack_db)
    table = np.empty((len(rows), *np.broadcast(*rows).shape), dtype=np.int32)
    for k, row in enumerate(rows):
        table[k] = row
    return table.reshape(len(rows), -1)


def kept_counts(table: NDArray[np.int32]) -> NDArray[np.int32]:
    """`[probe]`: how many entries each probe has in `Answers.gains`."""
    return table[COUNT] * (table[OUTPUT] & 1)


def count_kept(table: NDArray[np.int32]) -> int:
    """The sum of `kept_counts`."""
    return int(table[COUNT] @ (table[OUTPUT] & 1))


class Answers(NamedTuple):
    """The answers to a table of probes.

    Attributes
    ----------
    gains
        `[beam pair]`, or `[beam pair, sub-band]` for `Subbands`: the gains of the kept probes'
        beams, in the table's order. A skipped probe has the mean gain over all beam directions, or
        zero if its whole site was too weak.
    best_beam
        `[probe]`: the BS beam that brings the most power, or -1 if the probe was skipped.
    best_mw
        `[probe]`: that power, as a mean over any sub-bands.
    mean_gain
        `[probe]`: for a skipped probe, what each of its gains would be in `gains`.
    computed, first_computed
        The gains of a probe kept `IF_COMPUTED` start at `computed[first_computed[probe]]`, unless
        it was skipped.
    """

    gains: NDArray[np.float32]
    best_beam: NDArray[np.intp]
    best_mw: NDArray[np.float64]
    mean_gain: NDArray[np.float32]
    computed: NDArray[np.float32]
    first_computed: NDArray[np.int32]
