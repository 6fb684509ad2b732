"""What an agent's sleeping sensors would read, and how sure that is."""

from collections import deque
from collections.abc import Mapping
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from agentd.events import EstimateEvent
from agentd.workloads.sensing.own_sensors import OwnSensors

if TYPE_CHECKING:
    from agentd.agent.context import Context

REMEMBERED_CHECKS = 20


class Estimates:
    """A field drifts, so a model is surer than it should be. Each survey shows by how much."""

    def __init__(self, context: "Context", own: OwnSensors) -> None:
        self._context = context
        self._own = own
        self._checks = {sensor: deque([0.0], REMEMBERED_CHECKS) for sensor in own.sensors}
        """Squared errors, each less the variance that the model gave it."""

    def make(self, number: int, width: float, read: Mapping[int, float]) -> None:
        """For one bin, from the readings of the sensors that the view holds."""
        own, model = self._own, self._own.model
        if not model or not (
            wanted := [x for x in own.sensors if model.counts[x] and x not in read]
        ):
            return
        known = [sensor for sensor in read if model.counts[sensor]]
        sound = [sensor for sensor in known if not model.is_wild(sensor, read[sensor])]
        known = sound if sound or len(known) == 1 else known  # What all of them read is no fault.
        readings = np.array([read[sensor] for sensor in known])
        means, spreads = model.given(np.array(known, np.int64), readings, np.array(wanted))
        excess = np.array([max(fmean(self._checks[sensor]), 0) for sensor in wanted])
        estimate = EstimateEvent(
            time=round(number * width, 6),
            sensors=[self._context.config.elements[sensor] for sensor in wanted],
            estimates=[float(f"{mean:.10g}") for mean in means],
            deviations=[float(f"{spread:.4g}") for spread in np.sqrt(spreads**2 + excess)],
        )
        self._context.journal.record(estimate)
        for sensor, mean, spread in zip(wanted, means.tolist(), spreads.tolist(), strict=True):
            true = own.bins.mean(number, own.sensors.index(sensor))
            if known and true is not None and not model.is_wild(sensor, true):
                self._checks[sensor].append((true - mean) ** 2 - spread**2)
