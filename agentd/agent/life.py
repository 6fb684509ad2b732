"""An agent, from its start to its stop."""

import asyncio
import traceback
from functools import partial

from agentd.agent.brief import Brief
from agentd.agent.faults import FaultyHost
from agentd.agent.offline import Offline
from agentd.agent.online import Online
from agentd.agent.state import Keeper, Store
from agentd.errors import PeerError
from agentd.maths.arrays import generator
from agentd.mesh.clock import PoissonClock
from agentd.mesh.host import Host, sleep_until
from agentd.mesh.journal import Journal
from agentd.mesh.mesh import Mesh
from agentd.mesh.node import Node
from agentd.mesh.views import View
from agentd.protocols.base import OnlineProtocol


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
        self._gated = gated
        self._keeper = Keeper(store, brief, host)
        self._state = self._keeper.state
        self._state.starts += 1

        labels = brief.seed, brief.seat.me, self._state.starts
        faulty = FaultyHost(host, brief, self._state.starts)
        self._begin_faults = partial(faulty.begin, journal=journal)
        self._host: Host = faulty if brief.faults else host
        decider = Online if isinstance(brief.protocol, OnlineProtocol) else Offline
        self._decider = decider(brief, host, journal, self._keeper)
        self._clock = PoissonClock(host, self._decider.tick_rate, generator(*labels, "clock"))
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
        self._decider.holdings.announce()
        self._keeper.save()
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
            self._decider.epoch = epoch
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
        self._decider.stop()
        self.leave()
        self._keeper.save()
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

    def _on_node(self, node: Node | None) -> None:
        if self._task:
            self._task.cancel()
            self._task = None
        if node is None or self._is_leaving:
            return
        self._record_view(node.view)
        if node.view.started:
            self._state.view = node.view.wave[0]
            self._keeper.save()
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
            await self._decider.decide(node)
        except Exception as caught:
            error = caught.exceptions[0] if isinstance(caught, ExceptionGroup) else caught
            # A daemon outlives a bug, be it a neighbour's or a protocol's, and tries a new view.
            trace = {} if isinstance(error, PeerError) else {"trace": traceback.format_exc()}
            self._journal.record("error", message=f"{type(error).__name__}: {error}", **trace)
            await sleep_until(self._host, self._host.now() + self._brief.run.failure_timeout)
            self._mesh.views.renew()
