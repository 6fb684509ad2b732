"""What a view does after each bin: it agrees on the time, and estimates the sensors that sleep.

The root names the bins that have closed. Each member's report goes up the tree, with the readings
of the sensors that it holds. Those come down again, with the time and who is silent or far off.
"""

import math
import operator
from collections import deque
from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from agentd.errors import PeerError
from agentd.maths.clocks import agreed_time, far_off
from agentd.mesh.codec import Number
from agentd.mesh.content import checked
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.workloads.own_readings import Surveys
from agentd.workloads.sensing.sampler import (
    LATENCY_SECONDS,
    MOST_LATE_BINS,
    OwnSensors,
    Sampler,
    estimate_event,
    silence_of,
)

if TYPE_CHECKING:
    from agentd.agent.context import Context

# However long a bin is, clocks are compared this often.
LONGEST_PAUSE_SECONDS = 5.0
# Sensors may stamp any moment of a bin. A clock that is further off in several readings is named.
OFF_BINS, LEAST_OFF_SECONDS, OFF_READINGS = 1.2, 0.25, 4
REMEMBERED_CHECKS = 20

Finite = Annotated[float, Meta(ge=-1e200, le=1e200)]
Value = tuple[int, Number, Finite]
"""It has a bin, a sensor, and the sensor's mean in that bin."""


class _Order(NamedTuple):
    first: int = 0
    stop: int = 0
    is_last: bool = False


class _Report(NamedTuple):
    agent: Number
    time: Finite | None
    cursor: int | None
    last: float
    """This is the bin of the agent's last reading."""
    silent: list[tuple[Number, int]]
    is_holding: bool
    values: list[Value]


class BinOutcome(NamedTuple):
    time: Finite | None = None
    has_majority: bool = False
    """It is set if most of all agents with sensors, in this view or not, have that time."""
    cursor: int | None = None
    """This is the first bin that some member has yet to close."""
    far_off: list[tuple[Number, Finite]] = []  # noqa: RUF012 (it is never changed)
    """Each of these agents comes with the seconds by which it is ahead."""
    dead: list[Number] = []  # noqa: RUF012
    are_holding: bool = False
    values: list[Value] = []  # noqa: RUF012
    has_stopped: bool = False
    """It is set if every sensor that is awake has fallen silent."""


