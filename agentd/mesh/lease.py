"""The right to hold, under a constraint that spans agents.

A view may hold what its members' number allows: offline everything if they are a strict majority,
and online their part of the slots. So each agent must back only one such claim at a time.

Rules:

1. Members meet in rounds, of which the wave that found their view is the first. Entering a later
   one, each *promises* the holders to back no other decision until a lease after it left the last.
2. After a round, a holder may hold until a lease after it entered the round before. Nobody left
   that round earlier, so every promise outlasts the holding, though no two clocks agree.
3. A member is *free* once its promises to holders outside the view have run out. A view *acquires*
   what its free members' number allows, and waits for no others. Offline they must be a strict
   majority of the topology: an older holder was backed by one too, and the two share an agent.
   Online they get their own part of the slots, for which no older holder can have counted them.
   All members give up what the new decision lacks before they enter the round that grants it.
4. A process that has just started assumes that it made a promise, to anybody, just before,
   unless it is told when the promises of those before it end.
5. Until then a view *keeps* what is held, without that wait. A *cohort* is those of its members who
   have been through the same views since they last acquired together. Each cohort keeps at most
   what a view of its size may hold.

Cohorts only ever split, so no agent is counted for two sets of holdings that were not allowed
together. Counting the whole view would let an agent that goes from one holder to another do that.
"""

import operator
from bisect import bisect_right
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from typing import Any

from msgspec.structs import astuple

from agentd.errors import PeerError
from agentd.maths.arrays import digest
from agentd.mesh.agent_set import AgentSet
from agentd.mesh.codec import Record
from agentd.mesh.content import checked
from agentd.mesh.host import Host, sleep_until
from agentd.mesh.lockstep import Lockstep

# A holder stops this much early, in case its clock is slower than a backer's.
CLOCK_RATE_MARGIN = 0.01
# A death leaves the others a lease less two rounds. By default, rounds also replace heartbeats.
RENEWALS_PER_LEASE = 10


class Cohort(Record):
    name: str
    size: int
    holders: list[int]
    claims: list[Any]
    """Each holder says here what it has."""


