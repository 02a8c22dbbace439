"""linksim's path set: a manifest, and tables of sites, points, paths and perhaps buildings."""

import itertools
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from linksim.channel.traced.geometry import CREST, INTERACTION, PATH, PathGeometry, Surface
from linksim.channel.traced.path_set import PathSet, PathTable
from linksim.core.arrays import Floats, Ints
from linksim.deployment.buildings import Buildings
from linksim.errors import InputError
from linksim.io.buildings.footprints import MAX_BUILDINGS, MAX_HEIGHT_M, repaired
from linksim.io.path_sets import table_files
from linksim.io.path_sets.table_files import find_table, inside, label_text, read_columns
from linksim.io.table import Column
from linksim.io.text import PathLike, read_text, reading_as, shown, write_bytes

FORMAT = 2
MANIFEST = "manifest.json"
UNFINISHED = ".unfinished"  # where a trace keeps its batches until the set is written
TABLES = ("sites", "points", "paths", "buildings", "geometry", "interactions")
_GROUP_ROWS = 2**16

POSITION = (
    Column("x_m", (), -1e8, 1e8),
    Column("y_m", (), -1e8, 1e8),
    Column("height_m", (), -1e4, 1e4),
)
GEOMETRY = (
    Column("delay_ns", (), 0, 1e7),
    Column("aod_deg", (), -360, 360),
    Column("zod_deg", (), 0, 180.001),  # pi in single precision is a little over 180 degrees
    Column("aoa_deg", (), -360, 360),
    Column("zoa_deg", (), 0, 180.001),
)
# In the order of a complex matrix's numbers in memory. Over 1, a path would amplify.
_AMPLITUDES = tuple(
    Column(f"{entry}_{part}", (), -1, 1)
    for entry in ("tt", "tp", "pt", "pp")
    for part in ("real", "imag")
)
_BUILDINGS = (
    Column("footprint"),
    Column("height_m", (), 0, MAX_HEIGHT_M),
    Column("height_source"),
    Column("base_m", (), 0, MAX_HEIGHT_M),
    Column("id"),
)


class _Origin(BaseModel):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class Manifest(BaseModel):
    """`manifest.json`. Other keys are allowed, and are not used."""

    format: int
    carrier_ghz: float = Field(ge=0.1, le=1000)
    origin: _Origin | None = None
    tracing: dict[str, Any] = {}
    surfaces: tuple[Surface, ...] = ()


def read_manifest(folder: PathLike) -> Manifest:
    """Read the manifest alone, and refuse a format that this version does not know."""
    path = inside(folder, MANIFEST)
    with reading_as(path, "a path set's manifest"):
        content = json.loads(read_text(path))
        if (number := content.get("format")) not in range(1, FORMAT + 1):
            advice = "; upgrade linksim" if isinstance(number, int) and number > FORMAT else ""
            raise InputError(f"{path}: format is {shown(number)}; it must be 1 or 2{advice}")
    try:
        return Manifest.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        found = "missing" if problem["type"] == "missing" else shown(problem["input"])
        key = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path}: {key} is {found}; {problem['msg'].lower()}") from None


