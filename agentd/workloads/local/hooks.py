"""One agent's choices: under a peer protocol, under a local one, and in a view."""

import contextlib
import math
import operator
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from agentd.maths.arrays import Floats
from agentd.maths.blackbox import Part
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked, decode_content, encode_content
from agentd.mesh.node import Node
from agentd.workloads.hooks import Hooks
from agentd.workloads.local.calls import Calls, Descriptions, Pool
from agentd.workloads.locality import Holders, OwnChoices, Terms

if TYPE_CHECKING:
    from agentd.agent.context import Context

SAVE_SECONDS = 1.0


class Chooser(Hooks, OwnChoices):
    descriptions: Descriptions

    def __init__(self, calls: Calls, agent: int, changes: bool) -> None:
        self._calls = calls
        self._changes = changes
        self._name = calls.workload.agents[agent]
        self.prefix = f"{self._name}/"
        self._state, self.descriptions = calls.first(self._name)
        self._advanced_to: float | None = None
        self.terms = PickTerms(self, agent, calls.workload.limit)

    def value(self, picks: Iterable[Any]) -> float:
        return self._calls.value(picks)

    def allows_together(self, names: Collection[str]) -> bool:
        return len(names) <= self.terms.capacity

    def attach(self, context: "Context") -> None:
        """Go on from the last process's state, and keep what is still a choice in that."""
        super().attach(context)
        state = context.state
        self.terms.neighbours = context.config.identity.neighbours
        if self._changes:
            context.clock.on_tick = self._advance
            self._take(state.own_state or self._state)
        valid = [element for element in state.holding if self._choice(element) in self.descriptions]
        state.holding = valid[: self.terms.capacity]

    def packed_picks(self, elements: Sequence[str]) -> bytes:
        return encode_content([self.descriptions[self._choice(element)] for element in elements])

    @contextlib.asynccontextmanager
    async def in_view(self, node: Node, renew: Callable[[], None]) -> AsyncIterator[None]:
        """The members tell each other all their choices, and so pose one problem."""
        channel, config = node.side_channel(Channel.WORKLOAD), self._context.config
        heard = await channel.combine([[node.me, self.descriptions]], operator.add)
        pool = Pool(self._calls, dict(checked(heard, list[tuple[int, Descriptions]])))
        whole = pool.function()
        self._context.renumber(
            elements=pool.elements,
            owners=pool.owners,
            matroid=pool.matroid,
            share=Part(whole, pool.owners == node.me, has_values=node.view.parent is None),
            whole=(lambda _: whole) if config.whole else None,
        )
        yield

    def _choice(self, element: str) -> str:
        return element.removeprefix(self.prefix)

    def _advance(self) -> None:
        context = self._context
        now = min(context.host.now(), context.epoch + (context.duration or math.inf))
        if self._advanced_to is None:
            self._advanced_to = context.clock.started_at
        seconds, self._advanced_to = now - self._advanced_to, now
        held = list(map(self._choice, context.state.holding))
        try:
            if seconds > 0 and self._take(
                self._calls.advance(self._name, self._state, held, seconds)
            ):
                context.reconsider()
        except Exception as error:  # The agent goes on with the choices that it has.
            context.record_error(error)

    def _take(self, state: bytes) -> bool:
        """Enter a state, and say whether the choices differ in it."""
        if state == self._state:
            return False
        before, self.descriptions = self.descriptions, self._calls.choices(self._name, state)
        self._state = self._context.state.own_state = state
        self._context.checkpointer.save_soon(SAVE_SECONDS)
        if encode_content(before) == encode_content(self.descriptions):
            return False
        self.terms.gains_version = self.terms.choices_version = self.terms.choices_version + 1
        return True


class PickTerms(Terms):
    """A choice's gain is `value` of the neighbours' picks with it, less `value` without."""

    is_additive = False

    def __init__(self, chooser: Chooser, owner: int, capacity: int) -> None:
        self.owner, self.capacity = owner, capacity
        self.neighbours: Collection[int] = ()
        self._chooser = chooser
        self._heard: dict[int, list[Any]] = {}

    def partners(self) -> Collection[int]:
        return self.neighbours

    def size(self, choice: str) -> float | None:
        return 1 if choice in self._chooser.descriptions else None

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        value, descriptions = self._chooser.value, self._chooser.descriptions
        picks = [pick for owner in sorted(others) for pick in self._heard.get(owner, ())]
        beside = others.get(self.owner, ())
        picks += [descriptions[choice] for choice in beside]
        base = value(picks)
        gains = {
            choice: value([*picks, description]) - base
            for choice, description in descriptions.items()
            if choice not in beside
        }
        # How often a term is covered does not show in f, so all count as second copies.
        for choice in gains if others and copies[1] else ():
            gains[choice] += copies[1] * (value([descriptions[choice]]) - gains[choice])
        return gains

    def picks(self, held: Sequence[str]) -> bytes:
        return encode_content([self._chooser.descriptions[choice] for choice in held])

    def on_picks(self, partner: int, picks: bytes | None) -> None:
        self._heard[partner] = checked(decode_content(picks or b""), list[Any])
