"""Tables of positions: in a plane, or as latitudes and longitudes."""

import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError
from agentd.formats.notes import leave_note
from agentd.formats.tables import columns
from agentd.formats.tables.names import distinct_names, note_lookalikes, refuse_totals
from agentd.formats.tables.numerals import is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import commented_header, read_table

Point = tuple[float, float]

_LATITUDE = re.compile(r"(.*[ _.])?lat(itude)?([ _(\[].*)?", re.IGNORECASE)
_LONGITUDE = re.compile(r"(.*[ _.])?(lon|lng|long|longitude)([ _(\[].*)?", re.IGNORECASE)
_NAME = re.compile(r"(sensor|node|station|site|mote|device|host)[ _]?(id|name)?", re.IGNORECASE)


class Positions(NamedTuple):
    names: tuple[str, ...]
    points: list[Point]
    """As x and y, or as longitude and latitude."""
    are_degrees: bool
    """Whether the header says so."""
    header: Row
    columns: tuple[int | None, int, int]
    """Of the name and the two coordinates."""

    def describe(self, first: str, second: str) -> None:
        name, x, y = self.columns
        columns.describe(self.header, "positions", name=name, **{first: x, second: y})


def read_positions(path: Path, most: int) -> Positions:
    """Rows of name, x and y. Rows of x and y alone are named from 0."""
    first, rest = read_table(path, heading="x")
    if first.dialect.has_header or not all(map(is_number, first.cells[-2:])):
        header, rows = first, []
    elif first.dialect.comment and _degrees(commented_header(first)):
        header, rows = commented_header(first), [first]
    else:
        header, rows = columns.blank_header(first), [first]
    rows += itertools.islice(rest, most - len(rows))
    if next(rest, None):
        raise InputError(path, "it has too many agents", f"Give at most {most:,}")

    x, y, are_degrees = _coordinates(header)
    label = _name_column(header, x, y)
    names = [str(n) if label is None else row.name(label, "agent") for n, row in enumerate(rows)]
    refuse_totals(names[-1:], path)
    note_lookalikes(names, path)
    if header.optional_column("z") is not None:
        leave_note(path, "z is passed over, so distances are those in the plane")
    limits = (360, 90) if are_degrees else (math.inf, math.inf)
    points = [(_coordinate(row, x, limits[0]), _coordinate(row, y, limits[1])) for row in rows]
    distinct = distinct_names(names, "agent", path) if names else ()
    positions = Positions(distinct, points, are_degrees, header, (label, x, y))
    positions.describe(*("longitude", "latitude") if are_degrees else ("x", "y"))
    return positions


def _degrees(header: Row) -> tuple[int, int] | None:
    longitudes, latitudes = (
        [n for n, cell in enumerate(header.cells) if name.fullmatch(cell)]
        for name in (_LONGITUDE, _LATITUDE)
    )
    return (longitudes[0], latitudes[0]) if len(longitudes) == len(latitudes) == 1 else None


def _coordinates(header: Row) -> tuple[int, int, bool]:
    width = len(header.cells)
    if not any(header.cells):
        if width not in (2, 3):
            remedy = "Start with a header such as name,x,y or name,latitude,longitude"
            raise InputError(header.place, "it is not clear which columns are the position", remedy)
        return width - 2, width - 1, False
    if header.optional_column("x") is None and (degrees := _degrees(header)):
        return *degrees, True
    return header.column("x"), header.column("y"), False


def _name_column(header: Row, x: int, y: int) -> int | None:
    others = [n for n in range(len(header.cells)) if n not in (x, y)]
    named = [n for n in others if header.cells[n].lower() in ("name", "agent", "id")]
    free = [n for n in columns.without_index(header, others) if header.cells[n].lower() != "z"]
    if free and header.cells[free[0]].lower() == "index":
        named += [n for n in free if _NAME.fullmatch(header.cells[n])]
    return next(iter(named or free or [n for n in others if not header.cells[n]]), None)


def _coordinate(row: Row, column: int, limit: float) -> float:
    if math.isnan(number := row.number(column)):
        raise row.complaint(column, "is not a coordinate", "Give every agent a position")
    if abs(number) > limit:
        raise row.complaint(column, f"is beyond {limit:g} degrees", "Check the columns' names")
    return number
