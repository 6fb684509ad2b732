"""Learning the covariance through the mesh, where each agent has only its own readings.

Each view begins with that. The members count which bins they have, and the root picks the rows.
Their readings in those go up the tree, and the means and the covariance come down. So an agent
keeps nobody else's readings, and a new root needs nothing from the last.

With surveys the view is renewed after each, and when a sensor dies or a clock is found to be off.
"""

import asyncio
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agentd.agent.context import Context
from agentd.agent.sampler import SILENT_BINS
from agentd.agent.surveyor import Finite, Surveyor
from agentd.errors import InputError, PeerError, ProtocolError
from agentd.maths.arrays import Floats, Ints
from agentd.maths.bins import aligned
from agentd.maths.clocks import Span, agreed_span, far_off
from agentd.maths.gaussian import Gaussian
from agentd.mesh.codec import Number
from agentd.mesh.content import checked
from agentd.mesh.lockstep import Lockstep
from agentd.workloads.own_readings import MOST_POOLED_ROWS, OwnSensors, most_rows

# A view lasts at least so long, and twice as long as it took to decide.
LEAST_VIEW_SECONDS = 0.5

_Spans = list[
    tuple[Number, tuple[Finite, Finite, Finite] | None, tuple[Finite, Finite, Finite] | None]
]


