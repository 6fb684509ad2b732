"""One agent's growing file of requests, and how old each of its lines is.

The log's own times say that, and not when a line is read: a restarted agent reads old lines again.
They are only compared with each other, so that a clock or a time zone that is wrong does no harm.
A leap ahead counts once the next line bears it out, and a step back once several lines do.
"""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Protocol

from agentd.errors import InputError
from agentd.inputs.requests.files import RequestFile
from agentd.inputs.requests.logs import Request
from agentd.workloads.timeline import Feed

# No time zone is further ahead. A time beyond that is a mistake, which must not age all the rest.
MOST_AHEAD_SECONDS = 15 * 3600
# Times that are this close to where the log stands are in order, or nearly so.
LEAP_SECONDS = 5.0
# So many lines in a row that go on from an earlier time show that the log's clock was set back.
STEP_BACK_LINES = 8


class RequestReader(Protocol):
    def add(self, request: Request, age: float) -> None: ...

    def age(self, seconds: float) -> None:
        """Age all that was added by so much, beyond the time that has really passed."""


class GrowingLog:
    def __init__(self, file: RequestFile, reader: RequestReader, forgets: bool) -> None:
        """For a reader that `forgets`, the file that was last rotated away is read first."""
        self.follower = file.follower(reads_rotated=forgets)
        self._path = file.path
        self._reader = reader
        self._hosts: set[str] = set()
        """Once a second host is among these, the names of files begin with their hosts."""
        self._newest = -math.inf
        self._newest_at: float | None = None
        """The newest line was read at this time. It is None until the first backlog is read."""
        self._leap: Request | None = None
        self._behind = 0, -math.inf
        """It counts the lines in a row far behind the newest, and has the time of the last."""

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        """Read a little of what is new, and say whether there was any. Bad lines are skipped."""
        is_rotated = self.follower.is_in_rotated
        rows = self.follower.poll(complain)
        requests = [row for row in rows if row.time is not None or not is_rotated]
        if len(self._hosts) < 2:
            self._hosts.update(request.host for request in requests if request.file[0] == "/")
        has_hosts = len(self._hosts) > 1
        for request in requests:
            self._take(request._replace(file=request.host + request.file) if has_hosts else request)
        if self._leap and not self.follower.is_behind:
            # A line that has just been written is new. At the start, only the clock can judge it.
            now, stamp = time.time() + LEAP_SECONDS, self._leap.time or 0
            self._settle_leap(self._newest_at is None and (stamp <= now or self._newest > now))
        if self._newest_at is None and not self.follower.is_behind:
            self._reader.age(idle := self._idle_seconds())
            self._newest_at = time.monotonic() - idle
        return bool(requests)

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
        """Return the time that a line would have if it were written now."""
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
        """Return the seconds since the last line with a time was written."""
        for path in (self._path, *self.follower.rotated[:1]) if self._newest > -math.inf else ():
            with contextlib.suppress(OSError):
                if (stat := path.stat()).st_size:
                    return max(math.floor(time.time() - stat.st_mtime), 0)
        return 0


def patience_for(memory_seconds: float | None) -> float:
    """A log's silence matters once most of its requests are forgotten."""
    return min(max(5 * (memory_seconds or math.inf), 10), Feed.patience_seconds)
