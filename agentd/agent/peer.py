"""What a `PeerProtocol` sees of its agent. docs/python.md describes it."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec.structs import replace

from agentd.agent.config import AgentConfig
from agentd.agent.context import Context
from agentd.errors import ProtocolError, listing
from agentd.events import FIXED_KEYS, ProgressEvent, as_lines
from agentd.maths.cuts import Oracle
from agentd.maths.functions import SetFunction
from agentd.maths.problem import Decision
from agentd.mesh.peer_links import BREAK
from agentd.protocols.owner import Local
from agentd.workloads.capabilities import CutFunction
from agentd.workloads.locality import OwnChoices

if TYPE_CHECKING:
    from agentd.agent.peer_role import PeerRole

MOST_FIGURE_BYTES = 64 * 1024
# A cut that is not proved least is recorded at most this often.
REPORT_SECONDS = 1.0


class Peer:
    """One agent, which hears only its neighbours. There is no view, root or barrier."""

    def __init__(self, context: Context, role: "PeerRole") -> None:
        self._context = context
        self._config = config = context.config
        self._role = role
        self._links = role.links
        self.me = config.identity.me
        self.neighbours = tuple(config.identity.neighbours)
        self.rng = context.rng
        self.seed = config.seed
        self.breaks: Mapping[int, int] = role.links.breaks
        """This counts, by neighbour, the times that reliable messages may have been lost."""
        self._own = config.capabilities.get(OwnChoices) or _Elements(config)
        self._told: tuple[float, float] | None = None
        self._told_at = -math.inf

    @property
    def time(self) -> float:
        return self._context.elapsed()

    async def tick(self) -> None:
        """Wait for this agent's next Poisson tick, or for a broadcast that is urgent."""
        await self._context.clock.tick()

    async def receive(
        self,
        timeout: float | None = None,  # noqa: ASYNC109
        sender: int | None = None,
    ) -> tuple[int, Any] | None:
        """Return the sender and the content of the next message, or None after the timeout.

        With a `sender`, others' messages wait, and None may mean that it is gone or has returned.
        """
        host, links = self._context.host, self._links
        if sender is not None and sender not in self._config.identity.callers:
            raise ProtocolError(f"the protocol waits for {sender!r:.40}, which is no neighbour")
        deadline = math.inf if timeout is None else host.now() + timeout
        while True:
            while heard := links.take(sender):
                if heard[1] is not BREAK:
                    return heard
                if sender is not None:
                    return None
            if (sender is not None and links.is_gone(sender)) or host.now() >= deadline:
                return None
            links.arrival.clear()
            timer = host.call_at(deadline, links.arrival.set) if deadline < math.inf else None
            try:
                await links.arrival.wait()
            finally:
                if timer:
                    timer.cancel()

    def send(self, to: int, message: Any, reliable: bool = False) -> None:
        """A message arrives at most once. Short of a break, all reliable ones do, in order."""
        if to not in self._links.senders:
            raise ProtocolError(f"the protocol sent to {to!r:.40}. Choose from peer.neighbours")
        (self._links.send_reliably if reliable else self._links.send_once)(int(to), message)

    def broadcast(self, message: Any, urgent: bool = False) -> None:
        """Tell all neighbours. A repeat reaches only those who missed it, and the newest wins."""
        self._links.broadcast(message, urgent)

    @property
    def choices(self) -> Mapping[str, Any]:
        """Return this agent's choices by name, each with its description."""
        return self._own.descriptions

    @property
    def held(self) -> list[str]:
        return [name.removeprefix(self._own.prefix) for name in self._role.holdings.elements]

    def value(self, picks: Iterable[Any]) -> float:
        """Return f of the choices with these descriptions."""
        return self._own.value(picks)

    def allows(self, names: Iterable[str]) -> bool:
        """Say whether the agent may hold these choices together."""
        chosen = set(names)
        return chosen <= self.choices.keys() and self._own.allows_together(chosen)

    def hold(self, names: Iterable[str]) -> None:
        """Hold just these of the agent's choices from now on."""
        if isinstance(names, str):
            raise ProtocolError(f"the protocol holds {names!r:.40}, which is no list. Write [name]")
        chosen = set(names)
        if strays := chosen - self.choices.keys():
            problem = f"the protocol chose {strays.pop()!r:.40}"
            raise ProtocolError(f"{problem}. Choose from peer.choices")
        elements = [self._own.prefix + name for name in self.choices if name in chosen]
        if not self._own.allows_together(chosen):
            problem = f"the protocol chose {listing(elements)}, which the constraint does not allow"
            raise ProtocolError(f"{problem}. Choose fewer")
        self._role.holdings.hold(elements)

    def record(self, **figures: Any) -> None:
        """Put figures into the events. The last number under each name goes into `details`."""
        if taken := sorted(FIXED_KEYS & figures.keys()):
            raise ProtocolError(f"every event has a key {taken[0]!r}. Call that figure otherwise")
        # The copy is as a file would have it, and stays so when the protocol changes its own.
        if len(line := as_lines([ProgressEvent(None, figures)])) > MOST_FIGURE_BYTES:
            raise ProtocolError(f"the figures take over {MOST_FIGURE_BYTES:,} bytes. Record fewer")
        stored = msgspec.json.decode(line)
        plain = {name: stored[name] for name in figures}
        self._role.figures |= {name: n for name, n in plain.items() if isinstance(n, int | float)}
        self._context.journal.record(ProgressEvent(None, plain))

    @cached_property
    def cut(self) -> Oracle:
        """This is all that a protocol which minimises may know of the function."""
        _require("minimises", self._config.protocol.minimises)
        return Oracle(self._config.capabilities[CutFunction].cut, self._config.own)

    def decide(self, side: list[int], value: float, bound: float, is_proved: bool) -> None:
        """Tell of the least cut found so far. With a proof, hold its part and count as done."""
        _require("minimises", self._config.protocol.minimises)
        context, now = self._context, self._context.host.now()
        is_due = (value, bound) != self._told and now >= self._told_at + REPORT_SECONDS
        if self._role.is_done or not (is_proved or is_due):
            return
        self._told, self._told_at = (value, bound), now
        decision = Decision(side, context.clock.ticks, bound, details={"gap": value - bound})
        event = context.decision_event(None, decision, value)
        # Only proved cuts must agree, so each of the others gets a step of its own.
        step = None if is_proved else f"{event.agent}/{context.state.starts}/{now}"
        context.host.record(replace(event, step=step))
        if is_proved:
            self.hold(self.choices.keys() & event.selection)
            self._role.finish()

    def _take_turns(self, on_tick: Callable[[Local], object]) -> None:
        """Let each owner answer its partners, and tell them what it then holds."""
        assert self._role.partnership
        self._role.partnership.take_turns(on_tick)


class _Elements(OwnChoices):
    """Under any other workload, an agent's choices are its elements, described by their names."""

    prefix = ""

    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._own = {config.elements[element]: element for element in config.own}
        self.descriptions = {name: name for name in self._own}

    def value(self, picks: Iterable[Any]) -> float:
        function, names = self._whole, set(picks)
        if strays := names - self._numbers.keys():
            raise ProtocolError(f"the workload has no element {strays.pop()!r:.40}")
        return function.scale.to_float(
            function.value(sorted(map(self._numbers.__getitem__, names)))
        )

    def allows_together(self, names: Collection[str]) -> bool:
        return self._config.matroid.allows(sorted(self._own[name] for name in names))

    @cached_property
    def _whole(self) -> SetFunction:
        _require("needs_whole", bool(self._config.whole))
        assert self._config.whole
        return self._config.whole(range(len(self._config.identity.names)))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self._config.elements)}


def _require(trait: str, is_declared: bool) -> None:
    if not is_declared:
        raise ProtocolError(f"the protocol asks for more than it declares. Set {trait} = True")
