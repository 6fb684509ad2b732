"""Sparing the disk of a daemon that runs for months, by merging events that soon replace others.

Rules:

1. Renewals of a lease are kept as one `hold`, with the first one's time and the last's expiry.
2. Of `traffic`, only the latest is kept.
3. A local protocol's `hold` and `decide` list all that is held. They get so many bytes a second,
   and of those that come sooner only the latest is kept.
4. What waits is passed on before any other event, and otherwise after some minutes.
5. A run with a duration is an experiment, and only rule 2 applies to it.
"""

import math
from collections.abc import Callable
from operator import itemgetter

import msgspec

from agentd.agent.config import AgentConfig
from agentd.mesh.host import Alarm, Event, Host

LONGEST_WAIT_SECONDS = 600.0
BYTES_PER_SECOND = 400
_STAMPS = {"t": None, "clock": None, "expires": None}


class Thinning:
    def __init__(self, host: Host, keep: Callable[[Event], None], config: AgentConfig) -> None:
        self._host = host
        self._keep = keep
        self._is_endless = config.duration is None
        self._is_local = self._is_endless and config.sites is not None
        self.on_waiting: Callable[[list[Event]], None] = lambda events: None
        """This gets the waiting events whenever they change, so that a crash need not lose them."""
        self._waiting: dict[str, Event] = {}
        self._hold: Event | None = None
        self._quiet_until = -math.inf
        self._alarm = Alarm(host, self.flush)

    def observe(self, event: Event) -> None:
        kind, now = event["event"], self._host.now()
        due = now
        if kind == "traffic":
            due = now + LONGEST_WAIT_SECONDS
        elif self._is_endless and kind == "hold" and self._is_renewal(event):
            due = now + LONGEST_WAIT_SECONDS
            event = self._waiting.get(kind, event) | {"expires": event["expires"]}
        elif self._is_local and kind in ("hold", "decide"):
            due = min(self._quiet_until, now + LONGEST_WAIT_SECONDS)
        if kind == "hold":
            self._hold = event
        if due > now:
            self._waiting[kind] = event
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

    def _is_renewal(self, hold: Event) -> bool:
        last = self._hold
        if not (last and last["expires"] and hold["expires"]):
            return False
        return bool(hold["t"] < last["expires"] and hold | _STAMPS == last | _STAMPS)

    def _in_order(self) -> list[Event]:
        return sorted(self._waiting.values(), key=itemgetter("clock"))

    def _pass(self, event: Event) -> None:
        if self._is_local and event["event"] in ("hold", "decide"):
            seconds = len(msgspec.json.encode(event)) / BYTES_PER_SECOND
            self._quiet_until = max(self._quiet_until, self._host.now()) + seconds
        self._keep(event)
