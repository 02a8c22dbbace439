"""Paths over several roofs or hills, and round both corners of a wall, by ITU-R P.526.

The first is a string pulled tight over the link's profile. Each roof edge on it is a knife edge,
and so are neighbouring hills together, by Bullington's construction. Their losses add as Epstein
and Peterson's method says.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.channel.traced.geometry import CREST
from linksim.compiled.jit import inline
from linksim.compiled.routines import call, routine, unpack
from linksim.tracing.fields import knife_edge
from linksim.tracing.model import Model
from linksim.tracing.rays import above_line, cast
from linksim.tracing.routes import MOST_INTERACTIONS, amplify, put
from linksim.tracing.vectors import (
    Vector,
    cross,
    dot,
    load,
    minus,
    moved,
    phi_axis,
    store,
    towards,
    turning,
)
from linksim.tracing.views import OFF_EDGE_M, UPRIGHT, about_edge, off_edge, view_of

_MOST_FACETS = 50_000
_UP = (0.0, 0.0, 1.0)


class Profile(NamedTuple):
    """Room for the facets above a link, and for `tops[top, distance or height or facet]`."""

    facets: Any
    tops: Any

    @staticmethod
    def empty() -> "Profile":
        return Profile(np.zeros(_MOST_FACETS, np.int32), np.zeros((4 * _MOST_FACETS + 1, 3)))


@inline
def _cut(model: Model, site: Vector, place: Vector, ahead: Vector, profile: Profile) -> int:
    """List where facets' sides cross the plane above the line, and last the point itself."""
    across, line, tops, count = cross(_UP, ahead), minus(place, site), profile.tops, 0
    span = dot(line, ahead)
    for k in range(above_line(model.tree, site, place, 0.0, 1e6, profile.facets)):
        facet = model.tree.facets[profile.facets[k]]
        normal, area = (
            load(facet.normal),
            1 / dot(cross(load(facet.u), load(facet.v)), load(facet.normal)),
        )
        a, other_side = minus(load(facet.corner), site), cross(normal, load(facet.u))
        b, d = moved(a, cross(load(facet.v), normal), area), moved(a, other_side, area)
        c = b if facet.is_triangle else moved(b, other_side, area)
        for start, end in ((a, b), (b, c), (c, d), (d, a)):
            left, right = dot(start, across), dot(end, across)
            if left * right <= 0 and left != right:
                top = moved(start, minus(end, start), left / (left - right))
                distance = dot(top, ahead)
                if 1e-3 < distance < span - 1e-3 and top[2] >= line[2] * distance / span:
                    tops[count, 0], tops[count, 1] = distance, top[2]
                    tops[count, 2], count = profile.facets[k], count + 1
    tops[count, 0], tops[count, 1], tops[count, 2] = span, line[2], -1
    return count + 1


@routine
def skyline_path(bound: Any, number: int, row: int) -> int:
    """Add the path as a row, unless it has a single roof edge, which the uniform theory has."""
    search, mast, points, profile = unpack(bound)
    model, physics, found = search.model, search.physics, search.found
    site, place = load(mast.images[0].place), load(view_of(points, number).images[0].place)
    ahead = cross(phi_axis(towards(site, place)[0]), _UP)
    size, tops, route = _cut(model, site, place, ahead, profile), profile.tops, found.route
    distance = height = hill_slope = 0.0
    count, on_hill, here = np.int64(0), False, site
    put(route, 0, site, CREST, 0)
    while True:
        slope, best = -math.inf, size - 1
        for k in range(size):
            run = tops[k, 0] - distance
            if run > 5e-4:
                # Of tops in one line, the furthest wins.
                rise = (tops[k, 1] - height) / run + 1e-9 * run
                slope, best = (rise, k) if rise > slope else (slope, best)
        facet, is_last = int(tops[best, 2]), best == size - 1
        there = moved(moved(site, ahead, tops[best, 0]), _UP, tops[best, 1])
        if is_last or not count:  # An end may stand under a roof.
            start = moved(here, _UP, OFF_EDGE_M * (count > 0))
            direction, reach = towards(start, moved(there, _UP, OFF_EDGE_M * (not is_last)))
            if cast(model.tree, start, direction, reach, np.int64(1))[0] >= 0:
                return row
        is_hill = not is_last and model.tree.facets[facet].is_ground > 0
        if on_hill and not is_hill:  # The crest is where the lines on to and off the hills meet.
            crest = minus(load(route[count].place), site)
            run = distance - dot(crest, ahead)
            shift = (height - crest[2] - slope * run) / max(hill_slope - slope, 1e-12)
            shift = min(max(shift, 0.0), run)
            top = moved(moved(load(route[count].place), ahead, shift), _UP, shift * hill_slope)
            put(route, count, top, CREST, route[count].number)
        if is_last:
            break
        if not (on_hill and is_hill):
            if count == MOST_INTERACTIONS:
                return row
            count, hill_slope = count + 1, slope
            put(route, count, there, CREST, facet)
        distance, height, here, on_hill = tops[best, 0], tops[best, 1], there, is_hill
    if count < (1 if on_hill else 2):
        return row
    put(route, count + 1, place, CREST, 0)
    call(search.note, row, count)
    found.traits[row].signature = -1
    share = _knife_edges(route, count, physics.wave_number)
    amplify(found, row, share, share)
    return row + 1


