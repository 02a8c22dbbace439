"""Joining a mast's view to each point's: all kinds of path, link by link."""

import math
from typing import Any, NamedTuple

import numpy as np

from linksim.channel.traced.geometry import INTERACTION, PATH
from linksim.compiled.jit import inline
from linksim.compiled.lanes import zero_lanes
from linksim.compiled.routines import Shared, call, routine, unpack
from linksim.tracing.diffracted import Queue, arrange_edges, diffracted_paths, sieve_of
from linksim.tracing.diffuse import Parts, arrange_lighting, diffuse_parts, diffuse_paths
from linksim.tracing.model import Frame, Model
from linksim.tracing.routes import (
    MOST_INTERACTIONS,
    Found,
    Search,
    amplify,
    note,
    strength,
    try_route,
)
from linksim.tracing.skyline import Profile, round_wall, skyline_path
from linksim.tracing.specular import bend_round, reflected_paths
from linksim.tracing.vectors import dot, load, moved, phi_axis, store
from linksim.tracing.views import Physics, Rays, View, Views

# A path is merged with another if it has less than these shares of its link's specular gain, of its
# diffuse gain, or of the gain of free space at 1 m.
_WEAK_SHARE, _DIFFUSE_SHARE, _FAINT = 1e-5, 2e-3, 1e-11
# A face is wide if one in so many of a point's rays meet it. A first look does without them.
_WIDE_ONE_IN, _FIRST_LOOK_RAYS = 64, 2048


class Doubt(NamedTuple):
    """Which links need more of the point's rays. Gains are over that of free space at 1 m.

    Their gain may reach `least`, given its standard error. And it is under `most`, so that one
    missed path would tell, or its relative standard error is over `error`.
    """

    least: float
    most: float
    error: float


class Mast(NamedTuple):
    """A mast's view, arranged for its links."""

    sees: Shared
    edges: Shared
    lighting: Shared


class Points(NamedTuple):
    """Some points' views, arranged for their links."""

    sees: Shared
    sieve: Shared
    rays: Rays


class Kept(NamedTuple):
    """Room for some links' paths, and for `legs_m[start or end, leg, xyz]`."""

    paths: Any
    interactions: Any
    legs_m: Any


@inline
def _merge_weakest(found: Found, rows: int, most: int) -> None:
    """Leave `most` paths with power. The weakest in turn gives its power to a weak one like it."""
    for _ in range(rows - most):
        weakest, least = 0, math.inf
        for row in range(rows):
            gain = strength(found, row)
            if 0 < gain < least:
                weakest, least = row, gain
        trait, nearest, cost = found.traits[weakest], 0, math.inf
        for row in range(rows):
            other, gain = found.traits[row], strength(found, row)
            apart = 5.001 - 4 * dot(load(other.departure), load(trait.departure))
            apart -= dot(load(other.arrival), load(trait.arrival))
            # A strong path is left as it is, since it adds to others in amplitude.
            apart += 100 * (gain > 100 * least)
            if row != weakest and gain > 0 and apart < cost:
                nearest, cost = row, apart
        share = 1 + least / strength(found, nearest)
        amplify(found, nearest, share, share)
        amplify(found, weakest, 0.0, 0.0)


@inline
def _angles_deg(direction: Any, heading_rad: float) -> tuple[float, float]:
    across = phi_axis(load(direction))
    azimuth = (math.atan2(-across[0], across[1]) + heading_rad + math.pi) % (2 * math.pi) - math.pi
    return math.degrees(azimuth), math.degrees(math.acos(min(max(direction[2], -1.0), 1.0)))


