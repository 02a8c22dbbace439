"""A fast model of what each UE gets from some tables. It proposes; only the simulator judges.

A UE searches stage by stage, and may end on its runner-up beam if that is nearly as strong. Its
rate is averaged over the beams of its strongest interferer, as often as each is in use, and it
shares its sector's time with the other UEs of its drop. So the gradient charges a beam for the UEs
that it disturbs, and for the load that it draws.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from linksim.beams.codebook import Codebook
from linksim.core.arrays import Bools, Floats, Ints
from linksim.optimize.codebooks.assignment import TableSet
from linksim.optimize.codebooks.task import Task
from linksim.optimize.codebooks.training.patterns import EndGrids, Patterns
from linksim.optimize.codebooks.training.spectra import Spectra
from linksim.scenario.subjects.traffic import build_mac

SHARPNESS, SPHERE_SHARPNESS = 4, 12  # with 4, a beam 1 dB stronger is picked 2.5 times as often
LOWEST_DB, HIGHEST_DB, STEP_DB = -60.0, 90.0, 0.25  # of the table of rates
FADING_DB = 2.5  # the spread of the SINR over which a rate is averaged
_DB_PER_NEPER = 10 / math.log(10)
_TINY = np.float32(1e-20)


class Model:
    """Judges the tables of one end, with weights as the hardware sets them.

    The UEs in the fold `left_out` load the network, but nothing is fitted to them.
    """

    def __init__(self, task: Task, tables: TableSet, left_out: int | None = None) -> None:
        self.task, self.tables, self.grids = task, tables, EndGrids(tables)
        self.objective, self.spherical = task.objective, task.spherical
        self.first_stage, self._left_out, scenario = task.first_stage, left_out, task.scenario
        self.mac, self.serves = build_mac(scenario), scenario.deployment.layout.serves
        self.rates = {uplink: self._rate_table(uplink) for uplink in directions_of(task)}
        at_bs = [scenario.radio_types[name].side for name in scenario.deployment.radio_types]
        at_ue = [side.hardware.distortion for side in scenario.sides if side.end == "ue"]
        self.bs_distortion = np.array([side.hardware.distortion for side in at_bs], np.float32)
        self.ue_distortion = float(np.mean(at_ue))

    def counted(self, spectra: Spectra) -> Bools:
        """`[ue]`: who the tables are fitted to."""
        return spectra.designable & (spectra.fold != self._left_out)

    def patterns(self, tables: Sequence[Codebook]) -> Patterns:
        """The patterns of the stages that matter."""
        return Patterns(self.grids, tables, self.first_stage)

    def heard(self, patterns: Patterns, spectra: Spectra) -> tuple[NDArray, NDArray]:
        """`[ue, option, beam]`: the downlink's SNR at full power, and what a search measures."""
        gain = np.maximum(spectra.signal @ patterns.gain, _TINY).reshape(*spectra.sector.shape, -1)
        if self.tables.end == "ue" and not self.spherical:
            return gain, gain
        return gain, gain * patterns.power[self.grids.block_of[spectra.holder]] + _TINY

    def values(self, tables: Sequence[Codebook], spectra: Spectra) -> NDArray:
        """`[ue]`: the objective's quantity. For a share, it is the throughput over its target."""
        return Service(self, self.patterns(tables), spectra).values

    def _rate_table(self, uplink: bool) -> NDArray[np.float32]:
        sinr = 10 ** (np.arange(LOWEST_DB, HIGHEST_DB, STEP_DB) / 10)
        if self.objective.metric == "capacity":
            return np.log2(1 + sinr).astype(np.float32)
        direction = next(way for way in self.mac.directions if way.uplink == uplink)
        mbps = np.asarray(direction.throughput_mbps(sinr), dtype=float)
        if not uplink:
            mbps = mbps * (sinr >= 10 ** (self.task.least_snr_db / 10))
        mbps = gaussian_filter1d(mbps, FADING_DB / STEP_DB, mode="nearest")
        target = direction.target_mbps if self.objective.quantity.is_share else 1.0
        return (mbps / target).astype(np.float32)


