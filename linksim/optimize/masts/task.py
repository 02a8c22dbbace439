"""What is to be planned: today's sectors, the places for new masts, and what the user has fixed."""

import hashlib
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from linksim.core.arrays import Floats
from linksim.core.digest import object_digest
from linksim.core.geometry import wrap_deg
from linksim.errors import InputError
from linksim.io.site_lists import (
    MOST_SECTORS_A_MAST,
    MastCandidates,
    NewSector,
    SiteSheet,
    read_candidates,
)
from linksim.io.text import UserFile, shown
from linksim.scenario.places.place import Place
from linksim.scenario.scenario import Scenario

TODAY = "today"
MOST_ADDED = 20
MOST_ROOFS = 200
LEAST_SEPARATION_DEG = 30.0  # between two sectors of one mast
_LEAST_SPACING_M = 10.0  # between two masts
_ROOF_REACH_M = 200.0  # from the nearest UE


class Aim(NamedTuple):
    """A sector: its mast among `Rules.masts_m`, its bearing from +x, and mechanical downtilt."""

    mast: int
    bearing_deg: float
    tilt_deg: float


# Today's sectors in their order, perhaps turned, and then the new ones, mast by mast.
Sectors = tuple[Aim, ...]
Keys = dict[str, object]


@dataclass(frozen=True, eq=False)
class Rules:
    """What a plan may do.

    Attributes
    ----------
    movable
        The numbers of those of today's sectors that may be turned and tilted.
    like
        The sector whose radio the new ones have.
    masts_m, cost, most_sectors
        By mast: the `standing` ones, and then the candidates. Without costs, each costs 1.
    spacing_m
        The least distance of a new mast from any other.
    least_gain
        A change is not worth making for less than this share of the metric.
    """

    today: Sectors
    movable: tuple[int, ...]
    like: int
    standing: int
    masts_m: Floats
    cost: Floats
    most_sectors: tuple[int, ...]
    spacing_m: float
    add: int
    budget: float
    tilt_deg: tuple[float, float]
    least_gain: float

    @property
    def candidates(self) -> range:
        """The masts that could be built."""
        return range(self.standing, len(self.masts_m))

    def new_masts(self, sectors: Sectors) -> list[int]:
        """The masts that these sectors add, in their order."""
        return list(dict.fromkeys(aim.mast for aim in sectors[len(self.today) :]))

    def cost_of(self, sectors: Sectors) -> float:
        """The cost of the new masts."""
        return float(self.cost[self.new_masts(sectors)].sum())

    def buildable(self, built: Sequence[int], candidates: Sequence[int]) -> list[int]:
        """Those of the candidates that have room and money beside the new masts `built`."""
        offsets_m = self.masts_m[list(candidates), None, :2] - self.masts_m[list(built), :2]
        has_room = (np.linalg.norm(offsets_m, axis=-1) > self.spacing_m).all(axis=1)
        is_paid = self.cost[list(candidates)] + self.cost[list(built)].sum() <= self.budget
        return [mast for mast, fits in zip(candidates, has_room & is_paid, strict=True) if fits]

    def allowed_tilt_deg(self, tilt_deg: float) -> float:
        """The nearest tilt within the limits."""
        return min(max(tilt_deg, self.tilt_deg[0]), self.tilt_deg[1])

    def is_clear(self, sectors: Sectors, sector: int) -> bool:
        """Whether a sector is as it is today, or else well apart from the others of its mast."""
        aim = sectors[sector]
        if sector < len(self.today) and aim.bearing_deg == self.today[sector].bearing_deg:
            return True
        return all(
            abs((other.bearing_deg - aim.bearing_deg + 180) % 360 - 180)
            > LEAST_SEPARATION_DEG - 0.5
            for k, other in enumerate(sectors)
            if other.mast == aim.mast and k != sector
        )


