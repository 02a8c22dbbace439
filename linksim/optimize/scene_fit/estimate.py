"""The ranges of a scene's values that some readings allow.

It is a robust least-squares fit under weak priors. The errors of neighbouring readings are
correlated, so the ranges come from a sandwich estimate, and not from the number of readings.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import brentq, lsq_linear
from scipy.special import ndtri, stdtrit

from linksim.core.arrays import Bools, Floats
from linksim.optimize.scene_fit.problem import (
    AIMS,
    DEVICE,
    SHARED,
    Expected,
    Form,
    Problem,
    Receiver,
    first_guess,
)
from linksim.optimize.scene_fit.spread import Correlation, correlation_of

CONFIDENCE = 0.99
_SIGMAS = float(ndtri((1 + CONFIDENCE) / 2))
_CLUTTER_LIMITS_DB = (15.0, 30.0)
_HUBER = 2.0  # Beyond this many standard deviations, an error counts by its size, not its square.


@dataclass(frozen=True, eq=False)
class Estimate:
    """What some readings allow.

    Attributes
    ----------
    low, high
        `[unknown]`: the ranges. A scenario predicts with their middles.
    is_open
        `[unknown]`: whether the readings allow all of the scenario's range, which is then kept.
    suspected
        `[unknown]`: a bearing or tilt that fits clearly better than the listed one, but is not
        proven and so not taken. It is NaN elsewhere.
    offset_correlation
        `[shared value]`: how the offsets must follow it, for a scene's mean level to stay right.
    materials
        The numbers of those that the readings allow, the best first.
    expected
        The prediction for every reading, whether or not it was used.
    """

    low: Floats
    high: Floats
    is_open: Bools
    suspected: Floats
    offset_correlation: Floats
    materials: tuple[int, ...]
    clutter_max_db: float | None
    receiver: Receiver
    expected: Expected


class _Point(NamedTuple):
    """Values, and how they fit: each reading's cost, and the rows of a Gauss-Newton step."""

    values: Floats
    form: Form
    expected: Expected
    costs: Floats
    residuals: Floats
    jacobian: sparse.csr_array


