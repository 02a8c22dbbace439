"""A scenario's real place: its path set, or the scene from which one is traced.

Geometry and tracing are imported where they are used, so that other scenarios do not load them.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from linksim.channel.attenuation import foliage_db_per_m
from linksim.channel.tr38901.parameters import Model
from linksim.channel.tr38901.penetration import oxygen_db_per_m
from linksim.core.arrays import Bools, Floats, Ints
from linksim.deployment.motion import Track
from linksim.errors import InputError
from linksim.io.places import UeList
from linksim.scenario.inputs import Inputs
from linksim.scenario.settings import Settings
from linksim.scenario.subjects.channel import rain_loss_db_per_m
from linksim.tracing.scene import Conditions, Meshes, Scene, TraceSettings

if TYPE_CHECKING:
    from linksim.channel.traced.path_set import PathSet
    from linksim.core.workers import Workers
    from linksim.deployment.buildings import Buildings
    from linksim.place.homes import Homes
    from linksim.place.landscape import Landscape
    from linksim.place.plausible import Draw, Ranges
    from linksim.tracing.trace import TraceRequest

DEFAULT_GRID_M = 5.0
MAST_TOLERANCE_M = 5.0
CARRIER_TOLERANCE = 0.005


def names_place(settings: Settings) -> bool:
    """Whether the scenario has a path set or a scene."""
    return bool(settings.channel.path_set or settings.scene.is_given)


@dataclass(frozen=True, eq=False)
class PlaceFiles:
    """What the files of `channel.path_set`, `scene.buildings` and `scene.file` hold.

    `kept_paths` is the folder in which a run keeps what it traces.
    """

    path_set: "PathSet | None"
    footprints: "Buildings | None"
    meshes: Meshes | None
    origin: tuple[float, float] | None
    kept_paths: Path


def read_place_files(settings: Settings, inputs: Inputs) -> PlaceFiles | None:
    """Read the place before the lists, whose latitudes are projected about its origin."""
    if not names_place(settings):
        return None
    from linksim.io.path_sets import read_path_set
    from linksim.scenario.places.landscape import read_footprints
    from linksim.tracing.survey import read_meshes

    keys, path_set, meshes = settings.scene, None, None
    origin = (keys.origin[0], keys.origin[1]) if keys.origin else None
    if settings.channel.path_set:
        path_set = inputs.read("channel.path_set", settings.channel.path_set, read_path_set)
        if origin and path_set.origin and not np.allclose(origin, path_set.origin, 0, 1e-6):
            raise InputError(
                f"scene.origin is {keys.origin}, and channel.path_set was traced about "
                f"{list(path_set.origin)}; leave one of the two keys out"
            )
        origin = path_set.origin or origin
    footprints, origin = read_footprints(settings, inputs, origin)
    if keys.file:
        meshes = inputs.read(
            "scene.file", keys.file, read_meshes, carrier_ghz=settings.radio.carrier_ghz
        )
    return PlaceFiles(path_set, footprints, meshes, origin, inputs.locate("traced-paths"))


@dataclass(frozen=True, eq=False)
class Place:
    """A place with the scenario's masts and UEs in it.

    Attributes
    ----------
    masts_m, mast_names
        `[mast, xyz]` in metres, and each mast's name or "".
    ue_masts_m
        Those of the masts for which UEs are dropped.
    ue_height_m
        Of the grid's points, and of tracks that give no height.
    ranges
        What is not known of a scene.
    landscape
        The ground, buildings and trees, if the scene is made from maps.
    homes
        If they are its buildings. All their mounting points are then traced.
    apart
        So many masts, at the end, belong to variants that must leave the scenes as they are.
    """

    settings: Settings
    files: PlaceFiles
    masts_m: Floats
    ue_masts_m: Floats
    mast_names: tuple[str, ...]
    ues: UeList | None
    tracks: tuple[Track, ...]
    ue_height_m: float
    ranges: "Ranges"
    landscape: "Landscape | None" = None
    homes: "Homes | None" = None
    apart: int = 0

    @property
    def drawn(self) -> "Draw":
        """The values of the scene as drawn: those that `[scene]` gives, or each range's middle."""
        from linksim.place.plausible import Draw

        return Draw(self.ranges, self.settings.seed)

    @property
    def is_traced(self) -> bool:
        """Whether the scenario names a path set, so that `path_set` has nothing to trace."""
        return self.files.path_set is not None

    @property
    def has_scenes(self) -> bool:
        """Whether there is a `[scene]` to vary. Beside a path set of another, there is none."""
        if not self.settings.scene.is_given or self.settings.channel.custom:
            return False
        wanted = {k: value for k, value in self.request.record.items() if k != "rain_db_per_m"}
        return not self.is_traced or wanted.items() <= self.path_set.tracing.items()

    @property
    def origin(self) -> tuple[float, float] | None:
        """The latitude and longitude of x = y = 0, if they are known."""
        return self.files.origin

    @property
    def buildings(self) -> "Buildings | None":
        """The footprints, if they are known without tracing."""
        source = self.files.path_set or self.landscape or self.files.meshes
        return source.buildings if source else None

    @cached_property
    def path_set(self) -> "PathSet":
        """The points and their paths. A scene is traced now, unless its paths were kept."""
        from linksim.io.path_sets import read_path_set

        return self.files.path_set or read_path_set(self.trace(progress=True))

    @cached_property
    def paths_in_rain(self) -> "PathSet":
        """The path set in the scenario's own rain, whatever it was traced in."""
        from linksim.channel.traced.path_set import SPEED_OF_LIGHT_M_PER_NS

        found = self.path_set
        more_db_per_m = rain_loss_db_per_m(self.settings) - found.tracing.get("rain_db_per_m", 0)
        if not more_db_per_m:
            return found
        loss_db = more_db_per_m * SPEED_OF_LIGHT_M_PER_NS * found.paths.delay_ns.astype(float)
        return replace(found, paths=found.paths.attenuated(loss_db), geometry=None)

    @cached_property
    def mast_sites(self) -> Ints:
        """`[mast]`: the path set's site that is nearest to each mast."""
        offsets_m = self.masts_m[:, None] - self.path_set.sites_m
        return np.linalg.norm(offsets_m, axis=-1).argmin(axis=1)

    @property
    def mast_offsets_m(self) -> Floats:
        """`[mast]`: how far each mast is from its site."""
        return np.linalg.norm(self.masts_m - self.path_set.sites_m[self.mast_sites], axis=1)

    @property
    def reached(self) -> Bools:
        """`[point]`: whether any mast has a path to the point."""
        return self.path_set.link_gain[:, self.mast_sites].sum(axis=1) > 0

    @property
    def listed_m(self) -> Floats:
        """`[ue, xyz]`: the UEs of `layout.ue_file`, of which there may be none."""
        ues = self.ues
        return np.column_stack([ues.x_m, ues.y_m, ues.height_m]) if ues else np.zeros((0, 3))

    @cached_property
    def along_tracks_m(self) -> Floats:
        """`[place, xyz]`: the tracks, every `scene.track_step_m`."""
        from linksim.tracing.points import along_tracks

        return along_tracks(self.tracks, self.settings.scene.track_step_m, self.ue_height_m)

    @cached_property
    def listed_points(self) -> tuple[Ints, Floats]:
        """`[ue]` each: a listed UE's point, and its distance from the UE or from its wall."""
        from linksim.channel.traced.placement import traced_places_m

        indoor = self.ues.indoor > 0 if self.ues else np.zeros(0, dtype=bool)
        return self.path_set.nearest_points(traced_places_m(self.path_set, self.listed_m, indoor))

    def with_paths(self, path_set: "PathSet") -> "Place":
        """This place, once its scene is traced."""
        return replace(self, files=replace(self.files, path_set=path_set))

    def mast_name(self, mast: int) -> str:
        """A mast as messages name it."""
        x, y, height = self.masts_m[mast]
        name = repr(self.mast_names[mast]) if self.mast_names[mast] else mast
        return f"mast {name} at ({x:.1f}, {y:.1f}), {height:g} m high"

    @property
    def conditions(self) -> Conditions:
        """The materials and losses of the scene as drawn."""
        return self.conditions_of(self.drawn)

    def conditions_of(self, draw: "Draw") -> Conditions:
        """The materials and losses of one plausible scene."""
        keys, carrier_ghz = self.settings.scene, self.settings.radio.carrier_ghz
        leaves = (
            foliage_db_per_m(carrier_ghz)
            if keys.foliage_db_per_m is None
            else keys.foliage_db_per_m
        )
        return Conditions(
            draw.material,
            keys.ground_material,
            draw.value("scattering"),
            draw.value("clutter_db_per_m") if self.landscape else 0.0,
            draw.value("foliage_factor") * leaves,
            draw.value("foliage_factor") * keys.foliage_max_db,
            rain_loss_db_per_m(self.settings),
            oxygen_db_per_m(Model("UMi", carrier_ghz)),
            keys.clutter_max_db,
        )

    @cached_property
    def request(self) -> "TraceRequest":
        """What `[scene]` and the lists ask to be traced."""
        from linksim.tracing.points import PointGrid, PointPlan
        from linksim.tracing.trace import TraceRequest

        if not (place := self.landscape or self.files.meshes):
            raise InputError("there is nothing to trace; set scene.buildings or scene.file")
        keys = self.settings.scene
        named = {field.name: getattr(keys, field.name) for field in fields(TraceSettings)[1:]}
        scene = Scene(place, TraceSettings(self.settings.radio.carrier_ghz, **named), self.origin)
        grid_m = keys.grid_m or (None if self.ues or self.tracks else DEFAULT_GRID_M)
        around_m = tuple(map(tuple, self.ue_masts_m.round(3).tolist()))
        grid = PointGrid(grid_m, self.ue_height_m, keys.radius_m, around_m) if grid_m else None
        chance = np.nan if self.settings.layout.indoor_fraction else 0.0
        indoor = np.nan_to_num(self.ues.indoor, nan=chance) if self.ues else np.zeros(0)
        outdoors_m = self.homes.mounts.points_m if self.homes else self.along_tracks_m
        points = PointPlan(
            grid,
            np.concatenate([self.listed_m, outdoors_m]),
            np.append(indoor, np.zeros(len(outdoors_m))),
        )
        return TraceRequest(scene, self.masts_m, points, self.conditions)

    def trace(self, workers: "Workers | None" = None, progress: bool = False) -> Path:
        """Trace what earlier runs have not, and return the folder in which the paths are kept."""
        from linksim.tracing.trace import trace

        kept = self.files.kept_paths
        if not self.request.is_in(folder := kept / self.request.fingerprint):
            trace(
                self.request,
                folder,
                workers,
                reuse=sorted(kept.glob("*")),
                progress=progress,
                wait=True,
            )
        return folder

    @property
    def changed_since_tracing(self) -> list[str]:
        """The keys of `[scene]` that contradict what the path set says of itself."""
        keys, path_set, footprints = self.settings.scene, self.files.path_set, self.files.footprints
        if not (path_set and keys.is_given):
            return []
        recorded, wanted = path_set.tracing, self.request.record
        # A default may have changed since another release traced the set.
        given = sorted((keys.model_fields_set | {"radius_m"}) & wanted.keys())
        stale = [name for name in given if recorded.get(name, wanted[name]) != wanted[name]]
        if footprints and path_set.buildings and not footprints.matches(path_set.buildings):
            stale.append("buildings")
        elif recorded.get("map_fingerprint") not in (None, wanted["map_fingerprint"]):
            stale += [
                name for name in ("file", "terrain", "trees", "surface") if getattr(keys, name)
            ]
        return [f"scene.{name}" for name in stale]

    def check(self, geographic_lists: bool) -> None:
        """Refuse masts and a carrier that the place does not fit."""
        if self.is_traced:
            self._check_path_set()
        elif self.files.footprints:
            self._check_on_the_ground(self.files.footprints)
        elif geographic_lists and not self.origin:
            raise InputError(
                "layout.site_file has latitudes; with scene.file it needs scene.origin, to say "
                "where on Earth the scene's x = y = 0 is"
            )
        elif self.files.meshes:
            self._check_above_the_ground(self.files.meshes)

    def _check_above_the_ground(self, meshes: Meshes) -> None:
        from linksim.tracing.survey import ground_levels_m

        lists = {"site": self.masts_m, "ue": self.listed_m, "track": self.along_tracks_m}
        for name, places_m in lists.items():
            ground_m = ground_levels_m(meshes, places_m)
            for row in np.flatnonzero(places_m[:, 2] < ground_m)[:1]:
                x, y, z = places_m[row]
                raise InputError(
                    f"layout.{name}_file has a place under the ground: ({x:.1f}, {y:.1f}) is {z:g} "
                    f"m high, and the ground of scene.file is at {ground_m[row]:.1f} m there. With "
                    "scene.file, a height is the scene's z, so add the ground's level to it"
                )

    def _check_path_set(self) -> None:
        carrier_ghz, path_set = self.settings.radio.carrier_ghz, self.path_set
        if abs(carrier_ghz / path_set.carrier_ghz - 1) > CARRIER_TOLERANCE:
            raise InputError(
                f"radio.carrier_ghz is {carrier_ghz:g}; it must be {path_set.carrier_ghz:g}, at "
                "which channel.path_set was traced"
            )
        for mast in np.flatnonzero(self.mast_offsets_m > MAST_TOLERANCE_M)[:1]:
            x, y, height = path_set.sites_m[self.mast_sites[mast]]
            raise InputError(
                f"channel.path_set has no site within {MAST_TOLERANCE_M:g} m of "
                f"{self.mast_name(mast)}; the nearest is {self.mast_offsets_m[mast]:,.1f} m away, "
                f"at ({x:.1f}, {y:.1f}), {height:g} m high. Move the mast, or trace it with "
                "`linksim trace`"
            )

    def _check_on_the_ground(self, footprints: "Buildings") -> None:
        from linksim.place.terrain import GROUND_MARGIN_M

        low, high = footprints.bounds_m
        lists = {"site": self.masts_m, "ue": self.listed_m, "track": self.along_tracks_m}
        for name, places_m in lists.items():
            beyond_m = np.maximum(low - places_m[:, :2], places_m[:, :2] - high).max(initial=0)
            if beyond_m > GROUND_MARGIN_M:
                raise InputError(
                    f"layout.{name}_file has a place {beyond_m / 1000:,.1f} km beyond the last of "
                    f"scene.buildings; the limit is {GROUND_MARGIN_M / 1000:g} km. Do both files "
                    "cover the same district?"
                )
