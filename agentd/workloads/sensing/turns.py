"""Sensors that take turns. Each agent filters its own sensors and its neighbours', and no others.

Rules:

1. All its sensors are awake for the warm-up. An agent that is late goes by how far most of its
   partners are, and learns while it takes turns.
2. Then each keeps to its `WakeSchedule`. Agents plan the next bin at different moments of this one,
   and each counts on those that have already said that they will wake.
3. Only a reading from a bin in which its sensor was awake counts. If it is sound, partners hear it.
4. A bin is estimated a moment after its end, from the readings up to it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

from agentd.maths.random_walk import EARLY_BINS, RandomWalk, Steps
from agentd.mesh.codec import Number
from agentd.mesh.host import Alarm
from agentd.workloads.sensing.checks import LARGEST_READING, Checks
from agentd.workloads.sensing.live import SensorHooks
from agentd.workloads.sensing.phases import PhaseTerms
from agentd.workloads.sensing.remembered import Remembered
from agentd.workloads.sensing.sampler import (
    LATENCY_SECONDS,
    LEAST_PAUSE_SECONDS,
    MOST_LATE_BINS,
    OwnSensors,
    Sampler,
    estimate_event,
    silence_of,
)
from agentd.workloads.sensing.schedule import WakeSchedule
from agentd.workloads.sensing.timekeeper import Timekeeper

if TYPE_CHECKING:
    from agentd.agent.context import Context

# An agent plans at a moment between these parts of a bin, which are past the middle.
FIRST_MOMENT, LAST_MOMENT = 0.55, 0.85
# Under `max_error`, a sensor that is silent or stuck is tried again after so many bins.
RETRY_BINS = 10
# Until something has been learned, any two sensors count as so much alike.
FIRST_LIKENESS = 0.5

BinValue = tuple[int, Annotated[float, Meta(ge=-LARGEST_READING, le=LARGEST_READING)]]


class _Status(NamedTuple):
    """A sensor tells its partners this in every note."""

    reading: BinValue | None = None
    """This has the bin and the value of its last sound reading."""
    wakes: int | None = None
    """It will be awake in this bin. Only `max_error` has a use for that."""
    warmed: Number = 0
    origin: Annotated[float, Meta(ge=-1e15, le=1e15)] | None = None


@dataclass
class _Sensor:
    number: int
    name: str
    column: int
    """This is its place in the filter, and among the agent's own sensors."""
    schedule: WakeSchedule
    checks: Checks
    judged: float = -math.inf
    """This is the bin of its last reading."""
    reading: BinValue | None = None
    readings: int = 0
    is_silent: bool = False
    is_late: bool = False
    """It has missed most of the warm-up, and is yet to be named for that."""


