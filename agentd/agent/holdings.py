"""Acting on a decision: holding this agent's part of the selection."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection
from functools import partial
from typing import Any, NamedTuple

from agentd.agent.config import AgentConfig
from agentd.agent.lease import Lease
from agentd.agent.state import Checkpointer
from agentd.events import HoldEvent
from agentd.maths.matroids import Attributes
from agentd.mesh.content import checked
from agentd.mesh.host import Alarm, Host
from agentd.mesh.journal import Journal
from agentd.mesh.lease import Cohort, Promises
from agentd.mesh.lockstep import Lockstep


class Claim(NamedTuple):
    """What an agent brings to a new view."""

    settled: list[int]
    held: list[int]
    attributes: list[tuple[int, list[Any]]]
    """These describe those elements, where the constraint has attributes."""


Allowance = Callable[[int, list[int], Attributes], Collection[int] | None]
"""It says which of these elements a cohort of this size may keep, or None to renew nothing."""


class Holdings:
    """`held` is what the agent means to hold.

    It holds an element that competes with other agents' only while the lease runs.
    """

    def __init__(
        self, config: AgentConfig, host: Host, journal: Journal, checkpointer: Checkpointer
    ) -> None:
        self._config = config
        self._host = host
        self._journal = journal
        self._checkpointer = checkpointer
        self._own = set(config.own)
        self._unleased = {
            element for element in config.own if not config.matroid.is_shared(element)
        }
        self._promises = Promises(host, config.run.lease_seconds, len(config.identity.names))
        self.has_leases = config.matroid.spans_agents
        self.lease = Lease(host, journal, config.run.lease_seconds)
        self._expiry = Alarm(host, self.announce)
        self._counted = asyncio.Event()
        self._keeping: asyncio.Task[None] | None = None
        self.held = self._numbers(checkpointer.state.holding)
        self.settled = set(self.held)
        """This is what was held before any trial that is under way."""
        self.released = self._numbers(checkpointer.state.released)
        """The last process gave these up at its stop. They count until this one has chosen."""
        checkpointer.state.released = []

    def renumber(self, config: AgentConfig) -> None:
        """Keep what is held, by name. This is only for a constraint that needs no lease."""
        names = [self._names(elements) for elements in (self.held, self.settled, self.released)]
        self._config, self._own, self._unleased = config, set(config.own), set(config.own)
        self.held, self.settled, self.released = map(self._numbers, names)

    def inherit_promises(self, until: float | None) -> None:
        """`until` is when those of earlier processes end, if that is known."""
        config, reserve = self._config, self._config.reserve
        if until is None:
            until = self._host.now() + max(config.run.lease_seconds, reserve.lease)
        # One number more stands for the outsiders, who have earlier settings and are in no view.
        self._promises.assume(range(len(config.identity.names) + bool(reserve.holders)), until)

    def promises(self) -> dict[str, float]:
        """Return the time until which each holder is backed. An outsider has the empty name."""
        names, until = self._config.identity.names, self._promises.outstanding()
        return {names[holder] if holder < len(names) else "": end for holder, end in until.items()}

    def release(self, keepable: list[str] | None) -> None:
        """At the stop, let go of what is leased, and of all that is not keepable."""
        leased = self.settled - self._unleased or self.released
        self._checkpointer.state.released = self._names(leased)
        kept = self._unleased if keepable is None else self._unleased & self._numbers(keepable)
        self.hold(self.held & kept, self.settled & kept)

    def in_force(self, elements: set[int]) -> set[int]:
        return elements & self._unleased if self.lease.is_void else elements

    def hold(
        self,
        selection: Collection[int],
        settled: Collection[int] | None = None,
        is_move: bool = False,
    ) -> None:
        """Hold this agent's part of a selection. Under a lease, the caller has the right to it.

        A robot's move is announced even if it is the same as the last.
        """
        held = self._own.intersection(selection)
        settled = held if settled is None else self._own.intersection(settled)
        if is_move or (held, settled) != (self.held, self.settled):
            self.held, self.settled = held, settled
            self.announce()

    def hold_unleased(self, selection: Collection[int]) -> None:
        """Hold the part of a selection that needs no lease, and let all else go."""
        self.hold(self._unleased.intersection(selection))

    async def release_all_but(self, selection: Collection[int]) -> None:
        """What stays selected is not dropped in between, so a new view need not cause a blip."""
        self.hold(self.held.intersection(selection), self.settled.intersection(selection))
        await self._host.flush_releases()

    @contextlib.asynccontextmanager
    async def kept(self, channel: Lockstep, allowance: Allowance) -> AsyncIterator[None]:
        """Throughout a view, renew what is held, until `acquire` takes over."""
        if not self.has_leases:
            yield
            return
        async with asyncio.TaskGroup() as tasks:
            self.lease.begin_view()
            self._counted = asyncio.Event()
            self._keeping = tasks.create_task(self._keep(channel, allowance))
            yield

    async def soon_free(self, channel: Lockstep) -> tuple[int, float]:
        return await self._promises.soon_free(channel)

    async def acquire(
        self,
        channel: Lockstep,
        selection: Collection[int],
        holders: Collection[int],
        backers: int,
        on_granted: Callable[[], None] = lambda: None,
    ) -> None:
        """Hold this agent's part of the view's selection, and back the holders until cancelled.

        The selection needs so many `backers` that are free of older promises.
        """
        free = self._unleased.intersection(selection)
        self.hold(self.held - self._unleased | free, self.settled - self._unleased | free)
        await self._counted.wait()
        release = partial(self.release_all_but, selection)
        async for expires in self._promises.acquire(channel, holders, backers, release):
            if keeping := self._keeping:
                self._keeping = None
                keeping.cancel()
                self.held, self.settled = (self._own.intersection(selection) for _ in range(2))
                on_granted()
            self._renew(expires)
            self.lease.judge(expires)

    def announce(self) -> None:
        held, settled = self.in_force(self.held), self.in_force(self.settled)
        unleased = (held | settled) & self._unleased
        expires = None if unleased == held | settled else self.lease.expires
        is_mixed = bool(unleased) and expires is not None
        if is_mixed:
            self._expiry.ring_at(self.lease.expires)
        names = self._names(held)
        hold = HoldEvent(
            names,
            expires,
            settled=None if held == settled else self._names(settled),
            unleased=self._names(unleased) if is_mixed else [],
            **self._config.hooks.describe(names),
        )
        self._journal.record(hold)
        if (lasting := self._names(settled & unleased)) != self._checkpointer.state.holding:
            self._checkpointer.state.holding = lasting
            self._checkpointer.save_soon()

    def _names(self, elements: set[int]) -> list[str]:
        return [self._config.elements[element] for element in sorted(elements)]

    def _numbers(self, names: list[str]) -> set[int]:
        wanted = set(names)
        return {element for element in self._own if self._config.elements[element] in wanted}

    async def _keep(self, channel: Lockstep, allowance: Allowance) -> None:
        is_renewed = False

        def on_counted(cohort: Cohort) -> None:
            nonlocal is_renewed
            claims = checked(cohort.claims, list[Claim])
            attributes = [row for claim in claims for row in claim.attributes]
            # Trials that the last view cut short stay as they are: to undo one is to acquire.
            claimed = sorted(element for claim in claims for element in claim.held)
            held = allowance(cohort.size, claimed, attributes)
            settled = sorted(element for claim in claims for element in claim.settled)
            if held is not None:
                allowed = self._unleased.union(allowance(cohort.size, settled, attributes) or ())
                self.hold(self.held & self._unleased.union(held), self.settled & allowed)
                is_renewed = channel.view.me in cohort.holders
            self._counted.set()

        async for expires in self._promises.keep(channel, self._claim(), on_counted):
            if is_renewed:
                self._renew(expires)

    def _claim(self) -> Claim | None:
        held, settled = self.held - self._unleased, self.settled - self._unleased
        if not (held or settled):
            return None
        attributes = self._config.matroid.attributes(sorted(held | settled)) or ()
        listed = [(element, list(values)) for element, values in attributes]
        return Claim(sorted(settled), sorted(held), listed)

    def _renew(self, expires: float) -> None:
        self.lease.extend(expires)
        if self.in_force(self.held | self.settled) - self._unleased:
            self.announce()
