"""Diffuse scattering: the tiles that a mast lights and a point sees, joined into a few rays.

The point's rays find the tiles near it. Those near the mast are bright and look small, so a sample
of the mast's patches is joined to the point too. Each way counts by its share of the samples that
fall on a tile (Veach's balance heuristic).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.channel.traced.geometry import SCATTERING
from linksim.compiled import lanes
from linksim.compiled.jit import inline, kernel
from linksim.compiled.lanes import WIDTH, spread
from linksim.compiled.masks import count_bits
from linksim.compiled.routines import call, routine, unpack
from linksim.tracing.model import Model
from linksim.tracing.rays import cast
from linksim.tracing.routes import amplify, put, strength
from linksim.tracing.vectors import Vector, dot, load, minus, moved, scaled, store, towards
from linksim.tracing.views import (
    Physics,
    Rays,
    View,
    find_slot,
    hash_table,
    hiding,
    kept_powers,
    ray_density,
    view_of,
)

# One of the mast's sampled patches. `flux` is on a square metre, times how often it was drawn.
LAMP = np.dtype(
    [
        ("place", "f8", 3),
        ("normal", "f4", 3),
        ("flux", "f4", 2),
        ("density", "f4"),
        ("patch", "i4"),
        ("surface", "i4"),
    ]
)
# The power that one of the mast's patches sends to one of the point's, or to the point (-1).
PART = np.dtype([("gain", "f8", 2), ("lit", "i4"), ("seen", "i4")])
# Equal shares of a link's diffuse power are drawn, and gathered into rays by their features. A
# block of draws has a row for each feature, and then these.
_FEATURES = 9
_THETA, _PHI, _PART, _APART, _RAY, _DRAW_ROWS = range(_FEATURES, _FEATURES + 6)
_DRAWS = 12 * WIDTH
# Differences that count alike. A site's beams are narrower than a UE's.
_DEPARTURE_RAD, _ARRIVAL_RAD, _LENGTH_M = math.radians(4), math.radians(10), 60.0
# Shares of the gain of free space at 1 m. Below the first there is no ray, and below the other few.
_FLOOR, _FAINT = 1e-14, 1e-9
_DIM = 1e-8  # A weaker link tests its lamps no more finely than one of this gain.
_OFF_TILE_M = 0.02


class Lighting(NamedTuple):
    """Where to find a mast's patches on a tile, and the mast's lamps.

    `tiles` is a hash table of runs of 32 tiles. Each has a bit for each tile that is lit, and
    above those the first one's rank among all lit tiles. `starts[rank]` is a tile's first patch.
    """

    tiles: Any
    starts: Any
    lamps: Any


class Parts(NamedTuple):
    """Room for one link's work. `sums` are its gains for theta and phi, and their variance."""

    parts: Any
    shared: Any
    sums: Any
    draws: Any
    groups: Any

    @staticmethod
    def empty(count: int, most_rays: int) -> "Parts":
        draws, groups = (
            lanes.zero_lanes(_DRAWS // WIDTH + 1, _DRAW_ROWS),
            np.zeros((most_rays, _DRAW_ROWS)),
        )
        return Parts(
            np.zeros(count, PART), np.zeros((count, 3), np.int32), np.zeros(3), draws, groups
        )


def arrange_lighting(model: Model, view: View, samples: int) -> tuple[View, Lighting]:
    """Sort a mast's patches by tile, and draw `samples` of them by their flux."""
    order = np.argsort(view.patches["key"], kind="stable")
    view = _without_spare_hits(view._replace(patches=view.patches.take(order)))
    patches = view.patches
    flux = patches["flux"].sum(axis=1, dtype=float)
    expected = samples * flux / (flux.sum() or 1)
    patches["density"] = expected / patches["tile_m2"]
    lamps = _draw_lamps(model, view.hits, patches, expected)
    tile = patches["key"] >> 6
    starts = np.flatnonzero(np.diff(tile, prepend=-1)).astype(np.int32)
    tiles = hash_table(4 * int(np.count_nonzero(np.diff(tile >> 5))) + 4)
    _index(tile[starts], tiles)
    return view, Lighting(tiles, np.append(starts, np.int32(len(tile))), lamps)


def _without_spare_hits(view: View) -> View:
    """Keep the hits that stand for a patch, and those that led to them."""
    is_used, wanted = np.zeros(len(view.hits), bool), view.patches["hit"]
    while len(wanted):
        is_used[wanted], wanted = True, view.hits["parent"][wanted]
        wanted = wanted[wanted >= 0]
    hits, row = view.hits.take(np.flatnonzero(is_used)), np.append(np.cumsum(is_used) - 1, -1)
    hits["parent"], view.patches["hit"] = row[hits["parent"]], row[view.patches["hit"]]
    return view._replace(hits=hits)


def _draw_lamps(model: Model, hits: Any, patches: Any, expected: Any) -> Any:
    drawn = np.diff(np.floor(np.cumsum(expected) + 0.5), prepend=0)
    chosen = np.flatnonzero(drawn)
    hits, lamps = hits.take(patches["hit"][chosen]), np.zeros(len(chosen), LAMP)
    facets = model.tree.facets.take(hits["facet"])
    lamps["normal"] = facets["normal"] * (1 - 2 * (patches["key"][chosen, None] >> 6 & 1))
    lamps["place"] = hits["place"] + _OFF_TILE_M * lamps["normal"]
    lamps["flux"] = patches["flux"][chosen] * (drawn / patches["tile_m2"])[chosen, None]
    lamps["density"], lamps["patch"] = (expected / patches["tile_m2"])[chosen], chosen
    lamps["surface"] = facets["surface"]
    return lamps


@kernel
def _index(lit_tiles: Any, tiles: Any) -> None:
    for rank in range(len(lit_tiles)):
        run = lit_tiles[rank] >> 5
        slot = find_slot(tiles, run)
        if tiles[slot, 0] < 0:
            tiles[slot, 0], tiles[slot, 1] = run, rank << 32
        tiles[slot, 1] |= 1 << (lit_tiles[rank] & 31)


@inline
def _put_part(parts: Any, row: int, theta: float, phi: float, lit: int, seen: int) -> None:
    part = parts[row]
    part.gain[0], part.gain[1], part.lit, part.seen = theta, phi, lit, seen


@inline
def _shared_tiles(
    physics: Physics, mast: View, lighting: Lighting, point: View, room: Parts
) -> tuple[int, float]:
    """Each tile passes on the product of both ends' fluxes, over its area.

    The look-ups have loops of their own, so that their waits for memory overlap.
    """
    parts, shared, tiles, marked = room.parts, room.shared, lighting.tiles, 0
    for j in range(min(len(point.patches), len(shared))):
        tile = point.patches[j].key >> 6
        row, bit = tiles[np.uint64(find_slot(tiles, tile >> 5))], 1 << (tile & 31)
        shared[np.uint64(marked), 0] = j
        shared[np.uint64(marked), 1] = (row[1] >> 32) + count_bits(row[1] & bit - 1)
        marked += (row[0] >= 0) & (row[1] & bit != 0)
    for row in range(marked):
        rank = np.uint32(shared[row, 1])
        shared[row, 1], shared[row, 2] = lighting.starts[rank], lighting.starts[rank + 1]
        lanes.prefetch(mast.patches, shared[row, 1])
    count, total, most = 0, 0.0, len(parts) - len(lighting.lamps)
    for row in range(marked):
        number: Any = np.int64(shared[row, 0])
        seen = point.patches[np.uint64(number)]
        level, scale = seen.key >> 3 & 7, 1 / seen.tile_m2
        for k in range(shared[row, 1], min(shared[row, 2], shared[row, 1] + most - count)):
            lit = mast.patches[np.uint64(k)]
            if (lit.key >> 3 & 7) + level >= physics.max_interactions:
                break
            share = scale if level else scale * seen.density / (seen.density + lit.density)
            theta, phi = share * lit.flux[0] * seen.flux[0], share * lit.flux[1] * seen.flux[1]
            _put_part(parts, count, theta, phi, k, number)
            count, total = count + 1, total + theta + phi
    return count, total


@inline
def _lamps_in_sight(
    model: Model,
    physics: Physics,
    rays: Rays,
    lamps: Any,
    point: View,
    parts: Any,
    first: int,
    known: float,
) -> int:
    """Add the lamps that the point sees. Few are tested if they add little to `known`."""
    place, last, total = load(point.images[0].place), first, 0.0
    for k in range(len(lamps)):
        lamp = lamps[k]
        normal = load(lamp.normal)
        if dot(minus(place, load(lamp.place)), normal) <= 0:
            continue
        direction, distance = towards(place, load(lamp.place))
        if hiding(model, point, place, direction, distance) >= 0:
            continue
        slant = -dot(direction, normal) / (distance * distance)
        share = slant / (lamp.density + ray_density(rays, direction[2]) * slant)
        theta, phi = kept_powers(physics.powers, lamp.surface, normal, direction, np.int64(0))
        theta, phi = share * lamp.flux[0] * math.sqrt(theta), share * lamp.flux[1] * math.sqrt(phi)
        _put_part(parts, last, theta, phi, k, -1)
        last, total = last + 1, total + theta + phi
    step = min(max(total / 128, 0.005 * known), total / 8)
    count, owed = first, step / 2
    for k in range(first, last):
        theta, phi, lamp = parts[k].gain[0], parts[k].gain[1], lamps[parts[k].lit]
        owed += min(theta + phi, step)
        if owed >= step > 0:
            owed -= step
            direction, distance = towards(place, load(lamp.place))
            if cast(model.tree, place, direction, distance, np.int64(1))[0] < 0:
                boost = max(step / (theta + phi), 1.0)
                _put_part(parts, count, theta * boost, phi * boost, lamp.patch, -1)
                count += 1
    return count


@routine
def diffuse_parts(bound: Any, number: int, rows: int) -> int:
    """List the parts of a link that has `rows` other paths, and sum them. Return how many."""
    search, mast, points, lighting, room, rays = unpack(bound)
    model, physics, point = search.model, search.physics, view_of(points, number)
    at_1_m, specular = 1 / (2 * physics.wave_number) ** 2, 0.0
    scale = physics.media[0].scattering ** 2 / math.pi * at_1_m
    for row in range(rows):
        specular += strength(search.found, row)
    count, total = _shared_tiles(physics, mast, lighting, point, room)
    known = total + 2 * max(specular, _DIM * at_1_m) / scale
    count = _lamps_in_sight(model, physics, rays, lighting.lamps, point, room.parts, count, known)
    theta = phi = variance = sampled = 0.0
    for k in range(count):
        part = room.parts[k]
        theta, phi = theta + part.gain[0], phi + part.gain[1]
        sampled += max(part.gain[0], part.gain[1])
        if part.seen < 0:
            lit = mast.patches[part.lit]
            variance, sampled = (
                variance + sampled**2 / max(lit.density * lit.tile_m2, 1.0),
                0.0,
            )
        elif k + 1 == count or room.parts[k + 1].seen != part.seen:
            variance, sampled = variance + sampled**2 / point.patches[part.seen].rays, 0.0
    room.sums[0], room.sums[1], room.sums[2] = theta * scale, phi * scale, variance * scale**2
    return count


@inline
def _draw(mast: View, point: View, room: Parts, count: int, draws: int) -> int:
    """Draw parts at even steps of their summed power."""
    total, place = 0.0, load(point.images[0].place)
    for k in range(count):
        total += room.parts[k].gain[0] + room.parts[k].gain[1]
    drawn, step = 0, total / draws
    owed = step / 2
    for k in range(count):
        part = room.parts[k]
        gain = part.gain[0] + part.gain[1]
        owed += gain
        if owed < step or drawn == draws:
            continue
        steps = math.floor(owed / step)
        owed -= steps * step
        draw, lit = (
            room.draws[drawn // WIDTH, :, drawn % WIDTH],
            mast.hits[mast.patches[part.lit].hit],
        )
        arrival, length = towards(place, load(lit.place))
        level = np.int64(lit.level)
        if part.seen >= 0:
            seen = point.hits[point.patches[part.seen].hit]
            arrival, length, level = load(seen.leaves), float(seen.length), level + seen.level
        for axis in range(3):
            draw[axis], draw[3 + axis] = (
                lit.leaves[axis] / _DEPARTURE_RAD,
                arrival[axis] / _ARRIVAL_RAD,
            )
        # Rays that met more surfaces answer otherwise to another material or roughness.
        draw[6], draw[7], draw[8] = (
            (lit.length + length) / _LENGTH_M,
            2 * level,
            8 * lit.scatterings,
        )
        draw[_THETA], draw[_PHI] = part.gain[0] * steps / gain, part.gain[1] * steps / gain
        draw[_PART], draw[_APART], drawn = k, 1e9, drawn + 1
    for lane in range(drawn % WIDTH, WIDTH):
        room.draws[drawn // WIDTH, _THETA, lane] = room.draws[drawn // WIDTH, _PHI, lane] = 0
    return drawn


@inline
def _gather(draws: Any, drawn: int, most: int) -> int:
    """Give each draw a ray. The next seed is where most power is furthest from the seeds so far."""
    seed, spare = drawn // 2, len(draws) - 1
    for ray in range(most):
        needs, blocks = spread(0.0), spread(0.0)
        for block in range((drawn + WIDTH - 1) // WIDTH):
            apart, before = spread(0.0), lanes.load(draws, (block, _APART))
            for row in range(_FEATURES):
                offset = lanes.load(draws, (block, row)) - draws[seed // WIDTH, row, seed % WIDTH]
                apart += offset * offset
            earlier = lanes.load(draws, (block, _RAY))
            lanes.store(draws, (block, _RAY), lanes.if_less(apart, before, ray, earlier))
            apart = lanes.minimum(apart, before)
            lanes.store(draws, (block, _APART), apart)
            power = lanes.load(draws, (block, _THETA)) + lanes.load(draws, (block, _PHI))
            # The cap keeps stray draws from taking all seeds.
            need = lanes.minimum(apart, 25 + 0.01 * apart) * power
            blocks, needs = lanes.if_less(needs, need, block, blocks), lanes.maximum(needs, need)
        lanes.store(draws, (spare, 0), needs)
        lanes.store(draws, (spare, 1), blocks)
        best = 0
        for lane in range(WIDTH):
            best = lane if draws[spare, 0, lane] > draws[spare, 0, best] else best
        seed = int(draws[spare, 1, best]) * WIDTH + best
        if draws[spare, 0, best] < 1:
            return ray + 1
    return most


@inline
def _middles(draws: Any, drawn: int, groups: Any, count: int) -> tuple[float, float]:
    """Give each ray its draws' powers, and the part nearest to their middle. Return all powers."""
    theta = phi = 0.0
    for ray in range(count):
        for row in range(_DRAW_ROWS):
            groups[ray, row] = 1e30 * (row == _APART)
    for k in range(drawn):
        draw = draws[k // WIDTH, :, k % WIDTH]
        group, theta, phi = groups[int(draw[_RAY])], theta + draw[_THETA], phi + draw[_PHI]
        group[_THETA], group[_PHI] = group[_THETA] + draw[_THETA], group[_PHI] + draw[_PHI]
        share = (draw[_THETA] + draw[_PHI]) / (group[_THETA] + group[_PHI])
        for row in range(_FEATURES):
            group[row] += share * (draw[row] - group[row])
    for k in range(drawn):
        draw = draws[k // WIDTH, :, k % WIDTH]
        group, apart = groups[int(draw[_RAY])], 0.0
        for row in range(_FEATURES):
            apart += (draw[row] - group[row]) ** 2
        if apart < group[_APART] - 1e-3:
            group[_APART], group[_PART] = apart, draw[_PART]
    return theta, phi


@inline
def _retrace(hits: Any, number: int, route: Any, row: int, step: int, end: Vector) -> None:
    """Fill in the corners that led to a hit, from the last to the end that they began at."""
    while hits[number].parent >= 0:
        how, number = hits[number].how, hits[number].parent
        put(route, row, load(hits[number].place), how, hits[number].facet)
        row += step
    store(route[row].place, end)


@inline
def _lay_route(model: Model, mast: View, point: View, part: Any, route: Any) -> Any:
    """A part's route, and its interactions; or 0 if a wall parts the lit spot from the seen one."""
    number = np.int64(mast.patches[part.lit].hit)
    lit, place = mast.hits[number], load(point.images[0].place)
    spot, row = load(lit.place), np.int64(lit.level + 1)
    _retrace(mast.hits, number, route, row - 1, np.int64(-1), load(mast.images[0].place))
    put(route, row, spot, SCATTERING, lit.facet)
    store(route[row + 1].place, place)
    if part.seen < 0:
        return row
    number = np.int64(point.patches[part.seen].hit)
    seen, normal = point.hits[number], load(model.tree.facets[lit.facet].normal)
    normal = scaled(normal, 1.0 - 2 * (mast.patches[part.lit].key >> 6 & 1))
    direction, distance = towards(spot, load(seen.place))
    if cast(model.tree, moved(spot, normal, _OFF_TILE_M), direction, distance, np.int64(1))[0] >= 0:
        return 0
    if seen.length < lit.length:  # The nearer end is the one to which the exact spot matters.
        store(route[row].place, load(seen.place))
    _retrace(point.hits, number, route, row + 1, np.int64(1), place)
    return row + seen.level


@routine
def diffuse_paths(bound: Any, number: int, rows: int, count: int, most: int) -> int:
    """Add up to `most` rays. Each is one part's true route, with the power of those like it."""
    search, mast, points, room = unpack(bound)
    found, point, sums = search.found, view_of(points, number), room.sums
    level = min(sums[0], sums[1]) * (2 * search.physics.wave_number) ** 2
    if level < _FLOOR or not most:
        return rows
    if level < _FAINT:
        most = min(most, 2 if level < _FAINT / 30 else 6)
    drawn = _draw(mast, point, room, count, min(8 * most + 16, _DRAWS))
    most = _gather(room.draws, drawn, most)
    theta, phi = _middles(room.draws, drawn, room.groups, most)
    for ray in range(most):
        group = room.groups[ray]
        interactions = _lay_route(
            search.model, mast, point, room.parts[int(group[_PART])], found.route
        )
        if not interactions:
            continue
        call(search.note, rows, interactions)
        wanted = group[_THETA] / theta * sums[0], group[_PHI] / phi * sums[1]
        gain = found.traits[rows].gain
        if gain[0] > 0 and gain[1] > 0:
            # A route near Brewster's angle would gain too much from another material.
            limit = 4 * (wanted[0] + wanted[1]) / (gain[0] + gain[1])
            amplify(found, rows, min(wanted[0] / gain[0], limit), min(wanted[1] / gain[1], limit))
            rows += 1
    return rows
