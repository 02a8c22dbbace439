"""A link's paths as they are found: from a route's corners to what its path remembers."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.channel.traced.geometry import (
    CREST,
    DIFFRACTION,
    INTERACTION,
    PATH,
    REFLECTION,
    SCATTERING,
    TRANSMISSION,
)
from linksim.compiled.jit import inline, subroutine
from linksim.compiled.routines import call, routine, unpack
from linksim.tracing.fields import path_matrix, power
from linksim.tracing.model import Model
from linksim.tracing.rays import cast
from linksim.tracing.vectors import (
    Vector,
    cross,
    dot,
    load,
    minus,
    moved,
    phi_axis,
    scaled,
    store,
    towards,
)
from linksim.tracing.views import IMAGE, Physics

# A route runs from the site, at row 0, over its interactions to the point. `number` is that of a
# face or an edge while a route is tried, and of a facet or an edge once it is noted. Rays are
# tested from `clear`, which is just off the surface. An edge passes no more than `share` of the
# gain of free space.
CORNER = np.dtype(
    [("place", "f8", 3), ("clear", "f8", 3), ("share", "f8"), ("kind", "i8"), ("number", "i8")]
)
# `gain` is for theta and phi, under the search's materials. `signature` tells kinds of path apart.
# `edge` is the one that diffracts, or -1.
TRAIT = np.dtype(
    [("departure", "f8", 3), ("arrival", "f8", 3), ("gain", "f8", 2)]
    + [(name, "i8") for name in ("signature", "edge")]
)
MOST_INTERACTIONS = 8
OFF_FACE_M = 2e-3
_MOST_CANDIDATES = 512


class Found(NamedTuple):
    """One link's paths so far. Each has `MOST_INTERACTIONS` rows of `interactions`."""

    paths: Any
    traits: Any
    interactions: Any
    corners_m: Any
    route: Any
    trial: Any
    images: Any

    @staticmethod
    def empty(max_paths: int) -> "Found":
        count = _MOST_CANDIDATES + 2 * max_paths
        return Found(
            np.zeros(count, PATH),
            np.zeros(count, TRAIT),
            np.zeros(count * MOST_INTERACTIONS, INTERACTION),
            np.zeros((count, MOST_INTERACTIONS + 2, 3)),
            np.zeros(MOST_INTERACTIONS + 2, CORNER),
            np.zeros(MOST_INTERACTIONS + 2, CORNER),
            np.zeros((2, MOST_INTERACTIONS + 1), IMAGE),
        )


class Search(NamedTuple):
    """What all kinds of path are found with. The last three are bound routines."""

    model: Model
    physics: Physics
    found: Found
    note: Any
    try_route: Any
    bend_round: Any


@inline
def put(route: Any, row: int, place: Vector, kind: int, number: int) -> None:
    store(route[row].place, place)
    route[row].kind, route[row].number = kind, number


@inline
def strength(found: Found, row: int) -> float:
    return max(found.traits[row].gain[0], found.traits[row].gain[1])


@inline
def amplify(found: Found, row: int, theta: float, phi: float) -> None:
    """Multiply a path's power in each polarisation."""
    path, gain = found.paths[row], found.traits[row].gain
    path.theta_amplitude *= math.sqrt(theta)
    path.phi_amplitude *= math.sqrt(phi)
    gain[0], gain[1] = gain[0] * theta, gain[1] * phi


@subroutine
def _turn_rad(direction: Vector, axis: Vector) -> float:
    """The angle from a ray's theta axis to another axis across the ray."""
    phi = phi_axis(direction)
    return math.atan2(dot(axis, phi), dot(axis, cross(phi, direction)))


@subroutine
def _about_rad(edge: Any, direction: Vector, sign: float) -> float:
    angle = math.atan2(sign * dot(direction, load(edge.y)), sign * dot(direction, load(edge.x)))
    return min(max(angle if angle > -1e-9 else angle + 2 * math.pi, 0.0), edge.opening)


