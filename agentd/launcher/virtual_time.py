"""An asyncio loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import contextvars
import heapq
import itertools
import selectors
from collections import deque
from collections.abc import Callable
from typing import Any


class Agenda(selectors.SelectSelector):
    """All that is due in the simulated world. It stands where the loop would wait for sockets.

    A simulation is a great many frames and steps of coroutines. Here they cost no turn of the loop.
    """

    def __init__(self) -> None:
        super().__init__()
        self.now = 0.0
        self.soon: deque[tuple[contextvars.Context, Callable[..., object], tuple[Any, ...]]] = (
            deque()
        )
        self.is_loop_wanted = False
        self._due: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def add(self, when: float, callback: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._due, (when, next(self._order), callback, arguments))

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        due, soon, start = self._due, self.soon, self.now
        self.is_loop_wanted = False
        while True:
            while soon:
                context, step, arguments = soon.popleft()
                context.run(step, *arguments)
            if self.is_loop_wanted or timeout == 0:
                return []
            if timeout is None:
                raise RuntimeError("the simulation is stuck: every task waits, and no timer is set")
            if not due or due[0][0] > start + timeout:
                self.now = start + timeout
                return []
            when, _, callback, arguments = heapq.heappop(due)
            if when > self.now:
                self.now = when
            callback(*arguments)


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self.agenda = Agenda()
        super().__init__(self.agenda)

    def time(self) -> float:
        return self.agenda.now

    def call_soon(  # type: ignore[override]
        self,
        step: Callable[..., object],
        *arguments: Any,
        context: contextvars.Context | None = None,
    ) -> None:
        """Only futures call this, and they have no use for a handle."""
        context = contextvars.copy_context() if context is None else context
        self.agenda.soon.append((context, step, arguments))

    def call_at(self, *arguments: Any, **context: Any) -> asyncio.TimerHandle:  # type: ignore[override]
        self.agenda.is_loop_wanted = True
        return super().call_at(*arguments, **context)

    def stop(self) -> None:
        self.agenda.is_loop_wanted = True
        super().stop()
