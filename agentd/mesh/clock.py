"""The Poisson clock."""

import asyncio
from collections.abc import Callable

import numpy as np

from agentd.mesh.host import Alarm, Host

# A fast clock must make up for timers that are a millisecond late. Lateness beyond this is a stall.
STALL_SECONDS = 0.25
GAPS_AT_ONCE = 64


class PoissonClock:
    """Ticks at absolute deadlines with exponential gaps, so that lateness does not add up."""

    def __init__(self, host: Host, rate: float, rng: np.random.Generator) -> None:
        self._host = host
        self._rate = rate
        self._rng = rng
        self._gaps: list[float] = []
        self._alarm = Alarm(host, self._fire)
        self._next = asyncio.Event()
        self.on_tick: Callable[[], None] | None = None
        self.ticks = 0
        self.started_at = 0.0
        self.worst_lateness = 0.0

    def start(self) -> None:
        self.started_at = self._host.now()
        if self._rate:
            self._schedule(self.started_at)

    def stop(self) -> None:
        self._alarm.cancel()

    async def tick(self) -> None:
        await self._next.wait()

    def wake(self) -> None:
        """Let all who wait for a tick go on now."""
        self._next.set()
        self._next.clear()

    def _schedule(self, after: float) -> None:
        if not self._gaps:
            self._gaps = self._rng.exponential(1 / self._rate, GAPS_AT_ONCE)[::-1].tolist()
        self._alarm.ring_at(after + self._gaps.pop())

    def _fire(self) -> None:
        now = self._host.now()
        lateness = now - self._alarm.due
        self.ticks += 1
        self.worst_lateness = max(self.worst_lateness, lateness)
        self.wake()
        if self.on_tick:
            self.on_tick()
        # Ticks missed in a stall are dropped: the process has no memory, and a burst would harm.
        self._schedule(now if lateness > STALL_SECONDS else self._alarm.due)
