"""The three ways to write a protocol, and the traits by which one tells agentd what it needs."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, ClassVar

from agentd.maths.problem import Decision, Problem
from agentd.mesh.node import Node
from agentd.mesh.online.board import Reading
from agentd.protocols.live import Live
from agentd.protocols.owner import Local
from agentd.settings import WITH_ATTRIBUTES, Settings

if TYPE_CHECKING:
    from agentd.agent.peer import Peer


class BaseProtocol(Settings, frozen=True):
    """The `[protocol]` table. The first line of a subclass's docstring is shown to users."""

    name: ClassVar[str]

    # docs/python.md describes these traits.
    constraints: ClassVar[tuple[str, ...] | None] = None
    needs_workload: ClassVar[bool] = True
    needs_monotone: ClassVar[bool] = False
    needs_whole: ClassVar[bool] = False
    takes_one_each: ClassVar[bool] = False
    runs_in_rounds: ClassVar[bool] = False
    has_learners: ClassVar[bool] = False
    minimises: ClassVar[bool] = False
    is_timed: ClassVar[bool | None] = False

    # Only the classes below set these.
    needs_views: ClassVar[bool] = True
    is_online: ClassVar[bool] = False
    has_partners: ClassVar[bool] = False

    def named_elements(self) -> tuple[str, ...]:
        """Return the elements that its settings name. They must exist, and be allowed together."""
        return ()


class Protocol(BaseProtocol, frozen=True):
    """An offline protocol. It runs on every member of a view, and all must decide alike."""

    async def run(self, node: Node, problem: Problem) -> Decision:
        raise NotImplementedError


class OnlineProtocol(BaseProtocol, frozen=True):
    """A protocol that keeps changing the selection while it is held."""

    constraints: ClassVar[tuple[str, ...]] = ("none", "cardinality", "partition")
    is_online = is_timed = has_learners = True

    @property
    def potential_samples(self) -> int:
        """Above zero, readings include g, with so many samples where g needs them."""
        return 0

    async def on_tick(self, live: Live, element: int) -> None:
        """The clock of one of this agent's elements has ticked, and the element is not busy."""
        raise NotImplementedError

    async def on_request(
        self, live: Live, element: int, accept: Callable[[], Awaitable[Reading]]
    ) -> None:
        """Another element asks for the slot of one of this agent's. Not to accept is to refuse."""
        await accept()

    async def run(self, node: Node, live: Live) -> None:
        """Where elements are no learners, all members run this in lock-step until cancelled."""
        raise NotImplementedError


class PeerProtocol(BaseProtocol, **WITH_ATTRIBUTES):
    """A protocol with no views. Each agent runs it once, and talks only to its neighbours.

    Each has an instance of its own, in which it may keep what it likes.
    """

    needs_views = False
    is_timed: ClassVar[bool | None] = None

    async def run(self, peer: "Peer") -> None:
        raise NotImplementedError


class LocalProtocol(PeerProtocol):
    """A protocol in which each owner answers its partners, who hear what it holds."""

    has_partners = is_timed = True

    async def run(self, peer: "Peer") -> None:
        while True:
            await peer.tick()
            peer._take_turns(self.on_tick)

    def on_tick(self, local: Local) -> None:
        """The agent's clock has ticked. This is called for each of its owners."""
        raise NotImplementedError
