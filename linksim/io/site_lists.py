"""Places for new masts, and the user's site list with sectors turned and added."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.core.arrays import Floats
from linksim.io import cells, positions
from linksim.io.places import MAX_SECTORS, SITE_COLUMNS
from linksim.io.positions import POSITION_NAMES, Origin
from linksim.io.table import Column, read_table, whole_table
from linksim.io.text import PathLike, shown

MAX_CANDIDATES = 5000
MOST_SECTORS_A_MAST = 6
_NAMES = ("name", "site", "site_id", "site_name", "mast", "mast_id", "mast_name", "candidate", "id")
_CANDIDATES = (
    *positions.COLUMNS[:4],
    positions.HEIGHT,
    Column("name", loose=_NAMES),
    Column("cost", (), 0, 1e12, hints=("cost", "price")),
    Column("sectors", ("max_sectors",), 1, MOST_SECTORS_A_MAST),
)
_OF_THE_RADIO = ("type", "power_dbm", "electrical_tilt_deg", "codebook")


@dataclass(frozen=True, eq=False)
class MastCandidates:
    """Places where a mast could stand. `cost` and the most `sectors` are NaN where not given."""

    places_m: Floats  # [candidate, xyz]
    names: tuple[str, ...]
    cost: Floats
    sectors: Floats


@dataclass(frozen=True)
class NewSector:
    """A row to add to a site list. The bearing runs from +x towards +y."""

    mast: str
    name: str
    place_m: tuple[float, float, float]
    bearing_deg: float
    downtilt_deg: float


def read_candidates(path: PathLike, origin: Origin | None) -> MastCandidates:
    """Read a table with a row for each place. `origin` is that of a site list with latitudes."""
    expected = f"{POSITION_NAMES} and height_m"
    table = read_table(path, _CANDIDATES, max_rows=MAX_CANDIDATES, expected=expected)
    x_m, y_m, _ = positions.read_positions(table, origin)
    places_m = np.column_stack([x_m, y_m, table.numbers("height_m")])
    names = [name or f"New {row + 1}" for row, name in enumerate(table.words("name"))]
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if (first := first_rows.setdefault(name, row)) != row:
            raise table.error(row, f"{shown(name)} is also the name on {table.where([first])}")
    cost = table.numbers("cost", required=bool(table.filled("cost").any()))
    for row in np.flatnonzero(cost == 0)[:1]:
        raise table.error(row, "cost is 0; it must be more, since gains are weighed by it")
    sectors = table.numbers("sectors", required=False)
    for row in np.flatnonzero(sectors % 1 > 0)[:1]:
        raise table.error(row, f"sectors is {sectors[row]:g}; it must be a whole number")
    table.report_columns()
    return MastCandidates(places_m, tuple(names), cost, sectors)


class SiteSheet:
    """A site list as its author wrote it. Its latitudes were read about `origin`."""

    def __init__(self, path: PathLike, origin: Origin | None) -> None:
        self._table = table = read_table(path, SITE_COLUMNS, max_rows=MAX_SECTORS, expected="")
        whole = whole_table(path, SITE_COLUMNS)
        self._titles, self._header, self._body = whole.titles, whole.rows_as_written, [*whole.body]
        self.origin = origin if table.one_of("x_m", "latitude") == "latitude" else None
        self._direction = table.one_of("bearing_deg", "azimuth_deg")
        self._directions_deg = table.numbers(self._direction)
        self._columns = dict(table.places)
        tilts_deg = table.numbers("downtilt_deg", required=False)
        if (table.filled("downtilt_deg") & np.isnan(tilts_deg)).any():  # it means something else
            del self._columns["downtilt_deg"]

    @property
    def is_compass(self) -> bool:
        """Whether its directions run clockwise from north, or else anticlockwise from +x."""
        return self._direction == "azimuth_deg"

    def direction_deg(self, row: int, turn_deg: float = 0.0) -> float:
        """A row's direction as the list gives it, after an anticlockwise turn."""
        return float(self._directions_deg[row] + (-turn_deg if self.is_compass else turn_deg)) % 360

    def new_direction_deg(self, bearing_deg: float) -> float:
        """A new sector's direction as the list would give it."""
        return (90 - bearing_deg if self.is_compass else bearing_deg) % 360

    def changed(
        self,
        turns_deg: Mapping[int, float],
        tilts_deg: Mapping[int, float],
        added: Sequence[NewSector],
        like: int,
        pin_ues: bool = False,
    ) -> bytes:
        """The list as a CSV file, in which every other cell is as it was.

        Parameters
        ----------
        turns_deg, tilts_deg
            By row: an anticlockwise turn, and the new mechanical downtilt.
        added
            Further rows. They have the radio of the row `like`.
        pin_ues
            Add the column that keeps dropped UEs where the list has them now.
        """
        table, columns = self._table, dict(self._columns)
        width = max(len(row) for row in (*self._header, *(row for _, row in self._body)))
        wanted = ["downtilt_deg"] * bool(tilts_deg or added) + ["name"] * bool(added)
        pin_ues &= bool(turns_deg or added) and not table.filled("ue_direction_deg").any()
        wanted += ["ue_direction_deg"] * pin_ues
        headings = [name for name in wanted if name not in columns]
        columns |= {name: width + k for k, name in enumerate(headings)}

        def padded(row: list[str]) -> list[str]:
            kept = row if table.delimiter else map(_text_unless_number, row)
            return [*kept, *[""] * (width + len(headings) - len(row))]

        header, body = [*map(padded, self._header)], {line: padded(row) for line, row in self._body}
        header[0][width:] = headings
        listed = [body[line] for line in table.lines]
        for sector_cells in listed if pin_ues else ():
            sector_cells[columns["ue_direction_deg"]] = sector_cells[columns[self._direction]]
        for row, turn_deg in turns_deg.items():
            listed[row][columns[self._direction]] = self._number(self.direction_deg(row, turn_deg))
        for row, tilt_deg in tilts_deg.items():
            listed[row][columns["downtilt_deg"]] = self._number(tilt_deg)
        titles = (padded(row)[: len(row)] for _, row in self._titles)
        rows = [*titles, *header, *body.values()]
        for sector in added:
            radio = {name: listed[like][columns[name]] for name in _OF_THE_RADIO if name in columns}
            rows.append(padded([]))
            for name, cell in (radio | self._cells(sector)).items():
                if name in columns:
                    rows[-1][columns[name]] = cell
        delimiter = table.delimiter.strip(" ") or ","
        csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
        # Without the mark, Excel takes a file for its own code page.
        return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")

    def _cells(self, sector: NewSector) -> dict[str, str]:
        x_m, y_m, height_m = sector.place_m
        place = {"x_m": self._number(x_m), "y_m": self._number(y_m)}
        if self.origin:
            degrees = zip(
                ("latitude", "longitude"), positions.to_earth(x_m, y_m, self.origin), strict=True
            )
            place = {name: self._marked(f"{value:.7f}") for name, value in degrees}
        return place | {
            "site": cells.as_text(sector.mast),
            "name": cells.as_text(sector.name),
            "height_m": self._number(height_m),
            self._direction: self._number(self.new_direction_deg(sector.bearing_deg)),
            "downtilt_deg": self._number(sector.downtilt_deg),
        }

    def _number(self, value: float) -> str:
        """With two decimals at most, since a third could be taken for thousands."""
        return self._marked(f"{value:z.2f}".rstrip("0").rstrip("."))

    def _marked(self, number: str) -> str:
        return number.replace(".", ",") if self._table.decimal_marks == {","} else number


def _text_unless_number(cell: str) -> str:
    return cells.as_text(cell) if cells.parse_number(cell) is None else cell
