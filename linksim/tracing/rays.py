"""Rays against facets, through a tree of boxes in which each node has a child in each lane.

A facet is a triangle, or two that form a parallelogram, as most walls do.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.compiled import lanes
from linksim.compiled.jit import inline, kernel, subroutine
from linksim.compiled.lanes import WIDTH, maximum, minimum, spread
from linksim.compiled.masks import bits_at_most, lowest_bit
from linksim.core.arrays import Floats, Ints
from linksim.tracing.vectors import Vector, dot, load, minus, moved

# A bundle's rows, after the three of its directions.
NEAR, FOUND, BUNDLE_ROWS = range(3, 6)
_BINS, _DEEPEST_SPLIT_BY_COST = 16, 40
_STACK = 64 * WIDTH
_ONE = np.uint64(1)  # An unsigned index needs no test for a sign.
_PADDING_M = 8e-3  # more than single precision loses within 30 km of the middle
_RIM = 1e-5  # of a facet's size, so that no ray of a bundle slips between two


class Tree(NamedTuple):
    """The boxes, the facets, and room for one search.

    Attributes
    ----------
    boxes
        `[node, low xyz or high xyz, lane]`.
    children
        `[node * lane]`: a node or a facet.
    leaves
        `[node]`: a bit for each child that is a facet.
    facets
        Records of `model.FACET`.
    stack, entries, in_hand
        The children that are still to be visited, where the ray enters each, and where it enters
        those of the node in hand.
    """

    boxes: Any
    children: Any
    leaves: Any
    facets: Any
    stack: Any
    entries: Any
    in_hand: Any


def build_tree(facets: Any, corners_m: Floats) -> tuple[Tree, Ints]:
    """The tree of facets with `corners_m[facet, corner, xyz]`, and their new order in it."""
    boxes_m = np.hstack([corners_m.min(1) - _PADDING_M, corners_m.max(1) + _PADDING_M])
    order, most = np.arange(len(boxes_m)), len(boxes_m) + 1
    boxes, children = np.zeros((most, 6, WIDTH), np.float32), np.zeros((most, WIDTH), np.int32)
    spans, runs = np.zeros((most, 3), np.int64), np.zeros((WIDTH, 10))
    count = _split_all(boxes_m, order, boxes, children, spans, runs, np.zeros((_BINS + 1, 8)))
    aligned, children = lanes.zero_lanes(count, 6), children[:count]
    aligned[:] = boxes[:count]
    leaves = ((children < 0) << np.arange(WIDTH)).sum(axis=1).astype(np.int32)
    room = np.zeros(_STACK, np.uint32), np.zeros(_STACK, np.float32), lanes.zero_lanes(1)
    numbers = np.maximum(children, ~children).astype(np.uint32).ravel()
    return Tree(aligned, numbers, leaves, facets.take(order), *room), order


@inline
def _empty(box: Floats) -> None:
    for axis in range(3):
        box[axis], box[axis + 3] = 1e30, -1e30
    box[6] = 0


@inline
def _grow(box: Any, other: Floats) -> None:
    for axis in range(3):
        box[axis] = min(box[axis], other[axis])
        box[axis + 3] = max(box[axis + 3], other[axis + 3])


@inline
def _cost(box: Floats) -> float:
    x, y, z = box[3] - box[0], box[4] - box[1], box[5] - box[2]
    return (x * y + y * z + z * x) * box[6] if box[6] else 1e300


@inline
def _key(box: Floats, axis: int) -> float:
    """A box's middle along an axis. The fourth is its size, which parts the ground from walls."""
    return box[axis] + box[axis + 3] if axis < 3 else box[3] - box[0] + box[4] - box[1]