@routine
def round_wall(bound: Any, rows: int, first: int) -> int:
    """Add the path from `trial[0]` to `trial[3]` along a wall that begins at a corner, if both ends
    lie behind that wall. The uniform theory has no path from one corner to the next.
    """
    (search,) = unpack(bound)
    model, found, trial = search.model, search.found, search.found.trial
    edge, site, place = model.edges[first], load(trial[0].place), load(trial[3].place)
    near, axis = about_edge(edge, site), load(edge.along)
    if abs(axis[2]) < UPRIGHT or about_edge(edge, place)[1]:
        return rows
    for side in range(2):
        wall = model.faces[model.tree.facets[edge.facets[side]].face]
        for k in range(wall.first_edge, wall.last_edge):
            other = model.edges[model.face_edges[k]]
            far = about_edge(other, place)
            if dot(axis, load(other.along)) < 0.9999 or about_edge(other, site)[1] or not far[1]:
                continue
            offset = minus(load(other.start), load(edge.start))
            shift, across = dot(offset, axis), cross(offset, axis)
            width = math.sqrt(dot(across, across))
            slope = (far[0] + shift - near[0]) / (near[1] + width + far[1])
            along, beyond = near[0] + slope * near[1], far[0] - slope * far[1]
            if not (0 < along < edge.length and 0 < beyond < other.length):
                continue
            put(trial, 1, moved(load(edge.start), axis, along), CREST, edge.facets[side])
            put(trial, 2, moved(load(other.start), axis, beyond), CREST, edge.facets[side])
            store(trial[1].clear, off_edge(edge, along))
            store(trial[2].clear, off_edge(other, beyond))
            if call(search.try_route, rows, 2) > rows:
                share = _knife_edges(trial, np.int64(2), search.physics.wave_number)
                amplify(found, rows, share, share)
                return rows + 1
    return rows


@inline
def _knife_edges(route: Any, count: int, wave_number: float) -> float:
    """The share of free space's power that passes.

    Between two edges, P.526's correction for their spacing applies as far as both are deep. Edges
    that are close together still pass no more than any one of them would alone.
    """
    arriving, before = towards(load(route[0].place), load(route[1].place))
    share, alone, earlier, earlier_depth = 1.0, 1.0, 0.0, 0.0
    for k in range(1, count + 1):
        leaving, after = towards(load(route[k].place), load(route[k + 1].place))
        turn = minus(leaving, arriving)
        passed, v = knife_edge(dot(turn, turn), before, after, wave_number)
        share *= passed
        depth = min(v / 1.2, 1.0)  # which is 1 from a loss of 15 dB
        spacing = before * (earlier + before + after) / ((earlier + before) * (before + after))
        share *= spacing ** min(depth, earlier_depth)
        arriving, earlier, before, earlier_depth = leaving, before, after, depth
        bend = turning(load(route[0].place), load(route[k].place), load(route[count + 1].place))
        alone = min(alone, knife_edge(bend[0], bend[1], bend[2], wave_number)[0])
    return min(share, alone)
