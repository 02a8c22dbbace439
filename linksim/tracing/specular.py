"""The direct path, reflections, and diffraction round what blocks them, each solved by images."""

import math
from typing import Any

import numpy as np

from linksim.channel.traced.geometry import CREST, DIFFRACTION, REFLECTION
from linksim.compiled.jit import inline
from linksim.compiled.lanes import spread
from linksim.compiled.masks import lowest_bit
from linksim.compiled.routines import call, routine, unpack
from linksim.tracing.fields import knife_edge
from linksim.tracing.model import Model
from linksim.tracing.routes import (
    MOST_INTERACTIONS,
    OFF_FACE_M,
    Found,
    Search,
    amplify,
    put,
    strength,
)
from linksim.tracing.vectors import Vector, dot, load, minus, moved, store, towards, turning
from linksim.tracing.views import (
    LOSS,
    NUMBER,
    REFLECTED,
    UPRIGHT,
    Physics,
    View,
    about_edge,
    hiding,
    off_edge,
    shining_on,
    view_of,
)

# A diffracted path is not tried if it must be this much weaker than free space at 1 m, or than the
# link's strongest path.
_FLOOR, _WEAK_SHARE = 1e-11, 1e-4
ECHO_FLOOR, CREST_FLOOR = 1e-10, 1e-9  # for one with two interactions, or two and a knife edge


@inline
def _unfold(
    faces: Any, images: Any, number: int, target: Vector, trial: Any, row: int, step: int
) -> bool:
    """Fill in the reflections between a target and an image's end, if each is within its box."""
    while number:
        image = images[number]
        face, source = faces[image.face], load(image.place)
        normal = load(face.normal)
        ahead, behind = dot(target, normal) - face.offset, dot(source, normal) - face.offset
        if ahead * behind >= 0:
            return False
        x, y, z = target = moved(target, minus(source, target), ahead / (ahead - behind))
        low, high = load(face.low), load(face.high)
        if (
            (x < low[0])
            | (y < low[1])
            | (z < low[2])
            | (x > high[0])
            | (y > high[1])
            | (z > high[2])
        ):
            return False
        put(trial, row, target, REFLECTION, image.face)
        store(trial[row].clear, moved(target, normal, math.copysign(OFF_FACE_M, ahead)))
        number, row = image.parent, row + step
    return True


@inline
def end_at(trial: Any, row: int, place: Vector) -> None:
    store(trial[row].place, place)
    store(trial[row].clear, place)


@inline
def attempt(search: Search, mast: View, point: View, rows: int, count: int) -> int:
    """Try `found.trial`, and if a face is in its way, the routes round that face's edges.

    Diffraction is strongest just inside a shadow, so those paths must not rest on a ray's luck.
    """
    model, physics, trial, outcome = search.model, search.physics, search.found.trial, rows
    for leg in range(count, -1, -max(count, 1)) if not physics.transmission else range(0, 0, 1):
        end, other = (count + 1, count) if leg else (0, 1)
        direction, distance = towards(load(trial[end].clear), load(trial[other].clear))
        blocker = hiding(model, point if leg else mast, load(trial[end].clear), direction, distance)
        if blocker >= 0:
            outcome = ~(16 * blocker + leg)
            break
    if outcome >= 0:
        outcome = call(search.try_route, rows, count)
    if outcome >= 0 or not (physics.diffraction and 0 < count < MOST_INTERACTIONS):
        return max(outcome, rows)
    return call(search.bend_round, rows, count, ~outcome & 15, ~outcome >> 4)


