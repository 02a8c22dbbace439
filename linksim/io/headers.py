"""Find a table's header, and match its headings to the columns that a reader wants."""

import difflib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

from linksim.errors import InputError
from linksim.io import cells
from linksim.io.text import shown
from linksim.io.workbook import Row

MAX_TITLE_ROWS = 100

# The ways to write each unit, by the last word of a column's name.
UNITS = {
    "deg": "°|deg|degrees?",
    "rad": "rad|radians?",
    "m": "m|met(?:er|re)s?",
    "cm": "cm",
    "mm": "mm",
    "db": "db",
    "dbm": "dbm",
    "dbi": "dbi",
    "ms": "ms|milliseconds?",
    "s": "s|sec|seconds?",
}
_OTHER_UNITS = "ft|feet|km|m?w|watts?|dbw|dbd|[kmg]?hz|m/s|km/h|mph|%|min|lin|linear|utc"
_ANY_UNIT = re.compile("|".join([*UNITS.values(), _OTHER_UNITS]))


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for. Case and punctuation do not count in a heading.

    If it is absent, a heading with one of its `hints` is refused, since ignoring `power_w` would
    give every sector the default power. A `loose` heading usually means this column. It is used
    only if no better one is there, and means something else if none of its cells can be read.
    """

    name: str  # As in the manual and in messages. Its last word is its unit, if it has one.
    aliases: tuple[str, ...] = ()  # Other headings that can only mean this column.
    low: float = -math.inf
    high: float = math.inf
    hints: tuple[str, ...] = ()
    hemispheres: str = ""  # "NS" for a latitude, and "EW" for a longitude.
    loose: tuple[str, ...] = ()  # Best first. They may include `name`.

    @cached_property
    def firm_keys(self) -> frozenset[str]:
        name = () if self.name in self.loose else (self.name,)
        return frozenset(map(key, (*name, *self.aliases)))

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The keys of all the column's headings, best first."""
        return (*self.firm_keys, *map(key, self.loose))

    @property
    def unit(self) -> str | None:
        """A regular expression for the column's unit, if it has one."""
        return UNITS.get("deg" if self.hemispheres else self.name.rpartition("_")[2])


@dataclass(frozen=True)
class Header:
    """The best header of a table, and the rows under it.

    `rows_as_written` holds the header's row, and the row of units if there is one. `score` counts
    the columns that it names: first by firm headings, then by any. `titles` stand above it.
    """

    headings: list[str]
    rows_as_written: list[list[str]]
    score: tuple[int, int]
    body: Iterator[Row]
    titles: Sequence[Row] = ()


def key(heading: str) -> str:
    """Reduce a heading to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", cells.tidy(heading[:200]).casefold())


def in_degrees(*stems: str) -> tuple[str, ...]:
    """The headings of an angle: each stem with and without its unit."""
    return tuple(f"{stem}_{unit}" for stem in stems for unit in ("deg", "degrees", ""))


def find_header(rows: Iterator[Row], columns: Sequence[Column]) -> Header:
    """Choose the row that names the most columns, or else the first of the widest rows.

    A header must name two columns. If no row does, the score is (0, 0).
    """
    head: list[Row] = []
    try:
        head.extend(islice(rows, MAX_TITLE_ROWS + 2))
    except InputError as error:
        # Under a wrong delimiter this means nothing, so it waits until these rows are used.
        rows = _raising(error)
    by_key = {spelling: column for column in columns for spelling in column.keys}
    best, best_rank = Header([], [], (0, 0), rows), ((0, 0), 0)
    for place, (_, row) in enumerate(head[: MAX_TITLE_ROWS + 1]):
        written = [row, *(below for _, below in head[place + 1 : place + 2] if _is_units(below))]
        headings = _add_units(row, written[1], by_key) if len(written) > 1 else row
        score = _score(headings, by_key)
        rank = score, 0 if any(score) else sum(map(bool, row))
        if rank > best_rank:
            body = chain(head[place + len(written) :], rows)
            best, best_rank = Header(headings, written, score, body, head[:place]), rank
    return best


def match_headings(headings: list[str], columns: Sequence[Column], source: str) -> dict[str, int]:
    """The place among the headings of each column that the table has."""
    keys = [key(heading) for heading in headings]
    places = {}
    for column in columns:
        firm = [place for place, found in enumerate(keys) if found in column.firm_keys]
        if len(firm) > 1:
            first, second = (shown(headings[place]) for place in firm[:2])
            raise InputError(
                f"{source}: columns {first} and {second} both give {column.name}; keep one"
            )
        for spelling in column.keys:
            if spelling in keys:
                places[column.name] = keys.index(spelling)
                break
    return places


def resembles(heading: str, names: Sequence[str], hints: Sequence[str]) -> bool:
    """Whether a heading has a word of `hints`, or is nearly one of `names`."""
    hinted = set(re.findall("[a-z]+", heading.lower())) & set(hints)
    return bool(hinted or difflib.get_close_matches(key(heading), map(key, names), cutoff=0.85))


def listed(headings: Sequence[str], limit: int = 20) -> str:
    """Headings as a message lists them."""
    given = [shown(heading) for heading in headings if heading]
    more = f" and {len(given) - limit} more" if len(given) > limit else ""
    return ", ".join(given[:limit]) + more


def _raising(error: InputError) -> Iterator[Row]:
    yield from ()
    raise error


def _score(headings: list[str], by_key: dict[str, Column]) -> tuple[int, int]:
    known = [found for found in map(key, headings) if found in by_key]
    firm = len({by_key[found].name for found in known if found in by_key[found].firm_keys})
    every = len({by_key[found].name for found in known})
    return firm if firm > 1 else 0, every if every > 1 else 0


def _unit(cell: str) -> str:
    unit = cells.tidy(cell[:100]).lower().strip("()[] ")
    return "" if unit in cells.BLANKS else unit


def _is_units(row: list[str]) -> bool:
    """Whether a row holds units such as `m` and `[deg]`, or dashes, and no numbers."""
    units = [unit for unit in map(_unit, row) if unit]
    known = sum(bool(_ANY_UNIT.fullmatch(unit)) for unit in units)
    has_number = any(re.match(r"[-+.]?\d", unit) for unit in units)
    return known >= len(units) / 3 and not has_number and not row[0].startswith("#")


def _add_units(headings: list[str], units: list[str], by_key: dict[str, Column]) -> list[str]:
    """Join each heading and its unit, so that a column in another unit is not taken as it is."""
    joined = list(headings)
    for place, (heading, unit) in enumerate(zip(headings, map(_unit, units), strict=False)):
        if not heading or not _ANY_UNIT.fullmatch(unit):
            continue
        name = next((name for name, forms in UNITS.items() if re.fullmatch(forms, unit)), unit)
        column, with_unit = by_key.get(key(heading)), f"{heading} ({name})"
        agrees = column is not None and re.fullmatch(column.unit or ".*", unit)
        if not agrees or by_key.get(key(with_unit), column) is not column:
            joined[place] = with_unit
    return joined