def directions_of(task: Task) -> list[bool]:
    """For each direction of data on which the objective depends: whether it is the uplink."""
    settings, metric = task.scenario.settings, task.objective.metric
    if task.objective.quantity.is_share:
        targets = settings.service.downlink_mbps, settings.service.uplink_mbps
        return [bool(uplink) for uplink, target in enumerate(targets) if target]
    uplink = metric == "uplink_throughput" or settings.radio.direction == "uplink"
    return [] if task.spherical else [uplink]


class Goal:
    """What tables are to achieve on some spectra: a gain over the start, and no loss at a guard.

    Attributes
    ----------
    figures
        The objective and then each guard: a statistic, and the UEs that it is taken over.
    """

    PENALTY = 10.0  # a loss of 1% at a guard outweighs a gain of 10%

    def __init__(self, model: Model, spectra: Spectra, start: NDArray) -> None:
        self.model, self.spectra, self.start = model, spectra, start
        counted = model.counted(spectra)
        self.figures = [
            (level, counted if device is None else counted & (spectra.device == device))
            for level, device in [(model.objective, None), *model.task.guards]
        ]
        # Gains are relative. This keeps them finite where the start gives next to nothing.
        self._floor = 0.02 * model.objective.at(None).score(start) + 1e-9
        self._at_start = self._levels(start)

    def score(self, tables: Sequence[Codebook], guarded: bool = True) -> float:
        """The `merit` of these tables, or else their gain at the objective alone."""
        gains = self.gains(self.model.values(tables, self.spectra))
        return self.merit(gains if guarded else gains[:1])

    def merit(self, gains: Floats) -> float:
        """The gain at the objective, less a penalty for each loss at a guard."""
        return float(gains[0] + self.PENALTY * np.minimum(gains[1:], 0).sum())

    def gains(self, values: NDArray) -> Floats:
        """`[figure]`: the logarithm of each over the start's, from the first UEs' values."""
        whole = len(values) == len(self.start)
        start = self._at_start if whole else self._levels(self.start[: len(values)])
        if self.model.spherical:
            return (self._levels(values) - start) / _DB_PER_NEPER
        return np.log((self._levels(values) + self._floor) / (start + self._floor))

    def slopes(self, values: NDArray, prices: Floats) -> NDArray[np.float32]:
        """`[ue]`: what a rise in each value is worth to the priced sum of the `gains`."""
        found = np.zeros(len(values), dtype=np.float32)
        scales = 1.0 if self.model.spherical else 1 / (self._levels(values) + self._floor)
        for price, (level, counted) in zip(prices * scales, self.figures, strict=True):
            if price and counted.any():
                found[counted] += price * level.slopes(values[counted])
        return found

    def _levels(self, values: NDArray) -> Floats:
        return np.array([level.score(values[ues[: len(values)]]) for level, ues in self.figures])