@dataclass(frozen=True, eq=False)
class _Objective:
    """The cost of values, with all that is estimated from the errors held still.

    Attributes
    ----------
    weight, size_db
        `[reading]`: 0 for one that is held out, and the standard deviation of its error.
    gaps, losses
        A row is empty with the chance `gaps`, plus `losses` times that of being under the floor.
    worth
        What a reading counts for, given its correlation with the others.
    """

    problem: Problem
    weight: Floats
    receiver: Receiver
    size_db: Floats
    gaps: float = 0.0
    losses: float = 0.0
    worth: float = 1.0

    def at(self, values: Floats, form: Form) -> _Point:
        problem, measured_db = self.problem, self.problem.readings.level_db.to_numpy()
        levels_db, slopes = problem.levels_db(values, form)
        expected, is_lost = self.receiver.expects(levels_db), np.isnan(measured_db)
        error = np.nan_to_num(measured_db - expected.level_db) / self.size_db
        kept = np.minimum(1, _HUBER / np.maximum(np.abs(error), 1e-9))
        costs = error**2 * kept * (1 - kept / 2)
        root = np.sqrt(self.weight * kept) * ~is_lost
        blocks = [(root * error, expected.level_slope * (root / self.size_db)[:, None])]
        if self.losses:  # The censored part of Tobin's likelihood.
            lost = np.clip(self.gaps + self.losses * (1 - expected.chance), 0.01, 0.99)
            costs -= np.log(np.where(is_lost, lost, 1 - lost))
            root = np.sqrt(self.weight / (lost * (1 - lost)))
            slope = -self.losses * expected.chance_slope * root[:, None]
            blocks.append((root * (is_lost - lost), slope))
        rows = []
        for _, slope in blocks:
            by_offset = slope.sum(axis=1)
            rows.append(np.column_stack([np.einsum("rs,rsk->rk", slope, slopes), *[by_offset] * 2]))
        entries, columns = np.concatenate(rows), np.tile(problem.columns, (len(rows), 1))
        jacobian = sparse.csr_array(
            (entries.ravel(), columns.ravel(), np.arange(len(entries) + 1) * 7),
            (len(entries), len(values)),
        )
        residuals = np.concatenate([block[0] for block in blocks])
        return _Point(values, form, expected, costs * self.weight, residuals, jacobian)

    def total(self, point: _Point) -> float:
        away = point.values - self.problem.start
        return self.worth * point.costs.sum() + away @ self.problem.prior @ away / 2

    def curvature(self, point: _Point) -> Floats:
        return self.worth * (point.jacobian.T @ point.jacobian).toarray() + self.problem.prior

    def descend(self, values: Floats, form: Form, free: Bools, steps: int) -> _Point:
        """Gauss-Newton steps within the limits, each halved until it helps."""
        problem, point = self.problem, self.at(values, form)
        for _ in range(steps):
            pull = self.worth * (point.jacobian.T @ point.residuals)
            pull -= problem.prior @ (point.values - problem.start)
            root = cholesky(self.curvature(point)[np.ix_(free, free)])
            target, step = solve_triangular(root, pull[free], trans="T"), np.zeros(len(values))
            room = tuple((problem.kinds[1:3] - point.values)[:, free])
            step[free] = lsq_linear(root, target, room, "bvls").x
            if step @ pull < 0.01:
                break
            tries = (self.at(point.values + step * share, form) for share in (1, 0.4, 0.1))
            better = next((one for one in tries if self.total(one) < self.total(point)), None)
            if better is None:
                break
            point = better
        return point

    def renewed(self, point: _Point) -> "_Objective":
        """With the spread, the correlation and the share of lost readings that `point` leaves."""
        problem, expected = self.problem, point.expected
        error_db = problem.readings.level_db.to_numpy() - expected.level_db
        weight = np.where(np.isnan(error_db), 0, self.weight)
        spread_db = unexplained_db(error_db, expected.variance, expected.chance, weight)
        size_db = np.sqrt(spread_db**2 + expected.variance)
        gaps = losses = 0.0
        if (is_lost := np.isnan(error_db) & (self.weight > 0)).any():
            root = np.sqrt(self.weight)
            terms = np.column_stack([root, root * (1 - expected.chance)])
            gaps, losses = lsq_linear(terms, root * is_lost, (0, 1), "bvls").x
        worth = 1 / self.correlation(error_db / size_db, weight).inflation
        shares = problem.shares(point.values, point.form, self.weight)
        receiver = Receiver(self.receiver.floor_db, spread_db, shares)
        return _Objective(problem, self.weight, receiver, size_db, gaps, losses, worth)

    def correlation(self, errors: Floats, weight: Floats) -> Correlation:
        places_m = self.problem.readings[["x_m", "y_m"]].to_numpy()
        return correlation_of(places_m, self.problem.mast, errors, weight)

    def half_widths(self, point: _Point, free: Bools) -> Floats:
        """By the fitted correlation or by the stretches' own scatter, whichever says more."""
        readings, count = self.problem.readings, len(self.weight)
        weight = np.where(readings.level_db.isna(), 0, self.weight)
        fold = sparse.hstack([sparse.eye_array(count)] * (len(point.residuals) // count))
        information = (point.jacobian.T @ point.jacobian).toarray()
        errors = point.residuals[:count] / np.sqrt(np.maximum(weight, 1e-12))
        slopes = sparse.diags_array(np.sqrt(weight)) @ point.jacobian[:count]
        modelled = information + self.correlation(errors, weight).shared_variance(slopes)
        scores = self._by_stretch(fold @ sparse.diags_array(point.residuals) @ point.jacobian)
        inverse, variances = np.linalg.inv(self.curvature(point)[np.ix_(free, free)]), []
        for scatter in (modelled, (scores.T @ scores).toarray()):
            middle = (self.worth**2 * scatter + self.problem.prior)[np.ix_(free, free)]
            variances.append(np.diag(inverse @ middle @ inverse))
        found = np.zeros(len(free))
        found[free] = self._quantile * np.sqrt(np.max(variances, axis=0))
        return found

    def allows(self, point: _Point, best: _Point) -> bool:
        """Whether chance could have made `point` fit this much worse than `best`."""
        worse = self._by_stretch(point.costs - best.costs)
        scatter = worse.std(ddof=1) * np.sqrt(len(worse))
        return bool(worse.sum() <= max(self._quantile * scatter, self._quantile**2 / 2))

    def refutes(self, best: _Point, unknown: int, free: Bools) -> tuple[bool, bool]:
        """Whether the readings suggest that a sector's listed angle is wrong, and prove it.

        The rest is fitted again with that angle as listed. A likelihood-ratio test suggests. An
        error in the map can pass it too, so a proof must also pass without the most favourable
        stretch, and stand out from the noise that the stretches which disagree show.
        """
        is_held = np.arange(len(free)) == unknown
        values = np.where(is_held, self.problem.start, best.values)
        listed = self.descend(values, best.form, free & ~is_held, 5)
        worse, enough = self._by_stretch(listed.costs - best.costs), _SIGMAS**2 / 2 / self.worth
        noise = np.sqrt(2) * np.linalg.norm(np.minimum(worse, 0))
        return worse.sum() > enough, worse.sum() > max(enough + worse.max(), _SIGMAS * noise)

    def over_materials(self, point: _Point, free: Bools) -> tuple[list[_Point], Floats]:
        """The fits with each material that is allowed, the best first, and the half-widths."""
        numbers = (k for k in range(len(self.problem.materials)) if k != point.form.material)
        forms = (point.form._replace(material=k) for k in numbers)
        points = [point, *(self.descend(point.values, form, free, 3) for form in forms)]
        best, *rest = sorted(points, key=self.total)
        allowed = [best, *(other for other in rest if self.allows(other, best))]
        half = np.maximum(self.half_widths(best, free), self.problem.kinds[3])
        return allowed, half + np.max([np.abs(one.values - best.values) for one in allowed], axis=0)

    def _by_stretch(self, rows: Any) -> Any:
        used = np.flatnonzero(self.weight)
        stretch = np.unique(self.problem.readings.stretch.to_numpy()[used], return_inverse=True)[1]
        shape = stretch.max() + 1, len(self.weight)
        return sparse.csr_array((np.ones(len(used)), (stretch, used)), shape) @ rows

    @property
    def _quantile(self) -> float:
        stretches = self.problem.readings.stretch[self.weight > 0].nunique()
        return float(stdtrit(max(stretches - 1, 4), (1 + CONFIDENCE) / 2))


def unexplained_db(error_db: Floats, variance: Floats, chance: Floats, weight: Floats) -> float:
    """The spread that, with the samples' own, matches the errors. The floor hides the weak ones."""
    clear = (weight > 0) & (chance >= min(np.median(chance[weight > 0]), 0.9))
    squares, variance = error_db[clear] ** 2, variance[clear]

    def excess(spread_db: float) -> float:
        ratios = np.minimum(squares / (spread_db**2 + variance), 16)
        return float(np.average(ratios, weights=weight[clear])) - 1

    return 0.5 if excess(0.5) <= 0 else 30.0 if excess(30) >= 0 else brentq(excess, 0.5, 30)


def estimate(problem: Problem, used: Bools) -> Estimate:
    """Fit the readings `used`. The values of the others have no effect."""
    readings, unknowns = problem.readings, problem.unknowns
    weight, free = readings.weight.to_numpy() * used, ~unknowns.is_given.to_numpy()
    values, spread_db = first_guess(problem, weight)
    receiver = Receiver(
        _floors_db(readings, used), spread_db, problem.shares(values, problem.form, weight)
    )
    objective = _Objective(problem, weight, receiver, np.full(len(used), spread_db))
    point = objective.at(values, problem.form)
    for _ in range(3):
        objective = objective.renewed(point)
        point = objective.descend(point.values, point.form, free, 3)
    if free[SHARED.index("clutter_db_per_m")] and not point.form.clutter_max_db:
        forms = (Form(0, limit_db) for limit_db in _CLUTTER_LIMITS_DB)
        limited = [objective.descend(point.values, form, free, 4) for form in forms]
        # By Akaike's criterion, one more value must lower the cost by one.
        point = min(point, *limited, key=lambda one: objective.total(one) + (one is not point))
    objective = objective.renewed(point)
    is_aim, suspected = unknowns.name.isin(AIMS).to_numpy(), np.full(len(free), np.nan)
    values, form, is_proven = point.values, point.form, np.zeros(len(free), bool)
    while True:  # A site list stands until it is refuted.
        allowed, half = objective.over_materials(objective.descend(values, form, free, 8), free)
        best = allowed[0]
        differs = is_aim & free & (np.abs(best.values - problem.start) > half)
        for k in np.flatnonzero(differs & ~is_proven).tolist():
            is_suggested, is_proven[k] = objective.refutes(best, k, free)
            suspected[k] = best.values[k] if is_suggested and not is_proven[k] else np.nan
        if not (is_unproven := differs & ~is_proven).any():
            break
        values, form = np.where(is_unproven, problem.start, best.values), best.form
        free = free & ~is_unproven
    low, high = np.clip([best.values - half, best.values + half], *problem.kinds[1:3])
    is_offset = unknowns.name.isin(["offset_db", DEVICE]).to_numpy()
    listed = unknowns[["low", "high"]].to_numpy().T
    low, high = np.where(is_aim & ~is_proven, np.clip([low, high], *listed), [low, high])
    slack = 1e-9 + 0.03 * (unknowns.name == "scattering")
    is_open = ((low <= unknowns.low + slack) & (unknowns.high <= high + slack)).to_numpy()
    # A shared value's range is only a guess, and gives way once the best value is about a standard
    # deviation outside it.
    outside = np.abs(best.values - best.values.clip(*listed))
    gives_way = unknowns.name.isin(SHARED).to_numpy() & (outside > half / 3)
    is_open = (is_open & ~is_offset & ~gives_way) | ~free
    low, high = np.where(is_open, listed, [low, high])
    # The scenario predicts with the middle of each range, so the offsets must suit those.
    final = objective.descend((low + high) / 2, best.form, is_offset, 4)
    low, high = np.where(is_offset, [final.values - half, final.values + half], [low, high])
    materials = tuple(other.form.material for other in allowed)
    of_sector = (unknowns.name == "offset_db").to_numpy()
    by_level = final.jacobian @ of_sector
    follows = -(by_level @ final.jacobian)[:3] / (by_level @ by_level + 1e-12) * (high - low)[:3]
    follows /= max((high - low)[of_sector].mean(), np.linalg.norm(follows) / 0.97)
    return Estimate(
        low,
        high,
        is_open,
        suspected,
        follows,
        materials,
        best.form.clutter_max_db,
        objective.receiver,
        final.expected,
    )


def _floors_db(readings: pd.DataFrame, used: Bools) -> Floats:
    """`[reading]`: the weakest that its device reported, strays aside."""
    heard = readings[used].dropna(subset="level_db")
    by_device = heard.groupby("device").level_db
    floors_db = by_device.quantile(0.001, interpolation="lower")[by_device.size() >= 200]
    return readings.device.map(floors_db).astype(float).fillna(heard.level_db.min()).to_numpy()