class Promises:
    def __init__(self, host: Host, seconds: float, agents: int) -> None:
        self._host = host
        self._seconds = seconds
        self._until = {AgentSet.of(range(agents)): host.now() + seconds}
        self._cohort = ""

    def assume(self, holders: Collection[int], until: float) -> None:
        """Set what was promised before the process began. Call this before the first view."""
        self._until = {AgentSet.of(holders): until}

    def outstanding(self) -> dict[int, float]:
        """Map each holder to the time at which the last promise to it runs out."""
        by_end = sorted(self._until.items(), key=lambda promise: promise[1])
        now = self._host.now()
        return {holder: end for holders, end in by_end if end > now for holder in holders}

    def binding_until(self, members: Collection[int]) -> float:
        """Return the time at which the last promise to a holder outside these members runs out."""
        now, present = self._host.now(), AgentSet.of(members)
        self._until = {holders: end for holders, end in self._until.items() if end > now}
        return max([now, *(end for holders, end in self._until.items() if not holders <= present)])

    async def keep(
        self, channel: Lockstep, claim: object | None, on_counted: Callable[[Cohort], None]
    ) -> AsyncIterator[float]:
        """Back what is held already, yielding each new time of expiry.

        `on_counted` gets this agent's cohort, and must give up what that may not keep.
        """
        view, entered, earlier = channel.view, self._host.now(), dict(self._until)
        self._cohort = digest(view.name, self._cohort)
        own = Cohort(self._cohort, 1, *(([], []) if claim is None else ([view.me], [claim])))
        # Until the count is in, any member may be a holder.
        self._promise(view.present, entered)
        cohorts = checked(await channel.combine([astuple(own)], _merged), list[Cohort])
        holders = [holder for cohort in cohorts for holder in cohort.holders]
        if holders and not set(holders).issubset(view.present):
            raise PeerError("a holder is not in the view")
        self._until = earlier
        on_counted(next(cohort for cohort in cohorts if cohort.name == self._cohort))
        if holders:
            self._promise(holders, entered)
            yield self._expiry(view.echoed_at)
            async for expires in self._rounds(channel, holders, entered):
                yield expires

    async def soon_free(self, channel: Lockstep) -> tuple[int, float]:
        """Count the members that are free once half are, and the seconds until all will be."""
        waits = await _waits(channel, self._wait(channel.view.present))
        # Promises that were made in one round end within a few rounds of each other.
        soon = waits[len(waits) // 2] + 2 * self._seconds / RENEWALS_PER_LEASE
        return bisect_right(waits, soon), waits[-1]

    async def acquire(
        self,
        channel: Lockstep,
        holders: Collection[int],
        backers: int,
        on_free: Callable[[], Awaitable[None]],
    ) -> AsyncIterator[float]:
        """Back the view's own decision once so many members are free, yielding each time of expiry.

        Call this only once `keep` has counted. `on_free` must give up what the decision lacks.
        """
        asked_at, until = self._host.now(), self.binding_until(channel.view.present)
        own_wait = self._wait(channel.view.present)
        if wait := (await _waits(channel, own_wait))[backers - 1]:
            # Each of the backers waits by its own clock, and the round waits for all of them.
            await sleep_until(self._host, until if own_wait <= wait else asked_at)
            await channel.total(0)
            asked_at = self._host.now()
            await channel.total(0)
        freeing_at = self._host.now()
        await on_free()
        was_slow = self._host.now() > freeing_at + self._seconds / RENEWALS_PER_LEASE
        async for expires in self._rounds(channel, holders, asked_at, was_slow):
            self._cohort = channel.view.name
            yield expires

    def _wait(self, members: Collection[int]) -> float:
        """Return the seconds until this agent is free."""
        return max(self.binding_until(members) - self._host.now(), 0.0)

    async def _rounds(
        self,
        channel: Lockstep,
        holders: Collection[int],
        entered_before: float,
        was_slow: bool = False,
    ) -> AsyncIterator[float]:
        """Yield each round's expiry. Call this on leaving the round entered at `entered_before`."""
        backed, left_before = AgentSet.of(holders), self._host.now()
        while True:
            entered = self._host.now()
            self._promise(backed, left_before)
            if await channel.total(int(was_slow)):
                # One member's slow release would come off everybody's first lease.
                entered_before, was_slow = self._host.now(), False
                await channel.total(0)
                left_before = self._host.now()
                continue
            left_before = self._host.now()
            yield self._expiry(entered_before)
            entered_before = entered
            await sleep_until(self._host, entered + self._seconds / RENEWALS_PER_LEASE)

    def _promise(self, holders: Collection[int], left_before: float) -> None:
        backed, end = AgentSet.of(holders), left_before + self._seconds
        self._until[backed] = max(end, self._until.get(backed, end))

    def _expiry(self, entered_before: float) -> float:
        return entered_before + self._seconds * (1 - CLOCK_RATE_MARGIN)


async def _waits(channel: Lockstep, own: float) -> list[float]:
    """Return every member's seconds until it is free, in rising order."""
    told = checked(await channel.combine([own] if own else [], operator.add), list[float])
    return [0.0] * (len(channel.view.present) - len(told)) + sorted(told)


def _merged(ours: list[Any], theirs: list[Any]) -> list[Any]:
    by_name: dict[str, Cohort] = {}
    for cohort in checked(ours + theirs, list[Cohort]):
        whole = by_name.setdefault(cohort.name, Cohort(cohort.name, 0, [], []))
        whole.size += cohort.size
        whole.holders += cohort.holders
        whole.claims += cohort.claims
    return [astuple(by_name[name]) for name in sorted(by_name)]
