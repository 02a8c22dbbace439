"""Traced batches, kept on disk until the path set is written, so that no link is traced twice."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from linksim.channel.traced.geometry import INTERACTION, PATH, PathGeometry
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.atomic import replacing
from linksim.errors import InputError
from linksim.io.path_sets.native import UNFINISHED
from linksim.io.path_sets.table_files import MAX_PATHS
from linksim.io.text import reading_as
from linksim.tracing.scene import Scene

_PATHS_IN_MEMORY = 1_000_000  # Further ones wait on disk until the tracer has freed its memory.


@dataclass(frozen=True, eq=False)
class Batch:
    """The paths from all `sites_m[site, xyz]` to all `points_m[point, xyz]`, by their rows here."""

    sites_m: Floats
    points_m: Floats
    geometry: PathGeometry


class BatchStore:
    """The batches of one scene in a path set's folder."""

    def __init__(self, folder: Path, scene: Scene) -> None:
        self._folder, self._no_paths = folder / UNFINISHED / scene.fingerprint, scene.no_paths

    def add(self, batch: Batch) -> Callable[[], Batch]:
        """Keep a batch, and return a way to read it again."""
        name = hashlib.sha256(batch.sites_m.tobytes() + batch.points_m.tobytes()).hexdigest()[:16]
        paths, met = batch.geometry.paths.view("u1"), batch.geometry.interactions.view("u1")
        with replacing(self._folder / f"{name}.npz") as file:
            np.savez(file, sites_m=batch.sites_m, points_m=batch.points_m, paths=paths, met=met)
        return partial(self._read, self._folder / f"{name}.npz")

    def __iter__(self) -> Iterator[Batch]:
        return map(self._read, sorted(self._folder.glob("*.npz")))

    def _read(self, path: Path) -> Batch:
        with reading_as(path, "a traced batch; delete it"), np.load(path) as arrays:
            paths, met = arrays["paths"].view(PATH), arrays["met"].view(INTERACTION)
            geometry = replace(self._no_paths, paths=paths, interactions=met)
            return Batch(arrays["sites_m"], arrays["points_m"], geometry)

    def clear(self) -> None:
        """Remove the batches of this scene and of any other."""
        shutil.rmtree(self._folder.parent, ignore_errors=True)


class Links:
    """The links between some sites and points, filled from batches that may hold others too."""

    def __init__(self, scene: Scene, sites_m: Floats, points_m: Floats) -> None:
        self.scene, self.sites_m, self.points_m = scene, sites_m, points_m
        self.traced: Bools = np.zeros((len(points_m), len(sites_m)), dtype=bool)
        self._parts: list[tuple[Ints, Ints, PathGeometry | Callable[[], Batch]]] = []
        self._paths = 0

    def add(self, batch: Batch) -> None:
        """Take a batch's links that are wanted here, and still missing."""
        site, point = rows_in(self.sites_m, batch.sites_m), rows_in(self.points_m, batch.points_m)
        new = (point[:, None] >= 0) & (site >= 0) & ~self.traced[np.ix_(point, site)]
        rows, columns = np.nonzero(new)
        self.traced[point[rows], site[columns]] = True
        paths = batch.geometry.paths
        self._keep(site, point, batch.geometry[new[paths["point"], paths["site"]]], None)

    def put(
        self, site: Ints, point: Ints, geometry: PathGeometry, store: BatchStore | None
    ) -> None:
        """Take over the paths between these rows, whose links were all missing."""
        self.traced[np.ix_(point, site)] = True
        batch = Batch(self.sites_m[site], self.points_m[point], geometry)
        self._keep(site, point, geometry, store.add(batch) if store else None)

    def _keep(
        self, site: Ints, point: Ints, part: PathGeometry, read: Callable[[], Batch] | None
    ) -> None:
        self._paths += len(part)
        self._parts.append((site, point, read if read and self._paths > _PATHS_IN_MEMORY else part))
        if self._paths > MAX_PATHS:
            raise InputError(
                f"scene: {len(self.sites_m):,} sites and {len(self.points_m):,} points give over "
                f"{MAX_PATHS:,} paths, which is the limit; raise scene.grid_m, or lower "
                "scene.radius_m or scene.max_paths"
            )

    def geometry(self) -> PathGeometry:
        """Hand over all paths, in the order of point and then site."""
        parts = [_renumbered(*part) for part in self._parts]
        self._parts.clear()
        return self.scene.no_paths.by_link(parts)


def _renumbered(site: Ints, point: Ints, kept: PathGeometry | Callable[[], Batch]) -> PathGeometry:
    part = kept().geometry if callable(kept) else kept
    part.paths["site"], part.paths["point"] = site[part.paths["site"]], point[part.paths["point"]]
    return part


def rows_in(places_m: Floats, wanted_m: Floats) -> Ints:
    """`[wanted]`: the first row of `places_m[place, xyz]` that holds each place, or -1."""
    rows = {tuple(place): row for row, place in reversed(list(enumerate(places_m.tolist())))}
    return np.array([rows.get(tuple(place), -1) for place in wanted_m.tolist()], dtype=np.intp)
