"""A finished trace or log, and what reads a growing one."""

import itertools
from array import array
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, count
from agentd.inputs.follower import Follower
from agentd.inputs.notes import leave_note
from agentd.inputs.options import Options
from agentd.inputs.requests.logs import LogLines, Request, UnreadOutcomeError, is_log
from agentd.inputs.requests.traces import RULE, TraceRows
from agentd.inputs.tables import Table
from agentd.inputs.tables.dialect import SAMPLE_LINES
from agentd.inputs.tables.table import head_of
from agentd.inputs.text import TextSource, lines_of, read_source
from agentd.maths.arrays import Floats, Ints


@dataclass(frozen=True)
class Requests:
    """Names are in order of first appearance. Arrays but `sizes` have an entry for each row."""

    users: tuple[str, ...] | None
    """This is None if there is no user column, and then `user_of` is all zeros."""
    files: tuple[str, ...]
    user_of: Ints
    file_of: Ints
    counts: Floats
    times: Floats | None
    """The times are in seconds."""
    sizes: dict[str, float]
    """Each file has the largest size that any row gives it."""


class RequestFile(NamedTuple):
    """A table or a log, with what the launch says of it."""

    path: Path
    options: Options = Options()
    known_users: Container[str] = ()
    """These are the users in the table of reach."""
    needs_times: bool = False
    notes_sizes: bool = False
    """If this is set, sizes under a usual name are read where they can be, with no key."""

    def follower(self, reads_rotated: bool) -> Follower[Request]:
        path, options = self.path, self.options
        return Follower(path, options, RULE, lambda text: self._open(text)[0], reads_rotated)

    def read(self) -> Requests:
        """Read all requests of the finished file, which may have none."""
        reader, lines = self._open(read_source(self.path, self.options))
        if isinstance(reader, LogLines):
            return self._gathered(self._logged(reader, lines), False, False)
        with reader.table as table:
            requests = (request for _, request in reader.requests(table.rows()))
            return self._gathered(requests, reader.user is not None, bool(reader.clock))

    def _open(self, source: TextSource) -> tuple[LogLines | TraceRows, Iterator[str]]:
        """Choose the reader. For a log, also return its lines."""
        if not isinstance(source, bytes):
            head, source = head_of(source)
            if is_log(itertools.islice(lines_of(head), SAMPLE_LINES)):
                return LogLines(self.path, self.options, self.notes_sizes), lines_of(source)
        with Table(source, self.path, RULE, self.options) as table:
            return TraceRows(table, self.known_users, self.needs_times, self.notes_sizes), iter(())

    def _logged(self, reader: LogLines, lines: Iterable[str]) -> Iterator[Request]:
        """A server's log has a few torn lines, which is no reason to refuse it."""
        good, bad, complaint = 0, 0, None
        for number, line in enumerate(lines, start=1):
            try:
                for _, request in reader.read(line, number):
                    good += 1
                    yield request
            except InputError as error:
                error.rows = [f"{number:>5}: {line.strip()[:160]}"]
                if isinstance(error, UnreadOutcomeError):
                    raise
                bad, complaint = bad + 1, complaint or error
        if complaint and bad > good:
            raise complaint
        if self.options.where and not good + reader.uncacheable:
            raise InputError(self.path, "no line matches where", "Check how the log spells those")
        if complaint:
            leave_note(None, f"{count(bad, 'bad line')} skipped, such as {complaint.brief}")
        if reader.uncacheable:
            passed = count(reader.uncacheable, "request")
            leave_note(self.path, f"{passed} left out, which no cache could answer")

    def _gathered(self, requests: Iterable[Request], has_users: bool, has_times: bool) -> Requests:
        users: dict[str, int] = {}
        files: dict[tuple[str, str], int] = {}
        sizes: dict[int, float] = {}
        user_of, file_of, counts, times = array("q"), array("q"), array("d"), array("d")
        for request in requests:
            user_of.append(users.setdefault(request.user or "", len(users)))
            file_of.append(file := files.setdefault((request.host, request.file), len(files)))
            counts.append(request.weight)
            times.append(np.nan if request.time is None else request.time)
            if request.size:
                sizes[file] = max(request.size, sizes.get(file, 0))
        # The same path on two hosts is two files. With one host, the path is name enough.
        has_hosts = len({host for host, file in files if file[0] == "/"}) > 1
        names = tuple(host + file if has_hosts else file for host, file in files)
        return Requests(
            users=tuple(users) if has_users or any(users) else None,
            files=names,
            user_of=np.array(user_of, np.int64),
            file_of=np.array(file_of, np.int64),
            counts=np.array(counts),
            times=np.array(times) if has_times or (times and not np.isnan(times).any()) else None,
            sizes={names[file]: size for file, size in sizes.items()},
        )
