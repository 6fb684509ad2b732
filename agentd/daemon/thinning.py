"""Sparing the disk of a daemon that runs for months, by merging events that soon replace others.

Rules:

1. Renewals of a lease are kept as one `hold`, with the first one's time and the last's expiry.
2. Of `traffic`, only the latest is kept.
3. With no views, `hold` and `decide` may come at every tick. They get so many bytes a second,
   and of those that come sooner only the latest is kept.
4. What waits is passed on before any other event, and otherwise after some minutes.
5. A run with a duration is an experiment, and only rule 2 applies to it.
"""

import math
from collections.abc import Callable
from operator import attrgetter

from msgspec.structs import replace

from agentd.agent.config import AgentConfig
from agentd.events import DecideEvent, Event, HoldEvent, TrafficEvent, as_lines
from agentd.mesh.host import Alarm, Host

LONGEST_WAIT_SECONDS = 600.0
BYTES_PER_SECOND = 400


class Thinning:
    def __init__(self, host: Host, keep: Callable[[Event], None], config: AgentConfig) -> None:
        self._host = host
        self._keep = keep
        self._is_endless = config.duration is None
        self._is_peer = self._is_endless and not config.protocol.needs_views
        self.on_waiting: Callable[[list[Event]], None] = lambda events: None
        """This gets the waiting events whenever they change, so that a crash need not lose them."""
        self._waiting: dict[type[Event], Event] = {}
        self._hold: HoldEvent | None = None
        self._quiet_until = -math.inf
        self._alarm = Alarm(host, self.flush)

    def observe(self, event: Event) -> None:
        now = due = self._host.now()
        if isinstance(event, TrafficEvent):
            due = now + LONGEST_WAIT_SECONDS
        elif self._is_endless and isinstance(event, HoldEvent) and self._is_renewal(event):
            due = now + LONGEST_WAIT_SECONDS
            event = replace(self._waiting.get(HoldEvent, event), expires=event.expires)
        elif self._is_peer and isinstance(event, HoldEvent | DecideEvent):
            due = min(self._quiet_until, now + LONGEST_WAIT_SECONDS)
        if isinstance(event, HoldEvent):
            self._hold = event
        if due > now:
            self._waiting[type(event)] = event
            self._alarm.ring_by(due)
            self.on_waiting(self._in_order())
        else:
            self.flush()
            self._pass(event)

    def flush(self) -> None:
        self._alarm.cancel()
        if events := self._in_order():
            self._waiting = {}
            for event in events:
                self._pass(event)
            self.on_waiting([])

    def _is_renewal(self, hold: HoldEvent) -> bool:
        last = self._hold
        if not (last and last.expires and hold.expires):
            return False
        is_same = hold == replace(last, t=hold.t, clock=hold.clock, expires=hold.expires)
        return is_same and hold.t < last.expires

    def _in_order(self) -> list[Event]:
        return sorted(self._waiting.values(), key=attrgetter("clock"))

    def _pass(self, event: Event) -> None:
        if self._is_peer and isinstance(event, HoldEvent | DecideEvent):
            seconds = len(as_lines([event])) / BYTES_PER_SECOND
            self._quiet_until = max(self._quiet_until, self._host.now()) + seconds
        self._keep(event)
