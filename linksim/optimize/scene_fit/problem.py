"""The unknowns of a fit, the readings that they predict, and a first guess of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit, ndtr

from linksim.core.arrays import Floats, Ints
from linksim.io.measurements import PATH_LOSS, RSRP
from linksim.optimize.scene_fit.links import SCATTERING_LIMITS, Links, Trial
from linksim.place.plausible import SET_SIZE
from linksim.scenario.places.place import Place

SHARED = ("scattering", "clutter_db_per_m", "foliage_factor")
AIMS = ("bearing_deg", "tilt_deg")
BY_SECTOR = (*AIMS, "offset_db")
DEVICE = "device_offset_db"
# The prior's standard deviation, the limits, and the least half-width of a range. That last is
# for what the fit's short cuts may shift, however many readings there are.
_KINDS = {
    "scattering": (0.3, *SCATTERING_LIMITS, 0.03),
    "clutter_db_per_m": (0.5, 0.0, 10.0, 0.005),
    "foliage_factor": (0.7, 0.0, 10.0, 0.05),
    "bearing_deg": (45.0, -270.0, 270.0, 1.0),
    "tilt_deg": (5.0, -45.0, 45.0, 0.3),
    "offset_db": (6.0, -90.0, 90.0, 0.3),
    DEVICE: (10.0, -90.0, 90.0, 0.1),
}
# The prior of the offset that all sectors share. A power may be a guess; a path loss is calibrated.
_COMMON_OFFSET_DB = {RSRP: 30.0, PATH_LOSS: 0.0}
_MIXES = np.linspace(0, 0.95, 11)
_TURNS_DEG, _TILTS_DEG = (
    np.r_[-180:-40:10, -40:40:5, 40:180:10],
    np.array([-4, -2, 0, 2, 4, 6, 9, 12]),
)


class Form(NamedTuple):
    """What is chosen among alternatives: a material by its number, and clutter's limit."""

    material: int
    clutter_max_db: float | None


class Receiver(NamedTuple):
    """What turns a level into a reading.

    Attributes
    ----------
    floor_db
        `[reading]`: nothing weaker is reported.
    spread_db
        The standard deviation of what no scene explains.
    shares
        `[reading, sample]`: how likely each sample is, given the beam that was reported.
    """

    floor_db: Floats
    spread_db: float
    shares: Floats

    def expects(self, levels_db: Floats) -> "Expected":
        """From `[reading, sample]`. The weak readings that are heard are the lucky ones."""
        floor_db, spread_db = self.floor_db[:, None], self.spread_db
        # Errors have heavy tails, so even where no path arrives, something may be heard.
        over = 2 * ((levels_db - floor_db) / spread_db + 2)
        margin = np.logaddexp(0, over) / 2 - 2
        chance, density = ndtr(margin), np.exp(-(margin**2) / 2) / np.sqrt(2 * np.pi)
        luck, chance, density = density / chance, chance * self.shares, density * self.shares
        heard, total = margin + luck, chance.sum(axis=1, keepdims=True)
        mean = (chance * heard).sum(axis=1, keepdims=True) / total
        slope = chance * (1 - luck * heard) + (heard - mean) * density
        return Expected(
            (floor_db + spread_db * mean)[:, 0],
            expit(over) * slope / total,
            spread_db**2 * (chance * (heard - mean) ** 2 / total).sum(axis=1),
            total[:, 0],
            expit(over) * density / spread_db,
        )


