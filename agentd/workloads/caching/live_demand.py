"""Demand that arrives while the agents run, from each agent's own growing file."""

import codecs
import math
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from agentd.errors import InputError
from agentd.formats.tables.table import parse_table
from agentd.formats.tail import LONGEST_LINE_BYTES, Tail
from agentd.formats.text import decode
from agentd.maths.arrays import Mask
from agentd.maths.coverage import Coverage
from agentd.workloads.caching.demand import UNLISTED, Demand
from agentd.workloads.caching.requests import Request, RequestColumns
from agentd.workloads.caching.traces import Network
from agentd.workloads.timeline import LiveTimeline

# A window forgets in so many steps, so memory does not grow with the rate of requests.
BUCKETS = 20

Counts = dict[tuple[int, int], float]


class _Log:
    """One agent's file. Users that `reach` does not list count as one, who is `stranger`."""

    def __init__(self, path: Path, stranger: int, names: Mapping[str, str | None]) -> None:
        self.tail = Tail(path)
        self.stranger = stranger
        self._names = names
        self._columns: RequestColumns | None = None

    def parse(self, number: int, line: bytes) -> Request | None:
        path = self.tail.path
        if len(line) > LONGEST_LINE_BYTES or b"\0" in line:
            raise InputError(f"{path}, line {number}", "this is not a line of text", "Write UTF-8")
        text = decode(line.removeprefix(codecs.BOM_UTF8), path)
        if text.content.strip() and (number == 1 or not self._columns):
            try:
                self._columns = RequestColumns(parse_table(text, path)[0], **self._names)
                return None
            except InputError:
                # A file that follows a rotation often has no header.
                if not self._columns:
                    raise
        return self._columns.parse_line(text.content, number) if self._columns else None


class LiveDemand(LiveTimeline):
    """Requests count from when they are read, for `window` seconds or for ever."""

    def __init__(
        self,
        logs: Mapping[Path, Mask],
        network: Network,
        files: Sequence[str],
        columns: Mapping[str, str | None],
        window: float | None,
    ) -> None:
        """Each of the `logs` comes with the caches of its agent."""
        self._logs = [_Log(path, len(network.users) + n, columns) for n, path in enumerate(logs)]
        self._reach = np.vstack([network.reach, *logs.values()])
        self._users = {name: number for number, name in enumerate(network.users)}
        self._files = {name: number for number, name in enumerate(files)}
        self._window = window or math.inf
        self._new: Counts = defaultdict(float)
        self._buckets: deque[tuple[float, Counts]] = deque()
        self._function: Coverage | None = None

    @property
    def is_behind(self) -> bool:
        return any(log.tail.is_behind for log in self._logs)

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        has_news = False
        for log in self._logs:
            try:
                lines = list(log.tail.lines())
            except OSError as error:
                complain(
                    InputError(
                        log.tail.path, f"it cannot be read ({error.strerror})", "Check its owner"
                    )
                )
                continue
            for number, line in lines:
                try:
                    request = log.parse(number, line)
                except InputError as error:
                    complain(error)
                    continue
                if request:
                    user = self._users.get(request.user or "", log.stranger)
                    self._new[user, self._files.get(request.file, UNLISTED)] += request.weight
                    has_news = True
        return has_news

    def at(self, t: float) -> Coverage:
        buckets = self._buckets
        if self._new:
            if not buckets or t - buckets[-1][0] > self._window / BUCKETS:
                buckets.append((t, defaultdict(float)))
            for pair, count in self._new.items():
                buckets[-1][1][pair] += count
            self._new, self._function = defaultdict(float), None
        while buckets and t - buckets[0][0] > self._window:
            buckets.popleft()
            self._function = None

        if self._function is None:
            self._function = self._served([counts for _, counts in buckets])
        return self._function

    def at_start(self) -> Coverage:
        return self._served([self._new])

    def _served(self, buckets: Sequence[Counts]) -> Coverage:
        users, files = (
            np.array([pair for one in buckets for pair in one], np.int64).reshape(-1, 2).T
        )
        weights = np.array([count for one in buckets for count in one.values()], float)
        return Demand(self._reach, len(self._files), users, files, weights, weights * 0).served()
