"""Acting on a decision: holding this agent's part of the selection."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection
from typing import Any, NamedTuple

from agentd.agent.brief import Brief
from agentd.agent.state import Keeper
from agentd.maths.matroids import Attributes
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.mesh.lease import Cohort, Promises
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.wire import checked

SAVE_SECONDS = 1.0


class Claim(NamedTuple):
    """What an agent brings to a new view."""

    settled: list[int]
    held: list[int]
    attributes: list[tuple[int, list[Any]]]
    """Of those elements, where the constraint has any."""


Allowance = Callable[[int, list[int], Attributes], Collection[int] | None]
"""Which of these elements a cohort of this size may keep. None if it may renew nothing."""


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
        self._counted = asyncio.Event()
        self._keeping: asyncio.Task[None] | None = None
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

    @contextlib.asynccontextmanager
    async def kept(self, channel: Lockstep, allowance: Allowance) -> AsyncIterator[None]:
        """Around all that is done in a view: renew what is held, until `lease` takes over."""
        if not self.is_leased:
            yield
            return
        async with asyncio.TaskGroup() as tasks:
            self._counted = asyncio.Event()
            self._keeping = tasks.create_task(self._keep(channel, allowance))
            yield

    async def lease(
        self,
        channel: Lockstep,
        selection: Collection[int],
        holders: Collection[int],
        on_granted: Callable[[], None],
    ) -> None:
        """Hold this agent's part of the view's selection, and back the holders until cancelled."""
        await self._counted.wait()
        grants = self._promises.acquire(channel, holders, lambda: self.release_all_but(selection))
        async for expires in grants:
            if keeping := self._keeping:
                self._keeping = None
                keeping.cancel()
                self._renew(expires, selection)
                on_granted()
            else:
                self._renew(expires)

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

    async def _keep(self, channel: Lockstep, allowance: Allowance) -> None:
        is_renewed = False

        def on_counted(cohort: Cohort) -> None:
            nonlocal is_renewed
            claims = checked(cohort.claims, list[Claim])
            attributes = [one for claim in claims for one in claim.attributes]
            # Trials that the last view cut short stay as they are: to undo one is to acquire.
            held = allowance(cohort.size, sorted(e for one in claims for e in one.held), attributes)
            settled = sorted(element for claim in claims for element in claim.settled)
            if held is not None:
                allowed = allowance(cohort.size, settled, attributes) or ()
                self.hold(self.held.intersection(held), self.settled.intersection(allowed))
                is_renewed = channel.view.me in cohort.holders
            self._counted.set()

        async for expires in self._promises.keep(channel, self._claim(), on_counted):
            if is_renewed:
                self._renew(expires)

    def _claim(self) -> Claim | None:
        if not (elements := self.held | self.settled):
            return None
        attributes = self._brief.matroid.attributes(sorted(elements)) or ()
        listed = [(element, list(values)) for element, values in attributes]
        return Claim(sorted(self.settled), sorted(self.held), listed)

    def _renew(self, expires: float, selection: Collection[int] | None = None) -> None:
        self._expires = max(self._expires, expires)
        if selection is not None:
            self.held = self._own.intersection(selection)
            self.settled = set(self.held)
        if self.held and self.is_void:
            message = "the lease ran out before it arrived; on a network this slow, raise run.lease"
            self._journal.warn("lease", message)
        elif self.held or self.settled:
            self.announce()
