"""An asyncio loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import heapq
import itertools
import selectors
from collections.abc import Callable
from typing import Any


class Agenda(selectors.SelectSelector):
    """The simulated world's timers. It stands where the loop would wait for sockets.

    Most of a simulation is frames that wake no coroutine, and here they cost no turn of the loop.
    """

    def __init__(self) -> None:
        super().__init__()
        self.now = 0.0
        self.wakes_the_loop = False
        self._due: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def add(self, when: float, callback: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._due, (when, next(self._order), callback, arguments))

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("the simulation is stuck: every task waits, and no timer is set")
        end, due = self.now + timeout, self._due
        self.wakes_the_loop = not timeout
        while not self.wakes_the_loop:
            if not due or due[0][0] > end:
                self.now = end
                break
            when, _, callback, arguments = heapq.heappop(due)
            if when > self.now:
                self.now = when
            callback(*arguments)
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self.agenda = Agenda()
        super().__init__(self.agenda)

    def time(self) -> float:
        return self.agenda.now

    def call_soon(self, *arguments: Any, **context: Any) -> asyncio.Handle:  # type: ignore[override]
        self.agenda.wakes_the_loop = True
        return super().call_soon(*arguments, **context)
