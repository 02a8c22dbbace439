"""A sweep of SSBs: which beams each of its bursts holds, and what the UEs last heard in them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linksim.core.arrays import Bools, Floats, Ints
from linksim.network.candidates import Candidates
from linksim.nr.numerology import BEAMS_PER_BURST

BeamRows = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Sweep:
    """What a sweep covers: a stage at each end, and either all of its beams or those listed.

    Attributes
    ----------
    keep
        How many of each sector's SSBs are kept from a burst.
    bs_beams, ue_beams
        One row of beams for all UEs, or a row for each, with -1 for an empty place.
    every_level
        Whether weak SSBs matter too, so that no sector may be skipped while the UE has none.
    """

    bs_stage: int
    ue_stage: int
    keep: int
    bs_beams: BeamRows | None
    ue_beams: BeamRows | None
    every_level: bool = False


def strongest_of_rows(power_mw: NDArray, count: int) -> tuple[Ints, Floats]:
    """`[row, rank]`: the places and powers of each row's strongest entries, which it sets to 0."""
    rows, shape = np.arange(len(power_mw)), (len(power_mw), count)
    places, strongest_mw = np.zeros(shape, dtype=np.intp), np.zeros(shape)
    for rank in range(min(count, power_mw.shape[1])):
        places[:, rank] = place = power_mw.argmax(axis=1)
        strongest_mw[:, rank], power_mw[rows, place] = power_mw[rows, place], 0
    return places, strongest_mw


class SsbMeasurements:
    """The latest measurements of one sweep, by the UEs `ue[row]`.

    A sweep has a burst for each UE panel, UE beam and run of 64 BS beams, in that order.

    Attributes
    ----------
    panel, ue_beam
        `[burst]` and `[burst, row]`: what the UEs listen with.
    bs_beam
        `[burst, SSB]`: the beam of each SSB.
    listens
        `[burst, row, SSB]`: which of them each UE measures. One row may stand for all.
    ssb_count
        `[burst, sector]`: how many of these SSBs each sector has beams for.
    sector
        `[row, neighbor]`: the sectors that each UE can hear.
    power_mw, ssb
        `[burst, row, neighbor, rank]`: the strongest SSBs that were detected.
    tick
        `[burst]`: when it was last measured, or -1.
    """

    def __init__(
        self, sweep: Sweep, ue: Ints, sector: Ints, bs_count: Ints, ue_count: Ints
    ) -> None:
        """`bs_count[sector]` and `ue_count[panel]` are the sizes of the stages."""
        self.sweep, self.ue, self.sector = sweep, ue, sector
        bs_rows = np.array(sweep.bs_beams or [range(bs_count.max())])
        ue_rows = np.array(sweep.ue_beams or [range(ue_count.max())])
        sent = np.unique(bs_rows[bs_rows >= 0])  # a burst holds the beams of all UEs' rows
        parts = math.ceil(len(sent) / BEAMS_PER_BURST)
        exists = (ue_rows >= 0) & (ue_rows < ue_count[:, None, None])  # [panel, row, place]
        self.panel, place, part = np.nonzero(np.dstack([exists.any(axis=1)] * parts))
        has_beam = exists[self.panel, :, place]
        self.ue_beam = np.broadcast_to(ue_rows.T[place] * has_beam, (len(place), len(ue)))
        padded = np.pad(sent, (0, -len(sent) % BEAMS_PER_BURST), constant_values=bs_count.max())
        self.bs_beam = padded.reshape(parts, BEAMS_PER_BURST)[part]
        listed = np.zeros((len(bs_rows), bs_count.max() + 2), dtype=bool)
        np.put_along_axis(listed, bs_rows, True, axis=1)
        self.listens: Bools = listed[:, self.bs_beam].swapaxes(0, 1) & has_beam[..., None]
        self.ssb_count = (self.bs_beam[:, None, :] < bs_count[:, None]).sum(axis=2)
        shape = (len(self.panel), *sector.shape, sweep.keep)
        self.power_mw, self.ssb = np.zeros(shape), np.zeros(shape, dtype=np.int8)
        self.tick = np.full(len(self.panel), -1)

    @property
    def complete(self) -> bool:
        return bool(self.tick.min() >= 0)

    def quality_mw(self, ue: Ints) -> Floats:
        """`[row, neighbor]`: each sector's best beam pair, for these UEs."""
        return self.power_mw[..., 0].max(axis=0)[np.searchsorted(self.ue, ue)]

    def best(self, ue: Ints, sector: Ints, keep: int = 1, since: Ints | int = 0) -> Candidates:
        """The strongest pairs of each UE's sector (-1: any), from bursts no older than `since`."""
        row = np.searchsorted(self.ue, ue)
        power_mw = np.moveaxis(self.power_mw, 0, 1)[row]
        allowed = (sector[:, None] < 0) | (sector[:, None] == self.sector[row])
        recent = self.tick >= np.reshape(since, (-1, 1))
        power_mw *= (allowed[:, None, :] & recent[:, :, None])[..., None]
        flat = power_mw.reshape(len(ue), math.prod(power_mw.shape[1:]))
        found, strongest_mw = strongest_of_rows(flat, keep)
        burst, heard, rank = np.unravel_index(found, power_mw.shape[1:])
        return Candidates(
            ue,
            self.sector[row[:, None], heard],
            self.bs_beam[burst, self.ssb[burst, row[:, None], heard, rank]],
            self.panel[burst],
            self.ue_beam[burst, row[:, None]],
            strongest_mw,
            self.sweep.bs_stage,
            self.sweep.ue_stage,
        )

    def by_beam(self, sector: Ints, beams: Ints) -> Candidates:
        """`beams[row, k]` on the UE beams that heard them best, of `sector[row]` (-1: the best)."""
        rows = np.arange(len(self.ue))
        wanted = np.where(
            sector[:, None] < 0, self.quality_mw(self.ue), sector[:, None] == self.sector
        )
        place = wanted.argmax(axis=1)
        ranked_mw = self.power_mw[:, rows, place]
        burst, row, rank = np.nonzero(ranked_mw)
        sent = np.unique(beams)
        asked = rows[:, None], np.searchsorted(sent, beams)
        beam = self.bs_beam[burst, self.ssb[burst, row, place[row], rank]]
        power_mw = np.zeros((len(self.tick), len(rows), len(sent)))
        power_mw[burst, row, np.searchsorted(sent, beam)] = ranked_mw[burst, row, rank]
        best_burst = power_mw.argmax(axis=0)[asked]
        return Candidates(
            self.ue,
            np.repeat(self.sector[rows, place, None], beams.shape[1], axis=1),
            beams.clip(0),
            self.panel[best_burst],
            self.ue_beam[best_burst, rows[:, None]],
            power_mw.max(axis=0)[asked],
            self.sweep.bs_stage,
            self.sweep.ue_stage,
        )
