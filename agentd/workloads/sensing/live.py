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
from agentd.workloads.hooks import OBSERVE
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

    def add(self, samples: Sequence[Sample], complain: Callable[[InputError], None]) -> bool:
        """Say whether any of these counts."""
        changes = self.readings.add(samples, complain)
        for (seconds, sensor, value), sign in changes:
            number = bin_of(seconds, self._width)
            (self.bins.add if sign > 0 else self.bins.remove)(number, sensor, value)
        if times := [seconds for (seconds, _, _), sign in changes if sign > 0]:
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
