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

    def moments(self, draws: Floats) -> Ints:
        """`[moment, sector, place]`: who is served at some equally likely moments of the step.

        Without common turns, a sector's UEs and its silence run a race for each moment, at the
        speeds of their shares. All networks have the same uniform `draws[moment, UE and then
        sector]`. So they meet the same interferers wherever they can, and gains have less noise.
        """
        if self.synchronous:
            return self.groups.swapaxes(0, 1)
        sector = np.arange(len(self.groups))
        runners = np.concatenate([self.groups[..., 0], sector[:, None] - len(sector)], axis=1)
        speeds = np.concatenate([self.share, 1 - self.share.sum(axis=1, keepdims=True)], axis=1)
        times = np.log(1 - draws).take(runners, axis=1) * (-1 / np.maximum(speeds, 1e-30))
        return np.maximum(runners[sector, times.argmin(axis=2)], -1)[..., None]


def served_at(moments: Ints, moment: Ints, sectors: Ints, serving: Ints) -> Ints:
    """`[row, k, place]`: whom `sectors[row, k]` serve at each row's one of these `moments`.

    A UE whose sector `serving[ue]` has changed since, and all of sector -1, are given as -1.
    """
    count, width, places = moments.shape
    table = np.full((count, 1 + width, places), -1)
    table[:, 1:] = np.where(serving[moments] == np.arange(width)[:, None], moments, -1)
    return table.reshape(-1, places).take(sectors + (moment * (1 + width) + 1)[:, None], axis=0)
