"""What a protocol is given, and what it returns."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from agentd.maths.arrays import Ints
from agentd.maths.cuts import Oracle
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid
from agentd.mesh.gossip import Peer
from agentd.mesh.node import Node
from agentd.mesh.online.slots import Request
from agentd.protocols.live import Live
from agentd.protocols.site import Local
from agentd.settings import Settings
from agentd.workloads.capabilities import Capabilities, Capability, Claims, CutFunction
from agentd.workloads.locality import Locality


@dataclass(frozen=True)
class Problem:
    """What one agent knows of the problem, in one view."""

    share: SetFunction
    """This agent's terms of f, on the scale that the whole view uses."""
    whole: SetFunction | None
    """All the view's terms, where they are common knowledge."""
    elements: Ints
    """Those whose owners are in the view, in the order of the input."""
    names: tuple[str, ...]
    owners: Ints
    """Both are indexed by element."""
    matroid: Matroid
    monotone: bool
    submodular: bool
    seed: int
    capabilities: Capabilities = field(default_factory=Capabilities)
    """What this agent keeps of the workload's."""
    base_value: float = 0.0
    """f of the required elements. They are taken out of the problem, and shares count from them."""

    @property
    def is_surely_monotone(self) -> bool:
        """Known or declared. A bound must not rest on what is only assumed."""
        claims = self.capabilities.get(Claims)
        return self.monotone and not (claims and claims.monotone is None)

    def owned_by(self, agent: int) -> Ints:
        return self.elements.compress(self.owners[self.elements] == agent)


@dataclass(frozen=True)
class Decision:
    selection: list[int]
    rounds: int = 0
    bound: float | None = None
    """Proved, and rounded outward."""
    estimates: dict[str, float] = field(default_factory=dict)
    """Sampled, and not proved."""
    details: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class BaseProtocol(Settings, frozen=True):
    """The `[protocol]` table. The first line of a subclass's docstring is shown to users."""

    name: ClassVar[str]
    constraints: ClassVar[tuple[str, ...] | None] = None
    """The kinds that it handles; None for all."""
    needs_monotone: ClassVar[bool] = False
    needs_workload: ClassVar[bool] = True
    needs_whole: ClassVar[bool] = False
    """Whether it takes all of f as common knowledge."""
    needs_capabilities: ClassVar[tuple[type[Capability], ...]] = ()
    runs_in_rounds: ClassVar[bool] = False
    """Whether most of its time goes into `exchange`."""

    def named_elements(self) -> tuple[str, ...]:
        """A set that its settings name, which must exist and be allowed."""
        return ()


class Protocol(BaseProtocol, frozen=True):
    """An offline protocol. It runs on every member of a view, and all must decide alike."""

    async def run(self, node: Node, problem: Problem) -> Decision:
        raise NotImplementedError


class OneEachProtocol(Protocol, frozen=True):
    """An offline protocol that takes one element of each part, knowing the whole of f."""

    constraints = ("partition",)
    needs_monotone = True
    needs_whole = True


class Finding(NamedTuple):
    """The best that one agent has so far."""

    decision: Decision
    value: float
    is_proved: bool

    @property
    def gap(self) -> float:
        return self.decision.details["gap"]


class GossipProtocol(BaseProtocol, frozen=True):
    """A protocol that minimises, with no views: on directed links that may lose anything."""

    constraints = ("none",)
    needs_capabilities = (CutFunction,)

    def run(self, peer: Peer, oracle: Oracle, seed: int) -> AsyncIterator[Finding]:
        """Yield at each tick, and end after a finding that is proved."""
        raise NotImplementedError


class OnlineProtocol(BaseProtocol, frozen=True):
    """A protocol that keeps changing the selection while it is held."""

    constraints: ClassVar[tuple[str, ...]] = ("none", "cardinality", "partition")
    has_learners: ClassVar[bool] = True
    """Whether each element has a clock and an `on_tick`. If not, all members call `lead`."""

    @property
    def potential_samples(self) -> int:
        """Above zero if readings are to include g, with so many samples where g needs them."""
        return 0

    async def on_tick(self, live: Live, element: int) -> None:
        """The clock of one of this agent's elements has ticked, and it is not busy."""
        raise NotImplementedError

    async def on_request(self, live: Live, request: Request) -> None:
        """Another element wants one of this agent's to move."""
        await request.accept()

    async def lead(self, live: Live, node: Node, problem: Callable[[], Problem]) -> None:
        """Run until cancelled. `problem` gives the problem as it is at that moment."""
        raise NotImplementedError


class LocalProtocol(BaseProtocol, frozen=True):
    """A protocol in which each cache or robot hears only from its partners, and needs no view."""

    needs_capabilities = (Locality,)

    def on_tick(self, local: Local) -> None:
        """The agent's clock has ticked. This is called for each of its caches, or its robot."""
        raise NotImplementedError
