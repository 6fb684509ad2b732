"""One request from a row of a table, or from a line of a log."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError, listing
from agentd.formats import access_logs
from agentd.formats.access_logs import Fields
from agentd.formats.notes import leave_note, record_layout
from agentd.formats.tables.columns import blank_header, describe
from agentd.formats.tables.dialect import Dialect
from agentd.formats.tables.filters import matches
from agentd.formats.tables.rows import Row
from agentd.formats.tables.times import TimeColumn
from agentd.workloads.caching.headers import ROLES, Columns, is_header, named_roles, numbered_roles

_LEFT_OUT = "requests that have one of the codes in missing are left out"


class Request(NamedTuple):
    user: str | None
    file: str
    weight: float
    """The row's count, or 1."""
    time: float | None
    size: float | None = None
    """Where sizes are asked for, and this line tells it."""


class RequestColumns:
    """What a table's first rows say. A column that is asked for must be there."""

    def __init__(self, first: Row, given: Columns = Columns(), below: Sequence[Row] = ()) -> None:  # noqa: B008 (it is frozen)
        self.has_header, self._filters = is_header(first, given, below), given.filters
        self.header = header = first if self.has_header else blank_header(first)
        at = (
            named_roles(first, given, below)
            if self.has_header
            else numbered_roles(first, header, given, below)
        )
        used = *at.values(), *given.filters.tested(header)
        if idle := [n for n in given.filters.chosen(header) or () if n not in used]:
            remedy = (
                "Name it in user_column, count_column or time_column, or remove it from columns"
            )
            raise InputError(header.place, f"{header.titles(idle)} has no role", remedy)
        describe(header, "a row for each request", **at)
        assert at["file"] is not None
        self.user, self.file = at["user"], at["file"]
        self.count, self.size = at["count"], at["size"]
        self.time = None if (n := at["time"]) is None else TimeColumn(n, header.cells[n])
        self._is_wanted = given.filters.test(header)
        self._needed = [n for role, n in at.items() if n is not None and role != "size"]

    def requests(self, rows: Iterable[Row]) -> Iterator[Request]:
        return self._requests(self._filters.kept(self.header, rows))

    def parse_line(self, line: str, number: int) -> Request | None:
        """One further line of the file. None if it is blank, a comment, the header or unwanted."""
        rows = (
            row for row in self.header.rows_below([line], number) if row.cells != self.header.cells
        )
        return next(self._requests(filter(self._is_wanted, rows)), None)

    def _requests(self, rows: Iterable[Row]) -> Iterator[Request]:
        rows = filter(self._is_whole, rows) if self._filters.missing else rows
        for row in self.time.previewed(rows) if self.time else rows:
            yield Request(
                None if self.user is None else row.name(self.user, "user"),
                row.name(self.file, "file"),
                1.0 if self.count is None else row.amount(self.count, "count"),
                self.time.seconds(row) if self.time else None,
                None if self.size is None else _size(row, self.size),
            )

    def _is_whole(self, row: Row) -> bool:
        if has_gap := any(matches(row.cells[n], self._filters.missing or ()) for n in self._needed):
            leave_note(row.path, _LEFT_OUT)
        return not has_gap


class LogFields:
    """Reads the lines of one log."""

    def __init__(self, path: Path, given: Columns) -> None:
        if given.filters.columns:
            raise InputError(path, "a log has no columns to choose from", "Remove columns")
        given.filters.refuse_sheet(path)
        self._path = path
        self._given = given
        self._dialect = given.filters.with_gaps(Dialect())
        self._time = TimeColumn(0)
        self._is_described = False

    def is_wanted(self, fields: Fields, number: int) -> bool:
        """By `where`, whose keys are a line's fields, or the usual names for them."""
        return all(
            matches(
                self._cell(
                    fields, key if key in access_logs.NAMES else "file", key, number, "where"
                )
                or "",
                wanted,
            )
            for key, wanted in (self._given.filters.where or {}).items()
        )

    def request(self, fields: Fields, number: int) -> Request | None:
        """None for one that no cache could have answered."""
        if not access_logs.is_cacheable(fields):
            return None
        cells = [
            self._cell(fields, role, name, number, f"{role}_column")
            for role, name in self._given.by_role.items()
        ]
        user, file, count, time, size = cells
        if not file:
            problem = f"it names no file; its fields are {listing(fields)}"
            raise InputError(f"{self._path}, line {number}", problem, "Set file_column to one")
        if not self._is_described:
            self._describe(fields)
        codes = self._given.filters.missing
        if codes and any(cell and matches(cell, codes) for cell in cells[:-1]):
            leave_note(self._path, _LEFT_OUT)
            return None
        row = Row(self._path, number, [time or "", count or "1", size or ""], self._dialect)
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

    def _describe(self, fields: Fields) -> None:
        self._is_described, given = True, self._given.by_role
        roles = (role for role in ROLES if role != "size" or given[role])
        names = {role: access_logs.name_of(fields, role, str(given[role] or "")) for role in roles}
        said = (f"{role}: the field {name}" for role, name in names.items() if name)
        record_layout(self._path, "a log, with a request on each line", *said)

    def _cell(
        self, fields: Fields, meaning: str, name: object, number: int, key: str
    ) -> str | None:
        if (
            cell := access_logs.field(fields, meaning, str(name) if name else None)
        ) is None and name:
            problem = f"it has no field {name!r}, only {listing(fields)}"
            raise InputError(f"{self._path}, line {number}", problem, f"Change {key}")
        return cell


def _size(row: Row, column: int) -> float | None:
    """None if it is not told. Servers write 0 or a dash where they sent no body."""
    size = math.nan if row.cells[column] == "-" else row.number(column)
    if size < 0:
        raise row.complaint(column, "is not a size", "Give a number that is 0 or more")
    return size if size > 0 else None