class TurnTaker(SensorHooks):
    def __init__(self, own: OwnSensors, names: Sequence[str], has_own_file: bool) -> None:
        super().__init__(own)
        assert own.surveys
        assert own.surveys.turns
        self._surveys, self._turns = own.surveys, own.surveys.turns
        self._names, self._has_own_file = names, has_own_file
        self.terms = [PhaseTerms(sensor, self._turns.period or 0, self) for sensor in own.sensors]
        self._phases: dict[int, int] = {}
        self._sensors: dict[int, _Sensor] = {}
        self._heard: dict[int, _Status] = {}
        self._expected = defaultdict[int, set[int]](set)
        """Each open bin has the columns of the sensors that have said that they will read."""
        self._counted = -math.inf
        """This is the last bin that has counted towards the warm-up."""
        self._is_warming, self._is_running = True, False
        self._bin: int | None = None
        self._planned = -math.inf
        self._awake: list[int] = []
        self._told: tuple[list[int], float] = [], -math.inf
        """The actuators were told that these are awake, and of this bin for the next waking."""

    def attach(self, context: "Context") -> None:
        super().attach(context)
        config, own = context.config, self._own
        assert config.sites
        neighbours = set(config.identity.neighbours if own.sensors else ())
        partners = [n for n, agent in enumerate(config.sites.agents) if agent in neighbours]
        self.columns = {sensor: n for n, sensor in enumerate([*own.sensors, *partners])}
        self._sampler = Sampler(context, own, self._surveys, lambda: self._awake)
        self._alarm = Alarm(context.host, self._on_alarm)
        self._sampler.on_line = self._look_soon
        with_files = partners if self._has_own_file and not self._surveys.is_live else ()
        self.timekeeper = Timekeeper(context, own, self._sampler, with_files, self._on_span)
        for terms in self.terms if with_files else ():
            terms.data_version = 1
        self._moment = LAST_MOMENT
        self._settled_at = math.inf
        self._walk: RandomWalk | None = None
        self._column_names = [self._names[sensor] for sensor in self.columns]
        self._remembered = old = Remembered.of(context.state.own_state, self._column_names)
        self._warmed, self.timekeeper.span = old.warmed, old.span
        self._renew_sensors(old.scales)

    def start(self) -> None:
        self._sampler.start()

    def begin(self) -> None:
        """A sensor that is late may change its phase until its partners should have been heard."""
        context = self._context
        self._settled_at = context.host.now() + context.config.run.failure_timeout
        self.timekeeper.patient_until = self._settled_at
        self._is_running = True
        self._on_alarm()

    def stop(self) -> None:
        self._is_running = False
        self._alarm.cancel()
        self._sampler.stop()
        self._store()

    def act_on(self, chosen: Sequence[str]) -> list[str]:
        """A sensor chooses a phase, and what it holds is itself while it is awake."""
        phases = dict(element.rsplit("/", 1) for element in chosen)
        for n, sensor in self._sensors.items():
            if sensor.name in phases:
                self._phases[n] = sensor.schedule.phase = int(phases[sensor.name])
        return [self._names[sensor] for sensor in self._awake]

    def describe(self, elements: Sequence[str]) -> dict[str, Any]:
        if not self._sensors:
            return {}
        due = self._sampler.time_of(self._told[1]) if self._walk else -math.inf
        return {"wakes_in": round(max(due - self._context.host.now(), 0), 6)}

    # The following are for the sensors' terms.

    def settled_phase(self, sensor: int) -> int | None:
        is_early = self._is_warming or self._context.host.now() < self._settled_at
        was_warm = self._remembered.warmed >= self._surveys.warmup
        return None if is_early and not was_warm else self._phases.get(sensor)

    def likeness(self, sensor: int, partner: int) -> float:
        steps, pair = self._steps, (self.columns[sensor], self.columns[partner])
        return min(steps.correlation[pair] ** 2, 0.99) if steps.weights[pair] else FIRST_LIKENESS

    def status(self, sensor: int) -> _Status:
        own = self._sensors[sensor]
        return _Status(own.reading, own.schedule.promised, self._warmed, self.timekeeper.origin())

    def hear(self, partner: int, content: object) -> None:
        if partner not in self.columns:
            raise ValueError("it is of a sensor that is no partner")
        status, before = msgspec.convert(content, _Status), self._heard.get(partner, _Status())
        if partner in self._sensors or status == before:
            return
        self._heard[partner] = status
        self.timekeeper.hear(partner, status.origin)
        if self._walk:
            self._take(partner, status, is_read=status.reading != before.reading)
        elif status.origin is not None:
            self._look_soon()

    def miss(self, partner: int) -> None:
        if self._context.elapsed() < (self._context.duration or math.inf):
            message = f"sensor {self._names[partner]} is not heard. Its neighbours go on without it"
            self._context.journal.warn("sensor", message, about=partner)

    # The following keep to the bins.

    def _look_soon(self) -> None:
        if self._is_running:
            self._alarm.ring_by(self._context.host.now())

    def _on_span(self) -> None:
        for terms in self.terms if self._has_own_file else ():
            terms.data_version += 1
        self._context.clock.wake()
        self._look_soon()

    def _on_alarm(self) -> None:
        context, sampler = self._context, self._sampler
        self.timekeeper.keep_time()
        now, end = context.host.now(), context.epoch + (context.duration or math.inf)
        if (position := sampler.position()) is None or not self._sensors:
            if now < end and not self._surveys.is_live:
                self._alarm.ring_at(now + context.config.identity.timing.beat)
            return
        before = [self.status(sensor) for sensor in self._sensors]
        position -= max(now - end, 0) * sampler.pace
        present, is_over = math.floor(position), now >= end
        grace = 0 if is_over else min(LATENCY_SECONDS * sampler.pace, 0.5)
        # A replay shows a bin's readings in its middle, and live ones come until its end.
        read = present if self._surveys.is_live else math.floor(position + 1 - self._moment)
        self._close_until(math.floor(position - grace), read)
        if is_over:
            return
        if present != self._bin:
            self._enter(present)
        if position >= present + self._moment:
            self._plan(present + 1)
        self._announce(present)
        if before != [self.status(sensor) for sensor in self._sensors]:
            context.clock.wake()
        part = min(part for part in (grace, self._moment, 1) if present + part > position)
        due = min(sampler.time_of(present + part), end)
        self._alarm.ring_at(max(due, now + LEAST_PAUSE_SECONDS))

    def _close_until(self, stop: int, read: int) -> None:
        """Judge the readings of the bins before `read`, and estimate those before `stop`."""
        sampler = self._sampler
        assert sampler.cursor is not None
        first = max(sampler.cursor, read - MOST_LATE_BINS)
        walk = self._walk if self._walk and self._walk.cursor == first else self._begin_at(first)
        for number in range(first, read):
            for sensor in self._sensors.values():
                self._judge(sensor, number, walk)
            if number < stop:
                self._close(number, walk)

    def _begin_at(self, number: int) -> RandomWalk:
        """The clock has been set, or has leapt. A replay that moves has shown the wrong bins."""
        surveys, width = self._surveys, self._sampler.width
        steps, scales = self._steps, self._scales
        if self._is_warming and not surveys.is_live:
            steps, scales, self._warmed, _ = self._remembered
        memory = surveys.window and surveys.window / width
        self._walk = RandomWalk(steps, number, memory, 2 * surveys.warmup)
        self._sampler.close(range(number, number))
        self._bin, self._planned, self._counted = None, -math.inf, -math.inf
        self._expected.clear()
        self._renew_sensors(scales)
        for partner, status in self._heard.items():
            self._take(partner, status, is_read=True)
        return self._walk

    def _renew_sensors(self, scales: Mapping[str, float]) -> None:
        period, limit = self._turns
        for column, n in enumerate(self._own.sensors):
            schedule = WakeSchedule(period, self._phases.get(n, n % (period or 1)), bool(limit))
            checks = Checks(scales.get(self._names[n], 1.0))
            self._sensors[n] = _Sensor(n, self._names[n], column, schedule, checks)

    def _take(self, partner: int, status: _Status, is_read: bool) -> None:
        assert self._walk
        column, cursor = self.columns[partner], self._walk.cursor
        if is_read and status.reading:
            self._walk.add(status.reading[0], column, status.reading[1])
        if status.wakes is not None and cursor <= status.wakes <= cursor + EARLY_BINS:
            self._expected[status.wakes].add(column)

    def _judge(self, sensor: _Sensor, number: int, walk: RandomWalk) -> None:
        held, is_survey = self._sampler.awake_in(number)
        value = self._own.bins.mean(number, sensor.column)
        if value is None or number <= sensor.judged or not (is_survey or sensor.number in held):
            return
        estimate, variance = self._estimate(sensor, number, walk)
        if trouble := sensor.checks.judge(value, estimate, variance, has_slept=not is_survey):
            self._name(sensor, trouble)
        if sensor.is_late:
            self._name(sensor, "has joined late. It learns while it takes turns")
        sensor.judged, sensor.readings, sensor.is_late = number, sensor.readings + 1, False
        if number > self._counted:
            self._counted, self._warmed = number, min(self._warmed + 1, self._surveys.warmup)
        if not sensor.checks.fault:
            sensor.reading = number, value
            walk.add(number, sensor.column, value)

    def _close(self, number: int, walk: RandomWalk) -> None:
        context, sampler = self._context, self._sampler
        rows = [
            (sensor.name, *self._estimate(sensor, number, walk))
            for sensor in self._sensors.values()
            if not (self._is_warming or (sensor.reading and sensor.reading[0] == number))
        ]
        if rows := [row for row in rows if not math.isnan(row[1])]:
            names, means, variances = zip(*rows, strict=True)
            context.journal.record(estimate_event(number, sampler.width, names, means, variances))
        sampler.close(range(number, number + 1))
        silent = dict(sampler.silent())
        for n, sensor in self._sensors.items():
            if n in silent and not sensor.is_silent:
                context.journal.warn("sensor", silence_of(sensor.name), about=n)
            sensor.is_silent = n in silent
        self._expected.pop(number, None)
        if walk.close():
            for terms in self.terms:
                terms.gains_version += 1
            self._store()

    def _estimate(self, sensor: _Sensor, number: int, walk: RandomWalk) -> tuple[float, float]:
        """Return the mean and the variance. There is no mean without a reading and a model."""
        (means, covariance, _), own = walk.belief(number), (sensor.column, sensor.column)
        variance = sensor.checks.scaled(covariance[own], walk.steps.covariance[own])
        return float(means[sensor.column]) if walk.steps.is_known.any() else math.nan, variance

    def _enter(self, present: int) -> None:
        """A bin begins. End the warm-up if that is due, and wake the sensors that are."""
        self._bin, warmup = present, self._surveys.warmup
        # Whoever plans first has nobody to count on, so that must fall to each in turn.
        self._moment = self._context.rng.uniform(FIRST_MOMENT, LAST_MOMENT)
        self.timekeeper.compare_clocks()
        partners = [self._heard.get(n, _Status()) for n in self.columns if n not in self._sensors]
        counts = sorted(status.warmed for status in partners) or [0]
        self._warmed = min(max(self._warmed, counts[(len(counts) - 1) // 2]), warmup)
        if self._is_warming and self._warmed == warmup:
            self._is_warming = False
            self._sampler.set_warming(False)
            for sensor in self._sensors.values():
                sensor.is_late = self._remembered.warmed + sensor.readings < warmup / 2
            self._store()
        self._awake = []
        if self._is_warming:
            return
        self._plan(present)
        for sensor in self._sensors.values():
            if sensor.schedule.enter(present):
                self._awake.append(sensor.number)
                self._expected[present].add(sensor.column)

    def _plan(self, number: int) -> None:
        """Under `max_error`, decide who wakes in this bin, and how long the others can sleep."""
        if self._is_warming or number <= self._planned or not (limit := self._turns.max_error):
            return
        assert self._walk
        self._planned, walk = number, self._walk
        for sensor in self._sensors.values():
            is_open = sensor.schedule.needed <= number
            sensor.schedule.plan(number, self._room(sensor, number, limit, walk) if is_open else 0)
            if sensor.schedule.promised == number:
                self._expected[number].add(sensor.column)

    def _room(self, sensor: _Sensor, number: int, limit: float, walk: RandomWalk) -> float:
        """Count the steps that the variance could still take after this bin, with no news."""
        if sensor.is_silent or sensor.checks.fault == "stuck":
            return sensor.schedule.woke + RETRY_BINS - number - 1
        step = walk.steps.covariance[sensor.column, sensor.column]
        variance = sensor.checks.scaled(walk.forecast(number, self._expected)[sensor.column], step)
        room = (limit**2 - variance) / (sensor.checks.scaled(step, 0))
        # A reading that is still to be judged may change the scale.
        is_pending = walk.cursor <= sensor.schedule.woke > sensor.judged
        return float(min(room, 0) if is_pending else room)

    def _announce(self, present: int) -> None:
        dues = (sensor.schedule.next_wake(present) for sensor in self._sensors.values())
        if (told := (self._awake, present + 1 if self._is_warming else min(dues))) != self._told:
            self._told = told
            self._context.announce()

    def _name(self, sensor: _Sensor, trouble: str) -> None:
        about = sensor.number, trouble.split()[0]
        self._context.journal.warn("sensor", f"sensor {sensor.name} {trouble}", about)

    @property
    def _steps(self) -> Steps:
        return self._walk.steps if self._walk else self._remembered.steps

    @property
    def _scales(self) -> dict[str, float]:
        return {sensor.name: float(sensor.checks.scale) for sensor in self._sensors.values()}

    def _store(self) -> None:
        learned = Remembered(self._steps, self._scales, self._warmed, self.timekeeper.span)
        self._context.state.own_state = learned.packed(self._column_names)
        self._context.checkpointer.save_soon()
