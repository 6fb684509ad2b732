"""The right to act on a view's decision, under a constraint that spans agents.

Rules:

1. Only a strict majority of the topology holds anything, so any two acting views share an agent.
2. Members meet in rounds. Entering one, each *promises* to back no other decision for a lease.
3. After a round, a holder may hold until a lease after it entered the round *before*. Every
   promise was made later than that, so it outlasts the holding, though no two clocks agree.
4. An agent enters a new view's rounds only when its older promises have run out, or all their
   holders are in that view: they give up what the new decision lacks before they enter.
5. A process that has just started assumes that it made a promise, to anybody, just before.
"""

from collections.abc import AsyncIterator, Collection

from agentd.mesh.host import Host, sleep_until
from agentd.mesh.lockstep import Lockstep

# A holder stops this much early, in case its clock is slower than a backer's.
CLOCK_RATE_MARGIN = 0.01
RENEWALS_PER_LEASE = 4


class Promises:
    def __init__(self, host: Host, seconds: float, agents: int) -> None:
        self._host = host
        self._seconds = seconds
        self._until = {frozenset(range(agents)): host.now() + seconds}

    def binding_until(self, members: Collection[int]) -> float:
        """When the last promise to a holder outside these members runs out."""
        now, present = self._host.now(), set(members)
        self._until = {holders: end for holders, end in self._until.items() if end > now}
        return max([now, *(end for holders, end in self._until.items() if not holders <= present)])

    async def grants(self, channel: Lockstep, holders: Collection[int]) -> AsyncIterator[float]:
        """Back the view's decision for as long as it lasts, yielding each new time of expiry."""
        await sleep_until(self._host, self.binding_until(channel.view.members))
        entered_before = self._host.now()
        await channel.total(0)
        while True:
            entered = self._host.now()
            self._until[frozenset(holders)] = entered + self._seconds
            await channel.total(0)
            yield entered_before + self._seconds * (1 - CLOCK_RATE_MARGIN)
            entered_before = entered
            await sleep_until(self._host, entered + self._seconds / RENEWALS_PER_LEASE)
