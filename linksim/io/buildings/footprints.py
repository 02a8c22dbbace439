"""From the shapes of a GIS file to valid footprints, with heights and the user's ids."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from linksim.core.arrays import Bools, Floats
from linksim.deployment.buildings import Buildings
from linksim.errors import InputError
from linksim.io import gis
from linksim.io.gis import FOOT_M, MAX_RANGE_KM, Feature, plain
from linksim.io.positions import Origin
from linksim.io.text import PathLike, UserFile, shown, warn

MAX_BUILDINGS = 50_000
MAX_CORNERS = 2_000_000
MAX_HEIGHT_M = 1000.0
FLOOR_HEIGHT_M = 3.0

_HEIGHTS = (
    *("height", "height_m", "height_ft", "building_height", "building_height_m", "bldg_height"),
    *("measuredheight", "measured_height", "height_mean", "height_avg", "mean_height", "hauteur"),
    "render_height",
)
_LEVELS = ("building_levels", "levels", "num_floors", "numfloors", "floors", "storeys", "stories")
_BASES = ("min_height", "building_min_height", "render_min_height")
_BASE_LEVELS = ("building_min_level", "min_floor")
_LIKE_A_HEIGHT = re.compile("height|heig|hgt|hoehe|höhe|hoogte|hauteur|altura|altezza|korkeus")
_IDS = ("id", "building_id", "bin", "uprn", "osm_way_id", "osm_id", "gml_id", "objectid", "fid")
# OpenStreetMap's keys for areas. The first also describe land in a plain file of footprints.
_LAND = ("leisure", "natural", "highway", "waterway", "boundary", "parking", "water")
_OTHER_AREAS = (
    *("amenity", "landuse", "place", "man_made", "railway", "aeroway", "tourism", "area", "shop"),
    *("area:highway", "barrier", "power", "public_transport", "sport", "historic", "military"),
    *("office", "indoor"),
)
_PARTS_COVER = 0.9  # Parts that cover this share of a building's outline take its place.


def read_buildings(
    path: PathLike,
    default_height_m: float = 9.0,
    origin: Origin | None = None,
    *,
    height_property: str | None = None,
    height_unit: str | None = None,
    id_property: str | None = None,
    layer: str | None = None,
) -> tuple[Buildings, Origin]:
    """Read footprints from a GIS file, and project them onto the plane about `origin`.

    The origin is by default the middle of the buildings, and is returned with them. The other
    arguments are the keys of `[scene]`.
    """
    found = gis.read_layer(path, "build|footprint|bldg", ["multipolygons"], layer)
    features, left_out = _sift(found)
    if not features:
        raise InputError(
            f"{path}: has no buildings; it needs polygons of their footprints{_counted(left_out)}"
        )
    shapes = [feature.shape for feature in features]
    if len(shapes) > MAX_BUILDINGS or shapely.get_num_coordinates(shapes).sum() > MAX_CORNERS:
        raise InputError(
            f"{path}: is over the limit of {MAX_BUILDINGS:,} buildings or {MAX_CORNERS:,} "
            "corners; cut out the district that the sites cover"
        )
    remedy = "correct scene.origin, or leave it out" if origin else "cut out the district"
    origin = origin or gis.middle(shapes)
    areas = _valid(gis.on_plane(shapes, origin))
    if not (has_area := shapely.area(areas) > 0).any():
        raise InputError(f"{path}: has no buildings; each of its polygons has no area")
    if (range_km := np.hypot(*shapely.get_coordinates(areas).T).max() / 1000) > MAX_RANGE_KM:
        raise InputError(
            f"{path}: has a building {range_km:,.0f} km from the origin (latitude {origin[0]:g}, "
            f"longitude {origin[1]:g}); the limit is {MAX_RANGE_KM} km, so {remedy}"
        )
    left_out["with no area"] += int((~has_area).sum())
    if counted := _counted(left_out):
        warn(path, f"not every shape is taken as a building{counted}")

    tags = [{plain(name): value for name, value in one.tags.items()} for one in features]
    names = _height_names(features, height_property, path)
    height_m, source, base_m = _heights(tags, names, height_unit, path)
    if found.in_feet and not height_unit and "height_ft" not in names and "given" in source:
        warn(
            path,
            f"is mapped in feet, and its heights, of up to {np.nanmax(height_m):g}, are taken as "
            'metres; set scene.height_unit to "m" or "ft"',
        )
    ids = _ids(features, tags, id_property, areas, path)
    is_part = np.array(["building" not in one and "building_part" in one for one in tags])
    _join_parts(areas, is_part, height_m, source, base_m, ids)
    guessed = np.isnan(height_m)
    height_m[guessed] = np.maximum(default_height_m, base_m + FLOOR_HEIGHT_M * (base_m > 0))[
        guessed
    ]
    spelled = {plain(name): name for name in dict.fromkeys(k for one in features for k in one.tags)}
    buildings = repaired(areas, height_m, source, base_m, ids.astype(str))
    return replace(buildings, height_columns=tuple(map(spelled.__getitem__, names))), origin


def repaired(
    areas: Any, height_m: Floats, source: Any, base_m: Floats | None = None, ids: Any = None
) -> Buildings:
    """Buildings from `areas[building]` in metres: one valid polygon each, to the millimetre."""
    parts, owner = shapely.get_parts(_valid(areas), return_index=True)
    kept = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & (shapely.area(parts) > 0)
    base_m = np.zeros(len(height_m)) if base_m is None else base_m
    ids = np.arange(1, len(height_m) + 1).astype(str) if ids is None else ids
    return Buildings(parts[kept], *(one[owner[kept]] for one in (height_m, source, base_m, ids)))


def _valid(areas: Any) -> NDArray[np.object_]:
    valid = shapely.make_valid(areas, method="structure", keep_collapsed=False)
    # A geometry would otherwise keep its grid, and round whatever is computed from it.
    return shapely.set_precision(shapely.set_precision(valid, 0.001), 0)


def _sift(layer: gis.Layer) -> tuple[list[Feature], Counter[str]]:
    """The features that are solid buildings, and how many others there are for each reason."""
    is_tagged = any("building" in one.tags or "building:part" in one.tags for one in layer.features)
    kept, left_out = [], Counter[str]()
    for feature in layer.features:
        tags = feature.tags
        kind = tags.get("building", tags.get("building:part"))
        if layer.is_osm and kind is None:
            continue  # Most of a map is not buildings, and nobody expects it to be.
        names = set(map(plain, tags))
        is_raised, has_height = names & {*_BASES, *_BASE_LEVELS}, names & {*_HEIGHTS, *_LEVELS}
        other = [
            key for key in (*_LAND, *_OTHER_AREAS * is_tagged) if isinstance(tags.get(key), str)
        ]
        other += ["amenity"] * (tags.get("amenity") == "parking")
        area = _area(feature.shape)
        if area is None:
            left_out["that are not polygons"] += 1
        elif kind is None and other and (is_tagged or not has_height):
            left_out[f"tagged {other[0]}, and not building"] += 1
        elif kind == "no" or tags.get("parking") == "surface":
            left_out["tagged as no building, or as a surface car park"] += 1
        elif kind in ("roof", "carport", "bridge") and not is_raised:
            left_out["open roofs or bridges with no min_height"] += 1
        elif ("underground" in (tags.get("location"), tags.get("parking")) and not has_height) or (
            is_tagged and str(tags.get("layer")).startswith("-") and not has_height
        ):
            left_out["under the ground"] += 1
        else:
            kept.append(feature._replace(shape=area))
    return kept, left_out


def _area(shape: shapely.Geometry | None) -> shapely.Geometry | None:
    """A shape's polygons. CAD programs write a footprint as a closed line."""
    if isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
        return shape
    polygons = [
        part if isinstance(part, shapely.Polygon) else shapely.Polygon(part.coords)
        for part in shapely.get_parts(shapely.get_parts(shape))
        if isinstance(part, shapely.Polygon)
        or (shapely.is_closed(part) and shapely.get_num_points(part) > 3)
    ]
    return shapely.MultiPolygon(polygons) if polygons else None


