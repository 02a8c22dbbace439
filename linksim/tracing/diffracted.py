"""Paths that bend at one edge, with reflections before and after it.

Sieves pick the candidates, sixteen at a time and in single precision. Each is then solved exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.compiled import lanes
from linksim.compiled.jit import inline, kernel
from linksim.compiled.lanes import WIDTH, maximum, minimum, spread
from linksim.compiled.masks import bits_at_most, lowest_bit
from linksim.compiled.routines import call, routine, unpack
from linksim.tracing.model import Model
from linksim.tracing.routes import Found, Search, strength
from linksim.tracing.specular import (
    CREST_FLOOR,
    ECHO_FLOOR,
    attempt,
    bend,
    end_at,
    lay_bend,
    least_gain,
)
from linksim.tracing.vectors import dot, load, minus, moved
from linksim.tracing.views import (
    LOSS,
    MARGIN_M,
    NUMBER,
    PLACE,
    REFLECTED,
    Physics,
    View,
    shining_on,
    vectors_in,
    view_of,
)

# Shares of the gain of free space at 1 m. A path that may reach the first is looked for even where
# the point's rays missed its edge. So are the echoes of an edge that may reach the second.
_NOTABLE, _STRONG = 1e-9, 1e-8
_MAIN_SHARE = 0.03  # of a link's gain, from which all paths over an edge are looked for
# A sieve's rows. `_FOOT` is where the edge is nearest to the image: `_START` along it. `_LIT` is
# counted from there.
_FOOT, _X, _Y, _ALONG = range(0, 12, 3)
_LIT, _RAY, _MIRRORED, _FACE = range(12, 20, 2)
_RADIUS, _START, _LOSS, _ROWS = range(20, 24)
_CANDIDATE = np.dtype([("near", "i4"), ("edge", "i4"), ("far", "i4"), ("lit", "u4")])
_DIRECT, _ECHOES, _WALLS, _SHARED, _MAST_IMAGES, _POINT_IMAGES, _MAIN_EDGES, _STAGES = range(8)


class Sieve(NamedTuple):
    """Sightings, and their shapes as `blocks[block, row, lane]`, to be tested together."""

    sightings: Any
    blocks: Any


class Edges(NamedTuple):
    """The sightings of a mast itself; and all of them by edge, with each edge's first row."""

    direct: Sieve
    every: Sieve
    first: Any


class Queue(NamedTuple):
    """Room for candidates, each an edge between two images, and for a sieve of one sighting."""

    candidates: Any
    one: Any

    @staticmethod
    def empty() -> "Queue":
        return Queue(np.zeros(2**16, _CANDIDATE), lanes.zero_lanes(1, _ROWS))


