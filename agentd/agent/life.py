"""An agent, from its start to its stop."""

import asyncio
import traceback
from functools import partial

import numpy as np

from agentd.agent.brief import Brief
from agentd.agent.faults import FaultyHost
from agentd.agent.holdings import Holdings
from agentd.agent.state import Store, recall, remember
from agentd.errors import PeerError
from agentd.maths.arrays import generator
from agentd.maths.fixed import Extent, Scale
from agentd.mesh.clock import PoissonClock
from agentd.mesh.host import Host, sleep_until
from agentd.mesh.journal import Journal
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.mesh import Mesh
from agentd.mesh.node import Node
from agentd.mesh.views import View
from agentd.protocols.base import Problem

HOUSEKEEPING_CHANNEL = 1


class Agent:
    """Decides afresh in every view, until it is stopped.

    `incarnation` must differ between starts of one agent. A `gated` agent joins, and then waits
    for `begin`: that is how a launcher makes faults at time zero come before the first message.
    """

    def __init__(
        self,
        brief: Brief,
        host: Host,
        journal: Journal,
        store: Store,
        incarnation: int,
        gated: bool,
    ) -> None:
        self._brief = brief
        self._journal = journal
        self._store = store
        self._gated = gated
        self._state = recall(store, brief)
        self._state.starts += 1

        labels = brief.seed, brief.seat.me, self._state.starts
        faulty = FaultyHost(host, brief, self._state.starts)
        self._begin_faults = partial(faulty.begin, journal=journal)
        self._host: Host = faulty if brief.faults else host
        self._clock = PoissonClock(host, brief.run.rate, generator(*labels, "clock"))
        self._holdings = Holdings(brief, host, journal, self._keep)
        self._mesh = Mesh(
            self._host,
            journal,
            brief.seat,
            incarnation,
            self._state.view,
            self._clock,
            generator(*labels, "protocol"),
            self._on_node,
        )
        self.links = self._mesh.links
        self._begun = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._is_leaving = False

    def start(self, epoch: float | None = None) -> None:
        """Look for the neighbours. With an `epoch`, the run is already under way."""
        run = self._brief.run
        self._journal.record("start", starts=self._state.starts)
        self._holdings.hold(self._state.holding, None)
        remember(self._store, self._state)
        patience = run.join_timeout if epoch is None else run.failure_timeout
        self._host.call_at(self._host.now() + patience, self._mesh.views.start_without_missing)
        if epoch is not None:
            self.begin(epoch)
        self._mesh.start()

    def begin(self, epoch: float) -> None:
        """Let the protocol run. `epoch` is its time zero."""
        if not self._begun.is_set():
            self._begun.set()
            self._journal.record("begin")
            self._begin_faults(epoch)
            self._clock.start()

    def leave(self) -> None:
        """Decide no more, but go on answering neighbours."""
        self._on_node(None)
        self._is_leaving = True

    async def drain(self) -> None:
        """Wait, though not for long, until neighbours have what they were sent."""
        timing = self._brief.seat.timing
        deadline = self._host.now() + 2 * timing.silence
        while not self.links.are_drained() and self._host.now() < deadline:
            await sleep_until(self._host, self._host.now() + timing.quick_beat)

    def stop(self) -> None:
        self.leave()
        self._clock.stop()
        self._mesh.stop()
        self.record_traffic()

    def record_traffic(self) -> None:
        """The counts since this process started."""
        names, links = self._brief.seat.names, self.links
        self._journal.record(
            "traffic",
            sent={names[one]: count for one, count in sorted(links.sent_frames.items())},
            bytes={names[one]: count for one, count in sorted(links.sent_bytes.items())},
            dropped=self._journal.warnings["dropped"],
            ticks=self._clock.ticks,
            worst_lateness=round(self._clock.worst_lateness, 6),
        )

    def _keep(self, holding: list[str]) -> None:
        if holding != self._state.holding:
            self._state.holding = holding
            remember(self._store, self._state)

    def _on_node(self, node: Node | None) -> None:
        if self._task:
            self._task.cancel()
            self._task = None
        if node is None or self._is_leaving:
            return
        self._record_view(node.view)
        if node.view.started:
            self._state.view = node.view.wave[0]
            remember(self._store, self._state)
            if not self._gated:
                self.begin(self._host.now())
            self._task = asyncio.create_task(self._live(node))

    def _record_view(self, view: View) -> None:
        names = self._brief.seat.names
        missing = [names[one] for one in sorted(set(range(len(names))).difference(view.members))]
        if view.started:
            cut = [[names[a], names[b]] for a, b in view.cut]
            root = names[view.root]
            self._journal.record("view", view=view.name, root=root, missing=missing, cut=cut)
        else:
            self._journal.record("waiting", missing=missing)

    async def _live(self, node: Node) -> None:
        await self._begun.wait()
        try:
            await self._decide(node)
        except Exception as error:
            # A daemon outlives a bug, be it a neighbour's or a protocol's, and tries a new view.
            trace = {} if isinstance(error, PeerError) else {"trace": traceback.format_exc()}
            self._journal.record("error", message=f"{type(error).__name__}: {error}", **trace)
            await sleep_until(self._host, self._host.now() + self._brief.run.failure_timeout)
            self._mesh.views.renew()

    async def _decide(self, node: Node) -> None:
        brief, channel = self._brief, node.side_channel(HOUSEKEEPING_CHANNEL)
        problem = await self._pose(channel)
        decision = await brief.protocol.run(node, problem)
        units = await channel.total(problem.share.value(sorted(decision.selection)))
        self._journal.record(
            "decide",
            view=node.view.name,
            selection=[brief.elements[element] for element in decision.selection],
            value=problem.share.scale.to_float(units) if brief.protocol.needs_workload else None,
            bound=decision.bound,
            estimates=decision.estimates,
            details=decision.details,
            rounds=decision.rounds,
        )
        for warning in decision.warnings:
            self._journal.warn("protocol", warning, about=warning)
        on_done = partial(self._journal.record, "done", view=node.view.name)
        await self._holdings.act(channel, decision.selection, on_done)

    async def _pose(self, channel: Lockstep) -> Problem:
        """The problem in this view. Its scale depends on all the members' data."""
        brief = self._brief
        largest, terms = await channel.combine(
            list(brief.share.extent), lambda a, b: [max(a[0], b[0]), a[1] + b[1]]
        )
        return Problem(
            share=brief.share.on_scale(Scale.fitting(Extent(largest, int(terms)))),
            elements=np.flatnonzero(np.isin(brief.owners, channel.view.members)),
            matroid=brief.matroid,
            monotone=brief.monotone,
            submodular=brief.submodular,
            seed=brief.seed,
        )