@dataclass(frozen=True, eq=False)
class Task:
    """The scenario with its baseline alone, the rules, and each mast's name."""

    scenario: Scenario
    rules: Rules
    mast_names: tuple[str, ...]
    sheet: SiteSheet
    has_costs: bool
    on_roofs: bool

    @property
    def fingerprint(self) -> dict[str, str]:
        """What decides the plan, beside the scenario."""
        return {"its candidates or limits": object_digest([vars(self.rules), self.mast_names])}

    def turn_deg(self, sectors: Sectors, sector: int) -> float:
        """How far one of today's sectors is turned, anticlockwise."""
        turn_deg = sectors[sector].bearing_deg - self.rules.today[sector].bearing_deg
        return round(float(wrap_deg(turn_deg)), 2)

    def new_sectors(self, sectors: Sectors) -> list[NewSector]:
        """The rows that these sectors add to the list."""
        added, rows = sectors[len(self.rules.today) :], []
        for k, (mast, *angles_deg) in enumerate(added):
            name, number = self.mast_names[mast], sum(aim.mast == mast for aim in added[: k + 1])
            place_m = tuple(self.rules.masts_m[mast].tolist())
            rows.append(NewSector(name, f"{name}-{number}", place_m, *angles_deg))
        return rows

    def site_list(self, sectors: Sectors) -> bytes:
        """The user's site list with these sectors, as a CSV file."""
        today = list(enumerate(self.rules.today))
        turns_deg = {k: turn for k, _ in today if (turn := self.turn_deg(sectors, k))}
        tilts_deg = {
            k: sectors[k].tilt_deg for k, aim in today if sectors[k].tilt_deg != aim.tilt_deg
        }
        deployment, added = self.scenario.deployment, self.new_sectors(sectors)
        # A traced place's UEs follow no bearings. A ring of interferers follows the UEs.
        pin_ues = not deployment.ues and bool(added or not deployment.place)
        pin_ues |= bool(added) and not deployment.layout.serves.all()
        return self.sheet.changed(turns_deg, tilts_deg, added, self.rules.like, pin_ues)

    def with_lists(self, lists: Mapping[str, Sectors], base: Scenario | None = None) -> Scenario:
        """The scenario, or `base`, with today's list and each of these as its only variants."""
        base, files = self._with_files(base or self.scenario, lists)
        return self._compared(base, {TODAY: {}} | {name: _listing(files[name]) for name in lists})

    def measuring(self, stages: Mapping[str, Sectors], rivals: Mapping[str, Sectors]) -> Scenario:
        """The scenario on the last stage's list, whose figures no other variant can change."""
        base, files = self._with_files(self.scenario, {**stages, **rivals})
        files = {TODAY: str(base.settings.layout.site_file)} | files
        last = [TODAY, *stages][-1]
        variants = {
            name: _listing(file) | {"apart": name in rivals} for name, file in files.items()
        }
        return self._compared(base, variants | {last: {}}, {"layout.site_file": files[last]})

    def _with_files(
        self, base: Scenario, lists: Mapping[str, Sectors]
    ) -> tuple[Scenario, dict[str, str]]:
        contents, files = dict(base.source.contents), {}
        for name, sectors in lists.items():
            data = self.site_list(sectors)
            files[name] = f"sites-{hashlib.sha256(data).hexdigest()[:8]}.csv"
            contents[base.source.locate(files[name])] = data
        return replace(base, source=replace(base.source, contents=contents)), files

    def _compared(
        self, base: Scenario, variants: Mapping[str, Keys], changes: Keys | None = None
    ) -> Scenario:
        pair = self.scenario.pairs[0]
        if base.variants:
            base = base.with_settings(_alone(pair))
        tables = {f"compare.variants.{k}": {"pair": pair} | keys for k, keys in variants.items()}
        only = {"compare.pairs": [], "compare.baseline": TODAY}
        return base.with_settings(tables | only | (changes or {}))


def _listing(file: str) -> Keys:
    return {"set": {"layout.site_file": file}}