@subroutine
def _partition(boxes_m: Floats, order: Ints, start: int, stop: int, bins: Floats, axes: int) -> int:
    """Part a run of facets where the halves' areas times their counts are least."""
    least, best_axis, limit, side = 1e299, -1, 0.0, bins[_BINS]
    for axis in range(axes):
        low, high = 1e30, -1e30
        for k in range(start, stop):
            key = _key(boxes_m[order[k]], axis)
            low, high = min(low, key), max(high, key)
        width = (high - low) / _BINS + 1e-6
        for k in range(_BINS + 1):
            _empty(bins[k])
        for k in range(start, stop):
            slot = bins[int((_key(boxes_m[order[k]], axis) - low) / width)]
            _grow(slot, boxes_m[order[k]])
            slot[6] += 1
        for k in range(_BINS):
            _grow(side, bins[k])
            side[6] += bins[k, 6]
            bins[k, 7] = _cost(side)
        _empty(side)
        for k in range(_BINS - 1, 0, -1):
            _grow(side, bins[k])
            side[6] += bins[k, 6]
            cost = _cost(side) + bins[k - 1, 7]
            if cost < least:
                least, best_axis, limit = cost, axis, low + k * width
    middle = start
    for k in range(start, stop if best_axis >= 0 else start):
        if _key(boxes_m[order[k]], best_axis) < limit:
            order[k], order[middle] = order[middle], order[k]
            middle += 1
    return middle if start < middle < stop else (start + stop + 1) // 2


@inline
def _fill_run(run: Floats, boxes_m: Floats, order: Ints, start: int, stop: int) -> None:
    _empty(run)
    for k in range(start, stop):
        _grow(run, boxes_m[order[k]])
    run[6], run[7], run[8] = stop - start > 1, start, stop


@kernel
def _split_all(
    boxes_m: Floats, order: Ints, boxes: Any, children: Any, spans: Ints, runs: Floats, bins: Floats
) -> int:
    """Part each node's span of facets into runs, always parting the run with the largest box."""
    spans[0, 1] = len(order)
    node, count = 0, 1
    while node < count:
        _fill_run(runs[0], boxes_m, order, spans[node, 0], spans[node, 1])
        used, axes = 1, 4 * (spans[node, 2] < _DEEPEST_SPLIT_BY_COST)
        while used < WIDTH:
            largest, lane = 0.0, -1
            for k in range(used):
                if runs[k, 6] and _cost(runs[k]) > largest:
                    largest, lane = _cost(runs[k]), k
            if lane < 0:
                break
            start, stop = int(runs[lane, 7]), int(runs[lane, 8])
            middle = _partition(boxes_m, order, start, stop, bins, axes)
            _fill_run(runs[lane], boxes_m, order, start, middle)
            _fill_run(runs[used], boxes_m, order, middle, stop)
            used += 1
        for lane in range(WIDTH):
            if lane >= used:
                _empty(runs[lane])
            for k in range(6):
                boxes[node, k, lane] = runs[lane, k]
            start, stop = int(runs[lane, 7]), int(runs[lane, 8])
            children[node, lane] = count if runs[lane, 6] else ~start
            if runs[lane, 6]:
                spans[count, 0], spans[count, 1], spans[count, 2] = start, stop, spans[node, 2] + 1
                count += 1
        node += 1
    return count


@inline
def meet(facet: Any, start: Vector, direction: Vector) -> float:
    """How far along a ray a facet is, or infinity. Its rim belongs to it."""
    offset, normal = minus(start, load(facet.corner)), load(facet.normal)
    cos = dot(direction, normal)
    distance = -dot(offset, normal) / cos
    offset = moved(offset, direction, distance)
    u, v = dot(offset, load(facet.u)), dot(offset, load(facet.v))
    rest = 1 - max(u + facet.is_triangle * v, v)
    inside = (min(u, v, rest) >= -1e-9) & (abs(cos) > 1e-12)
    return distance if inside & (distance > 1e-6) else math.inf


@inline
def _slab(
    boxes: Any, node: int, axis: int, start: Vector, inverse: Vector, below: float, above: float
) -> tuple[Any, Any]:
    """Where a ray enters and leaves a node's boxes along one axis, if they are grown so far."""
    back = inverse[axis] < 0
    near = start[axis] + (-above if back else below)
    far = start[axis] + (below if back else -above)
    return (
        (lanes.load(boxes, (node, axis + 3 * back)) - near) * inverse[axis],
        (lanes.load(boxes, (node, axis + 3 - 3 * back)) - far) * inverse[axis],
    )