@inline
def _make_room(physics: Physics, found: Found, rows: int, gain: float, diffuse: float) -> int:
    """Merge the weak paths of a link with the given gains, and tell how many diffuse rays fit."""
    weak = max(
        _WEAK_SHARE * gain, _DIFFUSE_SHARE * diffuse, _FAINT / (2 * physics.wave_number) ** 2
    )
    notable, most = 0, physics.max_paths
    for row in range(rows):
        notable += strength(found, row) > weak
    specular = min(most - max(3 * most // 8, 1), max(notable, 2))
    _merge_weakest(found, rows, specular)
    return min(most - min(rows, specular), 3 * most // 4)


@routine
def _join(bound: Any, points: int) -> int:
    """Keep a mast's paths to the `wanted` points, and leave wanted those whose links are in doubt.

    Return the count of paths, and from bit 32 on that of their interactions.
    """
    search, kept, sums, (middle_m, heading_rad), wanted, doubt, stages = unpack(bound)
    reflect, cross_roofs, diffract, list_parts, scatter = stages
    physics, found, count, met = search.physics, search.found, 0, 0
    cos, sin = math.cos(heading_rad), math.sin(heading_rad)
    for number in range(points):
        if not wanted[number]:
            continue
        rows = call(reflect, number)
        if physics.diffraction:
            if not rows or found.paths[0].interactions:
                rows = call(cross_roofs, number, rows)
            rows = call(diffract, number, rows)
        parts, theta, phi = call(list_parts, number, rows), 0.0, 0.0
        for row in range(rows):
            theta, phi = theta + found.traits[row].gain[0], phi + found.traits[row].gain[1]
        gain = max(theta + sums[0], phi + sums[1])
        level, error = gain * (2 * physics.wave_number) ** 2, math.sqrt(sums[2]) / (gain + 1e-300)
        may_matter = level * math.exp(4 * min(error, 0.6)) > doubt.least
        wanted[number] = may_matter and (level < doubt.most or error > doubt.error)
        if wanted[number]:
            continue
        most = _make_room(physics, found, rows, max(theta, phi), max(sums[0], sums[1]))
        rows = call(scatter, number, rows, parts, most)
        for row in range(rows):
            if not strength(found, row) > 0:
                continue
            kept.paths[count] = found.paths[row]
            path, trait = kept.paths[count], found.traits[row]
            path.point = number
            path.aod_deg, path.zod_deg = _angles_deg(trait.departure, heading_rad)
            path.aoa_deg, zenith_deg = _angles_deg(trait.arrival, heading_rad + math.pi)
            path.zoa_deg = 180 - zenith_deg
            for k in range(path.interactions):
                kept.interactions[met + k] = found.interactions[row * MOST_INTERACTIONS + k]
            for k in range(path.interactions + 2):
                x, y, z = load(found.corners_m[row, k])
                corner_m = moved(load(middle_m), (cos * x - sin * y, sin * x + cos * y, z), 1.0)
                store(kept.legs_m[0, count + met + k], corner_m)
                if k:
                    store(kept.legs_m[1, count + met + k - 1], corner_m)
            count, met = count + 1, met + path.interactions
    return met << 32 | count


class Joiner:
    """Joins masts to `most` points at a time, whose views have up to `rays` rays."""

    def __init__(self, model: Model, physics: Physics, frame: Frame, most: int, rays: int) -> None:
        self._model, self._frame = model, frame
        data = Shared(model), Shared(physics), Shared(Found.empty(physics.max_paths))
        noting = note.bind(*data)
        trying = try_route.bind(*data, noting)
        self._search = Shared(Search(*data, noting, trying, bend_round.bind(*data, trying)))  # type: ignore[arg-type]
        self._round_wall = round_wall.bind(self._search)
        paths = most * physics.max_paths
        legs_m = np.zeros((2, paths * (MOST_INTERACTIONS + 1) + 1, 3))
        self._kept = Kept(
            np.zeros(paths, PATH), np.zeros(paths * MOST_INTERACTIONS, INTERACTION), legs_m
        )
        parts = Parts.empty(4 * rays * (physics.max_interactions + 1) ** 2, physics.max_paths)
        self._parts, self._profile, self._queue = map(
            Shared, (parts, Profile.empty(), Queue.empty())
        )

    def mast(self, view: View, lamps: int) -> Mast:
        """Arrange a mast's view, and copy it out of its viewer."""
        edges = arrange_edges(self._model, view.sightings)
        view, lighting = arrange_lighting(self._model, view, lamps)
        mirrors = zero_lanes(*view.mirrors.shape[:2])
        mirrors[:], images = view.mirrors, view.images.view("u1").copy().view(view.images.dtype)
        view = View(
            view.hits, images, edges.every.sightings, view.patches, mirrors, view.occluders.copy()
        )
        return Mast(Shared(view), Shared(edges), Shared(lighting))

    def points(self, views: Views, rays: Rays) -> Points:
        """Arrange some points' views."""
        sieve = sieve_of(self._model, views.records.sightings)
        return Points(Shared(views), Shared(sieve), rays)

    def join(self, mast: Mast, points: Points, wanted: Any, doubt: Doubt) -> Kept:
        """The paths to the points that are `wanted`. Those in doubt get none, and stay wanted.

        The next call overwrites the legs.
        """
        ends, kept = (self._search, mast.sees, points.sees), self._kept
        rays = points.rays.number
        wide = rays // _WIDE_ONE_IN if rays > _FIRST_LOOK_RAYS else rays
        stages = (
            reflected_paths.bind(*ends, wide),
            skyline_path.bind(*ends, self._profile),
            diffracted_paths.bind(*ends, mast.edges, points.sieve, self._queue, self._round_wall),
            diffuse_parts.bind(*ends, mast.lighting, self._parts, points.rays),
            diffuse_paths.bind(*ends, self._parts),
        )
        sums = self._parts.value.sums
        joining = _join.bind(self._search, kept, sums, self._frame, wanted, doubt, stages)
        met, count = divmod(joining(len(wanted)), 2**32)
        paths, interactions = (
            kept.paths.take(np.arange(count)),
            kept.interactions.take(np.arange(met)),
        )
        return Kept(paths, interactions, kept.legs_m[:, : count + met])
