"""One agent's growing file of requests, and how old each of its lines is.

The log's own times say that, and not when a line is read: a restarted agent reads old lines again.
They are only compared with each other, so that a clock or a time zone that is wrong does no harm.
A leap ahead counts once the next line bears it out, and a step back once several lines do.
"""

import contextlib
import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from agentd.errors import InputError
from agentd.formats.access_logs import fields_of, is_part_of_line
from agentd.formats.rotation import first_line, last_plain, predecessors
from agentd.formats.tables.dialect import is_comment, uncommented
from agentd.formats.tables.rows import Row, unquoted
from agentd.formats.tables.table import parse_line
from agentd.formats.tail import Tail
from agentd.workloads.caching.headers import Columns, is_header
from agentd.workloads.caching.lines import LogFields, Request, RequestColumns
from agentd.workloads.caching.requests import FIRST_LINES, not_a_log_line
from agentd.workloads.timeline import Feed

# No time zone is further ahead. A time beyond that is a mistake, which must not age all the rest.
MOST_AHEAD_SECONDS = 15 * 3600
# Times that are this close to where the log stands are in order, or nearly so.
LEAP_SECONDS = 5.0
# So many lines in a row that go on from an earlier time show that the log's clock was set back.
STEP_BACK_LINES = 8


class Reader(Protocol):
    def add(self, request: Request, age: float) -> None: ...

    def age(self, seconds: float) -> None:
        """All that was added is so much older than the passing of time has made it."""


