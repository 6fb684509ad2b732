"""One agent's sensors, bin after bin. It needs no view to keep to the schedule.

Rules:

1. Time is the readings' own, as it was last set. The wall clock plays no part.
2. All its sensors are awake while it has no such time or no model, and in the bins of surveys.
3. A sensor counts as awake for a bin if it is in that bin's middle. A replay shows nothing else.
"""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agentd.events import EstimateEvent, SurveyEvent
from agentd.maths.arrays import Floats
from agentd.maths.bins import Bins, bin_of
from agentd.maths.clocks import FAR_BINS
from agentd.maths.functions import SetFunction
from agentd.maths.gaussian import Gaussian
from agentd.mesh.host import Alarm
from agentd.workloads.own_readings import Played, Surveys
from agentd.workloads.sensing.calibration import Fitting
from agentd.workloads.timeline import Timeline

if TYPE_CHECKING:
    from agentd.agent.context import Context

# A sensor is silent once it has been awake for so many bins with no reading.
SILENT_BINS = 3
# After a stall or an outage, bins that are further back are passed over.
MOST_LATE_BINS = 256
# A timer that is set for a bin must not find that it has not quite come.
EPSILON_BINS = 1e-4
# The alarm pauses this long, however quick a replay is.
LEAST_PAUSE_SECONDS = 0.001
# A line may take this long to be written, read and reported.
LATENCY_SECONDS = 2.0


class Recorded(NamedTuple):
    """A finished file's readings, with a row for each time and a column for each sensor."""

    times: Floats
    values: Floats


class OwnSensors(Timeline):
    """One agent's sensors. Its share of f is that of the last model that it took."""

    is_steady = True

    def __init__(
        self,
        sensors: list[int],
        surveys: Surveys | None,
        recorded: Recorded | None,
        fitting: Fitting,
    ) -> None:
        self.sensors = sensors
        self.surveys = surveys
        self.recorded = recorded
        self.fit = fitting.to_surveys if surveys else fitting.to_finished
        self.bins = Bins(len(sensors))
        """With surveys, the agent may know nothing of its readings but these."""
        self.on_reading: Callable[[float], None] = lambda time: None
        """It is told the time of each line that a growing file gains."""
        self._fitting = fitting
        self.take(None)

    def take(self, model: Gaussian | None) -> None:
        self.model = model
        self._function: SetFunction | None = None

    def at(self, t: float) -> SetFunction:
        return self.at_start()

    def at_start(self) -> SetFunction:
        """It has a number for each pair of all sensors, so it is made only if it is asked for."""
        if self._function is None:
            self._function = self._fitting.share(self.sensors, self.model)
        return self._function


class Awake(NamedTuple):
    held: list[int]
    is_survey: bool


