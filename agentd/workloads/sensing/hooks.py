"""An agent that has only its own readings, in one view after another.

Each view begins by `pooling` them. With surveys it then follows the bins beside the protocol, and
is renewed after each survey, and when a sensor dies or a clock is found to be off.
"""

import asyncio
import contextlib
import math
import operator
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING

import numpy as np

from agentd.errors import ProtocolError
from agentd.maths.arrays import Ints
from agentd.maths.clocks import Span, agreed_span, far_off
from agentd.mesh.codec import Channel, Number
from agentd.mesh.content import checked
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.workloads.hooks import Hooks
from agentd.workloads.sensing.own_sensors import OwnSensors
from agentd.workloads.sensing.pooling import Pooling
from agentd.workloads.sensing.surveyor import Surveyor

if TYPE_CHECKING:
    from agentd.agent.context import Context

# A view lasts at least so long, and twice as long as it took to decide.
LEAST_VIEW_SECONDS = 0.5

_Spans = list[tuple[Number, Span | None, Span | None]]
"""Each agent comes with the span of its file and that of the replay, if it knows them."""


class Calibrator(Hooks):
    def __init__(self, own: OwnSensors) -> None:
        self._own = own
        self.surveys_at_start = bool(own.sensors) if own.surveys else None
        self._working: list[int] = []
        """These sensors may be chosen in this view."""
        self._span: Span | None = None
        self._shifted: dict[int, float] = {}
        self._began_at = self._held_at = 0.0
        self._is_over = asyncio.Event()

    def attach(self, context: "Context") -> None:
        super().attach(context)
        own = self._own
        self._surveyor = Surveyor(context, own, own.surveys) if own.surveys else None
        self._pooling = Pooling(context, own, self._surveyor)

    def start(self) -> None:
        if self._surveyor:
            self._surveyor.sampler.start()

    def stop(self) -> None:
        if self._surveyor:
            self._surveyor.sampler.stop()

    @contextlib.asynccontextmanager
    async def in_view(self, node: Node, renew: Callable[[], None]) -> AsyncIterator[None]:
        await self._context.agree_on_time(channel := node.side_channel(Channel.WORKLOAD))
        await self._learn(channel)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow(channel, renew))
            yield

    def usable(self, elements: Ints) -> Ints:
        required = self._context.config.restrictions.required
        return elements[np.isin(elements, [*self._working, *required])]

    async def _learn(self, channel: Lockstep) -> None:
        """Pool the readings until the view has a model, or never will."""
        context, surveyor, members = self._context, self._surveyor, channel.view.members
        self._is_over, self._began_at = asyncio.Event(), context.host.now()
        if not (self._own.surveys and self._own.surveys.is_live):
            await self._compare_files(channel)
        if surveyor:
            surveyor.is_holding = False
            await surveyor.step(channel, is_first=True)
        has_sensors = np.isin(context.config.owners, members).any()
        while not (model := await self._pooling.model(channel, channel.view.me in self._shifted)):
            if not (has_sensors and surveyor) or surveyor.is_last:
                break
            self._own.take(None)
            surveyor.sampler.set_warming(True)
            await surveyor.step(channel)
            self._began_at = context.host.now()
        if not model and len(members) == len(context.config.identity.names):
            raise ProtocolError(self._pooling.why_no_model)
        self._own.take(model)
        dead = surveyor.outcome.dead if surveyor else ()
        known = model.known.tolist() if model else []
        self._working = [sensor for sensor in known if sensor not in dead]

    async def _follow(self, channel: Lockstep, renew: Callable[[], None]) -> None:
        """Follow the bins beside the protocol, until the time is up or the view is renewed."""
        if surveyor := self._surveyor:
            surveyor.has_surveyed, faults = False, _faults(surveyor)
            while not surveyor.is_last:
                await surveyor.step(channel)
                is_stale = surveyor.has_surveyed or _faults(surveyor) != faults
                rest = max(LEAST_VIEW_SECONDS, 2 * (self._held_at - self._began_at))
                is_free = surveyor.outcome.are_holding and not surveyor.is_last
                is_rested = self._context.host.now() >= self._began_at + rest
                if is_stale and is_free and is_rested and channel.view.parent is None:
                    renew()
                    return
        self._is_over.set()

    def on_held(self) -> None:
        """Note that the selection is held, and end the warm-up if there is a model."""
        if self._surveyor:
            self._surveyor.is_holding, self._held_at = True, self._context.host.now()
            self._surveyor.sampler.set_warming(not self._own.model)

    async def until_over(self) -> None:
        if self._context.duration:
            await self._is_over.wait()

    async def _compare_files(self, channel: Lockstep) -> None:
        """A replay keeps to the span that it began with, whoever comes or goes."""
        context, own, me = self._context, self._own, channel.view.me
        mine = [[me, Span.of(own.recorded.times) if own.recorded else None, self._span]]
        heard = checked(await channel.combine(mine, operator.add), _Spans)
        names = context.config.identity.names
        if not (spans := {a: span for a, span, _ in heard if span and a < len(names)}):
            return
        span, shifted = agreed_span(spans)
        for agent in shifted.keys() - self._shifted.keys():
            context.journal.warn("clock", far_off(names[agent], shifted[agent]), about=agent)
        self._shifted = shifted
        if self._surveyor and own.surveys:
            self._span = min((replayed for _, _, replayed in heard if replayed), default=span)
            played = own.surveys.played(self._span)
            context.duration = min(context.config.duration or math.inf, played.seconds)
            self._surveyor.sampler.play(played, is_trusted=me not in shifted)


def _faults(surveyor: Surveyor) -> object:
    return surveyor.outcome.dead, [agent for agent, _ in surveyor.outcome.far_off]
