"""A place's plausible scenes: what is drawn for each, and its paths."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.channel.traced.path_set import PathSet
from linksim.core.arrays import Floats, Ints
from linksim.core.streams import drop_streams
from linksim.core.workers import Workers
from linksim.network.scene import Scene
from linksim.place.plausible import SET_SIZE, Draw, on_their_roofs
from linksim.scenario.places.place import Place
from linksim.scenario.resolved import ResolvedScenario
from linksim.scenario.subjects.channel import journey_m
from linksim.scenario.subjects.uncertainty import MAX_SCENES
from linksim.tracing.points import PointPlan
from linksim.tracing.scene import Conditions
from linksim.tracing.trace import WORTH_WORKERS_S, TraceRequest, cpu_seconds, trace
from linksim.tracing.weighing import reweigh

# Dropped UEs land on this many of a grid's points in each scene, or more.
LEAST_POINTS = 1000


def plausible_scene(scenario: ResolvedScenario, number: int | None) -> Scene:
    """The scene of this number, or with None the scene as drawn."""
    if number is None:
        return _scene(scenario, None, None)
    return next(plausible_scenes(scenario, [number], Workers()))


def plausible_scenes(
    scenario: ResolvedScenario, numbers: Sequence[int], workers: Workers
) -> Iterator[Scene]:
    """The scenes of these numbers, as they get ready."""
    place = scenario.deployment.place
    assert place
    draws = {number: Draw(place.ranges, scenario.settings.seed, number) for number in numbers}
    asked = {number: (draw, points_in_use(scenario, draw)) for number, draw in draws.items()}
    # A worker that has a whole scene shares no mast's work with another, and also keeps and weighs
    # its paths. A cluster's workers may not reach the folder.
    is_whole = not workers.executor and workers.width <= len(numbers)
    if is_whole and scenes_cpu_seconds(place) > WORTH_WORKERS_S:
        found = workers.map(_whole_scene_paths, (place, asked), numbers)
    else:
        found = ((number, scene_paths(place, *asked[number], workers)) for number in numbers)
    return (_scene(scenario, number, paths) for number, paths in found)


def _whole_scene_paths(shared: tuple[Place, dict[int, Any]], number: int) -> PathSet:
    place, asked = shared
    draw, points = asked[number]
    return scene_paths(place, draw, points, Workers(1))


def _scene(scenario: ResolvedScenario, number: int | None, paths: PathSet | None) -> Scene:
    place = scenario.deployment.place
    assert place
    draw = Draw(place.ranges, scenario.settings.seed, number)
    others = (variant.deployment.counterpart for variant in scenario.variants.values())
    added = max((int((rows < 0).sum()) for rows in others if rows is not None), default=0)
    return Scene(number or 0, drawn_values(place, draw), paths, draw.sector_errors(added))


def drawn_values(place: Place, draw: Draw) -> dict[str, float | str]:
    """What was drawn, named as in `[uncertainty]`, where it has any effect.

    Masts and sectors are summed up: by the mean shift, the mean size of the error in bearing, and
    the mean error in tilt.
    """
    values: dict[str, float | str] = {"scattering": draw.value("scattering")}
    if land := place.landscape:
        sources = set(land.buildings.height_source) if land.buildings else set()
        matters = {
            "clutter_db_per_m": True,
            "foliage_factor": land.canopy,
            "default_height_m": "default" in sources,
            "floor_height_m": "levels" in sources,
        }
        values |= {"material": draw.material} if land.buildings else {}
        values |= {name: draw.value(name) for name, applies in matters.items() if applies}
        shifts_m = draw.masts_m(place.masts_m, land.buildings) - place.masts_m
        values["mast_position_m"] = round(float(np.linalg.norm(shifts_m, axis=1).mean()), 3)
    values["bearing_deg"] = round(float(np.abs(draw.by_sector("bearing_deg")[:-1]).mean()), 3)
    values["tilt_deg"] = round(float(draw.by_sector("tilt_deg")[:-1].mean()), 3)
    return values


def scene_request(place: Place, draw: Draw, masts_m: Floats, points_m: Floats) -> TraceRequest:
    """What to trace for masts and points `[mast or point, xyz]` in one scene.

    Its buildings have the scene's heights, its masts are moved, and its points keep to their roofs
    and eaves. Its conditions are left plain, so that scenes which differ only in those share one
    trace.
    """
    scene = place.request.scene
    if land := place.landscape:
        if drawn := land.buildings:
            # A mast of a variant that is apart follows its roof, where any other holds it.
            apart_m = place.masts_m[len(place.masts_m) - place.apart :]
            is_apart = (np.abs(masts_m[:, None] - apart_m).max(axis=2) < 0.01).any(axis=1)
            buildings = draw.buildings(drawn, masts_m[~is_apart])
            points_m = on_their_roofs(points_m, drawn, buildings)
            if place.homes:
                points_m = place.homes.under_their_eaves(points_m, buildings)
            scene = replace(scene, place=replace(land, buildings=buildings))
        masts_m = draw.masts_m(masts_m, drawn)
        if drawn and is_apart.any():
            masts_m[is_apart] = on_their_roofs(masts_m[is_apart], drawn, buildings)
    points = PointPlan(None, points_m, np.zeros(len(points_m)))
    return TraceRequest(scene, masts_m, points, Conditions())


def scene_paths(
    place: Place,
    draw: Draw,
    points: Ints | slice = slice(None),
    workers: Workers | None = None,
    progress: bool = False,
) -> PathSet:
    """One scene's paths, traced now unless they were kept.

    They are labelled with the sites of `place.path_set` and with these of its `points`, wherever
    the scene has moved them. A search's scenes move the grid's points too, so that no run meets
    the points that it was fitted to.
    """
    drawn, kept = place.path_set, place.files.kept_paths
    points_m = drawn.points_m[points]
    traced_m, grid = points_m, place.request.points.grid
    if grid and (draw.number or 0) >= MAX_SCENES:
        fresh_m = draw.between(points_m, grid.spacing_m, drawn.buildings)
        traced_m = np.where(drawn.listed[points, None], points_m, fresh_m)
    request = scene_request(place, draw, drawn.sites_m, traced_m)
    folder, others = kept / "scenes" / request.fingerprint, sorted(kept.glob("*"))
    found, _ = trace(request, folder, workers, reuse=others, progress=progress, wait=True)
    found = reweigh(found, place.conditions_of(draw))
    rows = found.nearest_points(request.points.listed_m)[0]
    paths = found.select(rows, np.arange(len(drawn.sites_m)))
    gain_db = unexplained_gain_db(place, draw, drawn.sites_m, points_m)[paths.point, paths.site]
    return replace(
        drawn,
        points_m=points_m,
        listed=drawn.listed[points],
        paths=paths.attenuated(-gain_db),
        tracing=found.tracing,
        geometry=None,
        in_sight=found.line_of_sight[rows],
    )


def unexplained_gain_db(place: Place, draw: Draw, masts_m: Floats, points_m: Floats) -> Floats:
    """`[point, mast]`. A home's mounting points share theirs: it stands for the model's error, and
    an installer who picked the luckiest of them would beat free space by about its spread."""
    shared_m = place.homes.one_point_each(points_m) if place.homes else points_m
    return draw.unexplained_db(masts_m, shared_m)


def points_in_use(scenario: ResolvedScenario, draw: Draw) -> Ints | slice:
    """The points of the drawn path set that a scene's drops need.

    The few drops of one scene meet few of a large grid's points. So the scenes share the grid out,
    each taking one of every few neighbours, unless UEs move from one point to the next.
    """
    place, settings = scenario.deployment.place, scenario.settings
    assert place and draw.number is not None
    drawn, request = place.path_set, place.request
    spacing_m = request.points.grid.spacing_m if request.points.grid else np.inf
    if not place.tracks and journey_m(settings, scenario.deployment) > spacing_m / 2:
        return slice(None)
    if place.ues or place.tracks:
        return np.unique(drawn.nearest_points(request.points.listed_points_m(drawn.buildings))[0])
    grid = drawn.grid_points
    shares = _shares(len(grid))
    rng = drop_streams(settings.seed, draw.number // SET_SIZE)("scene: points")
    share = rng.random((-(-len(grid) // shares), shares)).argsort().ravel()[: len(grid)]
    return grid[share == draw.number % shares]


def scenes_cpu_seconds(place: Place) -> float:
    """About how long the scenes of a run take to trace, beside the scene as drawn."""
    scene, listed = place.request.scene, place.request.points_m[1]
    points = int(listed.sum()) if place.ues or place.tracks else len(listed) // _shares(len(listed))
    count = place.settings.uncertainty.scenes if place.landscape else 0
    return count * cpu_seconds(scene, len(place.masts_m), points)


def _shares(points: int) -> int:
    return int(np.clip(points // LEAST_POINTS, 1, SET_SIZE))
