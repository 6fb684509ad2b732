"""Finished traces of requests for files, and the table of which caches each user can reach."""

import itertools
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agentd.errors import InputError, count
from agentd.formats.access_logs import fields_of
from agentd.formats.binary import kind_of
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import describe, peek
from agentd.formats.tables.names import note_lookalikes
from agentd.formats.tables.rows import unquoted
from agentd.formats.tables.table import Table, lines_of, parse_table, read_table, table_in
from agentd.formats.tables.times import note_serial_days
from agentd.formats.text import decode, read_bytes
from agentd.maths.arrays import Floats, Ints
from agentd.workloads.caching.headers import Columns
from agentd.workloads.caching.lines import LogFields, Request, RequestColumns

# A log may begin with a torn line, or a comment.
FIRST_LINES = 5
SAMPLE_ROWS = 100


@dataclass(frozen=True)
class Requests:
    """Names are in order of first appearance. Arrays but `sizes` have an entry for each row."""

    users: tuple[str, ...] | None
    """None with no user column, and then `user_of` is all zeros."""
    files: tuple[str, ...]
    user_of: Ints
    file_of: Ints
    counts: Floats
    times: Floats | None
    """In seconds."""
    sizes: dict[str, float]
    """The largest that is told of each file."""


def read_requests(path: Path, given: Columns = Columns()) -> Requests:  # noqa: B008 (it is frozen)
    """A table or a log. There may be no rows."""
    if isinstance(source := _log_or_table(path, given), str):
        requests = _logged(lines_of(source), path, given)
        has_users = has_times = False
    else:
        below, rest = peek(source[1], SAMPLE_ROWS)
        columns = RequestColumns(source[0], given, below)
        requests = columns.requests(itertools.chain([source[0]], rest))
        has_users, has_times = columns.user is not None, bool(columns.time)

    users: dict[str, int] = {}
    files: dict[str, int] = {}
    sizes: dict[str, float] = {}
    user_of, file_of, counts, times = array("q"), array("q"), array("d"), array("d")
    for request in requests:
        user_of.append(users.setdefault(request.user or "", len(users)))
        file_of.append(files.setdefault(request.file, len(files)))
        counts.append(request.weight)
        times.append(np.nan if request.time is None else request.time)
        if request.size:
            sizes[request.file] = max(request.size, sizes.get(request.file, 0))
    seconds = np.array(times) if has_times or (times and not np.isnan(times).any()) else None
    note_lookalikes(users, path, are_private=True)
    note_serial_days(seconds, path)
    return Requests(
        users=tuple(users) if has_users or any(users) else None,
        files=tuple(files),
        user_of=np.array(user_of, np.int64),
        file_of=np.array(file_of, np.int64),
        counts=np.array(counts),
        times=seconds,
        sizes=sizes,
    )


def _log_or_table(path: Path, given: Columns) -> str | Table:
    raw, heading = read_bytes(path), str(given.file or "file")
    if kind_of(raw):
        return table_in(raw, path, heading, filters=given.filters)
    text = decode(raw, path)
    if any(map(fields_of, itertools.islice(lines_of(text), FIRST_LINES))):
        return text
    given.filters.refuse_sheet(path)
    if re.match(r"\d+::\d+::", text):  # As MovieLens parts its cells.
        text = text.replace("::", "\t")
    return parse_table(text, path, heading, filters=given.filters)


def _logged(lines: Iterable[str], path: Path, given: Columns) -> Iterator[Request]:
    """A server's log has a few torn lines, which is no reason to refuse it."""
    reader, good, bad, passed = LogFields(path, given), 0, 0, 0
    complaint = None
    for number, line in enumerate(lines, start=1):
        try:
            if (fields := fields_of(line)) is None:
                if line.strip():
                    raise not_a_log_line(path, number)
            elif not reader.is_wanted(fields, number):
                continue
            elif request := reader.request(fields, number):
                good += 1
                yield request
            else:
                passed += 1
        except InputError as error:
            bad, complaint = bad + 1, complaint or error
    if complaint and bad > good:
        raise complaint
    if given.filters.where and not good + passed:
        raise InputError(path, "no line matches where", "Check how the log spells those values")
    if complaint:
        leave_note(None, f"{count(bad, 'bad line')} skipped, such as {unquoted(complaint)}")
    if passed:
        leave_note(path, f"{count(passed, 'request')} left out, which no cache could answer")


def not_a_log_line(path: Path, number: int) -> InputError:
    remedy = "Log in the common, combined or Squid format, or as JSON"
    return InputError(f"{path}, line {number}", "this is not a line of the log", remedy)


def read_reach(path: Path) -> list[tuple[str, str]]:
    """The distinct pairs of a user and a cache that can serve it, in the file's order."""
    header, rows = read_table(path, heading="cache")
    user, cache = header.column("user"), header.column("cache")
    rows = (row for row in rows if row.cells != header.cells)
    pairs = dict.fromkeys((row.name(user, "user"), row.name(cache, "cache")) for row in rows)
    if not pairs:
        raise InputError(path, "no user reaches a cache", "Add rows below the header")
    describe(header, user=user, cache=cache)
    users, caches = map(dict.fromkeys, zip(*pairs, strict=True))
    note_lookalikes(users, path, are_private=True)
    note_lookalikes(caches, path)
    return list(pairs)