def read_native(folder: PathLike, names: Collection[str]) -> PathSet:
    """Read a path set from a folder that holds the files `names`."""
    manifest = read_manifest(folder)
    site_file, point_file, path_file = (find_table(folder, names, stem) for stem in TABLES[:3])
    sites = read_columns(site_file, (Column("site"), *POSITION), table_files.MAX_SITES)
    points = read_columns(
        point_file,
        (Column("point"), *POSITION, Column("listed", (), 0, 1)),
        table_files.MAX_POINTS,
        optional=["listed"],
    )
    table_files.require_size(folder, len(sites["site"]), len(points["point"]))
    columns = (Column("site"), Column("point"), *GEOMETRY, *_AMPLITUDES)
    rows = read_columns(path_file, columns, table_files.MAX_PATHS)
    numbers = np.stack([rows.pop(column.name) for column in _AMPLITUDES], axis=1, dtype=np.float32)
    paths = PathTable(
        site=_row_numbers(rows.pop("site"), sites["site"], "site", path_file, site_file),
        point=_row_numbers(rows.pop("point"), points["point"], "point", path_file, point_file),
        matrix=numbers.view(np.complex64).reshape(-1, 2, 2),
        **rows,
    )
    has_buildings = "buildings.parquet" in names or "buildings.csv" in names
    found = PathSet(
        manifest.carrier_ghz,
        _positions_m(sites),
        _positions_m(points),
        paths,
        points.get("listed", np.zeros(len(points["point"]))) > 0,
        _read_buildings(find_table(folder, names, "buildings")) if has_buildings else None,
        (manifest.origin.latitude, manifest.origin.longitude) if manifest.origin else None,
        manifest.tracing,
        _read_geometry(folder, names, manifest, len(sites["site"]), len(points["point"])),
    )
    if (most := found.path_counts.max()) > table_files.MAX_PATHS_PER_LINK:
        raise InputError(
            f"{path_file}: has {most:,} paths between one site and one point; the limit is "
            f"{table_files.MAX_PATHS_PER_LINK:,}"
        )
    return found


def _read_geometry(
    folder: PathLike, names: Collection[str], manifest: Manifest, sites: int, points: int
) -> PathGeometry | None:
    if not (manifest.surfaces and {"geometry.parquet", "geometry.csv"} & set(names)):
        return None
    surface = len(manifest.surfaces) - 1
    highest = {"site": sites - 1, "point": points - 1, "interactions": 255, "kind": CREST}
    highest |= {"surface": surface, "other_surface": surface}
    tables = []
    for stem, kind in (("geometry", PATH), ("interactions", INTERACTION)):
        columns = [
            Column(name, (), 0, highest[name]) if name in highest else Column(name, (), -1e9, 1e9)
            for name in kind.names or ()
        ]
        values = read_columns(find_table(folder, names, stem), columns, 8 * table_files.MAX_PATHS)
        tables.append(np.zeros(len(values[columns[0].name]), kind))
        for column in columns:
            tables[-1][column.name] = values.pop(column.name)
    if (counted := tables[0]["interactions"].sum()) != len(tables[1]):
        raise InputError(
            f"{folder}: its geometry counts {counted:,} interactions, and the table of them has "
            f"{len(tables[1]):,} rows"
        )
    return PathGeometry(manifest.carrier_ghz, manifest.surfaces, *tables)


def _positions_m(table: dict[str, NDArray[Any]]) -> Floats:
    return np.stack([table[column.name] for column in POSITION], axis=1, dtype=float)


def _row_numbers(
    labels: NDArray[Any], listed: NDArray[Any], name: str, path: PathLike, list_path: PathLike
) -> Any:
    """For each of `labels`, its row in the list of sites or points."""
    known = pd.Index([label_text(label) for label in listed])
    for label in known[known.duplicated()][:1]:
        raise InputError(f"{list_path}: has {name} {shown(label)} twice; give each its own label")
    codes, distinct = pd.factorize(labels)
    rows: Ints = known.get_indexer([label_text(label) for label in distinct])
    for label in distinct[rows < 0][:1]:
        raise InputError(
            f"{path}: has a path of {name} {shown(label_text(label))}, which is not in "
            f"{Path(list_path).name}"
        )
    return rows[codes]


def _read_buildings(path: PathLike) -> Buildings | None:
    table = read_columns(
        path, _BUILDINGS, 4 * MAX_BUILDINGS, optional=["height_source", "base_m", "id"]
    )
    source = table.get("height_source", np.full(len(table["height_m"]), "given")).astype(str)
    with reading_as(path, "a table whose footprints are well-known text"):
        buildings = repaired(
            shapely.from_wkt(table["footprint"]),
            table["height_m"],
            source,
            table.get("base_m"),
            table["id"].astype(str) if "id" in table else None,
        )
    return buildings if len(buildings) else None


