"""The fast model: what a set of sectors is worth, in about a millisecond. It only proposes.

As in the engine, a terminal is mounted for its strongest sector, which serves it on the best beam
at both ends. Every other sector that has a UE to serve interferes on a typical beam, through the
side of the UE's. The UEs of a sector share its time. Fading, beam search and link adaptation are
left to the engine.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from linksim.antenna.antenna import Antenna
from linksim.beams.codebook import Codebook
from linksim.beams.gain import STEPS, beam_gain, beam_power_dbm, gain_table
from linksim.compiled.jit import inline, kernel
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.geometry import direction
from linksim.core.units import decibels, power_ratio
from linksim.network.mac.settings import Direction
from linksim.nr.power_control import PowerControl
from linksim.optimize.masts.survey import Survey
from linksim.optimize.masts.task import Aim, Sectors, Task
from linksim.scenario.antennas.devices import UeType
from linksim.scenario.antennas.side import Side
from linksim.scenario.subjects.radio import carrier_of
from linksim.scenario.subjects.traffic import build_mac

_OFFSETS = 90  # of the UE's pattern, in the sine of half the angle from its beam
_BEST, _TYPICAL = range(2)  # of a sector's beams
_MEAN_ORDER = 0.15  # of the power mean that makes an interferer's gain typical
_FAINT = 1e-4  # of a link's strongest lobe
_SINR_DB = np.arange(-40, 60, 0.1)
_DATA_SHARE = 0.9  # of the time, beside SSBs and CSI-RS
_RATE_DOUBT = 0.15  # the relative error of a rate here, which also smooths the share served
_FOR_MARGIN = 0.1  # of a chance goes by the rate's margin, which is what helps in other scenes
_WINDOW_PERCENT = 5.0  # a percentile is smoothed over this much on either side


@dataclass(frozen=True, eq=False)
class Radios:
    """What the fast model needs of a scenario. By sector, with one more entry for new sectors.

    Attributes
    ----------
    patterns, pattern
        `[pattern, front or back, y, z, kind of beam]`: the EIRP in mW; and each sector's.
    ue_gain, ue_side_gain
        The gain of the UE's beam, and `[offset]` what is left of it for an interferer beside it.
    rates
        `[direction, SINR]`: the rate of a UE that is served all the time, in Mbit/s.
    active_ues
        How many UEs have data at one time, and `is_random` whether they differ from drop to drop.
    metric, percent
        What is raised, and at which percentile.
    """

    patterns: Floats
    pattern: Ints
    power_mw: Floats
    roll_deg: Floats
    serves: Bools
    beams: float
    ue_gain: float
    ue_side_gain: Floats
    ue_power_dbm: float
    power_control: PowerControl
    noise_mw: tuple[float, float]
    distortion: float
    directions: tuple[Direction, ...]
    rates: Floats
    active_ues: float
    is_random: bool
    metric: str
    percent: float

    def is_twin(self, sector: int, other: int) -> bool:
        """Whether two sectors have the same radio, and so could take each other's aim."""
        return bool(self.pattern[sector] == self.pattern[other])

    @property
    def best_elevation_deg(self) -> float:
        """Where the beams of a new sector are strongest, above its boresight."""
        front = self.patterns[self.pattern[-1], 0, STEPS // 4 : -STEPS // 4]
        by_height = front[..., _BEST].mean(axis=0)
        strong = by_height * (by_height >= by_height.max() / 2)
        return math.degrees(math.asin(np.average(np.linspace(-1, 1, STEPS + 1), weights=strong)))


def radios_of(task: Task) -> Radios:
    """Tabulate the scenario's beams and rates. The commonest UE type stands for all."""
    scenario, settings = task.scenario, task.scenario.settings
    deployment, choice, mac = (
        scenario.deployment,
        scenario.choice(scenario.pairs[0]),
        build_mac(scenario),
    )
    sectors = [*range(len(task.rules.today)), task.rules.like]
    kinds = [scenario.radio_types[deployment.radio_types[k]] for k in sectors]
    keys = [
        (kind.side, choice.sectors[k], float(deployment.power_dbm[k]))
        for k, kind in zip(sectors, kinds, strict=True)
    ]
    distinct, radio = list(dict.fromkeys(keys)), kinds[-1]
    listed = deployment.listed_ue_types
    device = max(
        scenario.ue_types.values(),
        key=lambda one: listed.count(one.name) + one.share * listed.count(""),
    )
    ue_gain, side_gain = _ue_beam(device, choice.modules[device.name])
    ports = device.modules[0].side.antenna.ports
    carrier = carrier_of(settings)
    rates = np.array([_rates_mbps(one) for one in mac.directions])
    active = deployment.homes.active_share if deployment.homes else 1.0
    if not mac.traffic.full_buffer:
        offered_mbps = mac.traffic.files_per_s * mac.traffic.file_kbytes / 125
        active *= min(offered_mbps / max(np.interp(10, _SINR_DB, rates[0]), 1e-9), 1)
    return Radios(
        patterns=np.array([_pattern(*key) for key in distinct], np.float32),
        pattern=np.array([distinct.index(key) for key in keys]),
        power_mw=power_ratio(deployment.power_dbm[sectors]),
        roll_deg=deployment.roll_deg[sectors],
        serves=deployment.layout.serves[sectors],
        beams=float(mac.beams.count.mean()),
        ue_gain=ue_gain * min(ports / radio.side.antenna.ports, 1),
        ue_side_gain=(side_gain / ports).astype(np.float32),
        ue_power_dbm=device.keys.power_dbm,
        power_control=mac.power_control,
        noise_mw=(
            10 ** (carrier.noise_dbm(device.keys.noise_figure_db) / 10),
            10 ** (carrier.noise_dbm(radio.keys.noise_figure_db) / 10),
        ),
        distortion=radio.side.hardware.distortion,
        directions=mac.directions,
        rates=rates,
        active_ues=active * deployment.ue_count,
        is_random=not deployment.ues or active < 1,
        metric=settings.compare.metric,
        percent=settings.compare.verdict_percent or 50.0,
    )


def _typical(gain: Floats, weight: Floats) -> Floats:
    """Between the mean of the powers `[case, ...]` and that of their decibels, as in a rate."""
    return (weight * gain**_MEAN_ORDER).sum(axis=0) ** (1 / _MEAN_ORDER)


def _pattern(side: Side, codebook: Codebook, power_dbm: float) -> Floats:
    weights = codebook.finest.weights
    fed_mw = power_ratio(beam_power_dbm(side.antenna, weights, side.hardware, power_dbm))
    eirp_mw = gain_table(side.antenna, weights) * fed_mw[:, None, None, None]
    # A sector's UEs lie at about the elevation of the UE that it disturbs, and so do their beams.
    best = eirp_mw[:, 0, STEPS // 16 : -STEPS // 16].argmax(axis=0)
    use = (best == np.arange(len(eirp_mw))[:, None, None]).mean(axis=1)[:, None, None]
    return np.stack([eirp_mw.max(axis=0), _typical(eirp_mw, use)], axis=-1)


def _ue_beam(device: UeType, codebooks: tuple[Codebook | None, ...]) -> tuple[float, Floats]:
    """The two gains of `Radios`, for signals on the horizon."""
    towards = direction(90, np.arange(360))
    antennas: tuple[Antenna, ...] = device.grips[0].antennas
    gain = np.concatenate(
        [
            beam_gain(antenna, codebook.finest.weights, towards @ module.rotation)
            for module, antenna, codebook in zip(device.modules, antennas, codebooks, strict=True)
            if codebook
        ]
    )
    signal = np.arange(-3, 4) if device.behavior.aimed else np.arange(0, 360, 5)
    beam = gain[:, signal].argmax(axis=0)
    offset = np.degrees(2 * np.arcsin(np.linspace(0, 1, _OFFSETS + 1))).round().astype(int)
    beside = [gain[beam[:, None], (signal[:, None] + sign * offset) % 360] for sign in (-1, 1)]
    share = _typical(np.concatenate(beside), np.array(1 / (2 * len(signal))))
    # An interferer's weaker paths come from other directions than its strongest.
    return float(np.median(gain[beam, signal])), np.maximum(share / share[0], 0.01)


def _rates_mbps(way: Direction) -> Floats:
    """In the uplink, a weak UE may send on a part of the band."""
    boosts = 2.0 ** np.arange(8 if way.uplink else 1)
    rates = [way.throughput_mbps(power_ratio(_SINR_DB) * boost) / boost for boost in boosts]
    return np.max(rates, axis=0) * (_DATA_SHARE if way.bears_overhead else 1)


class FastModel:
    """Values sets of sectors on a survey. It redoes only those that differ from the last set."""

    def __init__(self, radios: Radios, survey: Survey) -> None:
        self.radios, self._survey = radios, survey
        self._column = {mast: k for k, mast in enumerate(survey.masts)}
        samples, ues = survey.ues_m.shape[:2]
        room = survey.errors.shape[1]
        self._radio = np.arange(room).clip(max=len(radios.pattern) - 1)
        self._serves, self._aims = radios.serves[self._radio], list[Aim | None]([None] * room)
        self._heard = np.zeros((2, *survey.gain.shape[1:3], room), np.float32)
        self._values: dict[Sectors, float] = {}
        self._site, self._weight = np.zeros(room, np.intp), radios.active_ues / ues
        self._sector, self._ues = np.zeros((samples, ues), np.intp), np.zeros((samples, room))
        self._signal, self._interference = np.zeros((2, samples, ues), np.float32)
        self._mount, self._busy = np.zeros(ues, np.intp), np.zeros(room, np.float32)
        self._idle = 1 - min(self._weight, 1) if radios.is_random else 0.0

    def value(self, sectors: Sectors) -> float:
        """The metric, as a mean over the samples."""
        if sectors not in self._values:
            self._values[sectors] = float(self.by_sample(sectors).mean())
        return self._values[sectors]

    def by_sample(self, sectors: Sectors) -> Floats:
        """`[sample]`: the share served, or the percentile of the metric."""
        radios, count = self.radios, len(sectors)
        for sector, aim in enumerate(sectors):
            if aim != self._aims[sector]:
                self._point(sector, aim)
        _receive(
            self._heard,
            self._site[:count],
            self._serves,
            self._survey.arrival,
            radios.ue_side_gain,
            self._idle,
            self._mount,
            self._busy,
            self._sector,
            self._ues,
            self._signal,
            self._interference,
        )
        ues = np.take_along_axis(self._ues, self._sector, axis=1)
        others = self._weight * (ues - 1).clip(0) / radios.beams
        if radios.metric == "service":
            return self._chance(others).mean(axis=1)
        way = -1 if radios.metric == "uplink_throughput" else 0
        if radios.metric == "capacity":
            values = np.log2(1 + self._sinr(radios.directions[0].uplink))
        else:
            values = self._rate_mbps(way) / (1 + others)
        ends = np.clip(radios.percent + np.array([-1, 1]) * _WINDOW_PERCENT, 0, 100) / 100
        low, high = (ends * (values.shape[1] - 1)).astype(int)
        # The mean leads the way while more UEs than the percentile have no link.
        return 0.95 * np.sort(values)[:, low : high + 1].mean(axis=1) + 0.05 * values.mean(axis=1)

    def _point(self, sector: int, aim: Aim) -> None:
        survey, radio = self._survey, self._radio[sector]
        self._aims[sector], self._site[sector] = aim, self._column[aim.mast]
        _transmit(
            survey.gain[self._site[sector]],
            survey.departure[self._site[sector]],
            (float(aim.bearing_deg), float(aim.tilt_deg), float(self.radios.roll_deg[radio])),
            survey.errors,
            sector,
            self.radios.patterns[self.radios.pattern[radio]],
            self._heard,
        )

    def _sinr(self, uplink: bool) -> Floats:
        """The uplink is taken to have the downlink's ratio of signal to interference."""
        radios, signal = self.radios, self._signal + np.float32(1e-25)
        received_mw = signal * np.float32(radios.ue_gain)
        if uplink:
            coupling = received_mw / radios.power_mw[self._radio][self._sector]
            sent_dbm = radios.power_control.power_dbm(-decibels(coupling), radios.ue_power_dbm)
            received_mw = coupling * power_ratio(sent_dbm)
        noise = radios.noise_mw[uplink] / received_mw
        return 1 / (noise + self._interference / signal + radios.distortion)

    def _rate_mbps(self, way: int) -> Floats:
        sinr_db = 10 * np.log10(self._sinr(self.radios.directions[way].uplink))
        return self.radios.rates[way].take(
            ((sinr_db - _SINR_DB[0]) * 10).astype(np.intp), mode="clip"
        )

    def _chance(self, others: Floats) -> Floats:
        """That no more UEs are active in a UE's sector than its rate leaves room for."""
        ways = enumerate(self.radios.directions)
        room = np.min(
            [self._rate_mbps(k) / way.target_mbps for k, way in ways if way.target_mbps], 0
        )
        spread = np.sqrt(others * self._idle + (_RATE_DOUBT * room) ** 2 + 1e-6)
        chance = ndtr((room - 1 - others) / spread) * np.minimum(room, 1)
        return (1 - _FOR_MARGIN) * chance + _FOR_MARGIN * room**2 / (room**2 + (1 + others) ** 2)


@kernel
def _transmit(
    gain: Floats,
    departure: Floats,
    angles_deg: tuple[float, float, float],
    errors: Floats,
    sector: int,
    pattern: Floats,
    heard: Floats,
) -> None:
    """heard = max (for the typical beam, sum) over a link's lobes of gain x the sector's EIRP."""
    cos_r, sin_r = math.cos(math.radians(angles_deg[2])), math.sin(math.radians(angles_deg[2]))
    for sample in range(len(gain)):
        bearing = math.radians(angles_deg[0] + errors[sample, sector, 0])
        tilt = math.radians(angles_deg[1] + errors[sample, sector, 1])
        cos_b, sin_b = math.cos(bearing), math.sin(bearing)
        cos_t, sin_t = math.cos(tilt), math.sin(tilt)
        offset = 10 ** (errors[sample, sector, 2] / 10)
        for point in range(gain.shape[1]):
            most, total = 0.0, 0.0
            for lobe in range(gain.shape[2]):
                share, z = gain[sample, point, lobe], departure[sample, point, lobe, 2]
                if share <= _FAINT * gain[sample, point, 0]:
                    break
                x, y = departure[sample, point, lobe, 0], departure[sample, point, lobe, 1]
                ahead, left = cos_b * x + sin_b * y, cos_b * y - sin_b * x
                back, up = int(cos_t * ahead < sin_t * z), sin_t * ahead + cos_t * z
                row, column = _step(cos_r * left + sin_r * up), _step(cos_r * up - sin_r * left)
                most = max(most, share * pattern[back, row, column, _BEST])
                total += share * pattern[back, row, column, _TYPICAL]
            heard[_BEST, sample, point, sector] = most * offset
            heard[_TYPICAL, sample, point, sector] = total * offset


@inline
def _step(cosine: float) -> int:
    return int((cosine + 1) * (STEPS / 2) + 0.5)


@inline
def _offset(arrival: Floats, mast: int, other: int, sample: int, point: int) -> int:
    """The angle between two masts' arrivals, as a place in the tables of the UE's gains."""
    x = arrival[mast, sample, point, 0] - arrival[other, sample, point, 0]
    y = arrival[mast, sample, point, 1] - arrival[other, sample, point, 1]
    z = arrival[mast, sample, point, 2] - arrival[other, sample, point, 2]
    return int(math.sqrt(x * x + y * y + z * z) * (_OFFSETS / 2) + 0.5)


@kernel
def _receive(
    heard: Floats,
    site: Ints,
    serves: Bools,
    arrival: Floats,
    side_gain: Floats,
    idle: float,
    mount: Ints,
    busy: Floats,
    serving: Ints,
    ues: Floats,
    signal: Floats,
    interference: Floats,
) -> None:
    """signal = max of best; interference = sum of typical x side x (1 - idle^UEs)."""
    (samples, count), sectors = signal.shape, len(site)
    mounts = heard.shape[2] // count
    for sample in range(samples):
        for sector in range(sectors):
            ues[sample, sector] = 0
        for ue in range(count):
            most, point, server = np.float32(0), ue * mounts, 0
            for tried in range(ue * mounts, (ue + 1) * mounts):
                for sector in range(sectors):
                    if heard[_BEST, sample, tried, sector] > most and serves[sector]:
                        most, point, server = heard[_BEST, sample, tried, sector], tried, sector
            mount[ue], signal[sample, ue], serving[sample, ue] = point, most, server
            ues[sample, server] += most > 0
        for sector in range(sectors):
            busy[sector] = 1 - idle ** ues[sample, sector] if serves[sector] else 1
        for ue in range(count):
            point, server = mount[ue], serving[sample, ue]
            total, share, mast = np.float32(0), np.float32(0), -1
            for sector in range(sectors):
                if site[sector] != mast:
                    mast = site[sector]
                    offset = _offset(arrival, site[server], mast, sample, point)
                    share = side_gain[offset]
                if sector != server:
                    total += busy[sector] * share * heard[_TYPICAL, sample, point, sector]
            interference[sample, ue] = total
