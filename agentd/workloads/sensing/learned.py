"""Sensing with no covariance given: each agent keeps its own sensors' readings, and no others."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_CELLS
from agentd.inputs.notes import Notebook, leave_note
from agentd.inputs.readings.files import read_readings
from agentd.inputs.readings.growing import GrowingReadings, follow_readings
from agentd.inputs.readings.layout import Own
from agentd.inputs.readings.samples import (
    Cleaning,
    Readings,
    SensorSeries,
    tabulate,
)
from agentd.maths.arrays import Floats, Ints
from agentd.maths.bins import aligned
from agentd.maths.clocks import Span, agreed_span, far_off
from agentd.maths.functions import SetFunction
from agentd.maths.gaussian import Gaussian
from agentd.workloads.base import no_share
from agentd.workloads.capabilities import Capabilities, Capability
from agentd.workloads.hooks import OBSERVE
from agentd.workloads.locality import Locality, OnlyLocal, Sites
from agentd.workloads.own_readings import OwnReadings, Played, Surveys, most_rows
from agentd.workloads.placement import Placement
from agentd.workloads.sensing.calibration import Fitting, from_readings, screen
from agentd.workloads.sensing.hooks import Calibrator
from agentd.workloads.sensing.live import FollowedSensors, LiveSensors
from agentd.workloads.sensing.sampler import OwnSensors, Recorded
from agentd.workloads.sensing.turns import TurnTaker


@dataclass(frozen=True)
class Learned(OwnReadings):
    fitting: Fitting
    surveys: Surveys | None
    owners: Callable[[Placement], Ints]
    """It returns each sensor's agent."""
    place: str

    def kept_by(self, placement: Placement, agent: int) -> Sequence[Capability]:
        return [own := self._own_sensors(placement, agent), Calibrator(own)]

    def for_turns(self) -> list[Capability]:
        """Return what a launch needs if its sensors take turns."""
        if not (self.surveys and self.surveys.turns):
            return []

        def sites(placement: Placement, agent: int) -> Sites:
            own = self._own_sensors(placement, agent)
            taker = TurnTaker(own, self.fitting.sensors, isinstance(self, OwnFiles))
            return Sites(taker.terms, Capabilities(own, taker))

        return [
            Locality(self.fitting.sensors, 1, None, sites, relays=False, owners_are_elements=True),
            OnlyLocal("chooses a selection, and with period or max_error sensors take turns"),
        ]

    def _own_sensors(self, placement: Placement, agent: int) -> OwnSensors:
        sensors = self._sensors_of(placement, [agent])
        recorded = self._recorded(sensors) if sensors else None
        return OwnSensors(sensors, self.surveys, recorded, self.fitting)

    def replay_seconds(self, rate: float) -> float:
        return self._played.seconds

    def truth(self) -> tuple[Played, Floats]:
        played, (_, times, values) = self._played, self._pooled(range(len(self.fitting.sensors)))
        series = [SensorSeries(times, column) for column in values.T]
        means = tabulate(self.fitting.sensors, series, played.width, False, self.fitting.path)
        assert means.times is not None
        numbers = np.rint(means.times / played.width)
        return played, aligned(numbers, means.values, np.array(played.bins, float))

    @cached_property
    def _played(self) -> Played:
        assert self.surveys
        played = self.surveys.played(self._pooled(range(len(self.fitting.sensors)))[0])
        if len(played.bins) <= self.surveys.warmup:
            problem = f"the readings span {len(played.bins):,} bins, so no sensor would ever sleep"
            raise InputError(f"{self.place}.warmup", problem, "Lower it, or lower bin")
        if len(played.bins) * len(self.fitting.sensors) > MOST_CELLS:
            problem = f"the readings span {len(played.bins):,} bins, which are too many to play"
            raise InputError(f"{self.place}.bin", problem, "Raise it, or remove stray times")
        return played

    def _sensors_of(self, placement: Placement, agents: Collection[int]) -> list[int]:
        return list(np.flatnonzero(np.isin(self.owners(placement), list(agents))).tolist())

    def _recorded(self, sensors: list[int]) -> Recorded | None:
        """Return the finished readings of one agent's sensors."""
        raise NotImplementedError

    def _pooled(self, sensors: Collection[int]) -> tuple[Span, Floats, Floats]:
        """Return the span, the times and a column for each sensor, as the agents pool them."""
        raise NotImplementedError


@dataclass(frozen=True)
class OneFile(Learned):
    """A replay of one file, of which an agent keeps its own columns."""

    recorded: Recorded

    def _recorded(self, sensors: list[int]) -> Recorded:
        return Recorded(self.recorded.times, self.recorded.values[:, sensors])

    def _pooled(self, sensors: Collection[int]) -> tuple[Span, Floats, Floats]:
        return Span.of(self.recorded.times), *self._recorded(list(sensors))