@inline
def _crossed(
    boxes: Any, node: int, start: Vector, inverse: Vector, far: float, reach: float, height: float
) -> tuple[int, Any]:
    """The bits of the node's boxes that a ray crosses within `far`, and where it enters each."""
    x = _slab(boxes, node, 0, start, inverse, reach, reach)
    y = _slab(boxes, node, 1, start, inverse, reach, reach)
    z = _slab(boxes, node, 2, start, inverse, reach + height, reach)
    enters = maximum(maximum(x[0], y[0]), maximum(z[0], spread(0.0)))
    return bits_at_most(enters, minimum(minimum(x[1], y[1]), minimum(z[1], spread(far)))), enters


@inline
def _inverse(direction: Vector) -> Vector:
    return 1 / (direction[0] + 1e-20), 1 / (direction[1] + 1e-20), 1 / (direction[2] + 1e-20)


@inline
def _push(tree: Tree, top: int, bits: int, node: int, enters: Any) -> int:
    """Stack some of a node's children, with the nearest on top. Return the stack's new height."""
    stack, entries, lowest = tree.stack, tree.entries, top
    lanes.store(tree.in_hand, (0,), enters)
    while bits:
        lane = lowest_bit(bits)
        bits &= bits - 1
        row, enter = np.uint64(top), tree.in_hand[0, np.uint64(lane)]
        while np.int64(row) > lowest and entries[row - _ONE] < enter:
            stack[row], entries[row] = stack[row - _ONE], entries[row - _ONE]
            row -= _ONE
        stack[row], entries[row] = node * WIDTH + lane, enter
        top += 1
    return top


@subroutine
def cast(tree: Tree, start: Vector, direction: Vector, far: float, first: int) -> tuple[int, float]:
    """The nearest facet within `far` and its distance, or -1. With `first`, any will do."""
    found: Any
    inverse, found, top, node = _inverse(direction), -1, np.int64(0), np.int64(0)
    while True:
        bits, enters = _crossed(tree.boxes, node, start, inverse, far, 0.0, 0.0)
        leaves = bits & tree.leaves[np.uint64(node)]
        bits ^= leaves
        while leaves:
            facet = tree.children[np.uint64(node * WIDTH + lowest_bit(leaves))]
            leaves &= leaves - 1
            distance = meet(tree.facets[facet], start, direction)
            found, far = np.int64(facet) if distance < far else found, min(distance, far)
        if first and found >= 0:
            return found, far
        top = _push(tree, top, bits, node, enters)
        while top and tree.entries[np.uint64(top - 1)] > far:
            top -= 1
        if not top:
            return found, far
        top -= 1
        node = np.int64(tree.children[tree.stack[np.uint64(top)]])


@inline
def _largest(values: Any) -> Any:
    for _ in range(4):
        values = maximum(lanes.evens(values, values), lanes.odds(values, values))
    return values


@inline
def _beam_slab(boxes: Any, node: int, axis: int, start: float, low: float, high: float) -> Any:
    """`_slab` for all rays whose directions' part along the axis is between `low` and `high`."""
    bottom = (lanes.load(boxes, (node, axis)) - start) * (1 / (high + 1e-20))
    top = (lanes.load(boxes, (node, axis + 3)) - start) * (1 / (low + 1e-20))
    rises, falls = math.copysign(1e30, high + 1e-20), math.copysign(1e30, -low - 1e-20)
    return (
        maximum(minimum(bottom, rises), minimum(top, falls)),
        minimum(maximum(bottom, rises), maximum(top, falls)),
    )


@inline
def _box_slab(box: Any, axis: int, start: float, inverse: Any) -> tuple[Any, Any]:
    low, high = inverse * (box[axis] - start), inverse * (box[axis + 3] - start)
    return minimum(low, high), maximum(low, high)