def sieve_of(model: Model, sightings: Any) -> Sieve:
    blocks = lanes.zero_lanes(-(-len(sightings) // WIDTH), _ROWS)
    blocks[-1:, [_RADIUS, _LIT]] = 1  # which nothing passes
    _fill_sieve(model.edges, sightings, blocks)
    return Sieve(sightings, blocks)


def arrange_edges(model: Model, seen: Any) -> Edges:
    """Sort a mast's sightings by edge and then depth, and keep one of each."""
    key = seen["edge"].astype(np.int64) << 32 | seen["depth"] << 28 | seen["image"]
    seen = seen.take(np.unique(key, return_index=True)[1])
    first = np.cumsum(np.bincount(seen["edge"] + 1, minlength=len(model.edges) + 1), dtype=np.int32)
    return Edges(sieve_of(model, seen.compress(seen["depth"] == 0)), sieve_of(model, seen), first)


@kernel
def _fill_sieve(edges: Any, sightings: Any, blocks: Any) -> None:
    for number in range(len(sightings)):
        seen, rows = sightings[number], blocks[number // WIDTH, :, number % WIDTH]
        edge, lit = edges[seen.edge], np.int64(seen.lit)
        foot = moved(load(edge.start), load(edge.along), float(seen.along))
        for k in range(3):
            rows[_FOOT + k], rows[_ALONG + k] = foot[k], edge.along[k]
            rows[_X + k], rows[_Y + k] = edge.x[k], edge.y[k]
        high = 32
        while high and not lit >> high - 1:
            high -= 1
        rows[_LIT] = edge.length * lowest_bit(lit) / 32 - seen.along - MARGIN_M if lit else 1e9
        rows[_LIT + 1] = edge.length * high / 32 - seen.along + MARGIN_M
        cos, sin = 2 * edge.cos**2 - 1, 2 * edge.sin * edge.cos
        rows[_RADIUS], rows[_RAY], rows[_RAY + 1] = seen.radius, seen.cos, seen.sin
        rows[_MIRRORED] = seen.cos * cos + seen.sin * sin
        rows[_MIRRORED + 1] = seen.cos * sin - seen.sin * cos
        rows[_FACE], rows[_FACE + 1] = edge.sin, -edge.cos
        rows[_START], rows[_LOSS] = seen.along, (1 / REFLECTED) ** seen.depth


@inline
def _in_plane(blocks: Any, block: int, row: int, x: Any, y: Any) -> Any:
    return x * lanes.load(blocks, (block, row)) + y * lanes.load(blocks, (block, row + 1))


@inline
def _passing(blocks: Any, block: int, x: Any, y: Any, along: Any, far: Any, most: Any) -> int:
    """The bits of the sightings whose `bend` to a place about the edge may lose under `most`."""
    near = lanes.load(blocks, (block, _RADIUS))
    radii, keller = near + far, along * near
    bits = bits_at_most(lanes.load(blocks, (block, _LIT)) * radii, keller)
    bits &= bits_at_most(keller, lanes.load(blocks, (block, _LIT + 1)) * radii)
    nearest = far + minimum(
        minimum(_in_plane(blocks, block, _RAY, x, y), _in_plane(blocks, block, _RAY, x, -y)),
        _in_plane(blocks, block, _MIRRORED, x, y),
    )
    loss = (
        nearest
        * near
        * lanes.load(blocks, (block, _LOSS))
        * lanes.sqrt(radii * radii + along * along)
    )
    return bits & bits_at_most(loss, most * (1.01 / (2 * math.pi)))


@inline
def _sift(blocks: Any, block: int, place: Any, most: Any, behind: bool) -> tuple[int, Any]:
    """`_passing` to a place in each lane, and how far from its foot each one's Keller point is.

    The place must lie in the air about the edge, or else `behind` its faces.
    """
    offset = minus(place, vectors_in(blocks, block, _FOOT))
    x, y = dot(offset, vectors_in(blocks, block, _X)), dot(offset, vectors_in(blocks, block, _Y))
    along, far = dot(offset, vectors_in(blocks, block, _ALONG)), lanes.sqrt(x * x + y * y)
    clearance = maximum(y, _in_plane(blocks, block, _FACE, x, y)) * (1 - 2 * behind)
    is_there = bits_at_most(spread(-MARGIN_M), clearance)
    near = lanes.load(blocks, (block, _RADIUS))
    return is_there & _passing(blocks, block, x, y, along, far, most), along * near / (near + far)


@inline
def _add(queue: Queue, count: int, near: int, edge: int, far: int, lit: int) -> int:
    candidate = queue.candidates[count]
    candidate.near, candidate.edge, candidate.far, candidate.lit = near, edge, far, lit
    return min(count + 1, len(queue.candidates) - 1)


@inline
def _echoes(
    sieve: Sieve, number: int, point: View, queue: Queue, count: int, least: float, deepest: float
) -> int:
    """Queue a sighting with those of the point's images whose `LOSS` is at most `deepest`."""
    seen, one, mirrors = sieve.sightings[number], queue.one, point.mirrors
    for row in range(_ROWS):
        lanes.store(one, (0, row), spread(sieve.blocks[number // WIDTH, row, number % WIDTH]))
    for block in range(len(mirrors)):
        loss, first = lanes.load(mirrors, (block, LOSS)), np.int64(0)
        bits = bits_at_most(loss, spread(deepest))
        bits -= block + seen.depth == 0  # The path without any reflection is no echo.
        if not bits:
            continue
        passing, along = _sift(
            one, first, vectors_in(mirrors, block, PLACE), 1 / (least * loss), np.bool_(False)
        )
        bits &= passing
        if bits:
            corners = moved(vectors_in(one, first, _FOOT), vectors_in(one, first, _ALONG), along)
            bits &= shining_on(mirrors, block, corners)
        while bits:
            image = np.int32(mirrors[block, NUMBER, lowest_bit(bits)])
            count, bits = (
                _add(queue, count, seen.image, seen.edge, image, seen.lit),
                bits & bits - 1,
            )
    return count


@inline
def _shared(edges: Edges, point: View, queue: Queue, least: float, deepest: float) -> int:
    """Queue the edges that both ends' rays found. They are few, so they are marked first."""
    first, blocks = edges.first, edges.every.blocks
    count: Any = np.int64(0)
    for start in range(0, len(point.sightings), WIDTH):
        marks = 0
        for j in range(WIDTH):
            edge = np.uint32(point.sightings[start + j].edge)
            marks |= int(first[edge] < first[edge + 1]) << j
        while marks:
            far, marks = point.sightings[start + lowest_bit(marks)], marks & marks - 1
            low, high, kept = first[far.edge], first[far.edge + 1], 1 / (1 << 3 * far.depth)
            radius = spread(far.radius)
            x, y, most = radius * far.cos, radius * far.sin, spread(kept / least)
            for block in range(low // WIDTH, (high - 1) // WIDTH + 1 if far.lit else 0):
                bits = (1 << min(high - block * WIDTH, WIDTH)) - (1 << max(low - block * WIDTH, 0))
                bits &= bits_at_most(lanes.load(blocks, (block, _LOSS)), spread(deepest * kept))
                along = far.along - lanes.load(blocks, (block, _START))
                bits &= _passing(blocks, block, x, y, along, radius, most)
                while bits:
                    seen, bits = (
                        edges.every.sightings[block * WIDTH + lowest_bit(bits)],
                        bits & bits - 1,
                    )
                    if seen.depth + far.depth:
                        count = _add(queue, count, seen.image, seen.edge, far.image, seen.lit)
    return count


@inline
def _main_edge(physics: Physics, found: Found, row: int, gain: float) -> int:
    """A path's edge, if it carries much of the link's `gain` and no earlier such path has it."""
    main = max(_MAIN_SHARE * gain, _NOTABLE / (2 * physics.wave_number) ** 2)
    edge = found.traits[row].edge if strength(found, row) > main else -1
    for earlier in range(row if edge >= 0 else 0):
        if found.traits[earlier].edge == edge and strength(found, earlier) > main:
            return -1
    return edge


@inline
def _try_queue(search: Search, mast: View, point: View, queue: Queue, count: int, rows: int) -> int:
    model, trial = search.model, search.found.trial
    for k in range(count):
        candidate = queue.candidates[k]
        near, number, far = (
            np.int64(candidate.near),
            np.int64(candidate.edge),
            np.int64(candidate.far),
        )
        edge, before, after = model.edges[number], mast.images[near], point.images[far]
        along, most, length = bend(edge, load(before.place), load(after.place))
        if not most or not candidate.lit >> min(int(32 * along / edge.length), 31) & 1:
            continue
        row = before.depth + 1
        if lay_bend(model, mast.images, near, number, along, point.images, far, trial, row):
            trial[row].share = min(most / search.physics.wave_number * length**2, 0.25)
            end_at(trial, row + after.depth + 1, load(point.images[0].place))
            rows = attempt(search, mast, point, rows, row + after.depth)
    return rows


@routine
def diffracted_paths(bound: Any, number: int, rows: int) -> int:
    """Add the paths over the edges that either end or its images see.

    The point's few rays miss distant edges, so strong paths are also looked for without them. An
    edge that only one end sees may be reached round a knife edge.
    """
    search, mast, points, edges, point_sieve, queue, round_wall = unpack(bound)
    physics, found, point, itself = (
        search.physics,
        search.found,
        view_of(points, number),
        np.int32(0),
    )
    k, deepest = physics.wave_number, (1 / REFLECTED) ** (physics.max_interactions - 1)
    floors = 0.0, _STRONG, CREST_FLOOR, ECHO_FLOOR, _NOTABLE, 4 * CREST_FLOOR, ECHO_FLOOR
    first, last = points.starts[number, 2], points.starts[number + 1, 2]
    for stage in range(_STAGES):
        weakest = least_gain(physics, found, rows)
        least, count = max(weakest, floors[stage]) * k, np.int64(0)
        if stage == _SHARED:
            count = _shared(edges, point, queue, least, deepest)
        elif stage == _MAIN_EDGES:
            gain = 0.0
            for row in range(rows):
                gain += strength(found, row)
            for row in range(rows):
                edge = _main_edge(physics, found, row, gain)
                for seen in range(edges.first[edge], edges.first[edge + 1] if edge >= 0 else 0):
                    left = deepest * REFLECTED ** edges.every.sightings[seen].depth
                    count = _echoes(edges.every, seen, point, queue, count, least, left)
        elif stage <= _WALLS or weakest < floors[stage]:
            sieve, end = (
                edges.direct if stage <= _WALLS else edges.every,
                load(point.images[0].place),
            )
            if stage == _POINT_IMAGES:
                sieve = Sieve(point.sightings, point_sieve.blocks[first // WIDTH : last // WIDTH])
                end = load(mast.images[0].place)
            place = spread(end[0]), spread(end[1]), spread(end[2])
            for block in range(len(sieve.blocks)):
                bits = _sift(sieve.blocks, block, place, spread(1 / least), stage == _WALLS)[0]
                while bits:
                    row, bits = block * WIDTH + lowest_bit(bits), bits & bits - 1
                    one = sieve.sightings[row]
                    if stage == _ECHOES:
                        faint, left = max(weakest, ECHO_FLOOR) * k, min(deepest, 1 / REFLECTED)
                        count = _echoes(sieve, row, point, queue, count, faint, left)
                    elif stage == _WALLS:
                        end_at(found.trial, np.int64(3), end)
                        rows = call(round_wall, rows, one.edge)
                    elif stage == _POINT_IMAGES:
                        count = _add(queue, count, itself, one.edge, one.image, one.lit)
                    elif stage == _DIRECT or one.depth:
                        count = _add(queue, count, one.image, one.edge, itself, one.lit)
        rows = _try_queue(search, mast, point, queue, count, rows)
    return rows