class Service:
    """Some drops under some beams. `values[ue]` is each UE's expected quantity.

    The other arrays are `[ue, pick]`, for the beam that the search finds and for its runner-up.
    """

    def __init__(self, model: Model, patterns: Patterns, spectra: Spectra) -> None:
        self._model, self._patterns, self._spectra = model, patterns, spectra
        self._gains, heard = model.heard(patterns, spectra)
        self._heard_with_power = heard is not self._gains
        blocks = model.grids.block_of[spectra.holder]
        option, self._column, self._contest, has_rival = _picks(heard, patterns, spectra, blocks)
        self._place = place = np.arange(len(spectra))[:, None], option
        self._sharpness = SPHERE_SHARPNESS if model.spherical else SHARPNESS
        lead = np.diff(np.log(heard[*place, self._contest]))[:, 0]
        second = expit(self._sharpness * lead) * has_rival
        self._chance = np.stack([1 - second, second], axis=1)
        self._block, self._gain = blocks[place], self._gains[*place, self._column]
        self._power = patterns.power[self._block, self._column]
        if model.spherical:
            self._worth = _DB_PER_NEPER * np.log(self._gain * self._power + _TINY)
        else:
            self._share_time()
            self._rates = [self._uplink() if uplink else self._downlink() for uplink in model.rates]
            self._worth = np.min(self._rates, axis=0) * self._time  # service needs each direction
        self.values = (self._chance * self._worth).sum(axis=1)

    def gradient(self, slopes: NDArray) -> list[NDArray]:
        """The gradient of the sum of `slopes * values`, as `Patterns.gradient` gives it."""
        model, patterns, place = self._model, self._patterns, self._place
        self._by_pattern, self._by_power = map(np.zeros_like, (patterns.gain, patterns.power))
        by_worth, by_chance = slopes[:, None] * self._chance, slopes[:, None] * self._worth
        by_gain, by_power = np.zeros((2, *by_worth.shape), np.float32) + model.spherical * by_worth
        for k, uplink in enumerate(model.rates):
            by_rate = by_worth * self._time * (np.argmin(self._rates, axis=0) == k)
            if uplink:
                by_gain += by_rate * self._uplink_slope * self._follows_gain
                by_power += by_rate * self._uplink_slope * self._follows_power
            else:
                by_signal, by_use = self._through_downlink(by_rate)
                by_gain, by_chance = by_gain + by_signal, by_chance + by_use
                by_power += by_signal * (model.tables.end == "bs")
        if model.spherical:
            by_gain, by_power = _DB_PER_NEPER * by_gain, _DB_PER_NEPER * by_power
        else:
            by_sharers = -by_worth * self._worth * (self._time < 1) / self._sharers
            by_load = np.bincount(self._cell.ravel(), by_sharers.ravel())[self._cell]
            by_chance += (by_load - self._in_same_cell(by_sharers)) * self._spectra.load[:, None]
        by_lead = np.diff(by_chance) * self._sharpness * self._chance.prod(axis=1, keepdims=True)
        by_heard, by_log_gains = by_lead * [-1, 1], np.zeros_like(self._gains)
        for column, gain, power in (
            (self._column, by_gain, by_power),
            (self._contest, by_heard, by_heard * self._heard_with_power),
        ):
            np.add.at(by_log_gains, (*place, column), gain.astype(np.float32))
            np.add.at(self._by_power, (self._block, column), power.astype(np.float32))
        by_gains = (by_log_gains / self._gains).reshape(self._spectra.signal.shape[0], -1)
        self._by_pattern += self._spectra.signal.T @ by_gains
        return patterns.gradient(self._by_pattern, self._by_power)

    def _share_time(self) -> None:
        model, spectra, beams = self._model, self._spectra, self._model.mac.beams
        sectors, self._sector = len(model.serves), spectra.sector[self._place]
        self._cell, cells = spectra.drop[:, None] * sectors + self._sector, spectra.drop[-1] + 1
        drawn = self._chance * spectra.load[:, None]
        load = np.bincount(self._cell.ravel(), drawn.ravel(), cells * sectors)
        self._sharers = 1 + np.maximum(load[self._cell] - self._in_same_cell(drawn), 0)
        self._time = np.minimum(beams.count[self._sector] / self._sharers, 1).astype(np.float32)
        if model.objective.metric == "capacity":
            self._time[:] = 1
        # `[drop, sector]`: the beams that are on, the share of its power that each has, and the
        # chance that any is. They go by the first picks, and have no gradient.
        load, log_idle = (
            np.bincount(self._cell[:, 0], weight, cells * sectors).reshape(cells, sectors)
            for weight in (spectra.load, np.log1p(-np.minimum(spectra.load, 0.999)))
        )
        self._beams_on = np.clip(load, 1, beams.count).astype(np.float32)
        self._beam_share = beams.power_share(np.arange(sectors), self._beams_on).astype(np.float32)  # type: ignore[arg-type]
        self._active = np.where(model.serves, -np.expm1(log_idle), 1).astype(np.float32)

    def _in_same_cell(self, values: NDArray) -> NDArray:
        """Each pick's value, plus the other pick's if that is in the same sector."""
        return values + values[:, ::-1] * (self._cell == self._cell[:, ::-1])

    def _uplink(self) -> NDArray:
        """With fractional power control, which takes back part of any gain. It hears no others."""
        model, spectra, place = self._model, self._spectra, self._place
        control, sends = model.mac.power_control, model.tables.end == "ue"
        limit_mw = spectra.uplink_limit_mw[place] * (self._power if sends else 1)
        loss_db = -10 * np.log10(self._gain * spectra.coupling[place].astype(float))
        wanted_mw = 10 ** (control.power_dbm(loss_db, np.inf) / 10)
        self._follows_gain = 1 - control.alpha * (wanted_mw < limit_mw)
        self._follows_power = sends & (wanted_mw >= limit_mw)
        snr = self._gain * spectra.uplink_snr[place] * np.minimum(wanted_mw, limit_mw)
        rate, slope = _looked_up(model.rates[True], snr / (1 + model.ue_distortion * snr))
        self._uplink_slope = slope / (1 + model.ue_distortion * snr)
        return rate

    def _downlink(self) -> NDArray:
        """Its arrays are `[ue, pick, state]`. At the BS, a state is the strongest interferer's
        beam, and the last is its silence. At the UE there is one."""
        model, spectra, place = self._model, self._spectra, self._place
        finest, drop = self._patterns.spans[-1], spectra.drop[:, None]
        gain, power = self._patterns.gain[:, finest], self._patterns.power[:, finest]
        gain, self._beam = np.ascontiguousarray(gain), self._column - finest.start
        signal, sent = self._gain * self._beam_share[drop, self._sector], self._beams_on
        sent = sent * self._beam_share
        leak = np.maximum(spectra.strongest_leak @ gain, 0).reshape(*spectra.sector.shape, -1)
        self._usual = (sent * self._active).mean(axis=1)[drop]
        if model.tables.end == "ue":
            self._leak = (leak[*place, self._beam] * self._usual)[..., None]
            self._floor, self._odds = 1 + self._leak, np.ones(1, dtype=np.float32)
        else:
            signal, self._source = signal * self._power, spectra.interferer[place]
            block, active = model.grids.block_of[self._source], self._active[drop, self._source]
            self._sent, self._on = power[block] * sent[drop, self._source, None], active[..., None]
            self._leak, self._use = leak[place] * self._sent, self._beam_use(power > 0)
            of_block = np.arange(len(power))[:, None] == model.grids.block_of
            self._mean_power = (of_block @ self._use / of_block.sum(1)[:, None] * power).astype(
                "f4"
            )
            blocks = zip(model.grids.blocks, self._mean_power, strict=True)
            mean = np.concatenate([gain[block.rows] @ mixed for block, mixed in blocks])
            others = np.maximum(spectra.other_leaks @ mean, 0).reshape(spectra.sector.shape)
            self._floor = np.concatenate([self._leak, 0 * self._on], axis=2)
            self._floor += (1 + others[place] * self._usual)[..., None]
            self._odds = np.concatenate([self._use[self._source] * self._on, 1 - self._on], axis=2)
        self._all_noise = self._floor + (model.bs_distortion[self._sector] * signal)[..., None]
        sinr = signal[..., None] / self._all_noise
        self._rate, self._slope = _looked_up(model.rates[False], sinr)
        return (self._rate * self._odds).sum(axis=2)

    def _beam_use(self, exists: Bools) -> NDArray[np.float32]:
        """`[sector, beam]`: its share of the sector's time, or an even one without UEs."""
        exists = exists[self._model.grids.block_of]
        entry = self._sector * exists.shape[1] + self._beam
        ues = np.bincount(entry.ravel(), self._chance.ravel(), exists.size).reshape(exists.shape)
        ues = ues + exists / exists.sum(axis=1, keepdims=True) * 1e-3
        self._sector_ues = ues.sum(axis=1, keepdims=True)
        return (ues / self._sector_ues).astype(np.float32)

    def _through_downlink(self, by_rate: NDArray) -> tuple[NDArray, NDArray | float]:
        """Add the gradient through the interference. Return that in the logarithm of the signal,
        and that in each pick's chance, through the use of its beam."""
        spectra, place, finest = self._spectra, self._place, self._patterns.spans[-1]
        by_floor = -by_rate[..., None] * self._odds * self._slope / self._all_noise
        by_leak = np.zeros((*spectra.sector.shape, finest.stop - finest.start), dtype=np.float32)
        by_use: NDArray | float = 0.0
        if self._model.tables.end == "ue":
            np.add.at(by_leak, (*place, self._beam), (by_floor[..., 0] * self._usual).astype("f4"))
        else:
            grids, by_others = self._model.grids, np.zeros(spectra.sector.shape, dtype=np.float32)
            for pick, option in enumerate(place[1].T):
                row = place[0][:, 0], option
                by_leak[row] += (by_floor[:, pick, :-1]) * self._sent[:, pick]
                by_others[row] += by_floor[:, pick].sum(axis=1) * self._usual[:, 0]
            source = (np.arange(len(self._use))[:, None] == self._source.ravel()).astype("f4")
            by_sent = source @ (by_floor[..., :-1] * self._leak).reshape(source.shape[1], -1)
            np.add.at(self._by_power[:, finest], grids.block_of, by_sent)
            by_mean = spectra.other_leaks.T @ by_others.ravel()
            for k, (block, mixed) in enumerate(zip(grids.blocks, self._mean_power, strict=True)):
                gain, by_rows = self._patterns.gain[block.rows, finest], by_mean[block.rows]
                self._by_pattern[block.rows, finest] += np.outer(by_rows, mixed)
                self._by_power[k, finest] += by_rows @ gain * mixed
            by_odds = by_rate[..., None] * self._on * self._rate[..., :-1]
            by_share = source @ by_odds.reshape(source.shape[1], -1)
            by_share -= (by_share * self._use).sum(axis=1, keepdims=True)
            by_use = (by_share / self._sector_ues)[self._sector, self._beam]
        by_rows = by_leak.reshape(-1, by_leak.shape[2])
        self._by_pattern[:, finest] += spectra.strongest_leak.T @ by_rows
        return -(by_floor * self._floor).sum(axis=2), by_use