@subroutine
def cast_bundle(tree: Tree, start: Vector, bundle: Any, count: int, face: int) -> None:
    """Cast `count` rays from one place at once, each from `bundle[NEAR]` on, and past one face.

    `bundle[FOUND]` gets each one's nearest facet, or -1.
    """
    low, high, nearest = (1.0, 1.0, 1.0), (-1.0, -1.0, -1.0), 1e9
    for lane in range(WIDTH):
        for row in range(FOUND):
            bundle[row, lane] = bundle[row, min(lane, count - 1)]
        x, y, z = float(bundle[0, lane]), float(bundle[1, lane]), float(bundle[2, lane])
        low = min(low[0], x), min(low[1], y), min(low[2], z)
        high = max(high[0], x), max(high[1], y), max(high[2], z)
        nearest = min(nearest, bundle[NEAR, lane])
    rays = lanes.load(bundle, (0,)), lanes.load(bundle, (1,)), lanes.load(bundle, (2,))
    inverse = 1 / (rays[0] + 1e-20), 1 / (rays[1] + 1e-20), 1 / (rays[2] + 1e-20)
    near, far, found = lanes.load(bundle, (NEAR,)), spread(1e9), spread(-1.0)
    node: Any
    boxes, top, node, furthest = tree.boxes, np.int64(0), np.int64(0), far
    while node >= 0:
        x = _beam_slab(boxes, node, 0, start[0], low[0], high[0])
        y = _beam_slab(boxes, node, 1, start[1], low[1], high[1])
        z = _beam_slab(boxes, node, 2, start[2], low[2], high[2])
        enters = maximum(maximum(x[0], y[0]), maximum(z[0], nearest))
        bits = bits_at_most(enters, minimum(minimum(x[1], y[1]), minimum(z[1], furthest)))
        leaves = bits & tree.leaves[np.uint64(node)]
        top = _push(tree, top, bits ^ leaves, node, enters)
        while leaves:
            number = tree.children[np.uint64(node * WIDTH + lowest_bit(leaves))]
            leaves &= leaves - 1
            facet = tree.facets[number]
            offset, normal = minus(start, load(facet.corner)), load(facet.normal)
            distance = -dot(offset, normal) * (facet.face != face) / dot(rays, normal)
            u = distance * dot(rays, load(facet.u)) + dot(offset, load(facet.u))
            v = distance * dot(rays, load(facet.v)) + dot(offset, load(facet.v))
            inside = minimum(minimum(u, v), 1 - maximum(u + v * facet.is_triangle, v))
            distance = lanes.if_less(-_RIM, minimum(inside, distance - near), distance, far)
            found, far = lanes.if_less(distance, far, number, found), minimum(distance, far)
        node = -1
        while top and node < 0:
            top -= 1
            child = np.int64(tree.stack[np.uint64(top)])
            box = boxes[child // WIDTH, :, child % WIDTH]
            x = _box_slab(box, 0, start[0], inverse[0])
            y = _box_slab(box, 1, start[1], inverse[1])
            z = _box_slab(box, 2, start[2], inverse[2])
            enters = maximum(maximum(x[0], y[0]), maximum(z[0], near))
            if bits_at_most(enters, minimum(minimum(x[1], y[1]), minimum(z[1], far))):
                node, furthest = np.int64(tree.children[child]), _largest(far)
    lanes.store(bundle, (FOUND,), found)


@subroutine
def above_line(
    tree: Tree, start: Vector, end: Vector, reach: float, height: float, out: Any
) -> int:
    """List the facets whose boxes are within `reach` of a line, or up to `height` above it."""
    inverse, count, top = _inverse(minus(end, start)), 0, 0
    tree.stack[0] = 0
    while top >= 0:
        node, top = np.int64(tree.stack[top]), top - 1
        bits = _crossed(tree.boxes, node, start, inverse, 1.0, reach, height)[0]
        while bits:
            lane = lowest_bit(bits)
            bits &= bits - 1
            if not tree.leaves[node] >> lane & 1:
                tree.stack[top + 1], top = tree.children[node * WIDTH + lane], top + 1
            elif count < len(out):
                out[count], count = tree.children[node * WIDTH + lane], count + 1
    return count