@dataclass(frozen=True)
class OwnFiles(Learned):
    files: dict[str, tuple[list[int], Path | None, Own]]
    """Only agents that have sensors are listed. With no path, a program observes the readings."""
    cleaning: Cleaning
    _read: dict[str, tuple[Readings, Notebook]] = field(default_factory=dict)
    _models: dict[tuple[int, ...], Gaussian] = field(default_factory=dict)

    @property
    def _is_live(self) -> bool:
        return bool(self.surveys and self.surveys.is_live)

    def _own_sensors(self, placement: Placement, agent: int) -> OwnSensors:
        if self._is_live and placement.agents[agent] in self.files:
            return self._live(placement.agents[agent])
        return super()._own_sensors(placement, agent)

    def share(self, placement: Placement, agents: Collection[int]) -> SetFunction:
        """Return the share that these agents would learn from all of their finished files."""
        if self.surveys and self.surveys.turns:  # No agent has a share of one f.
            self.review()
            return no_share(placement, agents)
        if self._is_live:
            return self.fitting.share((), None)
        sensors = self._sensors_of(placement, agents)
        model = self.model(sensors) if sensors else None
        if len(agents) == len(placement.agents):
            self.review()
        return self.fitting.share(sensors, model)

    def known(self, placement: Placement, agents: Collection[int]) -> Ints:
        try:
            return self.model(self._sensors_of(placement, agents)).known
        except InputError:  # These agents alone have too little.
            return np.zeros(0, np.int64)

    def model(self, sensors: Collection[int]) -> Gaussian:
        if (key := tuple(sensors)) not in self._models:
            values = self._pooled(sensors)[2][-most_rows(len(sensors)) :]
            self._models[key] = self.fitting.to_finished(np.array(key, np.int64), values)[0]
        return self._models[key]

    def review(self) -> None:
        if not self._is_live:
            self._reviewed.pass_on()

    @cached_property
    def _reviewed(self) -> Notebook:
        names, fitting = list(self.files), self.fitting
        with Notebook().open() as notebook:
            values = self._pooled(range(len(fitting.sensors)))[2]
            for n, seconds in self._spans(names)[1].items():
                leave_note(None, far_off(names[n], seconds))
            if not self.surveys:
                readings = Readings(fitting.sensors, None, values)
                from_readings(screen(readings, fitting.min_present, fitting.path), fitting.path)
        return notebook

    def replay_seconds(self, rate: float) -> float:
        """With no view, agents cannot find the usual step of all files."""
        assert self.surveys
        if self.surveys.turns and not self.surveys.bin:
            span, shifted = self._spans(names := list(self.files))
            for name in (name for n, name in enumerate(names) if n not in shifted):
                times = self._readings(name).times
                step = Span.of(times).step if times is not None and len(times) else 0
                if 0 < step < span.step:
                    problem = f"{name}'s readings come more often than most, so it must be given"
                    remedy = f"Set bin = {span.step:g}, or {step:g} if the others have gaps"
                    raise InputError(f"{self.place}.bin", problem, remedy)
        return super().replay_seconds(rate)

    def check_growing(self) -> None:
        for agent in self.files if self._is_live else ():
            self._live(agent).readings.require_gaps()

    def _live(self, agent: str) -> LiveSensors:
        assert self.surveys
        sensors, path, own = self.files[agent]
        readings = GrowingReadings(path or Path(OBSERVE), self.cleaning, own.sensors)
        if not path:
            return LiveSensors(sensors, self.surveys, self.fitting, readings)
        file = follow_readings(path, self.cleaning, own)
        return FollowedSensors(sensors, self.surveys, self.fitting, readings, file).caught_up()

    def _readings(self, agent: str) -> Readings:
        if agent not in self._read:
            _, path, own = self.files[agent]
            assert path
            with Notebook().open() as notebook:
                self._read[agent] = read_readings(path, self.cleaning, own), notebook
        readings, notebook = self._read[agent]
        notebook.pass_on()
        return readings

    def _recorded(self, sensors: list[int]) -> Recorded | None:
        agent = next(name for name, (own, *_) in self.files.items() if own == sensors)
        if (table := self._readings(agent)).times is None or not len(table.times):
            return None
        return Recorded(table.times, table.values)

    def _spans(self, agents: Sequence[str]) -> tuple[Span, dict[int, float]]:
        times = (self._readings(agent).times for agent in agents)
        spans = {n: Span.of(own) for n, own in enumerate(times) if own is not None and len(own)}
        if not spans:
            raise InputError(self.fitting.path, "there is no reading", "Add rows below the header")
        return agreed_span(spans)

    def _pooled(self, sensors: Collection[int]) -> tuple[Span, Floats, Floats]:
        agents = [agent for agent, (own, *_) in self.files.items() if own[0] in sensors]
        span, shifted = self._spans(agents)
        owns = [self.files[agent][0] for n, agent in enumerate(agents) if n not in shifted]
        tables = [(own, table) for own in owns if (table := self._recorded(own))]
        times = np.unique(np.concatenate([table.times for _, table in tables]))
        require_at_most(MOST_CELLS, len(times) * len(sensors), "readings", self.fitting.path)
        values = np.full((len(times), len(self.fitting.sensors)), np.nan)
        for own, table in tables:
            values[:, own] = aligned(*table, times)
        return span, times, values[:, list(sensors)]