class Sampler:
    def __init__(
        self, context: "Context", own: OwnSensors, surveys: Surveys, held: Callable[[], list[int]]
    ) -> None:
        """`held` returns the sensors that are now told to be awake, apart from any survey."""
        self._context = context
        self._held = held
        self._own = own
        self._surveys = surveys
        self.width = surveys.bin or 1.0
        self.pace = 1 / self.width
        self._origin: float | None = None
        """This is the bin at time zero of the host's clock."""
        self._started_at = context.host.now()
        self._alarm = Alarm(context.host, self._on_alarm)
        self._is_warming = True
        self._was_surveying: bool | None = None
        self._sampled = 0
        self.cursor: int | None = None
        """This is the first bin that is not yet closed."""
        self._awake: dict[int, Awake] = {}
        self._missed = {sensor: list[int]() for sensor in own.sensors}
        """It lists the first bins since each sensor's last reading in which it was awake."""
        self._rows = np.zeros(0, np.int64)
        """In a replay, it gives the bin of each row of the file."""
        self._own_lead: float | None = None
        self.on_line: Callable[[], None] = lambda: None
        """This is called after each new line, once `own_time` has taken it in."""
        own.on_reading = self._on_reading

    @property
    def tolerance(self) -> float:
        """Return by how many seconds clocks may differ, before one of them counts as far off."""
        return FAR_BINS * self.width + LATENCY_SECONDS

    def start(self) -> None:
        self._record_survey()

    def stop(self) -> None:
        self._alarm.cancel()

    def position(self) -> float | None:
        """Return the present bin, plus the part of it that has passed."""
        if self._origin is None:
            return None
        return self._origin + self.pace * self._context.host.now() + EPSILON_BINS

    def time_of(self, position: float) -> float:
        """Return the time of a position on the host's clock."""
        return (position - (self._origin or 0)) / self.pace

    def own_time(self) -> float | None:
        """Return the present time, judged by the last line that the agent's own file gained."""
        return None if self._own_lead is None else self._own_lead + self._context.host.now()

    def set_warming(self, is_warming: bool) -> None:
        self._is_warming = is_warming
        self._record_survey()

    def set_time(self, seconds: float) -> None:
        before, position = self.position(), seconds / self.width
        if before is None or abs(position - before) * self.width > self.tolerance:
            self._begin_at(math.floor(position))
        # Smaller corrections would only make the surveys' edges jitter.
        if before is None or abs(position - before) > 0.1:
            self._origin = position - self.pace * self._context.host.now()
            self._on_alarm()

    def play(self, played: Played, is_trusted: bool) -> None:
        """Follow a replay. A process sees nothing from before its own start."""
        self.width, self.pace = played.width, played.pace
        self._origin = played.bins.start - played.pace * self._context.epoch
        if self.cursor is None:
            started = self._origin + played.pace * self._started_at
            self._begin_at(max(math.floor(started), played.bins.start))
        if self._own.recorded and is_trusted and not len(self._rows):
            self._rows = np.array([bin_of(t, self.width) for t in self._own.recorded.times])
        self._on_alarm()

    def rewind(self) -> None:
        """Forget a replay that has turned out to have other bins. `play` begins it again."""
        self.cursor, self._rows = None, self._rows[:0]
        self._own.bins.forget(surveys_too=True)

    def awake_in(self, number: int) -> Awake:
        self._sample(until=number + 1)
        return self._awake.get(number, Awake([], False))

    def close(self, bins: range) -> range:
        """Close these bins, and return those that were still open."""
        if self.cursor is None:
            return range(0)
        new = range(max(bins.start, self.cursor), bins.stop)
        self.cursor = max(bins.stop, self.cursor)
        for number in new:
            held, is_survey = self.awake_in(number)
            for sensor, missed in self._still_missed().items():
                if (is_survey or sensor in held) and len(missed) < SILENT_BINS:
                    missed.append(number)
        return new

    def silent(self) -> list[tuple[int, int]]:
        """Return the silent sensors, each with the second bin that it missed.

        The root uses that bin to tell a dead sensor from input that has stopped for all.
        """
        missed = self._still_missed().items()
        return [(sensor, bins[1]) for sensor, bins in missed if len(bins) == SILENT_BINS]

    def _still_missed(self) -> dict[int, list[int]]:
        for missed, last in zip(self._missed.values(), self._own.bins.last, strict=True):
            missed[:] = [number for number in missed if number > last]
        return self._missed

    def _begin_at(self, number: int) -> None:
        self.cursor = self._sampled = number
        self._awake.clear()
        self._missed = {sensor: [] for sensor in self._missed}

    def _on_reading(self, seconds: float) -> None:
        self._own_lead = seconds - self._context.host.now()
        self.on_line()

    def _on_alarm(self) -> None:
        if (position := self.position()) is not None:
            self._sample(until=math.floor(position + 0.5))
            self._record_survey()
            due = self.time_of((math.floor(2 * position) + 1) / 2)
            self._alarm.ring_at(max(due, self._context.host.now() + LEAST_PAUSE_SECONDS))

    def _sample(self, until: int) -> None:
        for number in range(max(self._sampled, until - MOST_LATE_BINS), until):
            awake = Awake(self._held(), self._is_warming or self._surveys.is_due(number))
            self._awake[number], self._sampled = awake, number + 1
            if len(self._awake) > 2 * MOST_LATE_BINS:
                del self._awake[next(iter(self._awake))]
            if self._own.recorded:
                self._reveal(number, awake, self._own.recorded.values)

    def _reveal(self, number: int, awake: Awake, values: Floats) -> None:
        start, stop = np.searchsorted(self._rows, [number, number + 1])
        for column, sensor in enumerate(self._own.sensors):
            if awake.is_survey or sensor in awake.held:
                for value in values[start:stop, column].tolist():
                    if not math.isnan(value):
                        self._own.bins.add(number, column, value)

    def _record_survey(self) -> None:
        position = self.position()
        is_on = self._is_warming or position is None or self._surveys.is_due(math.floor(position))
        if is_on != self._was_surveying and self._own.sensors:
            self._was_surveying = is_on
            self._context.journal.record(SurveyEvent(is_on))


def estimate_event(
    number: int,
    width: float,
    sensors: Iterable[str],
    means: Iterable[float],
    variances: Iterable[float],
) -> EstimateEvent:
    return EstimateEvent(
        time=round(number * width, 6),
        sensors=list(sensors),
        estimates=[float(f"{mean:.10g}") for mean in means],
        deviations=[float(f"{math.sqrt(variance):.4g}") for variance in variances],
    )


def silence_of(sensor: str) -> str:
    return (
        f"sensor {sensor} had no reading in {SILENT_BINS} bins in which it was awake."
        " It is left out until it has one"
    )