def _counted(left_out: Counter[str]) -> str:
    counts = [f"{count:,} {reason}" for reason, count in (+left_out).most_common()]
    return f". Left out are: {'; '.join(counts)}" if counts else ""


def _named(features: Sequence[Feature], key: str, wanted: str, path: PathLike) -> str:
    """The plain name of a property that the user has asked for."""
    known = list(dict.fromkeys(name for feature in features for name in feature.tags))
    if plain(wanted) not in map(plain, known):
        raise InputError(
            f"{path}: no building has the property {shown(wanted)}, which scene.{key} names; "
            f"they have {', '.join(known[:30]) or 'none'}"
        )
    return plain(wanted)


def _height_names(features: Sequence[Feature], wanted: str | None, path: PathLike) -> list[str]:
    if wanted is not None:
        return [_named(features, "height_property", wanted, path)] if wanted else []
    examples = {name: value for feature in features for name, value in feature.tags.items()}
    names = [name for name in _HEIGHTS if name in map(plain, examples)]
    likely = [
        name
        for name, value in examples.items()
        if _LIKE_A_HEIGHT.search(name.lower())
        and not (":" in name or plain(name) in (*_BASES, "maxheight", "roof_height", "est_height"))
        and gis.length_m(value) is not np.nan
    ]
    # A stored result opens as it ran, with its heights guessed.
    if likely and not names and not (isinstance(path, UserFile) and path.is_stored):
        raise InputError(
            f"{path}: has no property `height`, but has {', '.join(map(shown, likely[:5]))}. Name "
            "the height above the ground with scene.height_property and scene.height_unit, or set "
            'scene.height_property = "" if there is none'
        )
    return names


