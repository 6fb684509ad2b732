"""The user's program as an actuator. It reads holdings and events in threads of its own.

Rules:

1. A reader has *taken* a holding once it asks for the next, as a command has once it returns.
2. Each iterator is a reader, and so are all uses of `RunningAgent.holding` together.
3. A release is complete when every reader that may have the element has taken it, or the lease has
   run out. The next reader answers for an iterator that was left, and for an earlier process.
4. A renewal is no new holding. It extends the latest.
"""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

from agentd.daemon.setpoint import Setpoint, SetpointQueue, until_released
from agentd.events import Event, as_dict
from agentd.results.result import since
from agentd.worker import call_in_loop

MOST_KEPT_EVENTS = 1000


class Holding:
    """What an agent holds. It lapses by itself once its lease is no longer renewed."""

    def __init__(self, setpoint: Setpoint) -> None:
        self._setpoint = setpoint
        self.survey, self.step = setpoint.survey, setpoint.step
        self.goal = list(goal) if (goal := setpoint.goal or setpoint.position) else None

    @property
    def elements(self) -> list[str]:
        return list(self._setpoint.current.elements)

    @property
    def expires(self) -> float | None:
        """Return the Unix time at which the lease would end, or None if nothing is leased."""
        return self._setpoint.current.unix_expiry

    @property
    def next_wake(self) -> float | None:
        """Return the Unix time of the next waking, where sensors take turns."""
        return self._setpoint.next_wake

    def __repr__(self) -> str:
        keys = "elements", "expires", "survey", "step", "goal", "next_wake"
        fields = (f"{key}={value}" for key in keys if (value := getattr(self, key)) is not None)
        return f"Holding({', '.join(fields)})"


class _Reader(SetpointQueue):
    def __init__(self, needs_moves: bool) -> None:
        super().__init__({}, acts=True, needs_moves=needs_moves)
        self.holding: Holding | None = None

    def next(self, latest: Holding) -> Holding | None:
        """Confirm the last holding, and return the next if there is one."""
        if self.holding:
            self.confirm(self.holding._setpoint)
        if not self.waiting:
            return None
        setpoint = self.take()
        self.holding = Holding(setpoint) if self.waiting else latest
        return self.holding


class Program:
    """The agent's thread calls `open`, `offer`, `flush`, `record` and `close`."""

    def __init__(self) -> None:
        # The garbage collector may close an iterator while its thread has the lock.
        self._lock = threading.RLock()
        self._latest = Holding(Setpoint([], None))
        self._polling = _Reader(needs_moves=False)
        self._readers = [self._polling]
        self._left = SetpointQueue({}, acts=True, needs_moves=False)
        """This has the leases for which the next reader answers."""
        self._events: deque[Event] = deque(maxlen=MOST_KEPT_EVENTS)
        self._event_count, self._started_at = 0, time.monotonic()
        self._wakers: set[Callable[[], None]] = set()
        self._is_over = False

    def open(self, leases: Mapping[str, float]) -> None:
        """`leases` has what the program may have from an earlier agent."""
        self._left.leases = dict(leases)
        self._loop, self._progress = asyncio.get_running_loop(), asyncio.Event()

    def offer(self, setpoint: Setpoint, is_last: bool = False) -> None:
        with self._lock:
            if self._latest._setpoint.current._replace(expires=setpoint.expires) == setpoint:
                self._latest._setpoint = setpoint
            else:
                self._latest = Holding(setpoint)
            for queue in (self._left, *self._readers):
                queue.offer(setpoint)
            for reader in self._readers:
                if reader.holding is self._latest:
                    reader.take()
        self._wake()

    async def flush(self, kept: Callable[[], Collection[str]]) -> None:
        def released_at() -> float:
            with self._lock:
                return max(queue.released_at(kept()) for queue in (self._left, *self._readers))

        await until_released(released_at, self._progress)

    def record(self, event: Event) -> None:
        with self._lock:
            self._events.append(event)
            self._event_count += 1
        self._wake()

    def close(self) -> None:
        """Let the iterators end, once they have given all that is left."""
        self._is_over = True
        self._wake()

    def poll(self) -> Holding:
        with self._lock:
            return self._next(self._polling) or self._latest

    async def holdings(self) -> AsyncIterator[Holding]:
        with self._reading() as reader, self._news() as news:
            while True:
                news.clear()
                with self._lock:
                    is_over, holding = self._is_over, self._next(reader)
                if holding:
                    yield holding
                elif is_over:
                    return
                else:
                    await news.wait()

    async def events(self) -> AsyncIterator[dict[str, Any]]:
        given = 0
        with self._news() as news:
            while True:
                news.clear()
                with self._lock:
                    is_over, unread = self._is_over, self._event_count - given
                    fresh = [self._events[-n] for n in range(min(unread, len(self._events)), 0, -1)]
                    given = self._event_count
                for event in fresh:
                    yield as_dict(since(self._started_at, event))
                if is_over:
                    return
                await news.wait()

    def _next(self, reader: _Reader) -> Holding | None:
        leased, holding = {*reader.leases}, reader.next(self._latest)
        if holding and self._left.leases:
            _add_leases(reader, self._left.leases)
            self._left.leases = {}
        if leased - reader.leases.keys():
            call_in_loop(self._loop, self._progress.set)
        return holding

    @contextlib.contextmanager
    def _reading(self) -> Iterator[_Reader]:
        with self._lock:
            self._readers = [*self._readers, reader := _Reader(needs_moves=True)]
            reader.offer(self._latest._setpoint)
        try:
            yield reader
        finally:
            with self._lock:
                self._readers = [other for other in self._readers if other is not reader]
                _add_leases(self._left, reader.leases)

    @contextlib.contextmanager
    def _news(self) -> Iterator[asyncio.Event]:
        """Give the calling loop an event that is set whenever there may be more to read."""
        news = asyncio.Event()
        self._wakers.add(wake := partial(call_in_loop, asyncio.get_running_loop(), news.set))
        try:
            yield news
        finally:
            self._wakers.discard(wake)

    def _wake(self) -> None:
        for wake in self._wakers.copy():
            wake()


def _add_leases(queue: SetpointQueue, leases: Mapping[str, float]) -> None:
    for element, end in leases.items():
        queue.leases[element] = max(end, queue.leases.get(element, end))
