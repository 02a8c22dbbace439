"""Read a table from CSV, in its many dialects, or from an .xlsx workbook."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from linksim.core.text import in_words
from linksim.errors import InputError
from linksim.io import cells, headers
from linksim.io.headers import Column, Header
from linksim.io.text import (
    ColumnUse,
    PathLike,
    UserFile,
    decode,
    read_bytes,
    refuse_ambiguous,
    shown,
    warn,
)
from linksim.io.workbook import MAX_COLUMNS, Row, read_sheets

__all__ = ["Column", "Table", "read_table", "table_of_rows", "whole_table"]

MAX_LINE_LENGTH = 100_000
_DELIMITERS = ",;\t| "
_FLAGS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.I)


@dataclass(frozen=True)
class Table:
    """The cells of the columns that were found. It keeps track of which columns are read."""

    path: PathLike
    source: str  # The file, and the sheet of a workbook, as messages name them.
    columns: dict[str, Column]  # Those that were looked for.
    headings: list[str]  # All of them, as the file spells them.
    places: dict[str, int]  # Where among the headings each column was found.
    text: dict[str, list[str]]
    lines: list[int]  # Each row's line number in the file.
    delimiter: str  # Empty for a workbook.
    unheaded: set[int] = field(default_factory=set)  # The places of cells without a heading.
    _used: set[str] = field(default_factory=set)
    _unreadable: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.text

    def error(self, row: int, message: str) -> InputError:
        """An error that names the file and the line of a row."""
        return InputError(f"{self.source}, {self.where([row])}: {message}")

    def where(self, rows: Sequence[int] | NDArray[np.integer]) -> str:
        """Rows as a message names them, such as "lines 2, 3 and 7"."""
        word = "line" if self.delimiter else "row"
        return f"{word}{'s' * (len(rows) > 1)} {in_words([self.lines[k] for k in rows], most=6)}"

    def heading(self, name: str) -> str:
        return self.headings[self.places[name]]

    def is_loose(self, name: str) -> bool:
        return headers.key(self.heading(name)) not in self.columns[name].firm_keys

    def keep_rows(self, rows: Sequence[int] | NDArray[np.integer]) -> None:
        self.lines[:] = [self.lines[row] for row in rows]
        for text in self.text.values():
            text[:] = [text[row] for row in rows]

    def one_of(self, *names: str) -> str:
        """Which of these columns the table has. It must have exactly one, loose ones aside."""
        found = [name for name in names if name in self]
        found = [name for name in found if not self.is_loose(name)] or found[:1]
        if len(found) > 1:
            raise InputError(f"{self.source}: has both {found[0]} and {found[1]}; keep one")
        if not found:
            have = headers.listed(self.headings)
            raise InputError(f"{self.source}: needs a column {' or '.join(names)}; it has {have}")
        return found[0]

    def refuse_lookalikes(self, name: str, hints: tuple[str, ...]) -> None:
        """Stop at a heading that seems meant for the absent column `name`."""
        known = {spelling for column in self.columns.values() for spelling in column.keys}
        for heading in self.headings:
            is_known = headers.key(heading) in known
            if not is_known and headers.resembles(heading, name.split(" or "), hints):
                raise InputError(f"{self.source}: {_not_understood(heading, name)}")

    def report_columns(self, *, redundant: tuple[str, ...] = ()) -> None:
        """Give one warning that names every column that has not been read. Call this last.

        One that seems meant for an absent column, as `TxPower` for `power_dbm`, is refused. The
        `redundant` ones only repeat what was read, and count as used. A `UserFile` keeps the
        outcome.
        """
        names = {self.places[name]: name for name in (*redundant, *self._used) if name in self}
        used = {self.headings[place]: names[place] for place in sorted(names)}
        unused = [text for place, text in enumerate(self.headings) if text and place not in names]
        unused += [f"column {place + 1} (no heading)" for place in sorted(self.unheaded)]
        if isinstance(self.path, UserFile):
            self.path.columns[self.path.path] = ColumnUse(used, tuple(unused))
        if not unused:
            return
        for name, column in self.columns.items():
            words = [hint for hint in column.hints if len(hint) > 3 and name not in self]
            alike = [text for text in unused if any(word in text.lower() for word in words)]
            if alike:
                refuse_ambiguous(self.path, _not_understood(alike[0], name))
        advice = list(self._unreadable.values())
        subject = "these columns are" if len(unused) > 1 else "this column is"
        message = f"{subject} not used: {headers.listed(unused, MAX_COLUMNS)}"
        warn(self.path, message + (f" ({'; '.join(advice)})" if advice else ""))

    def words(self, name: str) -> tuple[str, ...]:
        """A column's texts. They are empty where the column or a cell is not given."""
        self._used.add(name)
        text = self.text.get(name, [""] * len(self))
        return tuple(unicodedata.normalize("NFC", " ".join(cell.split())) for cell in text)

    def numbers(self, name: str, *, required: bool = True) -> NDArray[np.float64]:
        """A column's numbers, each within the column's range.

        Unless the column is `required`, it may be absent or have empty cells, which give NaN.
        """
        if not required and name not in self:
            return np.full(len(self), np.nan)
        column, text = self.columns[self.one_of(name)], self.text[name]
        known: dict[str, float] = {}
        try:
            for row, cell in enumerate(text):
                if cell not in known:
                    known[cell] = self._number(column, row, required)
        except InputError as error:
            if required or not self.is_loose(name):
                raise
            self._unreadable[name] = str(error).removeprefix(f"{self.source}, ")
            if any(re.match(r"[-+]?\.?\d", cell) for cell in text):
                refuse_ambiguous(self.path, self._unreadable[name])
            return np.full(len(self), np.nan)
        self._used.add(name)
        return np.array([known[cell] for cell in text])

    def degrees(
        self, name: str, *, required: bool = True, span_rad: float = 2 * math.pi
    ) -> NDArray[np.float64]:
        """A column of angles, which is refused if they look like radians and it states no unit.

        They do if none is larger than `span_rad`, the range of such an angle in radians, and
        they are not round numbers. Under a heading in degrees, they get a warning.
        """
        values = self.numbers(name, required=required)
        sizes = np.abs(values[~np.isnan(values)])
        is_round = np.allclose(sizes * 4, np.round(sizes * 4))
        if not is_round and span_rad / 50 < sizes.max() < span_rad + 0.02:
            heading = self.heading(name)
            doubt = (
                f"column {shown(heading)} must be in degrees, but its values look like radians: "
                f"the largest is {sizes.max():.4g}"
            )
            if re.search("deg|°", heading, re.I):
                warn(self.path, doubt)
            else:
                refuse_ambiguous(self.path, f"{doubt}. Convert them, or else name it {name}")
        return values

    def decibels(self, name: str) -> NDArray[np.float64]:
        """A column of gains. Stand-ins for a perfect null, such as -999 or -Inf, get its lowest."""
        text, low = self.text[self.one_of(name)], self.columns[name].low
        for row, cell in enumerate(text):
            is_usual = re.match(r"-?\d\d?(\.|$)", cell)
            if not is_usual and (
                cells.is_minus_infinity(cell) or (cells.parse_number(cells.tidy(cell)) or 0) < low
            ):
                text[row] = f"{low:g}"
        return self.numbers(name)

    def integers(self, name: str) -> NDArray[np.int64]:
        values = self.numbers(name)
        for row in np.flatnonzero(values % 1)[:1]:
            raise self.error(row, f"{name} is {values[row]:g}; it must be a whole number")
        return values.astype(np.int64)

    def flags(self, name: str) -> NDArray[np.float64]:
        """A yes-or-no column as 1 and 0, with NaN where it is not given."""
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.words(name)):
            word = cells.tidy(cell).lower()
            if word not in cells.BLANKS:
                value = _FLAGS.get(word, cells.parse_number(word))
                if value not in (0, 1):
                    allowed = "1 or 0, yes or no, true or false"
                    raise self.error(row, f"{name} is {shown(cell)}; it must be {allowed}")
                values[row] = value
        return values

    def filled(self, name: str) -> NDArray[np.bool_]:
        """Which rows have a value in a column."""
        text = self.text.get(name, [""] * len(self))
        return np.array([cells.tidy(cell).lower() not in cells.BLANKS for cell in text])

    def _number(self, column: Column, row: int, required: bool) -> float:
        written = self.text[column.name][row]
        cell = cells.tidy(written)
        if cell.lower() in cells.BLANKS and not required:
            return math.nan
        if column.hemispheres:
            value = cells.parse_coordinate(cell, column.hemispheres)
        else:
            if not cell[-1:].isdigit() and column.unit:
                cell = re.sub(f" ?({column.unit})$", "", cell.lower())
            value = cells.parse_number(cell)
        if value is not None and (mark := cells.doubtful_mark(cell)):
            value = self._decimal_or_thousands(column, row, mark, value)
        if value is None or not math.isfinite(value) or not column.low <= value <= column.high:
            found = shown(written) if written else "empty"
            span = f" from {column.low:g} to {column.high:g}" if column.high < math.inf else ""
            raise self.error(row, f"{column.name} is {found}; it must be a number{span}")
        return value

    def _decimal_or_thousands(self, column: Column, row: int, mark: str, decimal: float) -> float:
        """Decide whether the mark in a cell like `1,234` is decimal or separates thousands."""
        whole = float(round(decimal * 1000))
        if not column.low <= whole <= column.high:
            return decimal
        marks = self.decimal_marks
        if len(marks) == 1:
            return decimal if mark in marks else whole
        if not marks and mark == ("," if self.delimiter == ";" else "."):
            return decimal
        raise self.error(
            row,
            f"{column.name} is {shown(self.text[column.name][row])}, which could mean {decimal} or "
            f"{whole:.0f}; write {decimal:.4f} or {whole:.0f}",
        )

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The marks that the numbers prove to be decimal ones."""
        numeric = [name for name in self.text if self.columns[name].high < math.inf]
        numeric = [name for name in numeric if not self.is_loose(name)] or numeric
        written = set(chain.from_iterable(self.text[name] for name in numeric))
        marks = cells.decimal_marks(map(cells.tidy, written))
        # A workbook's stored numbers come with a point whatever its author types.
        return marks if self.delimiter else marks - {"."}


def read_table(path: PathLike, columns: Sequence[Column], *, max_rows: int, expected: str) -> Table:
    """Find a table's header, and take the wanted columns from under it.

    The content tells text from an .xlsx workbook, whatever the suffix. `expected` names the needed
    columns, for the message if no header is found. Call `report_columns` after reading.
    """
    return _table(path, columns, max_rows, *_best_reading(path, columns, expected))


def whole_table(path: PathLike, columns: Sequence[Column]) -> Header:
    """The header that `read_table` finds, with all cells above and below it."""
    return _best_reading(path, columns, "")[0]


def table_of_rows(
    path: PathLike, headings: list[str], rows: Sequence[Row], columns: Sequence[Column]
) -> Table:
    """A table of the numbered rows that were found in a file of another form, such as XML."""
    return _table(
        path, columns, len(rows), Header(headings, [], (0, 0), iter(rows)), str(path), ","
    )


def _not_understood(heading: str, name: str) -> str:
    return (
        f"column {shown(heading)} is not understood; name it {name} if it holds that (mind the "
        "unit), or else remove it"
    )


def _table(
    path: PathLike,
    columns: Sequence[Column],
    max_rows: int,
    header: Header,
    source: str,
    delimiter: str,
) -> Table:
    places = headers.match_headings(header.headings, columns, source)
    table = Table(
        path=path,
        source=source,
        columns={column.name: column for column in columns},
        headings=header.headings,
        places=places,
        text={name: [] for name in places},
        lines=[],
        delimiter=delimiter,
    )
    for column in columns:
        if column.hints and column.name not in table:
            table.refuse_lookalikes(column.name, column.hints)
    _fill(table, header, max_rows)
    return table


def _best_reading(
    path: PathLike, columns: Sequence[Column], expected: str
) -> tuple[Header, str, str]:
    """The header, source and delimiter of the sheet or CSV dialect that names the most columns."""
    data = read_bytes(path)
    readings: list[tuple[Iterator[Row], str, str]]
    if data.startswith(b"PK\x03\x04"):
        sheets = read_sheets(data, path)
        readings = [(iter(rows), f"{path}, sheet {name!r}", "") for name, rows in sheets.items()]
    else:
        text = decode(data, path)
        if not text.strip():
            raise InputError(f"{path}: is empty")
        readings = [(_csv_rows(text, mark, path), str(path), mark) for mark in _DELIMITERS]
    tried = [(headers.find_header(rows, columns), source, mark) for rows, source, mark in readings]

    # Spaces separate cells only if nothing else does, since headings contain them.
    found = [one for one in tried if one[0].score[0]] or [one for one in tried if one[0].score[1]]
    found.sort(key=lambda one: (one[2] != " ", one[0].score), reverse=True)
    if not found:
        tried.sort(
            key=lambda one: (one[2] != " " and len(one[0].headings) > 1, len(one[0].headings))
        )
        have = headers.listed(tried[-1][0].headings) if tried else ""
        raise InputError(
            f"{path}: has no header row that names the columns; it needs {expected}. The headings "
            f"found are {have or 'none'}"
        )
    if len(found) > 1 and not found[0][2]:
        raise InputError(
            f"{found[0][1]} and {found[1][1]} could both be the table; hide one, or save one on "
            "its own"
        )
    return found[0]


def _csv_rows(text: str, delimiter: str, path: PathLike) -> Iterator[Row]:
    lines = _lines(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("#").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    end = 0
    try:
        for row in reader:
            start, end = end + 1, reader.line_num
            if len(row) > MAX_COLUMNS:
                raise csv.Error(f"it has more than {MAX_COLUMNS} cells")
            if end > start and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                raise InputError(f'{path}, line {start}: a quote (") is opened and not closed')
            row = [cell.strip() for cell in row]
            if any(row):
                yield start, row
    except csv.Error as error:
        raise InputError(f"{path}, line {end + 1}: cannot be read as CSV: {error}") from None


def _lines(text: str) -> Iterator[str]:
    for match in re.finditer(r".*\n|.+", text):
        if match.end() - match.start() > MAX_LINE_LENGTH:
            raise csv.Error(f"it has more than {MAX_LINE_LENGTH:,} characters")
        yield match[0]


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a quoted cell of several lines has swallowed rows of the table."""
    return any(line.count(delimiter) >= max(width - 1, 2) for line in cell.split("\n")[1:])