def _heights(
    tags: Sequence[Mapping[str, Any]], names: Sequence[str], unit: str | None, path: PathLike
) -> tuple[Floats, NDArray[np.str_], Floats]:
    """Each building's height or NaN, where that comes from, and the height of its underside."""
    unreadable = []

    def first_m(building: Mapping[str, Any], names: Sequence[str], in_floors: bool) -> float:
        for name in names:
            in_feet = unit == "ft" or (not unit and name.endswith(("_ft", "_feet")))
            unit_m = FLOOR_HEIGHT_M if in_floors else FOOT_M if in_feet else 1.0
            if (found_m := gis.length_m(building.get(name), unit_m)) is not None:
                if 0 < found_m <= MAX_HEIGHT_M:
                    return found_m
                unreadable.append(building[name])
        return np.nan

    wanted = ((names, False), (_LEVELS, True), (_BASES, False), (_BASE_LEVELS, True))
    given_m, floors_m, base_m, base_floors_m = np.array(
        [[first_m(building, *one) for one in wanted] for building in tags]
    ).T
    if unreadable:
        warn(
            path,
            f"{len(unreadable):,} of the heights and numbers of floors cannot be read and are "
            f"not used, such as {shown(unreadable[0])}; write metres, up to {MAX_HEIGHT_M:g}",
        )
    height_m = np.where(np.isnan(given_m), floors_m, given_m)
    source = np.select([given_m > 0, floors_m > 0], ["given", "levels"], "default")
    base_m = np.nan_to_num(np.where(np.isnan(base_m), base_floors_m, base_m))
    # Some mappers count a raised part's height from its own underside.
    return np.where(height_m <= base_m, base_m + height_m, height_m), source, base_m


def _ids(
    features: Sequence[Feature],
    tags: Sequence[Mapping[str, Any]],
    wanted: str | None,
    areas: NDArray[np.object_],
    path: PathLike,
) -> NDArray[np.object_]:
    def texts(*names: str) -> list[str]:
        values = (next((one[name] for name in names if name in one), "") for one in tags)
        return [
            str(value).strip().removesuffix(".0" * isinstance(value, float)) for value in values
        ]

    numbers = [str(feature.number) for feature in features]
    if not wanted:
        # OpenStreetMap's ways and relations have their ids in different properties.
        usual = (texts(name, *["osm_id"] * (name == "osm_way_id")) for name in _IDS)
        found = next((ids for ids in usual if all(ids) and len(set(ids)) == len(ids)), numbers)
        return np.array(found, dtype=object)
    ids, renamed = texts(_named(features, "id_property", wanted, path)), []
    seen: dict[str, list[int]] = {}
    for building, given in enumerate(ids):
        others = seen.setdefault(given, [])
        # Shapes that share an id and touch are the parts of one building.
        if given and (not others or shapely.dwithin(areas[others], areas[building], 1).any()):
            others.append(building)
        else:
            ids[building] = f"{given}#{numbers[building]}"
            renamed.append(ids[building])
    if renamed:
        warn(
            path,
            f"{len(renamed):,} buildings have no {wanted}, or share it with one that they do not "
            f"touch. Each gets its number in the file as well, such as {shown(renamed[0])}",
        )
    return np.array(ids, dtype=object)


def _join_parts(
    areas: NDArray[np.object_],
    is_part: Bools,
    height_m: Floats,
    source: NDArray[np.str_],
    base_m: Floats,
    ids: NDArray[np.object_],
) -> None:
    """In place: parts take their building's id, and its outline keeps only what they leave."""
    parts, outlines = np.flatnonzero(is_part), np.flatnonzero(~is_part)
    part, outline = shapely.STRtree(areas[outlines]).query(
        shapely.point_on_surface(areas[parts]), "intersects"
    )
    for whole in np.unique(outline):
        inside, building = parts[part[outline == whole]], outlines[whole]
        ids[inside] = ids[building]
        unknown = inside[np.isnan(height_m[inside]) & (base_m[inside] < height_m[building])]
        height_m[unknown], source[unknown] = height_m[building], source[building]
        standing = inside[base_m[inside] <= base_m[building]]
        uncovered = shapely.difference(areas[building], shapely.union_all(areas[inside]))
        if len(standing) and uncovered.area <= (1 - _PARTS_COVER) * shapely.area(areas[building]):
            areas[building] = shapely.Polygon()
        else:
            areas[building] = shapely.difference(
                areas[building], shapely.union_all(areas[standing])
            )