def make_task(
    scenario: Scenario,
    add: int,
    candidates: str | os.PathLike[str] | pd.DataFrame | None,
    fixed: Collection[str],
    tilt_deg: tuple[float, float],
    sectors: int,
    budget: float | None,
    pole_m: float,
) -> Task:
    """Check the arguments of `plan_sites`, and read the candidates."""
    _check_numbers(add, tilt_deg, sectors, pole_m)
    scenario = _baseline_alone(scenario)
    deployment, keys = scenario.deployment, scenario.settings
    layout, named = deployment.layout, scenario.files["layout.site_file"]
    sheet = SiteSheet(UserFile(named.path, dict(named.contents), is_stored=True), deployment.origin)
    spacing_m = max(_LEAST_SPACING_M, keys.layout.mast_radius_m + 1)
    found = _candidates(scenario, add, candidates, sheet, spacing_m, pole_m)
    has_costs = bool(np.isfinite(found.cost).any())
    if budget is not None and not has_costs:
        raise InputError("a budget needs candidates with a column cost")
    if budget is not None and not budget >= found.cost.min():
        raise InputError(f"the budget is {budget:g}; the cheapest mast costs {found.cost.min():g}")
    movable = _movable(scenario, [fixed] if isinstance(fixed, str) else fixed)
    if not (movable or add):
        raise InputError("every sector is fixed and no mast is to be added, so nothing can change")
    standing = len(layout.sites_m)
    columns = (layout.sector_site, layout.bearing_deg, deployment.downtilt_deg)
    rules = Rules(
        today=tuple(map(Aim, *(column.tolist() for column in columns))),
        movable=movable,
        like=_commonest_radio(scenario),
        standing=standing,
        masts_m=np.vstack([layout.sites_m, found.places_m.round(3)]),
        cost=np.append(np.zeros(standing), np.nan_to_num(found.cost, nan=1)),
        most_sectors=(0,) * standing + tuple(map(int, np.nan_to_num(found.sectors, nan=sectors))),
        spacing_m=spacing_m,
        add=int(add),
        budget=math.inf if budget is None else budget,
        tilt_deg=(float(tilt_deg[0]), float(tilt_deg[1])),
        least_gain=keys.compare.margin_percent / 100 / 5,
    )
    task = Task(
        scenario, rules, deployment.mast_names + found.names, sheet, has_costs, candidates is None
    )
    _try_a_change(task)
    return task


def _check_numbers(add: int, tilt_deg: tuple[float, float], sectors: int, pole_m: float) -> None:
    limits = {"add": (add, 0, MOST_ADDED), "sectors": (sectors, 1, MOST_SECTORS_A_MAST)}
    for name, (value, low, high) in limits.items():
        if not (isinstance(value, Integral) and low <= value <= high):
            raise InputError(f"{name} is {value!r}; it must be a whole number from {low} to {high}")
    if len(tilt_deg) != 2 or not -90 <= tilt_deg[0] <= tilt_deg[1] <= 90:
        raise InputError(
            f"the limits of the downtilt are {tilt_deg}; they must be the lowest and then the "
            "highest, from -90 to 90 degrees"
        )
    if not 0.5 <= pole_m <= 100:
        raise InputError(f"the pole on a roof is {pole_m:g} m high; it must be from 0.5 to 100 m")


def _alone(pair: str) -> Keys:
    return {"compare.variants": None, "compare.pairs": [pair], "compare.baseline": pair}


def _baseline_alone(scenario: Scenario) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise TypeError("plan_sites takes a Scenario: pass the file's name through load_scenario")
    keys, baseline = scenario.settings, str(scenario.settings.compare.baseline)
    if not keys.layout.site_file:
        raise InputError(
            f"{scenario.source.path}: has no layout.site_file; a plan changes a site list, so list "
            "today's sectors in one"
        )
    if keys.layout.track_file:
        raise InputError(
            f"{scenario.source.path}: has a layout.track_file; a plan is made for UEs that are "
            "listed or dropped, so list places along the tracks in layout.ue_file"
        )
    changes, place = _alone("/".join(scenario.codebook_names(baseline))), scenario.deployment.place
    if place and place.is_traced and place.has_scenes:
        changes["channel.path_set"] = None  # it is traced again, with the new masts
    return Scenario(**vars(scenario.of(baseline))).with_settings(changes)


def _movable(scenario: Scenario, fixed: Collection[str]) -> tuple[int, ...]:
    deployment = scenario.deployment
    masts = [deployment.mast_names[mast] for mast in deployment.layout.sector_site]
    known = [
        {name, mast, f"{mast}/{name}", "all"} - {""}
        for name, mast in zip(deployment.sector_names, masts, strict=True)
    ]
    for name in set(fixed).difference(*known):
        examples = [*dict.fromkeys(filter(None, [*masts, *deployment.sector_names]))]
        raise InputError(
            f"{shown(name)} is to be fixed, but no sector or mast has that name; it must be all, "
            f"or one of {', '.join(examples[:20])}{', ...' if examples[20:] else ''}"
        )
    listed = np.flatnonzero(deployment.layout.serves).tolist()
    return tuple(sector for sector in listed if known[sector].isdisjoint(fixed))


def _commonest_radio(scenario: Scenario) -> int:
    deployment = scenario.deployment
    columns = ("radio_types", "power_dbm", "electrical_tilt_deg", "fixed_codebooks")
    radios = list(zip(*(getattr(deployment, column) for column in columns), strict=True))
    radios = radios[: deployment.layout.serves.sum()]
    return radios.index(max(radios, key=radios.count))


