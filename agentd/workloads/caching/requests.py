"""Traces of requests for files, and the table of which caches each user can reach."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError
from agentd.formats.tables.table import Row, read_table
from agentd.formats.tables.times import TimeColumn, serial_warning
from agentd.formats.tables.typos import lookalike_warning
from agentd.maths.arrays import Floats, Ints


class Request(NamedTuple):
    user: str | None
    file: str
    weight: float
    """The row's count, or 1."""
    time: float | None


@dataclass(frozen=True)
class Requests:
    """Names are in order of first appearance. Each array has an entry for each row."""

    users: tuple[str, ...] | None
    """None with no user column, and then `user_of` is all zeros."""
    files: tuple[str, ...]
    user_of: Ints
    file_of: Ints
    counts: Floats
    times: Floats | None
    """In seconds."""
    notes: tuple[str, ...] = ()


class RequestColumns:
    """What a trace's header says. A column that is asked for by name must be there."""

    def __init__(
        self,
        header: Row,
        *,
        user: str | None = None,
        file: str | None = None,
        count: str | None = None,
        time: str | None = None,
    ) -> None:
        def find(name: str | None, default: str) -> int | None:
            return header.column(name) if name else header.optional_column(default)

        self.header = header
        self.file = header.column(file or "file")
        self.user = find(user, "user")
        self.count = find(count, "count")
        self.time = None if (column := find(time, "time")) is None else TimeColumn(column)

    def requests(self, rows: Iterable[Row]) -> Iterator[Request]:
        """A repeated header, as in logs that were joined, is passed over."""
        rows = (row for row in rows if row.cells != self.header.cells)
        for row in self.time.previewed(rows) if self.time else rows:
            yield Request(
                None if self.user is None else row.name(self.user, "user"),
                row.name(self.file, "file"),
                1.0 if self.count is None else _count(row, self.count),
                self.time.seconds(row) if self.time else None,
            )

    def parse_line(self, line: str, number: int) -> Request | None:
        """One further line of the file. None if it is blank, a comment or the header."""
        return next(self.requests(self.header.rows_below([line], number)), None)


def read_requests(
    path: Path,
    *,
    user: str | None = None,
    file: str | None = None,
    count: str | None = None,
    time: str | None = None,
) -> Requests:
    """The keywords name the columns, where they are called something else. There may be no rows."""
    header, rows = read_table(path, heading=file or "file")
    columns = RequestColumns(header, user=user, file=file, count=count, time=time)
    users: dict[str, int] = {}
    files: dict[str, int] = {}
    user_of, file_of, counts, times = array("q"), array("q"), array("d"), array("d")
    for request in columns.requests(rows):
        user_of.append(users.setdefault(request.user or "", len(users)))
        file_of.append(files.setdefault(request.file, len(files)))
        counts.append(request.weight)
        times.append(request.time or 0.0)
    seconds = np.array(times) if columns.time else None
    return Requests(
        users=None if columns.user is None else tuple(users),
        files=tuple(files),
        user_of=np.array(user_of, np.int64),
        file_of=np.array(file_of, np.int64),
        counts=np.array(counts),
        times=seconds,
        notes=header.dialect.notes + lookalike_warning(users, path) + serial_warning(seconds, path),
    )


def read_reach(path: Path) -> list[tuple[str, str]]:
    """The distinct pairs of a user and a cache that can serve it, in the file's order."""
    header, rows = read_table(path, heading="cache")
    user, cache = header.column("user"), header.column("cache")
    rows = (row for row in rows if row.cells != header.cells)
    pairs = dict.fromkeys((row.name(user, "user"), row.name(cache, "cache")) for row in rows)
    if not pairs:
        raise InputError(path, "no user reaches a cache", "Add rows below the header")
    return list(pairs)


def _count(row: Row, column: int) -> float:
    if not (count := row.number(column)) >= 0:
        raise row.complaint(column, "is not a count", "Give a number that is 0 or more")
    return count
