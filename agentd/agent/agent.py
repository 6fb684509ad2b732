"""An agent, from its start to its stop."""

from agentd.agent.config import AgentConfig
from agentd.agent.context import Context
from agentd.agent.faults import FaultyHost
from agentd.agent.member import Member
from agentd.agent.peer_role import PeerRole
from agentd.agent.reserve import remedy_for
from agentd.agent.role import Role
from agentd.agent.state import Store
from agentd.events import BeginEvent, StartEvent, TrafficEvent
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.workloads.timeline import Feed


class Agent:
    """`incarnation` must differ between starts of one agent.

    A `gated` agent joins, and then waits for `begin`: that is how a launcher makes faults at time
    zero come before the first message.
    """

    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        journal: Journal,
        store: Store,
        incarnation: int,
        gated: bool,
    ) -> None:
        context = self._context = Context(config, host, journal, store)
        config.hooks.attach(context)
        self._faulty = FaultyHost(host, config, context.state.starts, context.elapsed)
        network: Host = self._faulty if config.faults or config.has_range else host

        def on_ready() -> None:
            if not gated:
                self.begin(host.now())

        role = Member if config.protocol.needs_views else PeerRole
        self.role: Role = role(context, network, incarnation, on_ready)
        self.links, self.checkpointer = self.role.links, context.checkpointer
        self.links.on_aired = self._faulty.on_aired
        context.reconsider = self.role.reconsider

    def start(self, epoch: float | None = None, promised_until: float | None = None) -> None:
        """Look for the neighbours. With an `epoch`, the run is already under way."""
        context = self._context
        context.journal.record(StartEvent(context.state.starts))
        self.role.resume(promised_until)
        if (reserve := context.config.reserve).holders:
            context.journal.warn("reserve", f"{reserve}. {remedy_for('NAME')}")
        context.checkpointer.save()
        if epoch is not None:
            self.begin(epoch)
        context.config.hooks.start()
        if feed := context.config.capabilities.get(Feed):
            feed.start()
        self.role.start()

    def begin(self, epoch: float) -> None:
        """Let the protocol run. `epoch` is its time zero."""
        context = self._context
        if not context.begun.is_set():
            context.epoch = epoch
            context.begun.set()
            context.journal.record(BeginEvent())
            self._faulty.begin(epoch, context.journal)
            context.clock.start()
            context.config.hooks.begin()

    def elapsed(self) -> float:
        return self._context.elapsed()

    @property
    def ticks(self) -> int:
        return self._context.clock.ticks

    def stop(self, releases: bool = False, keepable: list[str] | None = None) -> None:
        """What is held at the end of a run is its outcome. Before that, a stop `releases`."""
        context = self._context
        if last := self.role.current_decision():
            context.host.record(last)
        context.config.hooks.throttle.cancel()
        context.config.hooks.stop()
        self.role.stop()
        if releases:
            self.role.release(keepable)
        context.checkpointer.save()
        context.clock.stop()
        self.record_traffic()

    def crash(self) -> None:
        """End a simulated agent's coroutines, without a word to the neighbours."""
        self.role.cancel()
        self.record_traffic()

    def record_traffic(self) -> None:
        """Record the counts since this process started."""
        journal, clock = self._context.journal, self._context.clock
        dropped, lateness = journal.warnings["dropped"], round(clock.worst_lateness, 6)
        own = self.links.protocol_messages, self.links.protocol_bytes
        journal.record(TrafficEvent(*self.links.traffic(), dropped, clock.ticks, lateness, *own))
