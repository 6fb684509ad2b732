"""Acting on a decision: holding this agent's part of the selection."""

from collections.abc import Callable, Collection

from agentd.agent.brief import Brief
from agentd.agent.state import Keeper
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.mesh.lease import Promises
from agentd.mesh.lockstep import Lockstep

SAVE_SECONDS = 1.0


class Holdings:
    """`held` is what the agent means to hold. Under a lease, it does only until that expires."""

    def __init__(self, brief: Brief, host: Host, journal: Journal, keeper: Keeper) -> None:
        self._brief = brief
        self._host = host
        self._journal = journal
        self._keeper = keeper
        self._own = set(brief.own)
        self._promises = Promises(host, brief.run.lease_seconds, len(brief.seat.names))
        self.is_leased = brief.matroid.spans_agents
        self._expires = host.now()
        stored = set(keeper.state.holding)
        self.held = {element for element in brief.own if brief.elements[element] in stored}
        self.settled = set(self.held)
        """The same, but as before any trial that is under way."""

    @property
    def is_void(self) -> bool:
        return self.is_leased and self._expires <= self._host.now()

    def hold(self, selection: Collection[int], settled: Collection[int] | None = None) -> None:
        """Of these, take this agent's own. Under a lease, the caller has the right to."""
        held = self._own.intersection(selection)
        settled = held if settled is None else self._own.intersection(settled)
        if (held, settled) != (self.held, self.settled):
            self.held, self.settled = held, settled
            self.announce()

    def release_all_but(self, selection: Collection[int]) -> None:
        """What stays selected is not dropped in between, so a new view need not cause a blip."""
        self.hold(self.held.intersection(selection), self.settled.intersection(selection))

    async def lease(
        self, channel: Lockstep, holders: Collection[int], on_granted: Callable[[], None]
    ) -> None:
        """Back the view's holders until cancelled, and renew what this agent holds."""
        is_first = True
        async for expires in self._promises.grants(channel, holders):
            self._expires, before = expires, (self.held, self.settled)
            if is_first:
                is_first = False
                on_granted()
            if self.held and expires <= self._host.now():
                message = (
                    "the lease ran out before it arrived; on a network this slow, raise run.lease"
                )
                self._journal.warn("lease", message)
            elif (self.held or self.settled) and before == (self.held, self.settled):
                self.announce()

    def announce(self) -> None:
        held, settled = (
            [] if self.is_void else [self._brief.elements[element] for element in sorted(elements)]
            for elements in (self.held, self.settled)
        )
        expires = self._expires if self.is_leased and (held or settled) else None
        trial = {} if held == settled else {"settled": settled}
        self._journal.record("hold", elements=held, expires=expires, **trial)
        if not self.is_leased and settled != self._keeper.state.holding:
            self._keeper.state.holding = settled
            self._keeper.save_soon(SAVE_SECONDS)