def _picks(
    heard: NDArray, patterns: Patterns, spectra: Spectra, blocks: Ints
) -> tuple[Ints, Ints, Ints, Bools]:
    """What a search stage by stage finds, and the strongest other beam.

    Returns `[ue, pick]` the option, the finest beam's column, and the column of the beam that leads
    to it in the stage where the two part; and `[ue]` whether there is another beam.
    """
    ue, spans = np.arange(len(heard)), patterns.spans
    leads = [patterns.leads(stage) for stage in range(1, len(spans))]

    def strongest(levels: NDArray) -> tuple[Ints, Ints]:
        return np.divmod(levels.reshape(len(ue), -1).argmax(axis=1), levels.shape[2])

    option, beam = strongest(heard[..., spans[0]])
    found = [beam]
    for span, links in zip(spans[1:], leads, strict=True):
        children = links[blocks[ue, option], found[-1]]
        found.append((heard[ue, option, span] * children).argmax(axis=1))
    others = heard[..., spans[-1]].copy()
    others[ue, :, found[-1]] *= spectra.holder != spectra.holder[ue, option, None]
    other_option, beam = strongest(others)
    other = [beam]
    for span, links in zip(spans[-2::-1], leads[::-1], strict=True):
        parents = links[blocks[ue, other_option], :, other[0]]
        other.insert(0, (heard[ue, other_option, span] * parents).argmax(axis=1))
    columns = np.stack([found, other], axis=-1) + np.array([[[span.start]] for span in spans])
    parting = ((columns[..., 0] != columns[..., 1]) | (option != other_option)).argmax(axis=0)
    has_rival = others[ue, other_option, beam] > 2 * _TINY
    return np.stack([option, other_option], axis=1), columns[-1], columns[parting, ue], has_rival


def _looked_up(table: NDArray, sinr: NDArray) -> tuple[NDArray, NDArray]:
    """The rate at each SINR, and its slope in the natural logarithm of the SINR."""
    place = (np.log(sinr + np.float32(1e-30)) * _DB_PER_NEPER - LOWEST_DB) / STEP_DB
    whole = np.floor(place := place.clip(0, len(table) - 2))
    rise = np.diff(table).take(step := whole.astype(np.intp))
    return table.take(step) + (place - whole) * rise, rise * (_DB_PER_NEPER / STEP_DB)
