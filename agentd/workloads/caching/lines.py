"""One request from a row of a table, or from a line of a log."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError, listing
from agentd.formats import access_logs
from agentd.formats.access_logs import Fields
from agentd.formats.tables.table import Row, is_number
from agentd.formats.tables.times import TimeColumn, is_time
from agentd.formats.text import leave_note

# A row with one of these is a header, though perhaps not one that will do.
_HEADINGS = {name.casefold() for names in access_logs.NAMES.values() for name in names}
_HEADINGS |= {"name", "id", "key", "object", "host", "date", "request", "hits"}


class Request(NamedTuple):
    user: str | None
    file: str
    weight: float
    """The row's count, or 1."""
    time: float | None
    size: float | None = None
    """Where sizes are asked for, and this line tells it."""


class Columns(NamedTuple):
    """What the user calls them: by name, or by number from 1."""

    user: str | int | None = None
    file: str | int | None = None
    count: str | int | None = None  # type: ignore[assignment]
    time: str | int | None = None
    size: str | int | None = None


class RequestColumns:
    """What a table's first row says. A column that is asked for must be there."""

    def __init__(self, first: Row, given: Columns = Columns()) -> None:  # noqa: B008 (a tuple)
        self.header = first
        self.has_header = is_header(first, given)
        self.notes: tuple[str, ...] = ()
        at = _named(first, given) if self.has_header else _numbered(first, given)
        if at["file"] is None:
            at = _inferred(first, at, has_sizes=given.size is not None)
            said = ", ".join(f"{key}_column = {n + 1}" for key, n in at.items() if n is not None)
            self.notes = (f"{first.path}: it has no header, and is read as with {said}",)
            leave_note(self.notes[0])
        assert at["file"] is not None
        self.user, self.file = at["user"], at["file"]
        self.count, self.size = at["count"], at["size"]
        self.time = None if at["time"] is None else TimeColumn(at["time"])

    def requests(self, rows: Iterable[Row]) -> Iterator[Request]:
        """A repeated header, as in logs that were joined, is passed over."""
        rows = (row for row in rows if not self.has_header or row.cells != self.header.cells)
        for row in self.time.previewed(rows) if self.time else rows:
            yield Request(
                None if self.user is None else row.name(self.user, "user"),
                row.name(self.file, "file"),
                1.0 if self.count is None else row.amount(self.count, "count"),
                self.time.seconds(row) if self.time else None,
                None if self.size is None else _size(row, self.size),
            )

    def parse_line(self, line: str, number: int) -> Request | None:
        """One further line of the file. None if it is blank, a comment or the header."""
        return next(self.requests(self.header.rows_below([line], number)), None)


class LogFields:
    """Reads the lines of one log."""

    def __init__(self, path: Path, given: Columns) -> None:
        self._path = path
        self._given = given
        self._time = TimeColumn(0)

    def request(self, fields: Fields, number: int) -> Request | None:
        """None for one that no cache could have answered."""
        if not access_logs.is_cacheable(fields):
            return None
        user, file, count, time, size = (self._cell(fields, key, number) for key in Columns._fields)
        if not file:
            problem = f"it names no file; its fields are {listing(fields)}"
            raise InputError(f"{self._path}, line {number}", problem, "Set file_column to one")
        row = Row(self._path, number, [time or "", count or "1", size or ""])
        has_size = (
            self._given.size and access_logs.field(fields, "status") not in access_logs.PARTIAL
        )
        return Request(
            user or None,
            file,
            row.amount(1, "count"),
            self._time.seconds(row) if time else None,
            _size(row, 2) if has_size else None,
        )

    def _cell(self, fields: Fields, key: str, number: int) -> str | None:
        name = getattr(self._given, key)
        if (cell := access_logs.field(fields, key, name and str(name))) is None and name:
            problem = f"it has no field {name!r}, only {listing(fields)}"
            raise InputError(f"{self._path}, line {number}", problem, f"Change {key}_column")
        return cell


def is_header(first: Row, given: Columns) -> bool:
    cells = {cell.casefold() for cell in first.cells}
    if str(given.file or "file").casefold() in cells and not isinstance(given.file, int):
        return True
    if any(re.search(r"^[\d/]|://", cell) for cell in cells):
        return False
    return bool(_HEADINGS & cells) or any(one and not str(one).isdecimal() for one in given)


def _named(header: Row, given: Columns) -> dict[str, int | None]:
    def find(key: str, name: str | int | None) -> int | None:
        if name is None:
            return None if key == "size" else header.optional_column(key)
        if isinstance(name, str) and (not name.isdecimal() or name in header.cells):
            return header.column(name)
        return _position(header, key, int(name))

    asked = given._replace(file=given.file or "file")._asdict()
    return {key: find(key, name) for key, name in asked.items()}


def _numbered(first: Row, given: Columns) -> dict[str, int | None]:
    return {
        key: _position(first, key, int(name)) if str(name).isdecimal() else None
        for key, name in given._asdict().items()
    }


def _position(row: Row, key: str, number: int) -> int:
    if not 1 <= number <= len(row.cells):
        problem = f"there is no column {number}"
        raise InputError(row.place, problem, f"Set {key}_column to 1 to {len(row.cells)}")
    return number - 1


def _inferred(row: Row, known: dict[str, int | None], has_sizes: bool) -> dict[str, int | None]:
    """From a row of data: a date is the time, a path the file, and other text the user."""
    at, cells = dict(known), row.cells

    def free() -> list[int]:
        return [n for n in range(len(cells)) if n not in at.values()]

    def looks_like_time(n: int) -> bool:
        if is_number(cells[n]):
            return len(cells) > 1 and (row.number(n) > 5e8 or (n == 0 and len(cells) > 2))
        return is_time(row, n)

    if at["time"] is None:
        at["time"] = next(filter(looks_like_time, free()), None)
    texts = [n for n in free() if cells[n] and not is_number(cells[n])] or free()[:2]
    paths = [n for n in texts if re.search(r"^/|://", cells[n])] or texts[:2][::-1]
    at["file"] = next(iter(paths), None)
    if at["user"] is None:
        at["user"] = next((n for n in texts if n != at["file"]), None)
    if has_sizes and at["size"] is None:
        at["size"] = next((n for n in reversed(free()) if is_number(cells[n])), None)
    if at["file"] is None or (has_sizes and at["size"] is None):
        remedy = "Add a header, or number the columns as in file_column = 2"
        raise InputError(row.place, "it has no header, and its columns cannot be told", remedy)
    return at


def _size(row: Row, column: int) -> float | None:
    """None if it is not told. Servers write 0 or a dash where they sent no body."""
    size = math.nan if row.cells[column] == "-" else row.number(column)
    if size < 0:
        raise row.complaint(column, "is not a size", "Give a number that is 0 or more")
    return size if size > 0 else None
