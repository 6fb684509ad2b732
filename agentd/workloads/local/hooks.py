"""One agent's choices: under a peer protocol, under a local one, and in a view."""

import contextlib
import itertools
import math
import operator
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from agentd.maths.arrays import Floats
from agentd.maths.blackbox import Part
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked, decode_content, encode_content
from agentd.mesh.node import Node
from agentd.workloads.custom import guarded
from agentd.workloads.hooks import OBSERVE, Hooks, Place, place_from
from agentd.workloads.local.calls import Calls, Descriptions, Pool
from agentd.workloads.locality import Holders, OwnChoices, Terms

if TYPE_CHECKING:
    from agentd.agent.context import Context


class Chooser(Hooks, OwnChoices):
    """A new state counts at once. Its choices take over with `catch_up`, or the next view."""

    descriptions: Descriptions
    takes_position = True

    def __init__(self, calls: Calls, agent: int, changes: bool) -> None:
        self._calls = calls
        self._changes = changes
        self._name = calls.workload.agents[agent]
        self.prefix = f"{self._name}/"
        self._state, self.descriptions = calls.first(self._name)
        self._offered = self.descriptions
        """These are the choices in the latest state."""
        self._placed: tuple[bytes, Place | None] = b"", None
        self._observed: set[str] = set()
        self._advanced_to: float | None = None
        self._renew: Callable[[], None] = lambda: None
        self._is_held = False
        self.terms = PickTerms(self, agent, calls.workload.limit)

    def place(self) -> Place | None:
        """The state's `position` counts, whether it was observed or the workload's own."""
        if (state := self._state) is not self._placed[0]:
            self._placed = state, place_from(decode_content(state).get("position"))
        return self._placed[1]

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
        if self._changes or self.is_driven:
            self._enter(state.own_state or self._state)
            self._take(self._offered)
        valid = [element for element in state.holding if self._choice(element) in self.descriptions]
        state.holding = valid[: self.terms.capacity]

    def describe(self, elements: Sequence[str]) -> dict[str, Any]:
        picks = encode_content([self.descriptions[self._choice(element)] for element in elements])
        return {"picks": picks, "observed": bool(self._observed)}

    def observe(self, state: Mapping[str, Any], is_present: bool) -> None:
        with self._calls.lock:
            guarded(lambda: self._enter(self._calls.observe(self._state, state), True), OBSERVE)
            self._observed.update(state)

    @contextlib.asynccontextmanager
    async def in_view(self, node: Node, renew: Callable[[], None]) -> AsyncIterator[None]:
        """The members tell each other all their choices, and so pose one problem."""
        channel, config = node.side_channel(Channel.WORKLOAD), self._context.config
        self._renew, self._is_held, offered = renew, False, self._offered
        heard = await channel.combine([[node.me, offered]], operator.add)
        pool = Pool(self._calls, dict(checked(heard, list[tuple[int, Descriptions]])))
        whole = pool.function()
        self._context.renumber(
            elements=pool.elements,
            owners=pool.owners,
            matroid=pool.matroid,
            share=Part(whole, pool.owners == node.me, has_values=node.view.parent is None),
            whole=(lambda _: whole) if config.whole else None,
        )
        if self._take(offered):
            self._context.holdings.announce()
        yield

    def on_held(self) -> None:
        self._is_held = True
        if self._offered is not self.descriptions:
            self.throttle.postpone()

    def _choice(self, element: str) -> str:
        return element.removeprefix(self.prefix)

    def catch_up(self) -> None:
        """A view may finish first, or else constant observations would let none decide."""
        context = self._context
        if self._state != (context.state.own_state or self._calls.first(self._name)[0]):
            context.state.own_state = self._state
            context.checkpointer.save_soon()
        if context.config.protocol.needs_views:
            if self._is_held and _differ(self._offered, self.descriptions):
                self._is_held = False
                self._renew()
        elif self._take(self._offered):
            context.reconsider()
            if context.config.protocol.has_partners:
                context.clock.wake()

    def _advance(self) -> None:
        context = self._context
        now = min(context.host.now(), context.epoch + (context.duration or math.inf))
        if self._advanced_to is None:
            self._advanced_to = context.clock.started_at
        seconds, self._advanced_to = now - self._advanced_to, now
        held = list(map(self._choice, context.state.holding))
        try:
            if seconds > 0:
                with self._calls.lock:
                    seen = self._observed
                    self._enter(self._calls.advance(self._name, self._state, held, seconds, seen))
                self.catch_up()
        except Exception as error:  # The agent goes on with the choices that it has.
            context.record_error(error)

    def _enter(self, state: bytes, is_tried: bool = False) -> None:
        """A state `is_tried` on `value` too, so that a bad one never reaches a neighbour."""
        if state == self._state:
            return
        offered = self._calls.choices(self._name, state)
        if is_tried:
            self._calls.value(itertools.islice(offered.values(), 1))
        self._state, self._offered = state, offered

    def _take(self, offered: Descriptions) -> bool:
        """Go on with these choices, and say whether they differ from the last."""
        before, self.descriptions = self.descriptions, offered
        if is_new := _differ(before, offered):
            self.terms.gains_version = self.terms.choices_version = self.terms.choices_version + 1
        return is_new


def _differ(ours: Descriptions, theirs: Descriptions) -> bool:
    return ours is not theirs and encode_content(ours) != encode_content(theirs)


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
