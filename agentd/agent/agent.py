"""An agent, from its start to its stop."""

from functools import partial

from agentd.agent.config import AgentConfig
from agentd.agent.context import Context
from agentd.agent.faults import FaultyHost
from agentd.agent.gossiper import Gossiper
from agentd.agent.local import LocalRole
from agentd.agent.member import Member
from agentd.agent.reserve import remedy_for
from agentd.agent.state import Store
from agentd.mesh.host import Event, Host
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer
from agentd.protocols.base import GossipProtocol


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
        faulty = FaultyHost(host, config, context.state.starts)
        self._begin_faults = partial(faulty.begin, journal=journal)
        network: Host = faulty if config.faults else host

        def on_ready() -> None:
            if not gated:
                self.begin(host.now())

        role = Gossiper if isinstance(config.protocol, GossipProtocol) else Member
        self._role = (LocalRole if config.sites else role)(context, network, incarnation, on_ready)
        self._holdings = (self._role if isinstance(self._role, LocalRole) else context).holdings
        self.links: LinkLayer = self._role.links

    def start(self, epoch: float | None = None, promised_until: float | None = None) -> None:
        """Look for the neighbours. With an `epoch`, the run is already under way."""
        context = self._context
        context.journal.record("start", starts=context.state.starts)
        self._holdings.inherit_promises(promised_until)
        self._holdings.announce()
        if (reserve := context.config.reserve).holders:
            context.journal.warn("reserve", f"{reserve}. {remedy_for('NAME')}")
        context.checkpointer.save()
        if epoch is not None:
            self.begin(epoch)
        self._role.start()

    def begin(self, epoch: float) -> None:
        """Let the protocol run. `epoch` is its time zero."""
        if not self._context.begun.is_set():
            self._context.epoch = epoch
            self._context.begun.set()
            self._context.journal.record("begin")
            self._begin_faults(epoch)
            self._context.clock.start()
            if isinstance(self._role, LocalRole):
                self._role.begin()

    def reconsider(self) -> None:
        """This agent's data has changed."""
        if isinstance(self._role, Member):
            self._role.reconsider()

    def set_able(self, is_able: bool) -> None:
        """While an agent cannot show what it holds, its slots go to others."""
        if isinstance(self._role, Member):
            self._role.set_able(is_able)

    def current_decision(self) -> Event | None:
        return None if isinstance(self._role, Gossiper) else self._role.current_decision()

    def elapsed(self) -> float:
        return self._context.elapsed()

    @property
    def ticks(self) -> int:
        return self._context.clock.ticks

    def leave(self) -> None:
        """Decide no more, but go on answering neighbours."""
        self._role.leave()

    async def drain(self) -> None:
        """Wait, though not for ever, until nobody needs this agent any more."""
        await self._role.drain()

    def stop(self, releases: bool = False, keepable: list[str] | None = None) -> None:
        """What is held at the end of a run is its outcome. Before that, a stop `releases`."""
        self._role.stop()
        if releases:
            self._holdings.release(keepable)
        self._context.checkpointer.save()
        self._context.clock.stop()
        self.record_traffic()

    def promises(self) -> dict[str, float]:
        return self._holdings.promises()

    def crash(self) -> None:
        """End a simulated agent's coroutines, without a word to the neighbours."""
        self._role.cancel()
        self.record_traffic()

    def record_traffic(self) -> None:
        """The counts since this process started."""
        context, (frames, sizes) = self._context, self.links.traffic()
        context.journal.record(
            "traffic",
            sent=frames,
            bytes=sizes,
            dropped=context.journal.warnings["dropped"],
            ticks=context.clock.ticks,
            worst_lateness=round(context.clock.worst_lateness, 6),
        )