class Expected(NamedTuple):
    """Each reading's mean if it is heard, its variance over the samples, and its chance of being
    heard. The slopes are `[reading, sample]`, by the samples' levels."""

    level_db: Floats
    level_slope: Floats
    variance: Floats
    chance: Floats
    chance_slope: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Readings, their links, and the unknowns: a table with `name`, `of`, `low`, `high` (the
    scenario's range) and `is_given`, in the order of `SHARED`, `BY_SECTOR` and the devices."""

    readings: pd.DataFrame
    links: Links
    unknowns: pd.DataFrame
    materials: tuple[str, ...]
    mast: Ints
    form: Form

    @staticmethod
    def of(
        readings: pd.DataFrame, links: Links, place: Place, given: set[str], mast: Ints
    ) -> "Problem":
        """`given` names those of `SHARED` that are known. `mast` is by reading."""
        ranges, form = place.ranges, Form(0, place.settings.scene.clutter_max_db)
        rows = [(name, "", *getattr(ranges, name)) for name in SHARED]
        sectors = np.unique(readings.sector).tolist()
        rows += [(name, k, *getattr(ranges, name)[k]) for name in BY_SECTOR for k in sectors]
        rows += [(DEVICE, device, 0.0, 0.0) for device in np.unique(readings.device)]
        unknowns = pd.DataFrame(rows, columns=["name", "of", "low", "high"])
        unknowns["is_given"] = unknowns.name.isin(given)
        return Problem(
            readings, links, unknowns, tuple(dict.fromkeys(ranges.materials)), mast, form
        )

    @cached_property
    def start(self) -> Floats:
        """The middle of each of the scenario's ranges."""
        return (self.unknowns.low + self.unknowns.high).to_numpy() / 2

    @cached_property
    def kinds(self) -> Floats:
        """`[4, unknown]`, as in `_KINDS`."""
        return np.array([_KINDS[name] for name in self.unknowns.name]).T

    @cached_property
    def columns(self) -> Ints:
        """`[reading, 7]`: the unknowns on which it depends."""
        sector, device = (
            np.unique(self.readings[name], return_inverse=True)[1] for name in ("sector", "device")
        )
        count = len(self.links.sectors)
        by_sector = [3 + k * count + sector for k in range(3)]
        return np.column_stack(
            [sector[:, None] * 0 + [0, 1, 2], *by_sector, 3 + 3 * count + device]
        )

    @cached_property
    def prior(self) -> Floats:
        """The inverse of the prior's covariance. The devices' offsets add up to zero."""
        unknowns = self.unknowns
        size = np.maximum(self.kinds[0], (unknowns.high - unknowns.low).to_numpy() / 2)
        is_offset, devices = (unknowns.name == "offset_db").to_numpy(), sum(unknowns.name == DEVICE)
        common_db = _COMMON_OFFSET_DB[RSRP if RSRP in self.readings else PATH_LOSS]
        covariance = np.diag(size**2) + common_db**2 * np.outer(is_offset, is_offset)
        total = block_diag(np.zeros((len(size) - devices,) * 2), np.full((devices, devices), 1e4))
        return np.linalg.inv(covariance) + total

    def levels_db(self, values: Floats, form: Form) -> tuple[Floats, Floats]:
        """`[reading, sample]` with the offsets, and the slopes that `Links.levels_db` gives."""
        levels_db, slopes = self.links.levels_db(self._trial(values, form))
        return levels_db + values[self.columns[:, 5:]].sum(axis=1, keepdims=True), slopes

    def shares(self, values: Floats, form: Form, weight: Floats) -> Floats:
        """For `Receiver`. Most tools list only the strongest beams, which favours the samples where
        those are strong. How far this file does so is estimated from the readings with `weight`."""
        by_chance = self.by_chance[:, None]
        if (by_chance == 1).all():
            return np.full((len(weight), SET_SIZE), 1 / SET_SIZE)
        by_rank = self._by_rank(values, form)[1]
        mix = _MIXES[(weight @ _log_chances(self.by_chance, by_rank.mean(axis=1))).argmax()]
        chances = by_chance + mix * (by_rank - by_chance)
        return chances / chances.sum(axis=1, keepdims=True)

    @cached_property
    def by_chance(self) -> Floats:
        """`[reading]`: the chance that its beam is listed, if the tool picks beams at random."""
        beams = np.ones(len(self.readings))
        for sector in self.links.sectors:
            beams[sector.rows] = sector.pattern.shape[2]
        listed = self.readings.beams_listed.to_numpy()
        return np.where(self.readings.beam < 0, 1, np.minimum(listed / beams, 1))

    def _by_rank(self, values: Floats, form: Form) -> tuple[Floats, Floats]:
        """`[reading, sample]`: the levels, and the same chance if it picks the strongest."""
        if (self.by_chance == 1).all():
            levels_db = self.links.levels_db(self._trial(values, form))[0]
            return levels_db, np.ones(levels_db.shape)
        levels_db, ranks = self.links.ranked(self._trial(values, form))
        room = self.readings.beams_listed.to_numpy()[:, None] - 0.5 - ranks
        return levels_db, np.where(self.by_chance[:, None] == 1, 1, expit(4 * room))

    def _trial(self, values: Floats, form: Form) -> Trial:
        bearing_deg, tilt_deg = values[3 : 3 + 2 * len(self.links.sectors)].reshape(2, -1)
        scattering = float(np.clip(values[0], 1e-3, 0.999))
        return Trial(
            form.material,
            scattering,
            values[1],
            values[2],
            bearing_deg,
            tilt_deg,
            form.clutter_max_db,
        )

    def scanned(self, kind: int, steps: Floats, values: Floats) -> Floats:
        """`[step, 2, reading]`: as all sectors turn (0) or tilt (1) by each step, the mean level
        without offsets, and the chance that the named beam is among the strongest."""
        moved, found = np.isin(np.arange(len(values)), self.columns[:, 3 + kind]), []
        for step in steps:
            levels_db, by_rank = self._by_rank(values + step * moved, self.form)
            # A dark sample says little, so none counts as more than 20 dB under the best.
            levels_db = np.maximum(levels_db, np.maximum(levels_db.max(axis=1) - 20, -190)[:, None])
            found.append([np.average(levels_db, 1, by_rank + 0.05), by_rank.mean(axis=1)])
        return np.array(found, np.float32)

    @cached_property
    def turned(self) -> Floats:
        """`scanned` over all bearings. It uses no reading's value, so all folds share it."""
        return self.scanned(0, _TURNS_DEG, self.start)


def _log_chances(by_chance: Floats, by_rank: Floats) -> Floats:
    """`[reading, mix]`, for a tool that goes by rank in each share of `_MIXES` of its readings."""
    return np.log(by_chance[:, None] + _MIXES * (by_rank - by_chance)[:, None])


def first_guess(problem: Problem, weight: Floats) -> tuple[Floats, float]:
    """Each sector's best bearing of all, then its best tilt, with the offset that suits them."""
    measured_db, values = problem.readings.level_db.to_numpy(), problem.start.copy()
    weight = np.where(np.isnan(measured_db), 0, weight)
    heard = [one.rows[weight[one.rows] > 0] for one in problem.links.sectors]
    heard = [rows for rows in heard if len(rows)]
    columns, every = problem.columns[[rows[0] for rows in heard]], np.arange(len(heard))
    for kind, steps in enumerate((_TURNS_DEG, _TILTS_DEG)):
        scan = problem.scanned(kind, steps, values) if kind else problem.turned
        offsets_db, spreads_db, costs = np.zeros((3, len(heard), len(steps)))
        for k, rows in enumerate(heard):
            errors_db, share = measured_db[rows] - scan[:, 0, rows], weight[rows]
            offsets_db[k], share = np.median(errors_db, axis=1), share / share.sum()
            spreads_db[k] = np.abs(errors_db - offsets_db[k, :, None]) @ share + 0.1
            named = (share @ _log_chances(problem.by_chance[rows], one) for one in scan[:, 1, rows])
            misfit = np.log(spreads_db[k]) - np.max(list(named), axis=1)
            # Each stretch counts as a few independent readings.
            costs[k] = 3 * problem.readings.stretch.iloc[rows].nunique() * misfit
        costs += (steps / _KINDS[BY_SECTOR[kind]][0]) ** 2 / 2
        # A sector's flat back suits readings that the map explains badly, but only with far more
        # power than the other sectors have.
        usual_db = np.median(offsets_db[every, costs.argmin(axis=1)])
        excess = np.maximum(offsets_db - usual_db, 0) / _KINDS["offset_db"][0]
        best = (costs + excess**2 / 2).argmin(axis=1)
        values[columns[:, 3 + kind]] += steps[best]
        values[columns[:, 5]] = offsets_db[every, best]
    return np.clip(values, *problem.kinds[1:3]), float(1.25 * np.median(spreads_db[every, best]))