class Calibrator:
    def __init__(self, context: Context, own: OwnSensors) -> None:
        self._context = context
        self._own = own
        self._surveyor = Surveyor(context, own, own.surveys) if own.surveys else None
        self.working: list[int] = []
        """The sensors that may be chosen in this view."""
        self._span: Span | None = None
        self._shifted: dict[int, float] = {}
        self._warned: Sequence[str] = ()
        self._lack = ""
        """Why there is no model."""
        self._progress: int | None = None
        self._began_at = self._held_at = 0.0
        self._is_over = asyncio.Event()

    def start(self) -> None:
        if self._surveyor:
            self._surveyor.sampler.start()

    def stop(self) -> None:
        if self._surveyor:
            self._surveyor.sampler.stop()

    async def learn(self, channel: Lockstep) -> None:
        """Until the view has a model, or never will."""
        context, surveyor, members = self._context, self._surveyor, channel.view.members
        self._is_over, self._began_at = asyncio.Event(), context.host.now()
        if not (self._own.surveys and not self._own.surveys.speedup):
            await self._compare_files(channel)
        if surveyor:
            surveyor.is_holding = False
            await surveyor.step(channel, is_first=True)
        has_sensors = np.isin(context.config.owners, members).any()
        while not (model := await self._pool(channel)) and has_sensors and surveyor:
            if surveyor.is_last:
                break
            self._own.take(None)
            surveyor.sampler.set_warming(True)
            await surveyor.step(channel)
            self._began_at = context.host.now()
        if not model and len(members) == len(context.config.identity.names):
            raise ProtocolError(self._lack)
        self._own.take(model)
        dead = surveyor.outcome.dead if surveyor else ()
        self.working = [x for x in model.known.tolist() if x not in dead] if model else []

    async def follow(self, channel: Lockstep, renew: Callable[[], None]) -> None:
        """Beside the protocol, until the time is up."""
        if surveyor := self._surveyor:
            surveyor.has_new_rows, faults = False, _faults(surveyor)
            while not surveyor.is_last:
                await surveyor.step(channel)
                is_stale = surveyor.has_new_rows or _faults(surveyor) != faults
                rest = max(LEAST_VIEW_SECONDS, 2 * (self._held_at - self._began_at))
                is_free = surveyor.outcome.are_holding and not surveyor.is_last
                is_rested = self._context.host.now() >= self._began_at + rest
                if is_stale and is_free and is_rested and channel.view.parent is None:
                    renew()
                    return
        self._is_over.set()

    def on_held(self) -> None:
        """The view's selection is. Until then, a warm-up goes on."""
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
        if not (spans := {a: Span(*one) for a, one, _ in heard if one and a < len(names)}):
            return
        span, shifted = agreed_span(spans)
        for agent in shifted.keys() - self._shifted.keys():
            context.journal.warn("clock", far_off(names[agent], shifted[agent]), about=agent)
        self._shifted = shifted
        if self._surveyor and own.surveys:
            self._span = min((Span(*one) for _, _, one in heard if one), default=span)
            played = own.surveys.played(self._span)
            context.duration = min(context.config.duration or math.inf, played.seconds)
            self._surveyor.sampler.play(played, is_trusted=me not in shifted)

    async def _pool(self, channel: Lockstep) -> Gaussian | None:
        own, is_root, (times, values) = self._own, channel.view.parent is None, self._table()
        present, dead = ~np.isnan(values), self._surveyor.outcome.dead if self._surveyor else []
        living = np.count_nonzero(present.any(axis=0) & ~np.isin(own.sensors, dead))
        tally: list[Any] = [times, present.sum(axis=1).astype(float), int(living)]
        tally = await channel.gather(tally, _merged)
        rows, notes = self._rows(*tally) if is_root else (times[:0], [])
        (rows,) = map(_vector, await channel.announce([rows]))
        if not self._has_enough(len(rows)):
            return None

        columns = list(zip(own.sensors, aligned(times, values, rows).T, strict=True))
        is_trusted = channel.view.me not in self._shifted and not self._is_far_off
        pooled = await channel.gather(columns if is_trusted else [], operator.add)
        if self._surveyor:
            cursor = self._surveyor.outcome.cursor
            since = rows[-1] if cursor is None else cursor - SILENT_BINS
            own.bins.keep(map(int, rows), since)
        message = self._fit(pooled, len(rows), notes) if is_root else []
        return self._unpack(await channel.announce(message))

    @property
    def _is_far_off(self) -> bool:
        return bool(self._surveyor and self._surveyor.is_far_off)

    def _table(self) -> tuple[Floats, Floats]:
        """All of its own that the view may have now."""
        own, me = self._own, self._context.config.identity.me
        if self._is_far_off or me in self._shifted:
            return own.bins.table(until=-math.inf)
        if self._surveyor:
            cursor = self._surveyor.outcome.cursor
            return own.bins.table(math.inf if cursor is None else cursor)
        times, values = own.recorded or own.bins.table()
        return times[-MOST_POOLED_ROWS - 1 :], values[-MOST_POOLED_ROWS - 1 :]

    def _rows(self, times: Floats, counts: Floats, sensors: int) -> tuple[Floats, list[str]]:
        """At the root. A bin was a survey if most of the living sensors have a reading in it."""
        size = len(self._context.config.elements)
        if self._surveyor and (surveys := self._own.surveys):
            rows = times[2 * counts > sensors]
            return surveys.remembered(rows, self._surveyor.sampler.width, size), []
        note = f"only the last {most_rows(size):,} rows of the readings are used. Raise bin"
        return times[-most_rows(size) :], [note] * (len(times) > most_rows(size))

    def _has_enough(self, rows: int) -> bool:
        if not (surveys := self._own.surveys):
            self._lack = "the files have no reading"
            return rows > 0
        if (progress := min(rows, surveys.warmup)) != self._progress:
            self._context.journal.record("warmup", bins=progress, needed=surveys.warmup)
        self._progress, self._lack = progress, still_warming(progress, surveys.warmup)
        return rows >= surveys.warmup

    def _fit(self, pooled: object, rows: int, notes: list[str]) -> list[Any]:
        """At the root, so that all have the very same numbers whatever their processors."""
        columns = dict(sorted(checked(pooled, list[tuple[Number, Any]]), key=lambda one: one[0]))
        sensors = self._sensors(np.array(list(columns), np.int64))
        values = np.array([_vector(one, rows) for one in columns.values()]).T.copy()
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
        self._warned, self._lack = warnings, " ".join(warnings)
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


def still_warming(bins: int, needed: int) -> str:
    return (
        f"most sensors have readings in {bins} bins, and the warm-up takes {needed}."
        " See that they write, or lower workload.warmup"
    )


def _faults(surveyor: Surveyor) -> object:
    return surveyor.outcome.dead, [agent for agent, _ in surveyor.outcome.far_off]


def _merged(a: list[Any], b: list[Any]) -> list[Any]:
    """Of times, the readings at each, and the number of sensors."""
    (*_, living), times = checked(b, tuple[Any, Any, Number]), _vector(b[0])
    counts = np.append(a[1], _vector(b[1], len(times)))
    times, places = np.unique(np.append(a[0], times), return_inverse=True)
    counts = np.bincount(places, counts, len(times)).astype(float)
    return [times[-MOST_POOLED_ROWS - 1 :], counts[-MOST_POOLED_ROWS - 1 :], a[2] + living]


def _vector(content: object, size: int | None = None, kind: type = np.float64) -> Any:
    if not isinstance(content, np.ndarray) or content.dtype != kind:
        raise PeerError("it has something else where a vector is due")
    if size not in (None, len(content)):
        raise PeerError(f"it has {len(content):,} numbers where {size:,} are due")
    return content