@inline
def bend(edge: Any, source: Vector, target: Vector) -> tuple[float, float, float]:
    """Keller's point along an edge, a bound on the gain that way, and the way's length.

    The bound is over the gain at 1 m, times k, and is 0 if there is no such way. The gain is
    |D|^2 / (s s' (s + s')), and the nearest boundary, at an angle a, gives D up to
    1 / (a sqrt(pi k) sin(beta)).
    """
    near, far = about_edge(edge, source), about_edge(edge, target)
    radii = near[1] + far[1]
    along = (near[0] * far[1] + far[0] * near[1]) / radii
    if not ((near[1] * far[1] > 0) & (along >= -1e-6) & (along <= edge.length + 1e-6)):
        return along, 0.0, 0.0
    cosines, sines = near[2] * far[2], near[3] * far[3]
    cos_sum, sin_sum = cosines - sines, near[3] * far[2] + near[2] * far[3]
    cos_other = cos_sum * (2 * edge.cos**2 - 1) + sin_sum * 2 * edge.sin * edge.cos
    nearest = max(1 + min(cosines + sines, cos_sum, cos_other), 1e-12)
    length = math.sqrt(radii * radii + (near[0] - far[0]) ** 2)
    return along, 1 / (2 * math.pi * nearest * near[1] * far[1] * length), length


@inline
def lay_bend(
    model: Model,
    before: Any,
    near: int,
    number: int,
    along: float,
    after: Any,
    far: int,
    trial: Any,
    row: int,
) -> bool:
    """Lay a route from one image to another over an edge, which gets the `row`, if there is one."""
    edge = model.edges[number]
    corner = moved(load(edge.start), load(edge.along), along)
    if not (
        _unfold(model.faces, before, near, corner, trial, row - 1, np.int64(-1))
        and _unfold(model.faces, after, far, corner, trial, row + 1, np.int64(1))
    ):
        return False
    put(trial, row, corner, DIFFRACTION, number)
    store(trial[row].clear, off_edge(edge, along))
    return True


@inline
def least_gain(physics: Physics, found: Found, rows: int) -> float:
    """The least gain of a further path, over that at 1 m."""
    strongest = 0.0
    for row in range(rows):
        strongest = max(strongest, strength(found, row))
    return max(_FLOOR, _WEAK_SHARE * strongest * (2 * physics.wave_number) ** 2)


@inline
def _mirror(faces: Any, trial: Any, row: int, step: int, count: int, images: Any) -> None:
    """The images of the route's end at `row`, in the next `count` faces."""
    source = load(trial[row].place)
    for depth in range(count + 1):
        image = images[depth]
        if depth:
            image.face = trial[row + depth * step].number
            normal = load(faces[image.face].normal)
            source = moved(source, normal, 2 * (faces[image.face].offset - dot(source, normal)))
        store(image.place, source)
        image.parent, image.depth = depth - 1, depth


@inline
def _measure(faces: Any, trial: Any, count: int) -> tuple[float, float, int, float]:
    """A route's length, about what its reflections keep, and its edge's row and distance."""
    length, kept, bent, to_bend = 0.0, 1.0, 0, 0.0
    for row in range(1, count + 2):
        direction, distance = towards(load(trial[row - 1].place), load(trial[row].place))
        length += distance
        if row <= count and trial[row].kind == DIFFRACTION:
            bent, to_bend = row, length
        elif row <= count:
            kept *= (
                0.125 + 0.8 * (1 - abs(dot(direction, load(faces[trial[row].number].normal)))) ** 3
            )
    return length, kept, bent, to_bend


