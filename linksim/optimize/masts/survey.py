"""The links that the fast model sees: a few lobes from each mast to a sample of the UEs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.channel.listing import list_rays
from linksim.channel.tr38901.population import Mix
from linksim.channel.tr38901.source import StatisticalChannel
from linksim.channel.traced.path_set import PathTable
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.geometry import direction
from linksim.core.streams import drop_streams
from linksim.experiment.runner import Arrays, Runner
from linksim.experiment.scenes import search_numbers
from linksim.network.plan import Plan
from linksim.optimize.masts.task import Task
from linksim.place.plausible import SET_SIZE, Draw
from linksim.scenario.build import plan_networks
from linksim.scenario.places.place import Place
from linksim.scenario.places.scenes import scene_request, unexplained_gain_db
from linksim.scenario.scenario import Scenario
from linksim.tracing.scene import Conditions, Scene
from linksim.tracing.tracer import Tracer
from linksim.tracing.weighing import weigh

LOBES = 4
SAMPLES = 8  # of the UEs and their channels, where the place has no scenes
FIRST_DROP = 2_000_000  # beyond those of any run
_MOST_LISTED, _DROPPED = 2000, 600  # the UEs of one sample
_POINTS, _MOUNTS = 750, 3  # Few homes share so many points. Each keeps, and at least tries, three.
_MASTS_A_PIECE = 26
_LINKS_WITH_RAYS = 8  # of a UE on the statistical channel; the others are their direct line


@dataclass(frozen=True, eq=False)
class Survey:
    """The links of some masts, in each of a few samples: a scene, or some drops.

    Attributes
    ----------
    masts
        The numbers of the masts, among `Rules.masts_m`.
    gain, departure
        `[mast, sample, point, lobe]` as ratios of powers, the strongest first, and `[..., xyz]`.
        Each UE has equally many points in a row, of which it takes one.
    arrival, in_sight
        `[mast, sample, point, xyz]` of the strongest lobe, and `[mast, sample, point]`.
    ues_m
        `[sample, ue, xyz]`.
    errors
        `[sample, sector, bearing_deg or tilt_deg or offset_db]`, with rows for new sectors too.
    """

    masts: tuple[int, ...]
    gain: Floats
    departure: Floats
    arrival: Floats
    in_sight: Bools
    ues_m: Floats
    errors: Floats


_BY_LINK = [field.name for field in fields(Survey)[1:5]]


def survey(task: Task, masts: Sequence[int], runner: Runner, *, glance: bool) -> Survey:
    """Find the links of these masts, in scenes and drops that no run meets.

    A `glance` is one coarse sample, in the scene as drawn, which is quick for any number of masts.
    """
    scenario, rules = task.scenario, task.rules
    place, label = scenario.deployment.place, "Screening" if glance else "Surveying"
    draws: Sequence[Draw | None] = [None] * (1 if glance else SAMPLES)
    if place and place.has_scenes and not scenario.settings.channel.custom:
        numbers = None if glance else scene_numbers(scenario, 0)
        draws = [Draw(place.ranges, scenario.settings.seed, k) for k in numbers or [None]]
    size = _MASTS_A_PIECE if glance and place else len(masts)
    groups = [list(masts[first : first + size]) for first in range(0, len(masts), size)]
    sights = {
        f"{label.lower()}-{sample}-{k}": _sight(task, rules.masts_m[group], sample, draw, glance)
        for sample, draw in enumerate(draws)
        for k, group in enumerate(groups)
    }
    pieces = list(runner.map(label, _look, None, sights))
    samples = [pieces[first : first + len(groups)] for first in range(0, len(pieces), len(groups))]
    links = (
        np.stack([np.concatenate([piece[name] for piece in sample]) for sample in samples], axis=1)
        for name in _BY_LINK
    )
    added = rules.add * max(rules.most_sectors)
    exact = np.zeros((len(rules.today) + added, 3))
    errors = np.array([draw.sector_errors(added) if draw else exact for draw in draws])
    ues_m = np.array([sample[0]["ues_m"] for sample in samples])
    return Survey(tuple(masts), *links, ues_m, errors)  # type: ignore[call-arg]


def scene_numbers(scenario: Scenario, stage: int) -> range | None:
    """Scenes that no run and no other stage meets: whole sets, since fewer could show no gain."""
    if not (numbers := search_numbers(scenario)):
        return None
    count = SET_SIZE * math.ceil(len(numbers) / SET_SIZE)
    return range(numbers.start + stage * count, numbers.start + (stage + 1) * count)


def rough(scene: Scene, share: int, most_interactions: int) -> Scene:
    """The scene with this many times fewer rays. Its strong paths do not depend on them."""
    given = scene.settings
    rays = min(given.rays, max(given.rays // share, 10_000))
    interactions = min(given.max_interactions, most_interactions)
    return replace(scene, settings=replace(given, rays=rays, max_interactions=interactions))


@dataclass(frozen=True, eq=False)
class _Points:
    """Where a sample's UEs may stand, `[point, xyz]`, `choices[ue, k]` among these, and the
    points' losses in walls."""

    points_m: Floats
    choices: Ints
    loss_db: Floats

    def links(self, paths: PathTable, in_sight: Bools, gain_db: Floats | float = 0.0) -> Arrays:
        (points, masts), gain = in_sight.shape, paths.gain
        link = paths.point.astype(np.intp) * masts + paths.site
        order = np.lexsort((-gain, link))
        rank = np.arange(len(order)) - np.searchsorted(link[order], link[order])
        rows, rank = order[rank < LOBES], rank[rank < LOBES]
        kept, place = paths[rows], (paths.point[rows], paths.site[rows], rank)
        lobes: NDArray = np.zeros((points, masts, LOBES, 7), np.float32)
        lobes[place] = np.column_stack([gain[rows], kept.departure, kept.arrival])
        lobes[..., 0] *= (10 ** ((gain_db - self.loss_db[:, None]) / 10))[..., None]
        rows, ues_m = self._likeliest(lobes[:, :, 0, 0]), self.points_m[self.choices[:, 0]]
        return _arrays(lobes[rows].swapaxes(0, 1), in_sight[rows].T, ues_m)

    def _likeliest(self, gain: Floats) -> Ints:
        """A few points of each UE, which together have its strongest links `[point, mast]`."""
        amplitude, ues, kept = np.sqrt(gain[self.choices]), np.arange(len(self.choices)), []
        for _ in range(min(_MOUNTS, self.choices.shape[1])):
            best = amplitude.sum(axis=2).argmax(axis=1)
            amplitude = np.maximum(amplitude, amplitude[ues, best, None])
            kept.append(self.choices[ues, best])
        return np.column_stack(kept).ravel()


