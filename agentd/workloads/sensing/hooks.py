"""An agent that has only its own readings, and learns the covariance in one view after another.

Each view begins by pooling the readings. The members count which bins they have, and the root picks
the rows. Their readings in those go up the tree, and the means and the covariance come down. So an
agent keeps nobody else's readings, and a new root needs nothing from the last.

With surveys the view then follows the bins beside the protocol. It is renewed after each survey,
and when a sensor dies or a clock is found to be off.
"""

import asyncio
import contextlib
import math
import operator
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agentd.errors import InputError, PeerError, ProtocolError
from agentd.events import WarmupEvent
from agentd.maths.arrays import Floats, Ints
from agentd.maths.bins import aligned
from agentd.maths.clocks import Span, agreed_span, far_off
from agentd.maths.gaussian import Gaussian
from agentd.mesh.codec import Channel, Number
from agentd.mesh.content import checked
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.workloads.own_readings import MOST_POOLED_ROWS, most_rows, still_warming
from agentd.workloads.sensing.live import SensorHooks
from agentd.workloads.sensing.sampler import OwnSensors
from agentd.workloads.sensing.surveyor import Surveyor

if TYPE_CHECKING:
    from agentd.agent.context import Context

# Closed bins are kept for so many more, since a line may come late.
SPARE_BINS = 3
# One more row is kept than is used, so that the root can tell that there were more.
_LATEST = slice(-MOST_POOLED_ROWS - 1, None)
# A view lasts at least so long, and twice as long as it took to decide.
LEAST_VIEW_SECONDS = 0.5

_Spans = list[tuple[Number, Span | None, Span | None]]
"""Each agent comes with the span of its file and that of the replay, if it knows them."""


class Calibrator(SensorHooks):
    def __init__(self, own: OwnSensors) -> None:
        super().__init__(own)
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


class _Tally(NamedTuple):
    times: Any
    counts: Any
    """They count the readings at each time."""
    living: Number
    held: Number
    """`living` and `held` count sensors."""


class Pooling:
    def __init__(self, context: "Context", own: OwnSensors, surveyor: Surveyor | None) -> None:
        self._context = context
        self._own = own
        self._surveyor = surveyor
        self.why_no_model = ""
        """It says why there is no model."""
        self._warned: Sequence[str] = ()
        self._progress: int | None = None

    async def model(self, channel: Lockstep, is_shifted: bool) -> Gaussian | None:
        own, surveyor, is_root = self._own, self._surveyor, channel.view.parent is None
        is_trusted = not (is_shifted or (surveyor and surveyor.is_far_off))
        times, values = self._table() if is_trusted else own.bins.table(until=-math.inf)
        present, dead = ~np.isnan(values), surveyor.outcome.dead if surveyor else []
        living = int((present.any(axis=0) & ~np.isin(own.sensors, dead)).sum())
        holdings = self._context.holdings
        held = len(holdings.settled or holdings.released)
        mine: list[Any] = [times, present.sum(axis=1).astype(float), living, held]
        tally = _Tally(*await channel.gather(mine, _merged))
        rows, notes = self._rows(tally) if is_root else (times[:0], [])
        (rows,) = map(_vector, await channel.announce([rows]))
        if not self._has_enough(len(rows)):
            return None

        columns = list(zip(own.sensors, aligned(times, values, rows).T, strict=True))
        pooled = await channel.gather(columns if is_trusted else [], operator.add)
        if surveyor:
            cursor = surveyor.outcome.cursor
            own.bins.keep(map(int, rows), since=rows[-1] if cursor is None else cursor - SPARE_BINS)
        message = self._fit(pooled, len(rows), notes) if is_root else []
        return self._unpack(await channel.announce(message))

    def _table(self) -> tuple[Floats, Floats]:
        if self._surveyor:
            # No estimate may rest on a model that has seen its bin.
            cursor = self._surveyor.outcome.cursor
            return self._own.bins.table(until=math.inf if cursor is None else cursor)
        times, values = self._own.recorded or self._own.bins.table()
        return times[_LATEST], values[_LATEST]

    def _rows(self, tally: _Tally) -> tuple[Floats, list[str]]:
        """Pick the rows, at the root. A survey has readings of most sensors, not just the held."""
        size, (times, counts, living, held) = len(self._context.config.elements), tally
        if self._surveyor and (surveys := self._own.surveys):
            is_due = np.array([surveys.is_due(number) for number in times.tolist()], bool)
            rows = times[(2 * counts > living) & (is_due | (counts > min(held, living - 1)))]
            return surveys.remembered(rows, self._surveyor.sampler.width, size), []
        note = f"only the last {most_rows(size):,} rows of the readings are used. Raise bin"
        return times[-most_rows(size) :], [note] if len(times) > most_rows(size) else []

    def _has_enough(self, rows: int) -> bool:
        if not (surveys := self._own.surveys):
            self.why_no_model = "the files have no reading"
            return rows > 0
        if (progress := min(rows, surveys.warmup)) != self._progress:
            self._context.journal.record(WarmupEvent(progress, surveys.warmup))
        self._progress, self.why_no_model = progress, still_warming(progress, surveys.warmup)
        return rows >= surveys.warmup

    def _fit(self, pooled: object, rows: int, notes: list[str]) -> list[Any]:
        """Fit the model at the root, so that all get the same numbers on any processor."""
        columns = dict(sorted(checked(pooled, list[tuple[Number, Any]]), key=lambda pair: pair[0]))
        sensors = self._sensors(np.array(list(columns), np.int64))
        values = np.array([_vector(column, rows) for column in columns.values()]).T.copy()
        try:
            model, warnings = self._own.fit(sensors, values)
        except InputError as error:
            return [[str(error)]]
        known = model.known
        covariance = model.covariance[np.ix_(known, known)].ravel()
        return [[*notes, *warnings], known, model.counts[known], model.mean[known], covariance]

    def _unpack(self, message: list[Any]) -> Gaussian | None:
        warnings = checked(message[:1], tuple[list[str]])[0]
        for warning in warnings:
            if warning not in self._warned:
                self._context.journal.warn("sensor", warning, about=warning[:60])
        self._warned, self.why_no_model = warnings, " ".join(warnings)
        if len(message) != 5:
            return None
        known = self._sensors(_vector(message[1], kind=np.int64))
        size = len(known)
        counts, mean = _vector(message[2], size, np.int64), _vector(message[3], size)
        covariance = _vector(message[4], size * size).reshape(size, size)
        return Gaussian.of(len(self._context.config.elements), known, counts, mean, covariance)

    def _sensors(self, numbers: Ints) -> Ints:
        if ((numbers < 0) | (numbers >= len(self._context.config.elements))).any():
            raise PeerError("it names a sensor that the launch does not have")
        return numbers


def _merged(ours: list[Any], theirs: list[Any]) -> list[Any]:
    a, b = _Tally(*ours), checked(theirs, _Tally)
    times, places = np.unique(np.append(a.times, _vector(b.times)), return_inverse=True)
    counts = np.append(a.counts, _vector(b.counts, len(b.times)))
    counts = np.bincount(places, counts, len(times)).astype(float)
    return [times[_LATEST], counts[_LATEST], a.living + b.living, a.held + b.held]


def _vector(content: object, size: int | None = None, kind: type = np.float64) -> Any:
    if not isinstance(content, np.ndarray) or content.dtype != kind:
        raise PeerError("it has something else where a vector is due")
    if size not in (None, len(content)):
        raise PeerError(f"it has {len(content):,} numbers where {size:,} are due")
    return content