class GrowingLog:
    def __init__(self, path: Path, given: Columns, reader: Reader, forgets: bool) -> None:
        """For a reader that `forgets`, the file that was last rotated away is read first."""
        self._path = path
        self._given = given
        self._reader = reader
        self._rotated = predecessors(path)
        earlier = last_plain(self._rotated) if forgets else []
        self._tails = [Tail(one) for one in (*earlier, path)]
        self._fields: LogFields | None = None
        self._is_log = False
        self._columns: RequestColumns | None = None
        self._refusal: InputError | None = None
        """Of a header. The rows below it must not pass for a table that has none."""
        self._newest = -math.inf
        self._newest_at: float | None = None
        """When that was read. None until all that was there at the start has been."""
        self._leap: Request | None = None
        self._behind = 0, -math.inf
        """How many lines in a row were far behind the newest, and the time of the last."""

    @property
    def tail(self) -> Tail:
        return self._tails[0]

    @property
    def is_behind(self) -> bool:
        return len(self._tails) > 1 or self._tails[0].is_behind

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        """Read a little of what is new, and say whether there was any. Bad lines are skipped."""
        tail, is_rotated, has_news = self._tails[0], len(self._tails) > 1, False
        if is_rotated:
            complain = lambda _: None  # noqa: E731 (the last process has complained)
        lines = list(tail.texts(complain))
        if first := [text for number, text in lines[:FIRST_LINES] if number <= FIRST_LINES]:
            self._is_log = any(map(fields_of, first))
        for number, text in lines:
            try:
                request = self._parse(number, text)
            except InputError as error:
                complain(unquoted(error))
                continue
            if request and not (is_rotated and request.time is None):
                self._take(request)
                has_news = True
        if self._leap and not self.is_behind:
            # A line that has just been written is new. At the start, only the clock can judge it.
            now, stamp = time.time() + LEAP_SECONDS, self._leap.time or 0
            self._settle_leap(self._newest_at is None and (stamp <= now or self._newest > now))
        if is_rotated and not tail.is_behind:
            del self._tails[0]
        elif self._newest_at is None and not tail.is_behind:
            self._reader.age(idle := self._idle_seconds())
            self._newest_at = time.monotonic() - idle
        return has_news

    def _take(self, request: Request) -> None:
        if (stamp := request.time) is not None and self._leap:
            self._settle_leap(2 * stamp > self._expected() + (self._leap.time or 0))
        if stamp is not None and LEAP_SECONDS < stamp - self._expected() < math.inf:
            self._leap = request
        else:
            self._reader.add(request, self._age_of(request))

    def _settle_leap(self, is_right: bool) -> None:
        assert self._leap
        self._reader.add(self._leap, self._age_of(self._leap) if is_right else 0)
        self._leap = None

    def _expected(self) -> float:
        """The time that a line would have if it were written now."""
        return self._newest + (0 if self._newest_at is None else time.monotonic() - self._newest_at)

    def _age_of(self, request: Request) -> float:
        stamp = request.time
        if stamp is None or (stamp > self._newest and stamp > time.time() + MOST_AHEAD_SECONDS):
            return 0
        lines = self._behind[0] if stamp >= self._behind[1] - 1 else 0
        self._behind = lines + 1 if stamp < self._newest - LEAP_SECONDS else 0, stamp
        if self._behind[0] == STEP_BACK_LINES:
            self._newest, self._newest_at = stamp, self._newest_at and time.monotonic()
        if stamp > self._newest:
            passed = 0.0
            if self._newest_at is not None:
                passed, self._newest_at = (now := time.monotonic()) - self._newest_at, now
            # Times in whole seconds step ahead of the clock, and then wait for it.
            if passed + (self._newest_at is not None) < stamp - self._newest < math.inf:
                self._reader.age(stamp - self._newest - passed)
            self._newest = stamp
        return self._newest - stamp

    def _idle_seconds(self) -> float:
        """Since the last line with a time was written."""
        for path in (self._path, *self._rotated[:1]) if self._newest > -math.inf else ():
            with contextlib.suppress(OSError):
                if (stat := path.stat()).st_size:
                    return max(math.floor(time.time() - stat.st_mtime), 0)
        return 0

    def _parse(self, number: int, text: str) -> Request | None:
        path = self._path
        # A log whose first line is torn may look like a table with no header, until the next.
        is_table = number > 1 and self._columns and self._columns.has_header
        if not is_table and (fields := fields_of(text)) is not None:
            self._fields, self._columns = self._fields or LogFields(path, self._given), None
            is_wanted = self._fields.is_wanted(fields, number)
            return self._fields.request(fields, number) if is_wanted else None
        if is_comment(text) and (self._columns or not self._is_header(text)):
            return None
        if not is_table and (self._is_log or (not self._columns and is_part_of_line(text))):
            raise not_a_log_line(path, number)  # As a row, its pieces would pass for files.
        if number == 1 or not (self._columns or self._fields or self._refusal):
            self._find_columns(text)
        if not self._columns:
            raise (self._refusal or not_a_log_line(path, number)).with_traceback(None)
        return self._columns.parse_line(text, number)

    def _find_columns(self, first: str) -> None:
        """A file that follows a rotation often has no header, and goes on under the last one."""
        row = self._row(first)
        if is_header(row, self._given):
            try:
                self._columns, self._refusal = RequestColumns(row, self._given), None
            except InputError as error:
                self._refusal = error
            return
        for path in () if self._columns else self._rotated:
            with contextlib.suppress(InputError):
                if self._is_header(line := first_line(path)):
                    self._columns = RequestColumns(self._row(line), self._given)
                    return
        if not (self._columns or self._fields):
            self._columns = RequestColumns(row, self._given)

    def _is_header(self, line: str) -> bool:
        """A comment must have the very name of the files' column."""
        if not is_comment(line):
            return is_header(self._row(line), self._given)
        words = re.split(r"\s*[,;\t]\s*", uncommented(line).strip().casefold())
        return str(self._given.file or "file").casefold() in words

    def _row(self, line: str) -> Row:
        return parse_line(line, self._path, self._given.filters)


def patience_for(memory_seconds: float | None) -> float:
    """A log's silence matters once most of its requests are forgotten."""
    return min(max(5 * (memory_seconds or math.inf), 10), Feed.patience_seconds)
