"""Tracing a scene into a path set: on workers, and only the links that are not kept already."""

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from tqdm import tqdm

from linksim._version import __version__
from linksim.channel.traced.geometry import PathGeometry
from linksim.channel.traced.path_set import PathSet
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.workers import Workers
from linksim.errors import InputError
from linksim.io.path_sets import read_path_set, write_path_set
from linksim.io.path_sets.native import MANIFEST, UNFINISHED, read_manifest, require_no_other_tables
from linksim.io.path_sets.table_files import require_size
from linksim.tracing.batches import Batch, BatchStore, Links, rows_in
from linksim.tracing.points import PointPlan, join_points, to_millimetres
from linksim.tracing.scene import Conditions, Meshes, Scene
from linksim.tracing.tracer import Tracer, neighbourly
from linksim.tracing.weighing import weigh

BATCH_POINTS, _BATCH_LINKS = 512, 25_600
# CPU seconds at the default settings, from benchmarks/tracer_speed.py.
_MAST_S, _POINT_S, _LINK_S = 0.07, 1.8e-3, 3e-4
WORTH_WORKERS_S = 5.0
_GRID = frozenset({"grid_m", "radius_m"})  # the keys of a record that may differ within a set


@dataclass(frozen=True, eq=False)
class TraceRequest:
    """A scene, the sites `[site, xyz]` in it, the points to trace, and how to weigh the paths."""

    scene: Scene
    sites_m: Floats
    points: PointPlan
    conditions: Conditions = field(default_factory=Conditions)

    @cached_property
    def record(self) -> dict[str, Any]:
        """How the set is made, for its manifest."""
        grid, conditions = self.points.grid, asdict(self.conditions)
        if isinstance(self.scene.place, Meshes):
            del conditions["material"], conditions["ground_material"]
        settings = asdict(self.scene.settings)
        del settings["carrier_ghz"]
        return {
            **conditions,
            **settings,
            **({"grid_m": grid.spacing_m, "radius_m": grid.radius_m} if grid else {}),
            "map_fingerprint": self.scene.place.fingerprint,
            "scene_fingerprint": self.scene.fingerprint,
        }

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two requests that give the same path set."""
        grid = self.points.grid and asdict(self.points.grid)
        named = json.loads(json.dumps([self.record, self.scene.origin, grid]), parse_int=float)
        digest = hashlib.sha256(json.dumps(named).encode())
        indoor = np.nan_to_num(self.points.indoor, nan=-1)
        for values in (self.sites_m, self.points.listed_m, indoor):
            digest.update(hashlib.sha256(to_millimetres(values).tobytes()).digest())
        if buildings := self.scene.place.buildings:
            digest.update("\n".join([*buildings.ids, *buildings.height_source]).encode())
        return digest.hexdigest()[:16]

    @cached_property
    def points_m(self) -> tuple[Floats, Bools]:
        """All points `[point, xyz]`, and which of them are off the grid."""
        place, grid = self.scene.place, self.points.grid
        grid_m = grid.over(place, self.sites_m) if grid else np.zeros((0, 3))
        points_m, listed = join_points(grid_m, self.points.listed_points_m(place.buildings))
        if not len(points_m):
            raise InputError(
                "scene: the grid has no point in the open between the buildings; lower "
                "scene.grid_m, raise scene.radius_m, or list the UEs in layout.ue_file"
            )
        require_size("scene", len(self.sites_m), len(points_m))
        return points_m, listed

    @property
    def cpu_seconds(self) -> float:
        """About how long it takes to trace."""
        return cpu_seconds(self.scene, len(self.sites_m), len(self.points_m[0]))

    def is_in(self, folder: Path) -> bool:
        """Whether the folder holds the finished path set of this request."""
        return _record_in(folder).get("request_fingerprint") == self.fingerprint


def cpu_seconds(scene: Scene, sites: int, points: int) -> float:
    """About how long it takes to trace all links between some sites and points."""
    scale = scene.settings.rays / 100_000 * max(scene.settings.max_interactions, 0.3) / 3
    return scale * (
        sites * _MAST_S + points * (_POINT_S * math.ceil(sites / 100) + sites * _LINK_S)
    )


def trace_links(
    scene: Scene,
    sites_m: Floats,
    points_m: Floats,
    workers: Workers | None = None,
    *,
    progress: bool = False,
) -> PathGeometry:
    """Do what `Tracer.trace` does, on workers. Nothing is kept on disk."""
    links = Links(scene, np.array(sites_m, dtype=float), np.array(points_m, dtype=float))
    _trace_missing(links, workers or Workers(), progress, None)
    return links.geometry()


def trace(
    request: TraceRequest,
    folder: Path,
    workers: Workers | None = None,
    *,
    overwrite: bool = False,
    reuse: Iterable[Path] = (),
    progress: bool = False,
    wait: bool = False,
) -> tuple[PathSet, int]:
    """Trace a scene into a folder, and give its path set and the number of links newly traced.

    Links of the same scene that the folder has, in a path set or from an interrupted trace, are not
    traced again, nor are those of the folders in `reuse`. Unless it is overwritten, the set's
    earlier sites and points stay in it, after those of the request. Without `wait`, it refuses a
    folder that another trace is writing.
    """
    if request.is_in(folder) and not overwrite:
        return read_path_set(folder), 0
    scene, record = request.scene, request.record
    sites_m, (points_m, listed) = to_millimetres(request.sites_m), request.points_m
    require_no_other_tables(folder)
    if not overwrite:
        _require_same_scene(folder, record)
    with _writing(folder, wait):
        store = BatchStore(folder, scene)
        if request.is_in(folder) and not overwrite:  # Another trace has just written it.
            return read_path_set(folder), 0
        if earlier := _set_of_scene(folder, scene):
            # The old set is replaced file by file, so its links first go where a kill spares them.
            store.add(_as_batch(earlier))
        if earlier and not overwrite:
            sites_m = np.vstack([sites_m, earlier.sites_m[rows_in(sites_m, earlier.sites_m) < 0]])
            points_m, listed = _with_earlier_points(points_m, listed, earlier)
            require_size(folder, len(sites_m), len(points_m))
            record = {key: earlier.tracing[key] for key in earlier.tracing.keys() & _GRID} | record
        links = Links(scene, sites_m, points_m)
        for batch in store:
            links.add(batch)
        for other in reuse:
            if not links.traced.all() and other != folder and (kept := _set_of_scene(other, scene)):
                links.add(_as_batch(kept))
        missing = int((~links.traced).sum())
        _trace_missing(links, workers or Workers(), progress, store)
        geometry = links.geometry()
        signed = {"tracer": f"linksim {__version__}", "request_fingerprint": request.fingerprint}
        path_set = PathSet(
            scene.settings.carrier_ghz,
            sites_m,
            points_m,
            weigh(geometry, request.conditions),
            listed,
            scene.place.buildings,
            scene.origin,
            record | signed,
            geometry,
        )
        write_path_set(path_set, folder, overwrite=True)
        store.clear()
    return path_set, missing


def _record_in(folder: Path) -> dict[str, Any]:
    return read_manifest(folder).tracing if (folder / MANIFEST).exists() else {}


def _set_of_scene(folder: Path, scene: Scene) -> PathSet | None:
    is_same = _record_in(folder).get("scene_fingerprint") == scene.fingerprint
    found = read_path_set(folder) if is_same else None
    return found if found and found.geometry is not None else None


def _as_batch(path_set: PathSet) -> Batch:
    assert path_set.geometry is not None
    return Batch(path_set.sites_m, path_set.points_m, path_set.geometry)


def _require_same_scene(folder: Path, record: dict[str, Any]) -> None:
    earlier, names = _record_in(folder), record.keys() - _GRID
    if (folder / MANIFEST).exists() and any(earlier.get(name) != record[name] for name in names):
        raise InputError(
            f"{folder}: holds a path set of other buildings or other settings; choose another "
            "folder, or pass --overwrite to replace it"
        )


def _with_earlier_points(points_m: Floats, listed: Bools, earlier: PathSet) -> tuple[Floats, Bools]:
    """Dropped UEs land on the new grid alone, or on the earlier one if there is no new one."""
    row = rows_in(points_m, earlier.points_m)
    was_listed, listed = earlier.listed | ~listed.all(), listed.copy()
    listed[row[row >= 0]] &= was_listed[row >= 0]
    return np.concatenate([points_m, earlier.points_m[row < 0]]), np.append(
        listed, was_listed[row < 0]
    )


@contextmanager
def _writing(folder: Path, wait: bool) -> Iterator[None]:
    try:
        (folder / UNFINISHED).mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder / UNFINISHED / "lock", blocking=wait):
            yield
    except filelock.Timeout:
        raise InputError(f"{folder}: another trace is writing to it; wait for that one") from None
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


_Job = tuple[tuple[int, ...], tuple[int, ...]]  # some sites, and some points


def _jobs(missing: Bools, order: Ints, group_size: int, width: int) -> Iterator[_Job]:
    """Sites that lack the same points go together, since they share the points' views."""
    alike = defaultdict(list)
    for site, lacks in enumerate(missing.T):
        alike[lacks.tobytes()].append(site)
    for sites in alike.values():
        points = order[missing[order, sites[0]]]
        most = min(BATCH_POINTS, _BATCH_LINKS // min(len(sites), group_size))
        blocks = math.ceil(len(points) / most)
        groups = max(math.ceil(len(sites) / group_size), min(width // max(blocks, 1), len(sites)))
        for group in np.array_split(sites, groups) if blocks else ():
            for block in np.array_split(points, blocks):
                yield tuple(group.tolist()), tuple(block.tolist())


def _trace_job(shared: tuple[Tracer, Floats, Floats], job: _Job) -> PathGeometry:
    (tracer, sites_m, points_m), (sites, points) = shared, job
    return tracer.trace(sites_m[list(sites)], points_m[list(points)])


def _trace_missing(
    links: Links, workers: Workers, progress: bool, store: BatchStore | None
) -> None:
    """Fill `links`, and store each batch as it comes."""
    missing, tracer = ~links.traced, Tracer(links.scene)
    if not missing.any():
        return
    size = int(missing.any(axis=0).sum()), int(missing.any(axis=1).sum())
    if not workers.executor and cpu_seconds(links.scene, *size) < WORTH_WORKERS_S:
        workers = Workers(1)
    jobs = list(_jobs(missing, neighbourly(links.points_m), tracer.group_size, workers.width))
    done = workers.map(_trace_job, (tracer, links.sites_m, links.points_m), jobs)
    hidden = None if progress else True  # None hides it only where there is no terminal
    with tqdm(
        total=missing.size, initial=links.traced.sum(), desc="Tracing", unit="link", disable=hidden
    ) as bar:
        for job, geometry in done:
            sites, points = map(np.array, job)
            links.put(sites, points, geometry, store)
            bar.update(len(sites) * len(points))