@dataclass(frozen=True, eq=False)
class _Traced:
    """A scene to trace. `points_m` are the points as the scene has moved them."""

    scene: Scene
    masts_m: Floats
    points_m: Floats
    points: _Points
    conditions: Conditions
    unexplained_db: Floats

    def look(self) -> Arrays:
        geometry = Tracer(self.scene).trace(self.masts_m, self.points_m)
        paths, in_sight = geometry.paths, np.zeros(self.unexplained_db.shape, dtype=bool)
        direct = paths[(paths["interactions"] == 0) & (paths["foliage_m"] == 0)]
        in_sight[direct["point"], direct["site"]] = True
        return self.points.links(weigh(geometry, self.conditions), in_sight, self.unexplained_db)


@dataclass(frozen=True, eq=False)
class _Stored:
    """Paths of a path set."""

    paths: PathTable
    in_sight: Bools
    points: _Points

    def look(self) -> Arrays:
        return self.points.links(self.paths, self.in_sight)


@dataclass(frozen=True, eq=False)
class _Dropped:
    """Drops on the plan's channel. Without `rays`, each link is its direct line."""

    plan: Plan
    drops: range
    rays: bool

    def look(self) -> Arrays:
        parts = zip(*map(self._drop, self.drops), strict=True)
        lobes, in_sight, ues_m = map(np.concatenate, parts)
        return _arrays(lobes.swapaxes(0, 1), in_sight.T, ues_m)

    def _drop(self, number: int) -> tuple[Floats, Bools, Floats]:
        plan, streams = self.plan, drop_streams(self.plan.seed, number)
        drop = plan.population.draw(plan.layout, plan.population.draw_types(streams)[0], 0, streams)
        snapshot = plan.channel.open(drop, streams).at(0.0, drop.motion.poses(0.0))
        lines = plan.layout.links(ues_m := drop.motion.positions_m(0.0))
        lobes: NDArray = np.zeros((*snapshot.gain.shape, LOBES, 7), np.float32)
        line = direction(lines.zenith_deg, lines.azimuth_deg)
        lobes[:, :, 0] = np.concatenate([snapshot.gain[..., None], line, -line], axis=-1)
        strongest = np.argsort(-snapshot.gain, axis=1)[:, :_LINKS_WITH_RAYS]
        for ue, sites in enumerate(strongest if self.rays else ()):
            rays = list_rays(snapshot.paths, ue, sites)
            taps = np.argsort(-rays.power.sum(axis=2), axis=1)[:, :LOBES]
            tap = np.arange(len(sites))[:, None], taps
            ray = *tap, rays.power[tap].argmax(axis=2)
            gain = rays.power[tap].sum(axis=2) * snapshot.gain[ue, sites, None]
            found = np.concatenate(
                [gain[..., None], rays.departure[ray], rays.arrival[ray]], axis=2
            )
            lobes[ue, sites, : taps.shape[1]] = found
        return lobes, snapshot.los > 0.5, ues_m