@routine
def note(bound: Any, row: int, count: int) -> int:
    """Write `found.route`, with its `count` interactions, as the path of a row."""
    model, physics, found = unpack(bound)
    route, path, trait = found.route, found.paths[row], found.traits[row]
    arriving, length = towards(load(route[0].place), load(route[1].place))
    store(trait.departure, arriving)
    bend, to_bend = -1, 0.0
    for k in range(count):
        corner, met = route[k + 1], found.interactions[row * MOST_INTERACTIONS + k]
        leaving, distance = towards(load(corner.place), load(route[k + 2].place))
        met.kind, met.opening_rad, met.phi_in_rad, met.phi_out_rad = corner.kind, 0, 0, 0
        met.distance_m = 0
        if corner.kind == DIFFRACTION:
            edge, bend, to_bend = model.edges[corner.number], k, length
            axis = load(edge.along)
            before = cross(cross(axis, arriving), arriving)
            after = cross(cross(axis, leaving), leaving)
            met.surface = model.tree.facets[edge.facets[0]].surface
            met.other_surface = model.tree.facets[edge.facets[1]].surface
            met.opening_rad, met.cos_in = edge.opening, dot(axis, arriving)
            met.phi_in_rad = _about_rad(edge, arriving, -1.0)
            met.phi_out_rad = _about_rad(edge, leaving, 1.0)
        else:
            facet = model.tree.facets[corner.number]
            axis = load(facet.normal)
            before = cross(arriving, axis)
            before = before if dot(before, before) > 1e-12 else phi_axis(arriving)
            after = cross(leaving, axis) if corner.kind == SCATTERING else before
            met.surface = met.other_surface = facet.surface
            met.cos_in = 0 if corner.kind == CREST else abs(dot(axis, arriving))
        met.cos_out = abs(dot(axis, leaving)) if corner.kind == SCATTERING else met.cos_in
        met.turn_in_rad, met.turn_out_rad = _turn_rad(arriving, before), _turn_rad(leaving, after)
        arriving, length = leaving, length + distance
    store(trait.arrival, arriving)
    trait.edge = route[bend + 1].number if bend >= 0 else -1
    spreading = max(length, 2 * math.pi / physics.wave_number)
    if bend >= 0:
        met, product = (
            found.interactions[row * MOST_INTERACTIONS + bend],
            to_bend * (length - to_bend),
        )
        met.distance_m = product / length * (1 - float(met.cos_in) ** 2)
        spreading = math.sqrt(product * length)
    amplitude = 1 / (2 * physics.wave_number * spreading)
    path.length_m, path.interactions = length, count
    path.theta_amplitude = path.phi_amplitude = amplitude
    first = row * MOST_INTERACTIONS
    m = path_matrix(found.interactions, first, count, physics.media, physics.wave_number)
    trait.gain[0] = (power(m[0]) + power(m[2])) * amplitude**2
    trait.gain[1] = (power(m[1]) + power(m[3])) * amplitude**2
    for k in range(count + 2):
        store(found.corners_m[row, k], load(route[k].place))
    return 0


@routine
def try_route(bound: Any, rows: int, count: int) -> int:
    """Add `found.trial` to the `rows` paths so far, if it is new and nothing is in its way.

    Return the number of rows, or ~(16 facet + leg) for a facet that blocks a leg.
    """
    model, physics, found, noting = unpack(bound)
    trial, route, tree = found.trial, found.route, model.tree
    length = 0.0
    for k in range(count + 1):
        length += towards(load(trial[k].place), load(trial[k + 1].place))[1]
    departure = towards(load(trial[0].place), load(trial[1].place))[0]
    arrival = towards(load(trial[count].place), load(trial[count + 1].place))[0]
    bends = 0
    for k in range(count):
        bends += trial[k + 1].kind == DIFFRACTION
    for row in range(rows):
        trait = found.traits[row]
        if abs(found.paths[row].length_m - length) < 1e-4 and trait.signature == 2 * count + bends:
            alike = dot(load(trait.departure), departure) + dot(load(trait.arrival), arrival)
            if alike > 2 - 1e-10:
                return rows
    for k in range(0 if physics.transmission else count + 1):
        start = load(trial[count + 1 - k].clear)
        direction, distance = towards(start, load(trial[count - k].clear))
        blocker = cast(tree, start, direction, distance, np.int64(1))[0]
        if blocker >= 0:
            return ~(16 * blocker + count - k)

    route[0], made = trial[0], 0
    for k in range(count + 1):
        start, corner = load(trial[k].clear), trial[k + 1]
        direction, left = towards(start, load(corner.clear))
        whole = left
        while physics.transmission:
            wall, distance = cast(tree, start, direction, left, np.int64(0))
            if wall < 0:
                break
            if made + count - k >= physics.max_interactions:
                return rows
            start, left, made = (
                moved(start, direction, distance + 1e-4),
                left - distance - 1e-4,
                made + 1,
            )
            line = minus(load(corner.place), load(trial[k].place))
            put(
                route, made, moved(load(trial[k].place), line, 1 - left / whole), TRANSMISSION, wall
            )
        made += 1
        route[made] = corner
        if k < count and corner.kind == REFLECTION:
            inward = scaled(minus(load(corner.place), load(corner.clear)), 1 / OFF_FACE_M)
            number = cast(tree, load(corner.clear), inward, 2 * OFF_FACE_M, np.int64(0))[0]
            if number < 0 or abs(dot(load(tree.facets[number].normal), inward)) < 1 - 1e-7:
                return rows
            route[made].number = number
    if rows + physics.max_paths >= len(found.paths):
        return rows
    call(noting, rows, made - 1)
    found.traits[rows].signature = 2 * count + bends
    return rows + (strength(found, rows) > 0)
