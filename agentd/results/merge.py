"""One run from the events of machines whose clocks disagree.

Each event has two times. Its hybrid `clock` orders it after all its causes, but leaps by hours
when an agent first hears from a machine that is ahead. Its `t` never leaps, but means nothing
outside its process. The merged time keeps the order of the first and the intervals of the second.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from msgspec.structs import replace

from agentd.events import Event, HoldEvent, StartEvent
from agentd.results.host_faults import is_from_host


@dataclass
class _Instant:
    """An event, or the instant at which the lease of a `hold` event ran out."""

    clock: int
    process: tuple[str, int]
    local: float
    event: Event
    is_expiry: bool = False
    merged: float = 0.0


def merge(events: Iterable[Event]) -> list[Event]:
    """Return the events in order, each once, with `t` and `expires` on one time line.

    No interval of any process gets shorter. One gets longer only where agents ran side by side
    with unequal clocks before they had heard of each other: their events follow one another.
    """
    instants = sorted(_instants(events), key=lambda instant: (instant.clock, instant.process))
    _place(instants)
    expiries = {id(instant.event): instant.merged for instant in instants if instant.is_expiry}
    merged = []
    for instant in (instant for instant in instants if not instant.is_expiry):
        event = replace(instant.event, t=instant.merged)
        if isinstance(event, HoldEvent) and event.expires is not None:
            shifted = event.expires + instant.merged - instant.local
            event = replace(event, expires=expiries.get(id(instant.event), shifted))
        merged.append(event)
    return merged


def _instants(events: Iterable[Event]) -> list[_Instant]:
    distinct = {(event.agent, event.clock): event for event in events}
    starts: Counter[str] = Counter()
    instants = []
    for (agent, clock), event in sorted(distinct.items(), key=lambda item: item[0]):
        starts[agent] += isinstance(event, StartEvent)
        instants.append(_Instant(clock, (agent, starts[agent]), event.t, event))
    # A fault that began before its agent's first event is on that process's clock.
    for instant, following in reversed(list(itertools.pairwise(instants))):
        agent, process = instant.process
        if is_from_host(instant.event) and not process and following.process[0] == agent:
            instant.process = following.process

    # A lease that ran out is a cause too: of another agent's holding what it had.
    holds = [instant for instant in instants if isinstance(instant.event, HoldEvent)]
    for hold, following in itertools.zip_longest(holds, holds[1:]):
        if not isinstance(hold.event, HoldEvent) or (expires := hold.event.expires) is None:
            continue
        if not (following and following.process == hold.process and following.local <= expires):
            clock = hold.clock + max(round((expires - hold.local) * 1e6), 1)
            instants.append(_Instant(clock, hold.process, expires, hold.event, is_expiry=True))
    return instants


def _place(instants: list[_Instant]) -> None:
    """Give each instant the earliest time that keeps the order and its process's intervals."""
    now = 0.0
    earlier: dict[tuple[str, int], _Instant] = {}
    for instant in instants:
        agent, start = instant.process
        if before := earlier.get(instant.process):
            now = max(now, before.merged + instant.local - before.local)
        elif before := earlier.get((agent, start - 1)):
            # If all restart at once, no process sees the gap. A reboot only makes it seem shorter.
            gap = min(instant.local - before.local, (instant.clock - before.clock) / 1e6)
            now = max(now, before.merged + gap)
        instant.merged = now
        if not instant.is_expiry:
            earlier[instant.process] = instant

    # That is too early for a process that started in a quiet spell. Its later events tell when.
    later: dict[tuple[str, int], _Instant] = {}
    for instant in reversed(instants):
        if not instant.is_expiry:
            if after := later.get(instant.process):
                latest = min(now, after.merged - (after.local - instant.local))
                instant.merged = max(instant.merged, latest)
            later[instant.process] = instant
        now = instant.merged