def _look(_: None, sight: _Traced | _Stored | _Dropped) -> Arrays:
    return sight.look()


def _arrays(lobes: Floats, in_sight: Bools, ues_m: Floats) -> Arrays:
    """`lobes` is `[mast, point, lobe, gain or departure xyz or arrival xyz]`."""
    columns: Any = lobes[..., 0], lobes[..., 1:4], lobes[:, :, 0, 4:], in_sight
    return dict(zip(_BY_LINK, columns, strict=True)) | {"ues_m": ues_m}


def _sight(
    task: Task, masts_m: Floats, sample: int, draw: Draw | None, glance: bool
) -> _Traced | _Stored | _Dropped:
    scenario = task.scenario
    place = None if scenario.settings.channel.custom else scenario.deployment.place
    if not place:
        plan = plan_networks(scenario, {})
        if isinstance(plan.channel, StatisticalChannel):
            plan = replace(plan, channel=replace(plan.channel, clustered_sites=None))
        population, count = plan.population, plan.population.count
        if population.listed:
            population = population.sample(min(count, _MOST_LISTED))
        drops = max(_DROPPED // count, 1) if not population.listed else 1
        plan = replace(plan, population=population, layout=replace(plan.layout, sites_m=masts_m))
        first = FIRST_DROP + sample * drops
        return _Dropped(plan, range(first, first + drops), rays=not glance)
    points = _points(task, place, sample, glance)
    if not draw:
        path_set, rows = place.paths_in_rain, place.path_set.nearest_points(points.points_m)[0]
        sites = replace(place, masts_m=masts_m).mast_sites
        return _Stored(
            path_set.select(rows, sites), path_set.line_of_sight[np.ix_(rows, sites)], points
        )
    request = scene_request(place, draw, masts_m, points.points_m)
    on_many_roofs = place.homes and len(points.points_m) > _POINTS  # where bounces matter least
    scene = rough(request.scene, 10, most_interactions=1 if glance or on_many_roofs else 2)
    unexplained_db = unexplained_gain_db(place, draw, masts_m, points.points_m)
    conditions = place.conditions_of(draw)
    return _Traced(
        scene, request.sites_m, request.points.listed_m, points, conditions, unexplained_db
    )


def _points(task: Task, place: Place, sample: int, glance: bool) -> _Points:
    scenario, deployment = task.scenario, task.scenario.deployment
    keys, streams = (
        scenario.settings.layout,
        drop_streams(scenario.settings.seed, FIRST_DROP + sample),
    )
    rng = streams("positions")
    if deployment.ues:
        ues = np.sort(rng.permutation(deployment.ue_count)[:_MOST_LISTED])
        points_m, indoor = place.listed_m[ues], deployment.ues.indoor[ues]
    else:
        if place.is_traced:
            grid_m = place.path_set.points_m[place.path_set.grid_points]
        else:
            grid_m = place.request.points_m[0]
        points_m = rng.permutation(grid_m)[: 4 * _DROPPED if _is_one_scene(place) else _DROPPED]
        indoor = np.full(len(points_m), np.nan)
    mix = Mix(keys.indoor_fraction, keys.car_fraction, keys.high_loss_fraction or 0.0)
    walls = mix.draw(scenario.model, indoor, streams)
    ue, mounts = np.arange(len(points_m)), 1
    if homes := deployment.homes:
        home, points_m = homes.mounts.home, homes.mounts.points_m
        if not glance:
            mounts = min(max(_POINTS // len(ues), _MOUNTS), np.bincount(home).max())
        order = np.lexsort((rng.random(len(home)), -points_m[:, 2].round(), home))
        rank = np.arange(len(home)) - np.searchsorted(home, home)
        rows = order[(rank < mounts) & np.isin(home, ues)]
        ue, points_m = np.searchsorted(ues, home[rows]), points_m[rows]
    _, first, count = np.unique(ue, return_index=True, return_counts=True)
    choices = first[:, None] + np.arange(mounts) % count[:, None]
    if place.buildings and (inside := walls.indoor[ue]).any():
        points_m[inside] = place.buildings.outside_nearest_wall(points_m[inside])[0]
    return _Points(points_m, choices, walls.loss_db[ue])


def _is_one_scene(place: Place) -> bool:
    return place.has_scenes and place.settings.uncertainty.scenes == 1
