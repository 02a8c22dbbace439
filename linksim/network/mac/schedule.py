"""Whom each sector serves in the course of one scheduling step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.core.arrays import Bools, Floats, Ints, padded_groups


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each sector's turns. In a turn it serves a group of UEs, one on each of its beams.

    Attributes
    ----------
    groups
        `[sector, turn, place]`: the UEs, padded with -1.
    share
        `[sector, turn]`: each turn's share of the step. For the rest, a sector is silent.
    synchronous
        Whether all sectors take their turns together. If not, a turn stands for slots all through
        the step, which meet every turn of the other sectors.
    """

    groups: Ints
    share: Floats
    synchronous: bool

    @classmethod
    def of_turns(cls, turns: list[Ints]) -> "Schedule":
        """Turns of equal length, each with its UEs `[sector, place]`."""
        groups = np.full((len(turns[0]), len(turns), max(turn.shape[1] for turn in turns)), -1)
        for k, turn in enumerate(turns):
            groups[:, k, : turn.shape[1]] = turn
        return cls(groups, np.full(groups.shape[:2], 1 / len(turns)), synchronous=True)

    @classmethod
    def of_shares(cls, ue: Ints, sector: Ints, share: Floats, sectors: int) -> "Schedule":
        """UEs `[row]` that are served one at a time, each for a share of its sector's time."""
        used = np.flatnonzero(share > 0)
        rows = padded_groups(sector[used], used, sectors)
        return cls(np.append(ue, -1)[rows, None], np.append(share, 0)[rows], synchronous=False)

    @cached_property
    def busy(self) -> Bools:
        """`[sector, turn]`: the turns in which anyone is served."""
        return self.groups[..., 0] >= 0

    @property
    def load(self) -> Floats:
        """`[sector, place]`: the share of the step in which each beam is in use."""
        return ((self.groups >= 0) * self.share[..., None]).sum(axis=1)

    def served_at(self, sectors: Ints, moment: Floats, serving: Ints) -> Ints:
        """`[row, k, place]`: whom `sectors[row, k]` serve at a `moment` of the step, from 0 to 1.

        A UE whose sector `serving[ue]` has changed since, and all of sector -1, are given as -1.
        """
        count, turns, places = self.groups.shape
        groups = np.full((count + 1, turns + 1, places), -1)
        stayed = serving[self.groups] == np.arange(count)[:, None, None]
        groups[1:, :-1] = np.where(stayed, self.groups, -1)
        first = self.share[:, :1]
        if ((self.share == first) | (self.share == 0)).all():  # as under round robin: no search
            per_step = np.append(0, 1 / np.maximum(first, 1e-9)).take(sectors + 1)
            turn = np.minimum(moment * per_step, turns).astype(np.intp) + (sectors + 1) * (
                turns + 1
            )
        else:
            ends = np.ones(groups.shape[:2])
            ends[1:, :-1] = self.share.cumsum(axis=1).clip(max=1)
            ends += np.arange(-1, count)[:, None]  # lays all sectors' steps end to end
            turn = np.searchsorted(ends.ravel()[:-1], sectors + moment, side="right")
        return groups.reshape(-1, places).take(turn, axis=0)
