"""An agent's record of what it does."""

from collections import Counter
from typing import Any, Literal, TypeVar

from msgspec.structs import replace

from agentd.events import Event, WarningEvent
from agentd.mesh.host import Host

WARNING_INTERVAL_SECONDS = 10.0

E = TypeVar("E", bound=Event)

# fmt: off
WarningKind = Literal[
    "actuator", "address", "clash", "clock", "control", "dropped", "handshake", "history", "input",
    "key", "lease", "lookup", "mismatch", "position", "precision", "protocol", "refused", "reserve",
    "route", "sensor", "state", "stranger", "udp",
]
# fmt: on


class Journal:
    """Stamps events with the local time and a hybrid logical clock.

    The hybrid clock counts microseconds since 1970. It reads the wall clock only once, so setting
    that does not move it, and every frame drags it past the sender's: an effect always has a
    greater stamp than its cause.
    """

    def __init__(self, host: Host, agent: str, wall_seconds: float) -> None:
        self._host = host
        self._agent = agent
        self._offset = round((wall_seconds - host.now()) * 1e6)
        self._last = 0
        self._quiet_until: dict[object, float] = {}
        self.warnings: Counter[str] = Counter()

    def stamp(self, now: float) -> int:
        physical = int(now * 1e6) + self._offset
        self._last = physical if physical > self._last else self._last + 1
        return self._last

    def witness(self, stamp: int, now: float) -> None:
        if stamp > self._last:
            self._last = stamp
            if (offset := stamp - int(now * 1e6)) > self._offset:
                self._offset = offset

    def age(self, stamp: int, now: float) -> float:
        """Return the seconds since a stamp that has been witnessed."""
        return max(now + (self._offset - stamp) / 1e6, 0.0)

    def stamped(self, event: E) -> E:
        now = self._host.now()
        return replace(event, t=now, agent=self._agent, clock=self.stamp(now))

    def record(self, event: Event) -> None:
        self._host.record(self.stamped(event))

    def warn(self, kind: WarningKind, message: str, about: object = None, **more: Any) -> None:
        """Count a trouble, and record it unless the same was recorded a moment ago."""
        self.warnings[kind] += 1
        now = self._host.now()
        if now >= self._quiet_until.get((kind, about), now):
            self._quiet_until[kind, about] = now + WARNING_INTERVAL_SECONDS
            self.record(WarningEvent(message, kind, self.warnings[kind], **more))
