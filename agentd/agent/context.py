"""What all the parts of one agent share, a workload's hooks included."""

import asyncio
import dataclasses
import traceback
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from agentd.agent.config import AgentConfig
from agentd.agent.holdings import Holdings
from agentd.agent.state import Checkpointer, Store
from agentd.errors import OUT_OF_MEMORY, InputError, PeerError, ProtocolError, users_line
from agentd.events import DecideEvent, ErrorEvent
from agentd.maths.arrays import generator
from agentd.maths.problem import Decision
from agentd.mesh.clock import PoissonClock
from agentd.mesh.host import Host, sleep_until
from agentd.mesh.journal import Journal
from agentd.mesh.lockstep import Lockstep


class Context:
    def __init__(self, config: AgentConfig, host: Host, journal: Journal, store: Store) -> None:
        self.config = config
        self.host = host
        self.journal = journal
        self.checkpointer = Checkpointer(store, config, host)
        self.state = self.checkpointer.state
        self.state.starts += 1
        self.begun = asyncio.Event()
        self.epoch = 0.0
        """This is the protocol's time zero, on the host's clock."""
        self.duration = config.duration
        """A replay may turn out to be shorter than the launch says."""
        self.reconsider: Callable[[], None] = lambda: None
        """Hooks call this when the agent's own data has changed."""
        self.announce: Callable[[], None] = lambda: None
        """With no views, hooks call this when they would act otherwise on the same choices."""

        labels = config.seed, config.identity.me, self.state.starts
        # One clock for all elements, with one of them picked at each tick, is a clock for each.
        clocks = len(config.own) if config.protocol.has_learners else 1
        self.clock = PoissonClock(host, config.run.rate * clocks, generator(*labels, "clock"))
        self.rng = generator(*labels, "protocol")

    @cached_property
    def holdings(self) -> Holdings:
        """Only an agent in views has these."""
        return Holdings(self.config, self.host, self.journal, self.checkpointer)

    def renumber(self, **problem: Any) -> None:
        """Replace the config's elements and all that depends on them, for the view that begins."""
        self.config = dataclasses.replace(self.config, **problem)
        self.holdings.renumber(self.config)

    def elapsed(self) -> float:
        return self.host.now() - self.epoch

    def catch_up_with(self, elapsed: float) -> None:
        """Daemons start at different times, and all count from the start of the oldest."""
        self.epoch = min(self.epoch, self.host.now() - elapsed)

    async def agree_on_time(self, channel: Lockstep) -> None:
        """Take the view's time of the run, and the span of all its members' data."""
        timeline = self.config.timeline
        first, last = timeline.span if timeline else (0.0, 0.0)
        latest = await channel.best(np.array([self.elapsed(), -first, last]))
        self.catch_up_with(float(latest[0]))
        if timeline:
            timeline.span = -float(latest[1]), float(latest[2])

    def decision_event(
        self, view: str | None, decision: Decision, value: float | None
    ) -> DecideEvent:
        selection = [self.config.elements[element] for element in decision.selection]
        figures = decision.bound, decision.estimates, decision.details, int(decision.rounds)
        return self.journal.stamped(DecideEvent(view, selection, value, *figures))

    def record_error(self, caught: Exception) -> None:
        """A daemon outlives a bug, be it a neighbour's or a protocol's."""
        error = caught
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        is_explained = isinstance(error, InputError | PeerError | ProtocolError | MemoryError)
        said = OUT_OF_MEMORY if isinstance(error, MemoryError) else error
        trace = "" if is_explained else "".join(traceback.format_exception(error))
        place = f" ({line})" if (line := users_line(error)) else ""
        self.journal.record(ErrorEvent(f"{type(error).__name__}: {said}{place}", trace))

    async def back_off(self, error: Exception) -> None:
        """Record the error, and wait before the protocol is tried again."""
        self.record_error(error)
        await sleep_until(self.host, self.host.now() + self.config.run.failure_timeout)
