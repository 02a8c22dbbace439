"""A run's folder. It changes only by atomic steps, and only in files that it wrote itself."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from linksim._version import __version__
from linksim.errors import InputError
from linksim.network.outcome import EVENTS, DropOutcome
from linksim.scenario.files.text import read_text

FORMAT = 1
MANIFEST = "manifest.json"
# In the order of writing: a drop is finished once its samples are there.
TABLES = ("events", "ues", "samples")
_PART = re.compile(r"drop-(\d{6})\.parquet")
_RESERVED = ("scenario.toml", "summary.csv", "report.html", *(f"{name}.parquet" for name in TABLES))


class Store:
    """`manifest["files"]` lists what the run owns besides its tables."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        self.drops = set(self._parts("samples"))

    @classmethod
    def open(cls, folder: Path) -> "Store":
        path = folder / MANIFEST
        if not path.is_file():
            raise InputError(f"{folder}: holds no results of linksim; there is no {MANIFEST}")
        try:
            manifest = json.loads(read_text(path))
            if manifest["format"] > FORMAT:
                raise InputError(
                    f"{path}: format is {manifest['format']}, which a newer linksim wrote; this "
                    f"one reads format {FORMAT}"
                )
            inside = all(
                (folder / name).resolve().is_relative_to(folder.resolve())
                for name in manifest["files"]
            )
            if not (inside and isinstance(manifest["fingerprint"], dict) and manifest["version"]):
                raise KeyError
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{path}: is damaged, or is not the manifest of a linksim run"
            ) from None
        return cls(folder, manifest)

    @classmethod
    def create(
        cls,
        folder: Path,
        seed: int,
        fingerprint: Mapping[str, str],
        files: Mapping[str, bytes],
        overwrite: bool,
    ) -> "Store":
        if (folder / MANIFEST).exists():
            earlier = cls.open(folder)
            if not overwrite:
                raise InputError(
                    f"{folder}: holds the results of another run; choose another folder, or "
                    "continue with --resume, or replace them with --overwrite"
                )
            earlier.keep_only(0)
            earlier.remove_files(list(earlier.manifest["files"]))
        else:
            for name in (*_RESERVED, *files):
                if os.path.lexists(folder / name):
                    raise InputError(
                        f"{folder}: holds a {name} that no run wrote; choose another folder"
                    )
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
        head = {
            "format": FORMAT,
            "version": __version__,
            "seed": seed,
            "drops_finished": 0,
            "drops_reported": 0,
        }
        store = cls(folder, head | {"files": [], "fingerprint": dict(fingerprint)})
        store.write_files(files)
        return store

    def write_files(self, files: Mapping[str, bytes]) -> None:
        """Write files by their relative paths. Another's file of the same name is an error."""
        for name in files:
            if name not in self.manifest["files"] and os.path.lexists(self.folder / name):
                raise InputError(f"{self.folder / name}: exists, and no run wrote it; move it away")
        self.manifest["files"] = sorted({*self.manifest["files"], *files})
        self.save_manifest()
        for name, data in files.items():
            _replace(self.folder / name, data)

    def remove_files(self, names: Iterable[str]) -> None:
        for name in set(names) & set(self.manifest["files"]):
            (self.folder / name).unlink(missing_ok=True)
            self.manifest["files"].remove(name)
        self.save_manifest()

    def add(self, outcome: DropOutcome) -> None:
        note = {"out_of_range": json.dumps(outcome.out_of_range)}
        for name in TABLES:
            tables = [
                _arrow(pair, outcome.drop, getattr(own, name))
                for pair, own in outcome.pairs.items()
            ]
            sink, schema = (
                pa.BufferOutputStream(),
                tables[0].schema.with_metadata(note if name == "ues" else {}),
            )
            # A row group to a pair lets a reader skip the other pairs.
            with pq.ParquetWriter(
                sink, schema, use_dictionary=["pair", "event"], write_statistics=["pair", "ue"]
            ) as writer:
                for table in tables:
                    writer.write_table(table)
            _replace(self._part(name, outcome.drop), sink.getvalue())
        self.drops.add(outcome.drop)
        self.save_manifest()

    def keep_only(self, drops: int) -> None:
        """Remove all but the first `drops` drops."""
        for name in reversed(TABLES):
            for drop in self._parts(name):
                if drop >= drops:
                    self._part(name, drop).unlink()
        self.drops = {drop for drop in self.drops if drop < drops}
        self.save_manifest()

    def read(
        self,
        name: str,
        columns: list[str] | None = None,
        pair: str | None = None,
        drops: Iterable[int] | None = None,
    ) -> pa.Table:
        """Part of a table, by drop and then by pair."""
        tables = []
        for drop in sorted(self.drops if drops is None else drops):
            path = self._part(name, drop)
            try:
                with pq.ParquetFile(path) as file:
                    groups = [
                        k
                        for k in range(file.num_row_groups)
                        if pair is None
                        or getattr(file.metadata.row_group(k).column(0).statistics, "min", None)
                        == pair
                    ]
                    tables.append(file.read_row_groups(groups, columns, use_threads=False))
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path}: is missing or damaged ({error})") from None
        return pa.concat_tables(tables).replace_schema_metadata()

    def out_of_range(self) -> Counter[str]:
        """Links over all drops, by the range of the model that they left."""
        counts: Counter[str] = Counter()
        for drop in self.drops:
            counts.update(
                json.loads(pq.read_schema(self._part("ues", drop)).metadata[b"out_of_range"])
            )
        return counts

    def save_manifest(self) -> None:
        self.manifest["drops_finished"] = len(self.drops)
        _replace(self.folder / MANIFEST, json.dumps(self.manifest, indent=1).encode())

    def _part(self, name: str, drop: int) -> Path:
        return self.folder / f"{name}.parquet" / f"drop-{drop:06d}.parquet"

    def _parts(self, name: str) -> list[int]:
        found = (
            _PART.fullmatch(path.name) for path in (self.folder / f"{name}.parquet").glob("drop-*")
        )
        return [int(match[1]) for match in found if match]


def _arrow(pair: str, drop: int, columns: dict[str, NDArray]) -> pa.Table:
    rows = len(columns["ue"])
    head = {"pair": pa.repeat(pair, rows), "drop": np.full(rows, drop, dtype=np.int32)}
    named = {"event": pa.array(EVENTS).take(columns["event"])} if "event" in columns else {}
    return pa.table(head | columns | named)


def _replace(path: Path, data: Any) -> None:
    # Parquet readers pass over a name that starts with a dot.
    draft = path.with_name(f".{path.name}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
