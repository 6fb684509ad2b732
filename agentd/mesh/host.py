"""The world as an agent meets it. The daemon and the simulator each provide one."""

import asyncio
import math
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


class Throttle:
    """Calls back at once if it has been quiet for so long, and otherwise when it has."""

    def __init__(self, host: Host, seconds: float, callback: Callable[[], None]) -> None:
        self._host, self._seconds, self._callback = host, seconds, callback
        self._alarm = Alarm(host, self._ring)
        self._quiet_until = -math.inf
        self.is_pending = False
        """A call is to come. Another thread may read this, to spare itself a request."""

    def request(self) -> None:
        if self._host.now() >= self._quiet_until:
            self._ring()
        else:
            self.is_pending = True
            self._alarm.ring_by(self._quiet_until)

    def postpone(self) -> None:
        """Call back after a whole pause from now."""
        self._alarm.cancel()
        self._quiet_until = self._host.now() + self._seconds
        self.request()

    def cancel(self) -> None:
        self._alarm.cancel()

    def _ring(self) -> None:
        self._alarm.cancel()
        self.is_pending, self._quiet_until = False, self._host.now() + self._seconds
        self._callback()