def write_path_set(path_set: PathSet, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write a path set as Parquet. The manifest comes last, and so marks a complete folder."""
    folder = Path(folder)
    require_no_other_tables(folder)
    for path in files_in(folder):
        if not overwrite:
            raise InputError(f"{path}: exists already; choose another folder, or ask to overwrite")
        path.unlink()
    paths = path_set.paths
    amplitudes = np.ascontiguousarray(paths.matrix).reshape(-1, 4).view(np.float32).T
    contents = {
        "sites": _places("site", path_set.sites_m),
        "points": _places("point", path_set.points_m) | {"listed": path_set.listed},
        "paths": {name: values for name, values in vars(paths).items() if name != "matrix"}
        | {column.name: values for column, values in zip(_AMPLITUDES, amplitudes, strict=True)},
    }
    if buildings := path_set.buildings:
        contents["buildings"] = {
            "footprint": shapely.to_wkt(buildings.footprints, rounding_precision=3),
            "height_m": buildings.height_m,
            "height_source": buildings.height_source,
            "base_m": buildings.base_m,
            "id": buildings.ids,
        }
    if (geometry := path_set.geometry) is not None:
        for stem, records in (
            ("geometry", geometry.paths),
            ("interactions", geometry.interactions),
        ):
            contents[stem] = {name: records[name] for name in records.dtype.names}
    for stem, columns in contents.items():
        write_bytes(folder / f"{stem}.parquet", _parquet(columns), overwrite=False)
    origin = path_set.origin and _Origin(latitude=path_set.origin[0], longitude=path_set.origin[1])
    manifest = Manifest(
        format=FORMAT,
        carrier_ghz=path_set.carrier_ghz,
        origin=origin or None,
        tracing=dict(path_set.tracing),
        surfaces=geometry.surfaces if geometry is not None else (),
    )
    text = manifest.model_dump_json(indent=2, exclude_defaults=True) + "\n"
    write_bytes(folder / MANIFEST, text.encode(), overwrite=False)


def require_no_other_tables(folder: Path) -> None:
    """Refuse a folder in which a file such as a user's own sites.csv would be replaced."""
    if not (folder / MANIFEST).exists():
        for path in files_in(folder):
            if path.suffix == ".csv" or not (folder / UNFINISHED).exists():
                raise InputError(
                    f"{folder}: has {path.name}, and is not a path set; choose an empty folder"
                )


def files_in(folder: Path) -> list[Path]:
    """The files of a path set that the folder has, with the manifest first."""
    names = [MANIFEST, *(f"{stem}.{kind}" for stem in TABLES for kind in ("parquet", "csv"))]
    return [folder / name for name in names if (folder / name).exists()]


def _places(label: str, places_m: Floats) -> dict[str, Any]:
    coordinates = {column.name: values for column, values in zip(POSITION, places_m.T, strict=True)}
    return {label: np.arange(len(places_m), dtype=np.int32), **coordinates}


def _parquet(columns: dict[str, Any]) -> Any:
    """The file's bytes. Only one group of rows is copied at a time."""
    rows, sink = len(next(iter(columns.values()))), pa.BufferOutputStream()
    groups = (
        pa.table({name: values[first : first + _GROUP_ROWS] for name, values in columns.items()})
        for first in range(0, max(rows, 1), _GROUP_ROWS)
    )
    schema = (first := next(groups)).schema
    # Parting each number's bytes lets their signs and exponents compress.
    floats = [field.name for field in schema if pa.types.is_floating(field.type)]
    with pq.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        compression_level=1,
        use_dictionary=False,
        use_byte_stream_split=floats,
        write_statistics=False,
    ) as writer:
        for group in itertools.chain([first], groups):
            writer.write_table(group)
    return memoryview(sink.getvalue())