def _fill(table: Table, header: Header, max_rows: int) -> None:
    """Add the rows under the header to the table, without comments and repeated headers."""
    width = max(place for place, heading in enumerate(table.headings) if heading) + 1
    places = [place for name, place in table.places.items() if not table.is_loose(name)]
    places = places or list(table.places.values())
    blanks = [place for place, heading in enumerate(table.headings[:width]) if not heading]
    last: list[str] = []
    short_rows = 0
    for line, row in header.body:
        if row in header.rows_as_written or _is_comment(row, places):
            continue
        if len(table) == max_rows:
            raise InputError(f"{table.source}: is over the limit of {max_rows:,} rows")
        table.lines.append(line)
        if table.delimiter and any(row[len(table.headings) :]):
            raise table.error(
                -1,
                f"has {len(row)} cells under a header of {width}; a cell that contains "
                f"{table.delimiter!r} needs quotes",
            )
        last = row
        short_rows += len(row) < width
        row = row + [""] * (width - len(row))
        if blanks or len(row) > width:
            table.unheaded.update(p for p in (*blanks, *range(width, len(row))) if row[p])
        for name, place in table.places.items():
            table.text[name].append(row[place])
    if not table.lines:
        raise InputError(f"{table.source}: has a header but no rows")
    if _SUMMARY.fullmatch(label := next(filter(None, last))):
        raise table.error(-1, f"{shown(label)} marks this row as a summary; remove the row")
    if table.delimiter and short_rows == 1 < len(table) and len(last) <= max(places):
        raise table.error(-1, f"has only {len(last)} of {width} cells; is the file cut short?")


def _is_comment(row: list[str], places: list[int]) -> bool:
    """Whether a row starts with `#` and has no numbers, which a site named `#1` would have.

    The fence of a table that was copied from Markdown counts too.
    """
    if not row[0].startswith(("#", "```")):
        return False
    return all(cells.parse_number(row[place]) is None for place in places if place < len(row))