class Surveyor:
    def __init__(self, context: "Context", own: OwnSensors, surveys: Surveys) -> None:
        self._context = context
        self._own = own
        self._surveys = surveys
        self.sampler = Sampler(context, own, surveys, self._held)
        self._estimates = Estimates(context, own)
        self.outcome = BinOutcome()
        """This is the outcome of the last step."""
        self.is_last = self.is_holding = self.has_surveyed = False
        self._is_time_proved = False
        self._compared, self._times_off = -math.inf, 0

    @property
    def is_far_off(self) -> bool:
        return self._context.config.identity.me in dict(self.outcome.far_off)

    async def step(self, channel: Lockstep, is_first: bool = False) -> None:
        """Close the bins that are due. A view's first step closes none, and does not wait."""
        is_root = channel.view.parent is None
        order = await self._next_order(is_first) if is_root else _Order()
        order = checked(await channel.announce(list(order)), _Order)
        if len(bins := range(order.first, order.stop)) > MOST_LATE_BINS:
            raise PeerError("it closes too many bins at once")
        asked_at, new = self._context.host.now(), self.sampler.close(bins)
        reports = await channel.gather([self._report(bins)], operator.add)
        outcome = (
            self._combine(checked(reports, list[_Report]), asked_at) if is_root else BinOutcome()
        )
        outcome = checked(await channel.announce(list(outcome), lambda _: False), BinOutcome)

        self.is_last = order.is_last
        self.has_surveyed |= any(map(self._surveys.is_due, bins))
        sensors = (sensor for _, sensor, _ in outcome.values)
        _require_below(len(self._context.config.elements), sensors)
        for number in () if outcome.has_stopped else new:
            read = {sensor: value for at, sensor, value in outcome.values if at == number}
            self._estimates.make(number, self.sampler.width, read)
        self._take(outcome)

    def _held(self) -> list[int]:
        holdings = self._context.holdings
        return sorted(holdings.in_force(holdings.settled))

    async def _next_order(self, is_first: bool) -> _Order:
        context, sampler = self._context, self.sampler
        host, end = context.host, context.epoch + (context.duration or math.inf)
        grace = min(LATENCY_SECONDS / sampler.width, 0.75) if self._surveys.is_live else 0
        if not is_first:
            due = host.now() + min(sampler.width, LONGEST_PAUSE_SECONDS)
            if (position := sampler.position()) is not None and sampler.cursor is not None:
                latest = host.now() + LONGEST_PAUSE_SECONDS
                due = min(sampler.time_of(sampler.cursor + 1 + grace), latest)
            await sleep_until(host, min(due, end) + 1e-6)
        is_last, cursor = not is_first and host.now() >= end, self.outcome.cursor
        if is_first or (position := sampler.position()) is None or cursor is None:
            return _Order(is_last=is_last)
        stop = math.floor(position - grace)
        return _Order(min(max(cursor, stop - MOST_LATE_BINS), stop), stop, is_last)

    def _report(self, bins: range) -> _Report:
        own, sampler = self._own, self.sampler
        values = [
            (number, sensor, mean)
            for number in bins
            for sensor in sampler.awake_in(number).held
            if (mean := own.bins.mean(number, own.sensors.index(sensor))) is not None
        ]
        me, last = self._context.config.identity.me, max(own.bins.last, default=-math.inf)
        silent = sampler.silent()
        return _Report(
            me, sampler.own_time(), sampler.cursor, last, silent, self.is_holding, values
        )

    def _combine(self, reports: list[_Report], asked_at: float) -> BinOutcome:
        """Combine the members' reports into one outcome. Only the root does this."""
        clocks = {report.agent: report.time for report in reports if report.time is not None}
        owners = set(self._context.config.owners.tolist())
        members = {report.agent for report in reports}
        time, ahead = None, dict[int, float]()
        if clocks:
            time = agreed_time(list(clocks.values()), self.sampler.tolerance)
            ahead = {
                a: t - time for a, t in clocks.items() if abs(t - time) > self.sampler.tolerance
            }
            time += self._context.host.now() - asked_at
        agreeing = len(clocks) - len(ahead)
        # With no majority no clock counts as wrong, while another may yet be heard.
        if agreeing <= len(ahead) and len(clocks) < len(owners & members):
            time, ahead = None, {}
        trusted = [report for report in reports if report.agent not in ahead]
        newest = max(report.last for report in trusted)
        values = [value for report in trusted for value in report.values]
        silent = [entry for report in trusted for entry in report.silent]
        cursors = [report.cursor for report in reports if report.cursor is not None]
        return BinOutcome(
            time=time,
            has_majority=time is not None and 2 * agreeing > len(owners),
            cursor=min(cursors, default=None),
            far_off=sorted(ahead.items()),
            # Where nobody has a later reading, it is the input that has stopped.
            dead=sorted(sensor for sensor, missed in silent if missed <= newest),
            are_holding=all(report.is_holding for report in reports),
            values=values,
            has_stopped=not values and any(missed > newest for _, missed in silent),
        )

    def _take(self, outcome: BinOutcome) -> None:
        config, journal, was_far_off = self._context.config, self._context.journal, self.is_far_off
        _require_below(len(config.elements), outcome.dead)
        _require_below(len(config.identity.names), dict(outcome.far_off))
        for agent, ahead in outcome.far_off:
            if agent not in dict(self.outcome.far_off):
                journal.warn("clock", far_off(config.identity.names[agent], ahead), about=agent)
        for sensor in sorted(set(outcome.dead) - set(self.outcome.dead)):
            journal.warn("sensor", silence_of(config.elements[sensor]), about=sensor)
        self.outcome = outcome
        if was_far_off or self.is_far_off:
            # What it wrote before its clock was seen to be right may be as wrong.
            self._own.bins.forget(surveys_too=not self._is_time_proved)
        elif outcome.has_majority and self.sampler.own_time() is not None:
            self._is_time_proved = True
        if outcome.time is not None:
            self._compare_clocks(outcome.time)
            self.sampler.set_time(outcome.time)

    def _compare_clocks(self, agreed: float) -> None:
        """Name a step of all the clocks, and this agent's own if it is a bin or more off."""
        context, sampler = self._context, self.sampler
        position, own = sampler.position(), sampler.own_time()
        last = max(self._own.bins.last or [0])
        if (
            position is not None
            and (back := position * sampler.width - agreed) > self.sampler.tolerance
        ):
            message = f"the times of the readings have stepped back by {back:,.0f} s, and estimates"
            context.journal.warn("clock", f"{message} follow them. Write times in UTC", "step")
        if own is None or last == self._compared or self.is_far_off:
            return
        self._compared = last
        is_off = abs(own - agreed) > max(OFF_BINS * sampler.width, LEAST_OFF_SECONDS)
        self._times_off = self._times_off + 1 if is_off else 0
        if self._times_off == OFF_READINGS:
            name, bins = context.config.identity.name, (own - agreed) / sampler.width
            gap = f"{abs(bins):.1f} bins {'ahead of' if bins > 0 else 'behind'}"
            message = f"the times in {name}'s readings are {gap} the others', which blurs the model"
            context.journal.warn("clock", f"{message}. Set its clock", "own")


def _require_below(size: int, numbers: Iterable[int]) -> None:
    if max(numbers, default=-1) >= size:
        raise PeerError("it names a sensor or an agent that the launch does not have")


class Estimates:
    """A field drifts, so a model is surer than it should be. Each survey shows by how much."""

    def __init__(self, context: "Context", own: OwnSensors) -> None:
        self._context = context
        self._own = own
        self._checks = {sensor: deque([0.0], REMEMBERED_CHECKS) for sensor in own.sensors}
        """Each check is a squared error, less the variance that the model gave it."""

    def make(self, number: int, width: float, read: Mapping[int, float]) -> None:
        """Estimate one bin from the readings of the sensors that the view holds."""
        own, model = self._own, self._own.model
        asleep = [sensor for sensor in own.sensors if sensor not in read]
        if not model or not (wanted := [sensor for sensor in asleep if model.counts[sensor]]):
            return
        known = [sensor for sensor in read if model.counts[sensor]]
        sound = [sensor for sensor in known if not model.is_wild(sensor, read[sensor])]
        known = sound if sound or len(known) == 1 else known  # What all of them read is no fault.
        readings = np.array([read[sensor] for sensor in known])
        means, spreads = model.given(np.array(known, np.int64), readings, np.array(wanted))
        excess = np.array([max(fmean(self._checks[sensor]), 0) for sensor in wanted])
        names = (self._context.config.elements[sensor] for sensor in wanted)
        self._context.journal.record(
            estimate_event(number, width, names, means, spreads**2 + excess)
        )
        for sensor, mean, spread in zip(wanted, means.tolist(), spreads.tolist(), strict=True):
            true = own.bins.mean(number, own.sensors.index(sensor))
            if known and true is not None and not model.is_wild(sensor, true):
                self._checks[sensor].append((true - mean) ** 2 - spread**2)
