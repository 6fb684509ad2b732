"""An agent, from its start to its stop."""

from functools import partial

from agentd.agent.brief import Brief
from agentd.agent.faults import FaultyHost
from agentd.agent.gossiper import Gossiper
from agentd.agent.kit import Kit
from agentd.agent.member import Member
from agentd.agent.state import Store
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.mesh.wires import Wires
from agentd.protocols.base import GossipProtocol


class Agent:
    """`incarnation` must differ between starts of one agent.

    A `gated` agent joins, and then waits for `begin`: that is how a launcher makes faults at time
    zero come before the first message.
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
        kit = self._kit = Kit(brief, host, journal, store)
        faulty = FaultyHost(host, brief, kit.state.starts)
        self._begin_faults = partial(faulty.begin, journal=journal)
        network: Host = faulty if brief.faults else host

        def on_ready() -> None:
            if not gated:
                self.begin(host.now())

        role = Gossiper if isinstance(brief.protocol, GossipProtocol) else Member
        self._role = role(kit, network, incarnation, on_ready)
        self.links: Wires = self._role.links

    def start(self, epoch: float | None = None) -> None:
        """Look for the neighbours. With an `epoch`, the run is already under way."""
        kit = self._kit
        kit.journal.record("start", starts=kit.state.starts)
        kit.holdings.announce()
        kit.keeper.save()
        if epoch is not None:
            self.begin(epoch)
        self._role.start()

    def begin(self, epoch: float) -> None:
        """Let the protocol run. `epoch` is its time zero."""
        if not self._kit.begun.is_set():
            self._kit.epoch = epoch
            self._kit.begun.set()
            self._kit.journal.record("begin")
            self._begin_faults(epoch)
            self._kit.clock.start()

    def reconsider(self) -> None:
        """This agent's data has changed."""
        if isinstance(self._role, Member):
            self._role.reconsider()

    @property
    def ticks(self) -> int:
        return self._kit.clock.ticks

    def leave(self) -> None:
        """Decide no more, but go on answering neighbours."""
        self._role.leave()

    async def drain(self) -> None:
        """Wait, though not for ever, until nobody needs this agent any more."""
        await self._role.drain()

    def stop(self) -> None:
        self._role.stop()
        self._kit.keeper.save()
        self._kit.clock.stop()
        self.record_traffic()

    def crash(self) -> None:
        """End a simulated agent's coroutines, without a word to the neighbours."""
        self._role.cancel()
        self.record_traffic()

    def record_traffic(self) -> None:
        """The counts since this process started."""
        kit, (frames, sizes) = self._kit, self.links.traffic()
        kit.journal.record(
            "traffic",
            sent=frames,
            bytes=sizes,
            dropped=kit.journal.warnings["dropped"],
            ticks=kit.clock.ticks,
            worst_lateness=round(kit.clock.worst_lateness, 6),
        )