@routine
def bend_round(bound: Any, rows: int, count: int, leg: int, blocker: int) -> int:
    """Try `found.trial` round each edge of the face that blocks one of its legs.

    A route that has an edge already, or no interaction to spare, takes the new one as a knife
    edge, by Epstein and Peterson's method. Of two edges, that is the one where it turns less.
    """
    model, physics, found, trying = unpack(bound)
    trial, k = found.trial, physics.wave_number
    length, kept, bent, to_bend = _measure(model.faces, trial, count)
    is_crest = bent > 0 or count >= physics.max_interactions
    gain = kept / length**2 * (trial[bent].share if bent else 1.0)
    floor = CREST_FLOOR if is_crest and count > 1 else ECHO_FLOOR
    if gain < 4 * floor:
        return rows
    floor = max(floor, least_gain(physics, found, rows))
    # Only the stretch between the route's edge and one of its ends is laid anew.
    first, last = (bent, count + 1) if bent <= leg else (0, bent)
    before, after, main = found.images[0], found.images[1], trial[bent].number if bent else 0
    _mirror(model.faces, trial, first, np.int64(1), leg - first, before)
    _mirror(model.faces, trial, last, np.int64(-1), last - leg - 1, after)
    for row in range(count + 1, last - 1, -1):
        trial[row + 1] = trial[row]
    near, far, bent = leg - first, last - leg - 1, bent + (bent > leg)
    source, target = load(before[near].place), load(after[far].place)
    face = model.faces[model.tree.facets[blocker].face]
    for index in range(face.first_edge, face.last_edge):
        number = np.int64(model.face_edges[index])
        edge = model.edges[number]
        along, most, _ = bend(edge, source, target)
        turn, share = 0.0, 1.0
        if is_crest and most:
            turn, lit_m, dark_m = turning(
                source, moved(load(edge.start), load(edge.along), along), target
            )
            if bent:
                other = load(model.edges[main].along)
                if count == 1 and max(abs(other[2]), abs(edge.along[2])) < UPRIGHT:
                    continue  # `skyline` has the path over two roofs.
                # An edge spreads its wave only across itself.
                crossed = 1 - dot(other, load(edge.along)) ** 2
                lit_m += crossed * to_bend * (bent <= leg)
                dark_m += crossed * (length - to_bend) * (bent > leg)
            share = knife_edge(turn, lit_m, dark_m, k)[0]
            most = gain * share * k / kept
        if most * kept <= floor * k or not lay_bend(
            model, before, near, number, along, after, far, trial, leg + 1
        ):
            continue
        if (
            bent
            and turn
            >= turning(
                load(trial[bent - 1].place), load(trial[bent].place), load(trial[bent + 1].place)
            )[0]
        ):
            continue
        if is_crest:
            trial[leg + 1].kind, trial[leg + 1].number = CREST, blocker
        if call(trying, rows, count + 1) > rows:
            amplify(found, rows, share, share)
            rows += 1
    return rows


@routine
def reflected_paths(bound: Any, number: int) -> int:
    """Find the direct path, and then the reflections. Return how many.

    The point's images shine on the mast, and the mast's on the point. Few rays get through a long
    chain, so the mast's deeper images also shine on the point's in faces that `wide` rays met.
    """
    search, mast, points, wide = unpack(bound)
    point, trial, faces = view_of(points, number), search.found.trial, search.model.faces
    rows: Any = np.int64(0)
    site, place = load(mast.images[0].place), load(point.images[0].place)
    end_at(trial, 0, site)
    deepest = (1 / REFLECTED) ** (search.physics.max_interactions - 1)
    for turn in range(-1, len(point.images)):
        view, far = point if turn < 0 else mast, max(turn, 0)
        target, beyond = (
            site if turn < 0 else load(point.images[far].place),
            point.images[far].depth,
        )
        if beyond > 1:
            break
        if beyond and point.images[far].rays < wide:
            continue
        targets = spread(target[0]), spread(target[1]), spread(target[2])
        for block in range(len(view.mirrors)):
            if beyond and view.mirrors[block, LOSS, 0] > deepest:  # Deeper images come later.
                break
            bits = shining_on(view.mirrors, block, targets)
            while bits:
                image = np.int64(view.mirrors[block, NUMBER, lowest_bit(bits)])
                bits &= bits - 1
                depth = np.int64(view.images[image].depth)
                if beyond and not 1 < depth < search.physics.max_interactions:
                    continue
                row, step = (np.int64(1), 1) if turn < 0 else (depth, -1)
                if _unfold(faces, view.images, image, target, trial, row, step) and _unfold(
                    faces,
                    point.images,
                    far,
                    load(trial[depth].place),
                    trial,
                    depth + 1,
                    np.int64(1),
                ):
                    end_at(trial, depth + beyond + 1, place)
                    rows = attempt(search, mast, point, rows, depth + beyond)
    return rows
