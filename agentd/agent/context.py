"""What all the parts of one agent share."""

import asyncio
import traceback
from typing import Any

from agentd.agent.config import AgentConfig
from agentd.agent.holdings import Holdings
from agentd.agent.state import Checkpointer, Store
from agentd.errors import OUT_OF_MEMORY, PeerError, ProtocolError
from agentd.maths.arrays import generator
from agentd.mesh.clock import PoissonClock
from agentd.mesh.host import Event, Host
from agentd.mesh.journal import Journal
from agentd.protocols.base import Decision, OnlineProtocol


class Context:
    def __init__(self, config: AgentConfig, host: Host, journal: Journal, store: Store) -> None:
        self.config = config
        self.host = host
        self.journal = journal
        self.checkpointer = Checkpointer(store, config, host)
        self.state = self.checkpointer.state
        self.state.starts += 1
        self.holdings = Holdings(config, host, journal, self.checkpointer)
        self.begun = asyncio.Event()
        self.epoch = 0.0
        """The protocol's time zero, on the host's clock."""
        self.duration = config.duration
        """A replay may turn out to be shorter."""

        labels, protocol = (config.seed, config.identity.me, self.state.starts), config.protocol
        # One clock for all elements, with one of them picked at each tick, is a clock for each.
        clocks = (
            len(config.own) if isinstance(protocol, OnlineProtocol) and protocol.has_learners else 1
        )
        self.clock = PoissonClock(host, config.run.rate * clocks, generator(*labels, "clock"))
        self.rng = generator(*labels, "protocol")

    def elapsed(self) -> float:
        return self.host.now() - self.epoch

    def record_decision(
        self, view: str | None, decision: Decision, value: float | None, **more: Any
    ) -> None:
        self.host.record(self.decision_event(view, decision, value, **more))
        for warning in decision.warnings:
            self.journal.warn("protocol", warning, about=warning)

    def decision_event(
        self, view: str | None, decision: Decision, value: float | None, **more: Any
    ) -> Event:
        return self.journal.stamped(
            "decide",
            view=view,
            selection=[self.config.elements[element] for element in decision.selection],
            value=value,
            bound=decision.bound,
            estimates=decision.estimates,
            details=decision.details,
            rounds=decision.rounds,
            **more,
        )

    def record_position(self) -> None:
        self.journal.record("position", **self.state.whereabouts())

    def record_error(self, caught: Exception) -> None:
        """A daemon outlives a bug, be it a neighbour's or a protocol's."""
        error = caught
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        is_explained = isinstance(error, PeerError | ProtocolError | MemoryError)
        trace = {} if is_explained else {"trace": traceback.format_exc()}
        said = OUT_OF_MEMORY if isinstance(error, MemoryError) else error
        self.journal.record("error", message=f"{type(error).__name__}: {said}", **trace)
