"""The board: every member's copy of the selection, and readings of f that name what they include.

Rules:

1. An agent posts each change to the root, once it has been made.
2. The root sends what has gathered down the tree, as a numbered *bulletin*. So all members see the
   same changes in the same order, and never half a swap.
3. Each works out its share of f on its copy, and the shares are added up the tree. A share goes
   only once its agent's releases are flushed.
4. The next bulletin brings the sum back: the reading with the last one's number.
5. While f stands still, a bulletin that only undoes trials brings its own reading, from memory.

Only one bulletin is under way at a time, so a slow network gets larger batches and no more traffic.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import NamedTuple, Protocol

from msgspec.structs import astuple, replace

from agentd.errors import PeerError
from agentd.maths.matroids import Budget
from agentd.mesh.codec import Record
from agentd.mesh.content import checked
from agentd.mesh.host import Alarm, Host
from agentd.mesh.lockstep import Lockstep


class Change(Record):
    leaving: list[int]
    joining: list[int]
    is_final: bool
    """This is false for the start of a trial, which a final change later confirms or reverses."""


class Reading(Record):
    version: int
    value: float
    potential: float
    """This is g(S), if the protocol has asked for it."""
    seconds: float
    """On average, it takes this long from a change to its reading."""


class _Bulletin(Record):
    t: float
    reading: Reading | None
    changes: list[Change] | None
    """This is None if the bulletin only brings a reading."""
    is_last: bool = False
    restored: Reading | None = None


_ANY_LIST: list[object] = []


def _asks_for_shares(fields: list[object]) -> bool:
    match fields:
        case [_, _, list(), _, None]:  # It has changes, and no restored reading.
            return True
    return False


class Pace(NamedTuple):
    least: float
    most: float
    """The starts of two readings are between `least` and `most` seconds apart."""
    until: float
    is_still: bool
    """This is true if the same selection always gives the same reading."""


class Meter(Protocol):
    def __call__(self, selection: list[int], t: float) -> Awaitable[tuple[float, float] | None]:
        """Add the members' shares of f and g at time t. Only the root gets the sums."""


class Board:
    def __init__(
        self,
        channel: Lockstep,
        host: Host,
        elements: set[int],
        budget: Budget,
        selection: list[int],
    ) -> None:
        self._channel = channel
        self._host = host
        self.elements = elements
        self.budget = budget
        self._pending: list[Change] = []
        self._due = asyncio.Event()
        self._alarm = Alarm(host, self._due.set)
        self._started_at = -math.inf
        self._settled_reading: Reading | None = None
        """The root keeps the reading of the settled selection here, if it is known."""
        self.version = 0
        self.selection: set[int] = set()
        self.settled: set[int] = set()
        """This is the selection without the trials that are under way."""
        self.members: defaultdict[int, list[int]] = defaultdict(list)
        """This lists the selected elements of each part."""
        self._apply(Change([], selection, is_final=True))

    def submit(self, change: Change) -> None:
        """Queue a change for the next bulletin. Only the root calls this."""
        if len(self._pending) > len(self.elements):
            raise PeerError("more changes are waiting than there are elements")
        self._pending.append(change)
        self._due.set()

    async def run(
        self,
        elapsed: Callable[[], float],
        pace: Pace,
        meter: Meter,
        on_changes: Callable[[list[Change]], None],
        on_reading: Callable[[Reading], None],
    ) -> None:
        """Pass bulletins on until the root's clock says that the time is up."""
        reading, seconds = None, 0.0
        while True:
            if self._channel.view.parent is None:
                bulletin = await self._next_bulletin(self._host.now() - elapsed(), pace, reading)
                await self._channel.announce(list(astuple(bulletin)), _asks_for_shares)
            else:
                bulletin = checked(
                    await self._channel.announce(_ANY_LIST, _asks_for_shares), _Bulletin
                )
            if bulletin.reading:
                on_reading(bulletin.reading)
            if bulletin.is_last:
                return
            reading = None
            if bulletin.changes is None:
                continue

            self.version += 1
            for change in bulletin.changes:
                self._apply(change)
            on_changes(bulletin.changes)
            if bulletin.restored:
                on_reading(bulletin.restored)
                continue
            await self._host.flush_releases()
            if sums := await meter(sorted(self.selection), bulletin.t):
                # A change climbs the tree before its bulletin, and the reading comes down after.
                took = max(2 * (self._host.now() - self._started_at), pace.least)
                if self.version == 2 and seconds > 8 * took:
                    seconds = 0  # The first reading met an outage, and says nothing of the rest.
                seconds += (took - seconds) / (8 if seconds else 1)
                reading = Reading(self.version, *sums, seconds)
                if pace.is_still and self.selection == self.settled:
                    self._settled_reading = reading

    async def _next_bulletin(self, epoch: float, pace: Pace, reading: Reading | None) -> _Bulletin:
        while True:
            now, end = self._host.now(), epoch + pace.until
            start = self._started_at + (pace.least if self._pending else pace.most)
            if now >= end and self.version:
                return _Bulletin(now - epoch, reading, None, is_last=True)
            if now >= start:
                changes, self._pending, self._started_at = self._pending, [], now
                return _Bulletin(now - epoch, reading, changes, restored=self._restored_by(changes))
            if reading:
                return _Bulletin(now - epoch, reading, None)
            self._due.clear()
            # The loop may run a timer slightly early, which in virtual time would repeat for ever.
            self._alarm.ring_at(min(start, end) + 1e-6)
            await self._due.wait()

    def _restored_by(self, changes: list[Change]) -> Reading | None:
        finals = [change for change in changes if change.is_final]
        leaving = {element for change in finals for element in change.leaving}
        joining = {element for change in finals for element in change.joining}
        if leaving & self.settled or joining - self.settled:
            self._settled_reading = None
        if (
            self._settled_reading
            and finals
            and finals == changes
            and self.selection - leaving | joining == self.settled
        ):
            return replace(self._settled_reading, version=self.version + 1)
        return None

    def _apply(self, change: Change) -> None:
        if not self.elements.issuperset(change.leaving + change.joining):
            raise PeerError("a change names an element outside the view")
        for element in change.leaving:
            if element in self.selection:
                self.selection.remove(element)
                self.members[self.budget.part(element)].remove(element)
        for element in change.joining:
            if element not in self.selection:
                self.selection.add(element)
                self.members[self.budget.part(element)].append(element)
        if change.is_final:
            self.settled.difference_update(change.leaving)
            self.settled.update(change.joining)
