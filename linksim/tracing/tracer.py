"""The tracer: triangles in, paths out.

A mast's work is done once and a point's work is done once (`shooting`), and a link joins the two:
by images (`specular`, `diffracted`), over the profile between them (`skyline`) and by tiles
(`diffuse`).
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from linksim.channel.traced.geometry import PathGeometry
from linksim.core.arrays import Floats, Ints
from linksim.tracing.fields import tabulate_powers
from linksim.tracing.links import Doubt, Joiner, Kept, Mast
from linksim.tracing.model import Frame, Model, build_model
from linksim.tracing.scene import Conditions, Scene
from linksim.tracing.shooting import Viewer
from linksim.tracing.views import COSINE_STEPS, Physics, Rays
from linksim.tracing.weighing import media, wave_number

# A mast's view takes some 7 MB at 100,000 rays. A point's is made anew for each group of masts.
_RAYS_OF_A_GROUP = 10_000_000
_POINTS_AT_ONCE, _RAYS_AT_ONCE = 128, 270_000
_FEWEST_RAYS, _FEWEST_LAMPS, _MAST_RAYS_A_LAMP = 512, 256, 250
# A link in doubt is traced again with more of the point's rays: a mast's, over these numbers. At
# 28 GHz, the first doubt is from -140 to -125 dB, and the second from -135 dB.
_LOOKS = 100, 24, 6
_DOUBTS = Doubt(1.4e-8, 4.4e-7, 0.1), Doubt(4.4e-8, 0.0, 0.13)
_NO_DOUBT = Doubt(math.inf, 0.0, 0.0)


def neighbourly(places_m: Floats) -> Ints:
    """An order in which places follow their neighbours, whose work the CPU's caches still hold."""
    x, y = ((places_m[:, :2] - places_m[:, :2].min(axis=0, initial=1e9)) / 2).astype(np.int64).T
    return np.argsort(
        sum(((x >> k & 1) + 2 * (y >> k & 1)) << 2 * k for k in range(16)), kind="stable"
    )


class Tracer:
    """Traces one scene. A link's paths depend on nothing but the scene and its two ends."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._lock = scene, threading.Lock()
        self._masts: dict[bytes, Mast] = {}

    def __reduce__(self) -> tuple[type, tuple[Scene]]:
        return Tracer, (self._scene,)

    @property
    def group_size(self) -> int:
        """How many masts' views are kept at a time."""
        settings = self._scene.settings
        return max(3 * _RAYS_OF_A_GROUP // (settings.rays * max(settings.max_interactions, 3)), 1)

    def trace(self, sites_m: Floats, points_m: Floats) -> PathGeometry:
        """The paths from each site to each point, in the order of point and then site.

        Both are `[row, xyz]`, and are numbered by their rows. On terrain, z is the height above it.
        """
        with self._lock:  # The kernels' room is shared, and a cluster's worker may run threads.
            sites_m, points_m = (
                self._frame.local(self._scene.lifted(np.array(places_m, dtype=float)))
                for places_m in (sites_m, points_m)
            )
            parts: list[PathGeometry] = []
            for first in range(0, len(sites_m), self.group_size):
                masts = self._masts_at(sites_m[first : first + self.group_size])
                parts += self._links(masts, first, points_m)
        return self._scene.no_paths.by_link(parts)

    @cached_property
    def _frame(self) -> Frame:
        meshes = self._scene.meshes
        standing_m = meshes.triangles_m[~meshes.is_ground]
        return Frame.of(standing_m if len(standing_m) else meshes.triangles_m)

    @cached_property
    def _model(self) -> Model:
        meshes = self._scene.meshes
        return build_model(self._frame.local(meshes.triangles_m), meshes.surface, meshes.is_ground)

    @cached_property
    def _physics(self) -> Physics:
        settings = self._scene.settings
        usual = media(self._scene.meshes.surfaces, settings.carrier_ghz, Conditions())
        powers = np.zeros((len(usual), COSINE_STEPS + 1, 4))
        tabulate_powers(usual, powers)
        return Physics(
            usual,
            powers,
            wave_number(settings.carrier_ghz),
            settings.max_interactions,
            settings.max_paths,
            settings.diffraction and settings.max_interactions > 0,
            settings.transmission,
        )

    @cached_property
    def _mast_viewer(self) -> Viewer:
        return Viewer(self._model, self._physics, Rays.of(self._scene.settings.rays, True), 1)

    @cached_property
    def _point_viewers(self) -> list[Viewer]:
        """One for each look. With few rays, the second would be no finer than the first."""
        numbers = [max(self._scene.settings.rays // share, _FEWEST_RAYS) for share in _LOOKS]
        return [
            Viewer(
                self._model,
                self._physics,
                Rays.of(number, False),
                min(_RAYS_AT_ONCE // number + 1, _POINTS_AT_ONCE),
            )
            for number in (numbers if numbers[1] >= 3 * numbers[0] else numbers[:1])
        ]

    @cached_property
    def _joiner(self) -> Joiner:
        rays = self._point_viewers[-1].rays.number
        return Joiner(self._model, self._physics, self._frame, _POINTS_AT_ONCE, rays)

    def _masts_at(self, sites_m: Floats) -> list[Mast]:
        keys = [site_m.tobytes() for site_m in sites_m]
        lamps = max(self._scene.settings.rays // _MAST_RAYS_A_LAMP, _FEWEST_LAMPS)
        if len(self._masts.keys() | keys) > self.group_size:
            self._masts = {key: mast for key, mast in self._masts.items() if key in keys}
        for key, site_m in zip(keys, sites_m, strict=True):
            if key not in self._masts:
                self._masts[key] = self._joiner.mast(
                    self._mast_viewer.views(site_m[None]).records, lamps
                )
        return [self._masts[key] for key in keys]

    def _links(
        self, masts: list[Mast], first_site: int, points_m: Floats
    ) -> Iterator[PathGeometry]:
        wanted, viewers = np.ones((len(masts), len(points_m)), dtype=bool), self._point_viewers
        order = neighbourly(points_m)
        for look, viewer in enumerate(viewers):
            doubt = _NO_DOUBT if viewer is viewers[-1] else _DOUBTS[look]
            numbers = order[wanted[:, order].any(axis=0)]
            for first in range(0, len(numbers), viewer.most):
                rows = numbers[first : first + viewer.most]
                points = self._joiner.points(viewer.views(points_m[rows]), viewer.rays)
                for site in np.flatnonzero(wanted[:, rows].any(axis=1)).tolist():
                    links = wanted[site, rows]
                    kept = self._joiner.join(masts[site], points, links, doubt)
                    wanted[site, rows] = links
                    if len(kept.paths):
                        yield self._geometry(kept, first_site + site, rows)

    def _geometry(self, kept: Kept, site: int, points: Ints) -> PathGeometry:
        paths, legs = kept.paths, kept.paths["interactions"].astype(np.intp) + 1
        paths["site"], paths["point"] = site, points[paths["point"]]
        lengths_m = self._scene.lossy_lengths_m(*kept.legs_m)
        paths["foliage_m"], paths["clutter_m"] = np.add.reduceat(
            lengths_m, np.cumsum(legs) - legs, axis=1
        )
        return replace(self._scene.no_paths, paths=paths, interactions=kept.interactions)
