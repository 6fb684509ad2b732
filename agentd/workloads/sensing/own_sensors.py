"""One agent's sensors, with their readings and the model that its view has learned."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from agentd.maths.arrays import Floats, Ints
from agentd.maths.bins import Bins
from agentd.maths.functions import SetFunction
from agentd.maths.gaussian import Gaussian
from agentd.workloads.own_readings import Surveys
from agentd.workloads.timeline import Timeline


class Recorded(NamedTuple):
    """A finished file's readings, with a row for each time and a column for each sensor."""

    times: Floats
    values: Floats


Fit = Callable[[Ints, Floats], tuple[Gaussian, Sequence[str]]]
"""From some sensors and their columns of rows in common: a model, and warnings."""


class OwnSensors(Timeline):
    """One agent's sensors. Its share of f is that of the last model that it took."""

    is_steady = True

    def __init__(
        self,
        sensors: list[int],
        surveys: Surveys | None,
        recorded: Recorded | None,
        fit: Fit,
        share: Callable[[Gaussian | None], SetFunction],
    ) -> None:
        self.sensors = sensors
        self.surveys = surveys
        self.recorded = recorded
        self.fit = fit
        self.bins = Bins(len(sensors))
        """With surveys, the agent may know nothing of its readings but these."""
        self.on_reading: Callable[[float], None] = lambda time: None
        """It is told the time of each line that a growing file gains."""
        self._share = share
        self.take(None)

    def take(self, model: Gaussian | None) -> None:
        self.model, self._function = model, self._share(model)

    def at(self, t: float) -> SetFunction:
        return self._function

    def at_start(self) -> SetFunction:
        return self._function
