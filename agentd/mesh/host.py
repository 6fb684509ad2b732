"""The world as an agent meets it. The daemon and the simulator each provide one."""

import asyncio
from collections.abc import Callable
from typing import Protocol

from agentd.events import Event


class Timer(Protocol):
    def cancel(self) -> None: ...


class Host(Protocol):
    def now(self) -> float:
        """Return seconds on a clock that is never set. It need not agree with any other."""

    def call_at(self, when: float, callback: Callable[[], None]) -> Timer: ...

    def send(self, neighbour: int, frame: bytearray) -> None:
        """Send by TCP, and never block. The frame may be lost, repeated or overtaken."""

    def send_datagram(self, neighbour: int, frame: bytearray) -> None:
        """Send a short frame, which waits for no other and is never sent again."""

    def partial_frame_at(self, neighbour: int) -> float:
        """Return when TCP last brought bytes of a frame that is not yet whole, or else -inf."""

    def record(self, event: Event) -> None: ...

    async def flush_releases(self) -> None:
        """Wait until the actuators have let go of what was released, or its lease has run out."""


async def sleep_until(host: Host, when: float) -> None:
    """Agents wait only through their host, so that the simulator can pause them."""
    woken = asyncio.Event()
    timer = host.call_at(when, woken.set)
    try:
        await woken.wait()
    finally:
        timer.cancel()


class Alarm:
    """One callback, due at the earliest time that has been asked for."""

    def __init__(self, host: Host, callback: Callable[[], None]) -> None:
        self._host = host
        self._callback = callback
        self._timer: Timer | None = None
        self.due = 0.0

    @property
    def is_set(self) -> bool:
        return self._timer is not None

    def ring_by(self, when: float) -> None:
        if self._timer is None or when < self.due:
            self.ring_at(when)

    def ring_at(self, when: float) -> None:
        self.cancel()
        self.due = when
        self._timer = self._host.call_at(when, self._ring)

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _ring(self) -> None:
        self._timer = None
        self._callback()
