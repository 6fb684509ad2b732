"""Sensors whose readings come while the agent runs: from a program, or from a growing file."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from agentd.errors import InputError, suggestion
from agentd.inputs.follower import Follower
from agentd.inputs.names import composed
from agentd.inputs.readings.growing import LATEST_SECONDS, GrowingReadings, Sample
from agentd.maths.arrays import finite
from agentd.maths.bins import bin_of
from agentd.workloads.hooks import OBSERVE, Hooks
from agentd.workloads.observations import require_keys
from agentd.workloads.own_readings import Surveys
from agentd.workloads.sensing.calibration import Fitting
from agentd.workloads.sensing.sampler import OwnSensors
from agentd.workloads.timeline import Feed

SILENT_INPUT_BINS, LEAST_PATIENCE_SECONDS = 5, 3.0
MOST_WAITING_SAMPLES = 100_000


class LiveSensors(OwnSensors):
    def __init__(
        self, sensors: list[int], surveys: Surveys, fitting: Fitting, readings: GrowingReadings
    ) -> None:
        assert surveys.bin
        super().__init__(sensors, surveys, None, fitting)
        self.readings, self._width = readings, surveys.bin
        self.observed = deque[Sample](maxlen=MOST_WAITING_SAMPLES)
        # When a reading is taken in stands for when it was made.
        self.pause_seconds = min(max(self._width / 8, 0.005), Feed.poll_seconds)
        self._columns = {composed(fitting.sensors[sensor]): n for n, sensor in enumerate(sensors)}

    def add(
        self,
        samples: Sequence[Sample],
        complain: Callable[[InputError], None],
        are_new: bool = True,
    ) -> bool:
        """Say whether any of these counts. Only new ones tell what time it is."""
        changes = self.readings.add(samples, complain)
        for (seconds, sensor, value), sign in changes:
            number = bin_of(seconds, self._width)
            (self.bins.add if sign > 0 else self.bins.remove)(number, sensor, value)
        times = [seconds for (seconds, _, _), sign in changes if sign > 0]
        if times and are_new:
            self.on_reading(times[-1])
        return bool(times)

    def samples_in(self, state: Mapping[str, Any], is_present: bool) -> list[Sample]:
        """Check an observation. Old readings that have no time belong to no bin."""
        require_keys(state, ["readings", "time"])
        seconds = finite(given := state.get("time", time.time()))
        if seconds is None or abs(seconds) > LATEST_SECONDS:
            raise InputError(OBSERVE, f"{given!r:.40} is no time", "Give seconds since 1970")
        if not isinstance(readings := state.get("readings", {}), Mapping):
            problem = f"the readings are {readings!r:.40}"
            raise InputError(OBSERVE, problem, "Give a dict of numbers by sensor")
        samples = []
        for sensor, reading in readings.items():
            if (name := composed(str(sensor))) not in self._columns:
                problem = f"this agent has no sensor {name!r:.40}"
                raise InputError(OBSERVE, problem, suggestion(name, self._columns))
            if (value := finite(reading)) is None:
                problem = f"{name} reads {reading!r:.40}"
                raise InputError(OBSERVE, problem, "Give a number, or leave the sensor out")
            samples.append((seconds, self._columns[name], value))
        return samples if is_present or "time" in state else []


class FollowedSensors(LiveSensors, Feed):
    prompts_decision = False

    def __init__(
        self,
        sensors: list[int],
        surveys: Surveys,
        fitting: Fitting,
        readings: GrowingReadings,
        file: Follower[Sample],
    ) -> None:
        super().__init__(sensors, surveys, fitting, readings)
        self._file = file
        self.poll_seconds = self.pause_seconds
        self.patience_seconds = max(SILENT_INPUT_BINS * self._width, LEAST_PATIENCE_SECONDS)

    @property
    def followers(self) -> Sequence[Follower[object]]:
        return [self._file]

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        return self.add(self._file.poll(complain), complain)


class SensorHooks(Hooks):
    """These hooks take in an agent's own readings, when a program observes them."""

    def __init__(self, own: OwnSensors) -> None:
        self._own = own
        self.surveys_at_start = bool(own.sensors) if own.surveys else None
        self.needs_program = isinstance(own, LiveSensors) and not isinstance(own, FollowedSensors)

    def observe(self, state: Mapping[str, Any], is_present: bool) -> None:
        if not isinstance(own := self._own, LiveSensors):
            remedy = "Set workload.follow = true, and give the agent a sensor"
            raise InputError(OBSERVE, "this agent takes no live readings", remedy)
        if is_present:
            own.observed.extend(own.samples_in(state, is_present))
        else:  # A file may have more old readings than can wait.
            own.add(own.samples_in(state, is_present), self._complain, are_new=False)

    def catch_up(self) -> None:
        if isinstance(own := self._own, LiveSensors):
            samples = [own.observed.popleft() for _ in range(len(own.observed))]
            own.add(samples, self._complain)

    def _complain(self, far: InputError) -> None:
        self._context.journal.warn("input", f"skipped: {far.brief}")

    def _pause_seconds(self) -> float:
        return self._own.pause_seconds if isinstance(self._own, LiveSensors) else 0