def _candidates(
    scenario: Scenario,
    add: int,
    given: str | os.PathLike[str] | pd.DataFrame | None,
    sheet: SiteSheet,
    spacing_m: float,
    pole_m: float,
) -> MastCandidates:
    deployment = scenario.deployment
    if not add:
        if given is not None:
            raise InputError(
                "there are candidates, but no mast is to be added; say how many (--add)"
            )
        return MastCandidates(np.zeros((0, 3)), (), np.zeros(0), np.zeros(0))
    if given is None:
        return _roofs(scenario, spacing_m, pole_m)
    if isinstance(given, pd.DataFrame):
        path = scenario.source.locate("candidates")
        given = UserFile(path, {path: given.to_csv(index=given.index.name is not None).encode()})
    found, place = read_candidates(given, sheet.origin), deployment.place
    for name in sorted({*found.names} & {*deployment.mast_names})[:1]:
        raise InputError(
            f"{given}: {shown(name)} is the name of one of today's masts; give another"
        )
    is_near = _nearest_m(found.places_m, deployment.layout.sites_m) <= spacing_m
    for row in np.flatnonzero(is_near)[:1]:
        raise InputError(
            f"{given}: {shown(found.names[row])} is within {spacing_m:g} m of a listed mast; "
            "remove it, or put its sectors on the site list"
        )
    if place:
        try:
            replace(place, masts_m=found.places_m, mast_names=found.names).check(False)
        except InputError as error:
            raise InputError(f"{given}: as a site list, it would be refused: {error}") from None
        inside = place.buildings.containing(found.places_m) if place.buildings else np.zeros(0)
        for row in np.flatnonzero(inside >= 0)[:1]:
            raise InputError(
                f"{given}: {shown(found.names[row])} is inside a building; height_m counts from "
                f"the ground, and the roof is {place.buildings.height_m[inside[row]]:g} m high"  # type: ignore[union-attr]
            )
    return found


def _roofs(scenario: Scenario, spacing_m: float, pole_m: float) -> MastCandidates:
    """A pole on each roof near the UEs; of too many, the highest in each square of a grid."""
    place: Place | None = scenario.deployment.place
    if not (place and place.has_scenes and place.landscape and place.landscape.buildings):
        raise InputError(
            "there are no roofs to choose from, since the scenario has no scene.buildings to "
            "trace; list the places for new masts (--candidates)"
        )
    buildings = place.landscape.buildings
    middles_m = shapely.get_coordinates(shapely.point_on_surface(buildings.footprints))
    tops_m = np.column_stack([middles_m, buildings.roof_under_m(middles_m) + pole_m])
    is_free = _nearest_m(tops_m, place.masts_m) > spacing_m
    is_free &= ~np.isin([f"Roof {name}" for name in buildings.ids], place.mast_names)
    is_near = _nearest_m(tops_m, place.request.points_m[0]) <= _ROOF_REACH_M
    roofs = np.argsort(-place.landscape.lifted(tops_m)[:, 2], kind="stable")
    roofs = roofs[(is_free & is_near)[roofs]]
    if not len(roofs):
        raise InputError(
            "no roof near the UEs is free; list the places for new masts (--candidates)"
        )
    roofs, side_m = roofs[np.sort(np.unique(buildings.whole[roofs], return_index=True)[1])], 10.0
    highest = np.arange(len(roofs))
    while len(highest) > MOST_ROOFS:
        highest = np.unique(middles_m[roofs] // side_m, axis=0, return_index=True)[1]
        side_m *= 1.1
    roofs, unknown = np.sort(roofs[highest]), np.full(len(highest), np.nan)
    names = [f"Roof {name}" for name in buildings.ids[roofs]]
    return MastCandidates(tops_m[roofs], tuple(names), unknown, unknown)


def _nearest_m(places_m: Floats, others_m: Floats) -> Floats:
    return KDTree(others_m[:, :2]).query(places_m[:, :2])[0]


def _try_a_change(task: Task) -> None:
    """Refuse now what would fail after the search, such as a table that fits only today's aims."""
    rules = task.rules
    sectors = [
        aim._replace(bearing_deg=aim.bearing_deg + 45 * (k in rules.movable))
        for k, aim in enumerate(rules.today)
    ]
    sectors += [Aim(mast, 0.0, rules.tilt_deg[0]) for mast in rules.candidates[:1]]
    try:
        task.with_lists({"plan": tuple(sectors)})
    except InputError as error:
        reason = str(error).partition("compare.variants.plan: ")[2] or error
        raise InputError(
            f"the scenario would not run with sectors turned or added: {reason}"
        ) from None
