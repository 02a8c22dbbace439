"""The `[scene]` table: a real place, whose paths are traced."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from linksim.channel.attenuation import FOLIAGE_MAX_DB
from linksim.core.arrays import Bools
from linksim.errors import InputError
from linksim.scenario.keys import Idle, Path, Section, Two, key
from linksim.scenario.subjects.channel import ChannelKeys
from linksim.scenario.subjects.layout import aims_itself
from linksim.tracing.scene import MATERIALS

if TYPE_CHECKING:
    from linksim.deployment.buildings import Buildings
    from linksim.scenario.places.place import Place
    from linksim.scenario.resolved import ResolvedScenario
    from linksim.scenario.settings import Settings

_ROUGH_GROUND_M = 1.0
_MAST_OFFSET_M = 0.5
_POINT_OFFSET_M = 1.0
_STRAIGHT_WALK_M = 10.0
Name = Annotated[str, Field(min_length=1, max_length=200)]
Material = Literal[
    "concrete",
    "brick",
    "glass",
    "marble",
    "metal",
    "wood",
    "plasterboard",
    "asphalt_concrete",
    "very_dry_ground",
    "medium_dry_ground",
    "wet_ground",
]


class SceneKeys(Section):
    """A real place, whose paths are found by ray tracing."""

    buildings: Path | None = key(
        None,
        "Footprints: GeoJSON, GeoPackage, Shapefile, `.osm`, `.osm.pbf` or whatever GDAL reads.",
    )
    buildings_layer: Name | None = key(
        None, "In a file of several layers. Default: those with `build` in their names."
    )
    height_property: Annotated[str, Field(max_length=200)] | None = key(
        None,
        'The property that holds a roof\'s height above the ground, or "" for none. By default, '
        "the usual names are tried.",
    )
    height_unit: Literal["m", "ft"] | None = key(
        None, "Of the buildings' heights. Default: metres, unless a value or its name says feet."
    )
    id_property: Name | None = key(
        None, "The property that identifies a building. By default, the usual names are tried."
    )
    terrain: Path | None = key(
        None,
        "Ground levels: a GeoTIFF, or a GIS file of contours and spot heights. "
        "Heights of masts, UEs and buildings count from the ground.",
    )
    trees: Path | Literal[False] | None = key(
        None,
        "A GeoTIFF of canopy heights above the ground, or a GIS file of trees and woods. Default: "
        "those in `buildings`, if that is OpenStreetMap's.",
    )
    trees_layer: Name | None = key(
        None, "In a file of several layers. Default: those named for trees, woods or hedges."
    )
    tree_height_m: float = key(10, "For trees and woods that give no height.", 1, 120)
    surface: Path | None = key(
        None,
        "In place of `trees`: a GeoTIFF surface model. What it has above `terrain` is foliage, or "
        "within a footprint the roof of a building that gives no height.",
    )
    raster_unit: Literal["m", "ft"] | None = key(
        None,
        "Of the heights in `terrain`, `surface` and a GeoTIFF of `trees`. "
        "Default: as each file says, or else metres.",
    )
    file: Path | None = key(
        None, "In place of `buildings`: a Mitsuba scene with its own radio materials."
    )
    origin: Annotated[list[Annotated[float, Field(ge=-180, le=180)]], Two] | None = key(
        None, "The latitude and longitude of x = y = 0. Default: the middle of the buildings."
    )
    default_height_m: float | None = key(
        None,
        "For buildings that give neither a height nor a number of floors. Default: not known, see "
        "`[uncertainty]`.",
        1,
        1000,
    )
    material: Material | None = key(
        None, "Of walls and roofs, from ITU-R P.2040. Default: not known."
    )
    ground_material: Material = key("concrete", "Of the ground.")
    scattering: float | None = key(
        None,
        "The scattering coefficient of every surface. Its square is the share of the reflected "
        "power that is diffuse. Default: not known.",
        0,
        1,
    )
    clutter_db_per_m: float | None = key(
        None,
        "The loss to cars, hedges and all else that no map shows, where a path runs within 3 m of "
        "the ground. Default: not known.",
        0,
        10,
    )
    clutter_max_db: float | None = key(
        None,
        "The most that clutter takes from a path, neared as in foliage. Default: no limit.",
        1,
        300,
    )
    foliage_db_per_m: float | None = key(
        None,
        "The loss in the first metres of foliage. Default: not known, but about ITU-R P.833's 0.2 "
        "for each GHz.",
        0,
        100,
    )
    foliage_max_db: float = key(FOLIAGE_MAX_DB, "The most that foliage takes from a path.", 0, 300)
    grid_m: float | None = key(
        None,
        "The spacing of points in the open, at `layout.ue_height_m`. Default: 5, or no grid if the "
        "UEs come from a file. Listed UEs and tracks are always traced.",
        0.1,
        1000,
    )
    radius_m: float | None = key(
        None,
        "Keep only the grid's points within this distance of a mast. Default: the whole rectangle "
        "round the buildings.",
        1,
        20_000,
    )
    track_step_m: float = key(1, "The spacing of points along tracks.", 0.01, 100)
    max_interactions: int = key(
        3, "The most reflections, diffractions and transmissions on one path.", 0, 8
    )
    diffraction: bool = key(True, "Whether a path may bend round edges.")
    transmission: bool = key(
        False, "Whether rays pass through the surfaces of `file`, as thin slabs."
    )
    rays: int = key(100_000, "Rays launched from each mast. Time grows with it.", 1000, 2_000_000)
    max_paths: int = key(32, "A link's weak paths are merged until it has this many.", 2, 1000)

    @property
    def has_landscape(self) -> bool:
        """Whether the scene is made from maps."""
        return bool(self.buildings or self.terrain or self.trees)

    @property
    def is_given(self) -> bool:
        return self.has_landscape or bool(self.file)


def check(settings: Settings) -> None:
    scene, carrier_ghz = settings.scene, settings.radio.carrier_ghz
    for pair in ("buildings file", "terrain file", "trees file", "surface trees"):
        first, second = pair.split()
        if getattr(scene, first) and getattr(scene, second):
            raise InputError(f"scene.{first} and scene.{second} are both set; keep one of them")
    if scene.surface and not scene.terrain:
        raise InputError("scene.surface needs scene.terrain, to tell the trees from the ground")
    if scene.origin and abs(scene.origin[0]) > 90:
        raise InputError(f"scene.origin is {scene.origin}; it must be [latitude, longitude]")
    if scene.buildings and scene.transmission:
        raise InputError(
            "scene.transmission is true; with scene.buildings it must be false, since they are "
            "solid. Mark UEs as indoor to give them a wall's loss"
        )
    for name in ("material", "ground_material") if scene.has_landscape else ():
        low, high = MATERIALS[material][:2] if (material := getattr(scene, name)) else (0, np.inf)
        if not low <= carrier_ghz <= high:
            others = [one for one, span in MATERIALS.items() if span[0] <= carrier_ghz <= span[1]]
            raise InputError(
                f"scene.{name} is {material!r}, which ITU-R P.2040 gives from {low:g} to {high:g} "
                f"GHz; at {carrier_ghz:g} GHz it must be one of {', '.join(others) or 'none'}"
            )


def warnings(scenario: ResolvedScenario) -> Iterator[str]:
    if not (place := scenario.deployment.place):
        return
    if place.buildings:
        yield from _about_buildings(scenario, place, place.buildings)
    terrain = place.landscape and place.landscape.terrain
    if terrain and not place.is_traced and terrain.error_m > _ROUGH_GROUND_M:
        yield (
            "scene.terrain is too large or too rough to follow closely: its triangles are up to "
            f"{terrain.error_m:.1f} m off. Use a smaller district, or a model of bare ground."
        )
    if place.is_traced:
        yield from _about_the_paths(scenario, place)
        yield from _about_the_points(scenario, place)
    settings, deployment = scenario.settings, scenario.deployment
    walk_m = deployment.top_speed_kmh(settings.layout) / 3.6 * settings.end_ms / 1000
    if not place.tracks and walk_m > _STRAIGHT_WALK_M:
        yield (
            f"UEs move {walk_m:,.0f} m in a drop, in straight lines that ignore the buildings. "
            "Give them routes in layout.track_file."
        )


def height_sources(buildings: Buildings) -> np.ndarray:
    """For each whole building, the source of the height of its largest part."""
    order = np.argsort([-footprint.area for footprint in buildings.footprints], kind="stable")
    return buildings.height_source[order[np.unique(buildings.whole[order], return_index=True)[1]]]


def _about_buildings(
    scenario: ResolvedScenario, place: Place, buildings: Buildings
) -> Iterator[str]:
    guessed, sources = buildings.height_source == "default", height_sources(buildings)
    if "default" in sources:
        is_unnamed = "given" not in sources and place.settings.scene.height_property is None
        yield (
            f"{np.sum(sources == 'default'):,} of {len(sources):,} buildings have a guessed "
            f"height of {buildings.height_m[guessed].min():g} m (scene.default_height_m), "
            "since no height or number of floors was found for them."
            + " If a column holds the heights, name it in scene.height_property."
            * is_unnamed
        )
    for mast, building in enumerate(buildings.containing(place.masts_m)):
        if building >= 0:
            yield (
                f"The {place.mast_name(mast)}, is inside a building whose roof is at "
                f"{buildings.height_m[building]:g} m. Raise it above the roof, or move it out."
            )
    if place.ues and not place.homes:
        inside, indoor = buildings.containing(place.listed_m) >= 0, place.ues.indoor > 0
        if (wrong := inside & ~indoor).any():
            yield (
                f"layout.ue_file: {_which(place, wrong)} inside a building and not marked indoor. "
                "No traced path enters a building: mark them indoor, or move them out."
            )
        if (wrong := indoor & ~inside).any():
            yield (
                f"layout.ue_file: {_which(place, wrong)} marked indoor and in no building. They "
                f"get a wall's loss where they stand."
            )
    if inside_count := np.count_nonzero(buildings.containing(place.along_tracks_m) >= 0):
        yield (
            f"layout.track_file: {inside_count:,} of {len(place.along_tracks_m):,} points along "
            "the tracks are inside buildings, which no traced path enters."
        )


def _about_the_paths(scenario: ResolvedScenario, place: Place) -> Iterator[str]:
    if place.path_set.geometry is None and (stale := place.changed_since_tracing):
        yield (
            f"channel.path_set is used, and was not traced with the present {', '.join(stale)}. "
            "Run `linksim trace` again, or leave channel.path_set out."
        )
    for mast in np.flatnonzero(place.mast_offsets_m > _MAST_OFFSET_M).tolist():
        yield (
            f"The {place.mast_name(mast)}, takes the paths of a site "
            f"{place.mast_offsets_m[mast]:.1f} m away."
        )
    has_phi = place.path_set.paths.matrix.reshape(-1, 4)[:, 1:].any()
    vertical = (side.element and side.keys.polarization == "vertical" for side in scenario.sides)
    if not (has_phi or all(vertical)):
        yield (
            "channel.path_set holds only the vertical polarisation, so horizontal ports get no "
            'signal and slanted ones too little. Set polarization to "vertical" at both ends.'
        )


def _about_the_points(scenario: ResolvedScenario, place: Place) -> Iterator[str]:
    path_set, reached = place.path_set, place.reached
    if place.homes:
        distance_m = path_set.nearest_points(place.homes.mounts.points_m)[1]
        if lacking := np.count_nonzero(distance_m > _POINT_OFFSET_M):
            yield (
                f"channel.path_set lacks {lacking:,} of the homes' {len(distance_m):,} mounting "
                "points, which take their nearest's paths. Run `linksim trace` with [homes]."
            )
        return
    if place.ues:
        point, distance_m = place.listed_points
        if (far := distance_m > _POINT_OFFSET_M).any():
            yield (
                f"layout.ue_file: {_which(place, far)} over {_POINT_OFFSET_M:g} m from any traced "
                f"point, by up to {distance_m.max():,.1f} m. Each takes its nearest point's paths; "
                "trace with this list to give each its own."
            )
        if (lost := ~reached[point]).any():
            yield f"layout.ue_file: {_which(place, lost)} reached by no path, and so in outage."
        return
    point, where = path_set.grid_points, "points"
    if place.tracks:
        point, distance_m = path_set.nearest_points(place.along_tracks_m)
        where = "points along the tracks"
        if distance_m.max() > _POINT_OFFSET_M:
            yield (
                f"layout.track_file: the tracks are up to {distance_m.max():,.1f} m from the "
                "nearest traced point. Trace with these tracks, and a scene.track_step_m of 2 or "
                "less."
            )
    elif (asked_m := place.settings.layout.ue_height_m) and not np.isclose(
        path_set.points_m[point, 2], asked_m, atol=0.05
    ).any():
        yield (
            f"layout.ue_height_m is {asked_m:g}, but dropped UEs take the heights of the path "
            f"set's points, whose median is {np.median(path_set.points_m[point, 2]):g} m."
        )
    if lost_count := np.count_nonzero(~reached[point]):
        yield (
            f"{lost_count:,} of {len(point):,} {where} are reached by no path from any mast. UEs "
            "there are in outage with every codebook."
        )


def _which(place: Place, chosen: Bools) -> str:
    """Such as "2 of 40 UEs (A, B) are"."""
    assert place.ues
    names = [place.ues.name[ue] or f"number {ue}" for ue in np.flatnonzero(chosen)[:5]]
    listing = ", ".join(names) + (", ..." if chosen.sum() > 5 else "")
    verb = "is" if chosen.sum() == 1 else "are"
    return f"{chosen.sum():,} of {len(chosen):,} UEs ({listing}) {verb}"


def idle(scenario: ResolvedScenario) -> list[Idle]:
    """The keys that a place, or the lack of one, leaves without effect."""
    settings, deployment, place = scenario.settings, scenario.deployment, scenario.deployment.place
    layout, scene = settings.layout, settings.scene
    is_listed = bool(deployment.ues or layout.track_file)
    scene_rules = [
        Idle(
            not scene.is_given,
            "there is neither scene.buildings nor scene.file",
            [f"scene.{name}" for name in type(scene).model_fields if not place or name != "origin"],
        ),
        Idle(
            scene.file,
            "scene.file has its own heights and materials",
            ["scene.clutter_", "scene.material", "scene.ground_material"],
        ),
        Idle(
            not scene.buildings,
            "there is no scene.buildings",
            ["scene.buildings_layer", "scene.height_", "scene.id_property", "scene.default_height"],
        ),
        Idle(
            not (place and place.landscape and place.landscape.canopy),
            "the scene has no trees",
            ["scene.foliage_", "scene.tree_height_m", "uncertainty.foliage_factor"],
        ),
        Idle(not layout.track_file, "there are no tracks", ["scene.track_step_m"]),
        Idle(is_listed and not scene.grid_m, "there is no scene.grid_m", ["scene.radius_m"]),
    ]
    if not place:
        return scene_rules
    kept = ("path_set", "custom", "rain_mm_per_h", "fading", "spec_version", "clustered_sites")
    statistical = [f"channel.{name}" for name in ChannelKeys.model_fields if name not in kept]
    enclosed = deployment.has_indoor_ues(layout) or layout.car_fraction
    reason, aimed = "the paths are traced", aims_itself(scenario)
    return [
        Idle(True, reason, [*statistical, "layout.office"]),
        Idle(not enclosed, f"{reason} and no UE is indoors", ["channel.spec_version"]),
        Idle(
            not (enclosed or aimed or layout.environment == "InH"), reason, ["layout.environment"]
        ),
        Idle(not aimed, "UEs stand on the place's points", ["layout.min_distance_m"]),
        Idle(not (aimed or layout.sites), "UEs stand on the place's points", ["layout.isd_m"]),
        Idle(
            not (layout.sites or layout.site_file),
            "the path set gives the masts",
            ["layout.bs_height_m"],
        ),
        *scene_rules,
    ]
