"""The right to hold, under a constraint that spans agents.

A view may hold what its members' number allows: offline everything if they are a strict majority,
and online their part of the slots. So each agent must back only one such claim at a time.

Rules:

1. Members meet in rounds. Entering one, each *promises* the holders to back no other decision until
   a lease after it left the round before.
2. After a round, a holder may hold until a lease after it entered the round before. Nobody left
   that round earlier, so every promise outlasts the holding, though no two clocks agree.
3. A view *acquires* only when its members' older promises have run out, or all their holders are in
   the view. They give up what the new decision lacks before they enter the round that grants it.
4. A process that has just started assumes that it made a promise, to anybody, just before.
5. Until then a view *keeps* what is held, without that wait. A *cohort* is those of its members who
   have been through the same views since they last acquired together. Each cohort keeps at most
   what a view of its size may hold.

Cohorts only ever split, so no agent is counted for two sets of holdings that were not allowed
together. Counting the whole view would let an agent that goes from one holder to another do that.
"""

from collections.abc import AsyncIterator, Callable, Collection
from typing import Any

from msgspec.structs import astuple

from agentd.mesh.host import Host, sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.wire import Record, checked

# A holder stops this much early, in case its clock is slower than a backer's.
CLOCK_RATE_MARGIN = 0.01
# A death leaves the others a lease less two rounds. By default, rounds also replace heartbeats.
RENEWALS_PER_LEASE = 9


class Cohort(Record):
    name: str
    size: int
    holders: list[int]
    claims: list[Any]
    """What each holder says that it has."""


class Promises:
    def __init__(self, host: Host, seconds: float, agents: int) -> None:
        self._host = host
        self._seconds = seconds
        self._until = {frozenset(range(agents)): host.now() + seconds}
        self._cohort = ""

    def binding_until(self, members: Collection[int]) -> float:
        """When the last promise to a holder outside these members runs out."""
        now, present = self._host.now(), set(members)
        self._until = {holders: end for holders, end in self._until.items() if end > now}
        return max([now, *(end for holders, end in self._until.items() if not holders <= present)])

    async def keep(
        self, channel: Lockstep, claim: object | None, on_counted: Callable[[Cohort], None]
    ) -> AsyncIterator[float]:
        """Back what is held already, yielding each new time of expiry.

        `on_counted` gets this agent's cohort, and must give up what that may not keep.
        """
        holders, claims = ([], []) if claim is None else ([channel.view.me], [claim])
        asked_at, own = self._host.now(), Cohort(self._cohort, 1, holders, claims)
        cohorts = checked(await channel.combine([astuple(own)], _merged), list[Cohort])
        number = [cohort.name for cohort in cohorts].index(self._cohort)
        self._cohort = f"{channel.view.name}/{number}"
        on_counted(cohorts[number])
        if holders := [holder for cohort in cohorts for holder in cohort.holders]:
            async for expires in self._rounds(channel, holders, asked_at):
                yield expires

    async def acquire(
        self, channel: Lockstep, holders: Collection[int], on_free: Callable[[], None]
    ) -> AsyncIterator[float]:
        """Back the view's own decision, yielding each new time of expiry.

        Only once `keep` has counted. `on_free` must give up what the decision lacks.
        """
        until = self.binding_until(channel.view.members)
        has_waited = until > self._host.now()
        await sleep_until(self._host, until)
        asked_at = self._host.now()
        if await channel.total(int(has_waited)):
            # Another's wait would come off this agent's first lease.
            asked_at = self._host.now()
            await channel.total(0)
        on_free()
        async for expires in self._rounds(channel, holders, asked_at):
            self._cohort = channel.view.name
            yield expires

    async def _rounds(
        self, channel: Lockstep, holders: Collection[int], entered_before: float
    ) -> AsyncIterator[float]:
        """Call this on leaving a round, which was entered at that time."""
        backed, left_before = frozenset(holders), self._host.now()
        while True:
            entered, promise = self._host.now(), left_before + self._seconds
            self._until[backed] = max(promise, self._until.get(backed, promise))
            await channel.total(0)
            left_before = self._host.now()
            yield entered_before + self._seconds * (1 - CLOCK_RATE_MARGIN)
            entered_before = entered
            await sleep_until(self._host, entered + self._seconds / RENEWALS_PER_LEASE)


def _merged(ours: list[Any], theirs: list[Any]) -> list[Any]:
    by_name: dict[str, Cohort] = {}
    for one in checked(ours + theirs, list[Cohort]):
        whole = by_name.setdefault(one.name, Cohort(one.name, 0, [], []))
        whole.size += one.size
        whole.holders += one.holders
        whole.claims += one.claims
    return [astuple(by_name[name]) for name in sorted(by_name)]
