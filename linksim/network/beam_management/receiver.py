"""The measurements of one kind of device: SSB bursts and CSI-RS, with their noise and overhead."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from linksim.compiled.lanes import WIDTH
from linksim.core.arrays import Floats, Ints
from linksim.core.units import ticks
from linksim.link.gains import probes
from linksim.link.probes import EXACT, FOR_THE_BEST, IF_COMPUTED
from linksim.network.beam_management.detection import detect_burst, estimate_mw
from linksim.network.beam_management.settings import SearchSettings
from linksim.network.beam_management.ssb import SsbMeasurements, Sweep, strongest_of_rows
from linksim.network.candidates import Candidates
from linksim.network.clock import Steps
from linksim.network.connections import Connections
from linksim.network.overhead import Overhead
from linksim.nr.numerology import BEAMS_PER_BURST, BURST_MS

# A sector further than this under the serving one is of no interest to search or handover.
INTEREST_DB = 6.0
INTEREST = 10 ** (-INTEREST_DB / 10)
_KEPT_SWEEPS = 16  # a policy may ask for other beams every time


class Receiver:
    """The receivers of all UEs that have one device, which therefore sweep in step.

    `ue[row]` are those UEs in rising order, and `modules[panel]` the device's holders in the table
    of UE beams. The functions in `after_burst` are called with the `latest` sweep after each burst.
    """

    def __init__(
        self, links: Connections, overhead: Overhead, settings: SearchSettings, device: int
    ) -> None:
        self.links, self.settings, self.device = links, settings, device
        self._environment, self._overhead = links.environment, overhead
        self.ue = np.flatnonzero(links.environment.device == device)
        self._sector = links.environment.neighbors.sector[self.ue]
        self.modules = device * links.fleet.modules + np.arange(links.fleet.modules)
        self.noise_mw = float(links.ue_noise_mw[self.ue[0]])
        self._threshold = 10 ** (settings.detection_snr_db / 10) * settings.noise
        self._next_burst = 0
        self._sweeps: dict[Sweep, SsbMeasurements] = {}  # the latest comes last
        self.latest: SsbMeasurements | None = None
        self.after_burst: list[Callable[[SsbMeasurements], None]] = []

    @property
    def detection_mw(self) -> float:
        """The weakest measurement that is not missed."""
        return self._threshold * self.noise_mw

    def listen(self, sweep: Sweep) -> Steps[SsbMeasurements]:
        """Measure all bursts of a sweep, one in each SSB period."""
        links, clock = self.links, self._environment.clock
        if (heard := self._sweeps.pop(sweep, None)) is None:
            bs_count = links.bs_beams.count[sweep.bs_stage]
            ue_count = links.ue_beams.count[sweep.ue_stage, self.modules]
            heard = SsbMeasurements(sweep, self.ue, self._sector, bs_count, ue_count)
        self.latest = self._sweeps[sweep] = heard
        if len(self._sweeps) > _KEPT_SWEEPS:
            del self._sweeps[next(iter(self._sweeps))]
        period, strongest_mw = ticks(self.settings.ssb_period_ms), np.zeros(len(self.ue))
        for burst in range(len(heard.tick)):
            start = max(self._next_burst, math.ceil(clock.tick / period) * period)
            self._next_burst = start + period
            yield clock.at(start)
            power_mw, ssb = yield from self._measure_burst(heard, burst, strongest_mw)
            yield clock.wait(BURST_MS)
            heard.power_mw[burst], heard.ssb[burst], heard.tick[burst] = power_mw, ssb, start
            strongest_mw = np.maximum(strongest_mw, power_mw[..., 0].max(axis=1))
            for listener in self.after_burst:
                listener(heard)
        return heard

    def read(self, pairs: Candidates, purpose: str, period_ms: float) -> Steps[Floats]:
        """`[row, candidate]`: an estimate of each wanted pair, at once and however weak.

        Each takes one CSI-RS symbol, which is charged over `period_ms`. `purpose` keys the noise.
        """
        environment, links = self._environment, self.links
        row, column = place = np.nonzero(pairs.power_mw > 0)
        ue, sector = pairs.ue[row], pairs.sector[place]
        links.measurements += np.bincount(ue, minlength=environment.ues)
        sent = np.bincount(sector[environment.active[ue]], minlength=environment.sectors)
        self._overhead.spend(sent, period_ms)
        found = yield links.probing.ask(links.probes_of(pairs, row, column))
        power_mw = np.zeros(pairs.power_mw.shape)
        power_mw[place] = found.best_mw
        if self.settings.noise:
            shape = (pairs.sector.shape[1], environment.ues, 2)
            normals = environment.draws(purpose, Generator.standard_normal, shape)
            power_mw[place] = estimate_mw(found.best_mw, self.noise_mw, normals[column, ue])
        return power_mw

    def _measure_burst(
        self, heard: SsbMeasurements, burst: int, strongest_mw: Floats
    ) -> Steps[tuple[Floats, NDArray[np.int8]]]:
        """The power and number `[row, neighbor, rank]` of each sector's strongest detected SSBs."""
        environment, links, sector = self._environment, self.links, self._sector
        count, beams, panel = heard.ssb_count[burst], heard.bs_beam[burst], heard.panel[burst]
        listens, most = heard.listens[burst], count.max()
        listened = listens[:, :most].sum(axis=1)
        links.measurements[self.ue] += listened
        # The kernels sweep consecutive beams, so they are asked for all from the first to the last.
        offsets, senders = beams - beams[0], np.arange(environment.sectors)
        first = links.bs_beams.in_catalog(senders, beams[0], heard.sweep.bs_stage) * (count > 0)
        spans = (offsets[count - 1] + 1) * (count > 0)
        ue_beam = links.ue_beams.in_catalog(
            self.modules[panel], heard.ue_beam[burst], heard.sweep.ue_stage
        )
        contest, floor_mw = self._contests(heard, strongest_mw)
        ends = self.ue[:, None], sector, panel, ue_beam[:, None]
        hears_all = (spans == count).all() and listened.min() == most
        only_best = hears_all and self.settings.prune and heard.sweep.keep == 1
        keep = FOR_THE_BEST if only_best else IF_COMPUTED
        # The floor lies so far under the UE's best that it holds part of the margin for fading.
        slack_db = np.where(contest < 0, EXACT, INTEREST_DB)
        question = probes(*ends, first[sector], spans[sector], contest, keep, slack_db)
        # No find may raise the floor where it could not be chosen: a ring site, or a beam left out.
        rising = hears_all and environment.layout.serves.all()
        found = yield links.probing.ask(question, floor_mw, INTEREST if rising else 0.0)
        sent = np.arange(BEAMS_PER_BURST) < count[:, None]
        offsets = offsets * sent
        sent_mw = links.probing.port_power_mw[senders[:, None], first[:, None] + offsets] * sent
        first_gain = found.first_computed.reshape(sector.shape)
        row, place = np.nonzero(first_gain >= 0)  # the sectors that were swept
        found_mw = np.empty((len(row), BEAMS_PER_BURST), dtype=np.float32)
        detect_burst(
            found.computed,
            first_gain,
            found.mean_gain.reshape(sector.shape),
            environment.path_gain[self.ue],
            sector,
            _in_lanes(offsets),
            _in_lanes(sent_mw),
            self.noise_mw * self.settings.noise,
            1 / links.fleet.ue.ports[ue_beam[0]],
            self._threshold,
            environment.draws("SSB", _keys, (self.device + 1, BEAMS_PER_BURST // WIDTH, WIDTH))[-1],
            _in_lanes(found_mw),
        )
        if not (rising and count.min() == BEAMS_PER_BURST):
            choices = sent & environment.layout.serves[:, None]
            found_mw *= listens[row % len(listens)] & choices[sector[row, place]]
        power_mw, ssb = np.zeros(heard.power_mw.shape[1:]), np.zeros_like(heard.ssb[burst])
        ssb[row, place], power_mw[row, place] = strongest_of_rows(found_mw, heard.sweep.keep)
        return power_mw, ssb

    def _contests(self, heard: SsbMeasurements, strongest_mw: Floats) -> tuple[Ints, Floats]:
        """The contests `[row, neighbor]` of sectors that may be skipped, and their floors."""
        rows, serving = np.arange(len(self.ue)), self.links.sector[self.ue]
        place = self._environment.neighbors.place(self.ue, serving)
        level_mw = heard.power_mw[:, rows, place, 0].max(axis=0)
        level_mw = np.where(serving >= 0, level_mw, strongest_mw)
        may_skip = self.settings.prune & ((serving >= 0) | (not heard.sweep.every_level))
        contest = np.where(
            (self._sector != serving[:, None]) & may_skip[:, None], rows[:, None], -1
        )
        return contest, INTEREST * np.maximum(level_mw, self.detection_mw)


def _in_lanes(ssbs: NDArray) -> NDArray[np.float32]:
    return np.asarray(ssbs, np.float32).reshape(len(ssbs), BEAMS_PER_BURST // WIDTH, WIDTH)


def _keys(rng: Generator, shape: tuple[int, ...]) -> NDArray[np.uint32]:
    return rng.integers(2**32, size=shape, dtype=np.uint32)
