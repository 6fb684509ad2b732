"""What all the parts of one agent share."""

import asyncio
import traceback
from typing import Any

import numpy as np

from agentd.agent.brief import Brief
from agentd.agent.holdings import Holdings
from agentd.agent.state import Keeper, Store
from agentd.errors import PeerError, ProtocolError
from agentd.maths.arrays import generator
from agentd.mesh.clock import PoissonClock
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.protocols.base import Decision, OnlineProtocol


class Kit:
    def __init__(self, brief: Brief, host: Host, journal: Journal, store: Store) -> None:
        self.brief = brief
        self.host = host
        self.journal = journal
        self.keeper = Keeper(store, brief, host)
        self.state = self.keeper.state
        self.state.starts += 1
        self.holdings = Holdings(brief, host, journal, self.keeper)
        self.begun = asyncio.Event()
        self.epoch = 0.0
        """The protocol's time zero, on the host's clock."""

        labels, protocol = (brief.seed, brief.seat.me, self.state.starts), brief.protocol
        # One clock for all elements, with one of them picked at each tick, is a clock for each.
        clocks = (
            len(brief.own) if isinstance(protocol, OnlineProtocol) and protocol.has_learners else 1
        )
        self.clock = PoissonClock(host, brief.run.rate * clocks, generator(*labels, "clock"))
        self._rng = generator(*labels, "protocol")

    def rng_for_view(self) -> np.random.Generator:
        """A protocol that starts afresh draws the same numbers, so that a fault leaves no trace."""
        brief = self.brief
        if isinstance(brief.protocol, OnlineProtocol) or brief.motion:
            return self._rng
        return generator(brief.seed, brief.seat.me, 1, "protocol")

    def elapsed(self) -> float:
        return self.host.now() - self.epoch

    def record_decision(
        self, view: str | None, decision: Decision, value: float | None, **more: Any
    ) -> None:
        self.journal.record(
            "decide",
            view=view,
            selection=[self.brief.elements[element] for element in decision.selection],
            value=value,
            bound=decision.bound,
            estimates=decision.estimates,
            details=decision.details,
            rounds=decision.rounds,
            **more,
        )
        for warning in decision.warnings:
            self.journal.warn("protocol", warning, about=warning)

    def record_error(self, caught: Exception) -> None:
        """A daemon outlives a bug, be it a neighbour's or a protocol's."""
        error = caught
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        is_explained = isinstance(error, PeerError | ProtocolError)
        trace = {} if is_explained else {"trace": traceback.format_exc()}
        self.journal.record("error", message=f"{type(error).__name__}: {error}", **trace)
