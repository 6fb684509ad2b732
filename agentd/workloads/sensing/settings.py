"""The keys of `sensing`, and which of them go together."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from agentd.errors import InputError
from agentd.inputs.limits import MOST_SENSORS
from agentd.inputs.readings.samples import Cleaning
from agentd.settings import NonNegative, Positive, Probability, Size
from agentd.workloads.base import is_per_agent
from agentd.workloads.own_readings import REMEMBERED_SURVEYS, Surveys, Turns
from agentd.workloads.table_keys import ColumnKey, TableKeys

DEFAULT_NOISE, DEFAULT_SURVEY, DEFAULT_WARMUP, DEFAULT_MIN_PRESENT = 1.0, 0.1, 20, 0.5
DEFAULT_SENSORS, SHORTEST_LIVE_BIN, LONGEST_PERIOD = 16, 0.01, 1000
_FILE_KEYS = (
    *("time_column", "sensor_column", "value_column", "columns", "where", "missing"),
    *("time_format", "fill", "header", "names"),
)
_READINGS_KEYS = (
    *(*_FILE_KEYS, "bin", "valid", "window", "catalogue", "replay", "survey", "warmup"),
    *("period", "max_error"),
)
_SELECTION_KEYS = "survey", "cost", "objective", "noise", "estimator", "diffusion_rounds"


class SensingSettings(TableKeys, frozen=True):
    readings: Path | None = None
    covariance: Path | None = None
    sensors: Annotated[int, Meta(ge=1, le=MOST_SENSORS)] = DEFAULT_SENSORS
    cost: NonNegative = 0.0
    objective: Literal["variance", "information"] = "variance"
    noise: Positive = DEFAULT_NOISE

    time_column: ColumnKey | None = None
    sensor_column: ColumnKey | None = None
    value_column: ColumnKey | None = None
    time_format: str | None = None
    bin: Positive | None = None
    fill: Literal["hold", "none"] | None = None
    valid: tuple[float, float] | None = None
    min_present: Probability = DEFAULT_MIN_PRESENT

    catalogue: Path | None = None
    follow: bool = False
    # Each of these two depends on the other: `survey` alone asks for a replay.
    replay: bool | None = None
    survey: Probability | None = None
    warmup: Annotated[int, Meta(ge=3, le=REMEMBERED_SURVEYS)] = DEFAULT_WARMUP
    period: Annotated[int, Meta(ge=1, le=LONGEST_PERIOD)] | None = None
    max_error: Annotated[float, Meta(gt=0, le=1e100)] | None = None

    window: Positive | None = None
    speedup: Positive = 1.0
    estimator: Literal["exact", "diffusion"] = "exact"
    diffusion_rounds: Size = 200

    @property
    def _is_live(self) -> bool:
        return self.follow or bool(self.states)

    @property
    def _has_own_readings(self) -> bool:
        """Each agent has a file of its own, or a program that observes its readings."""
        return is_per_agent(self.readings) if self.readings else self._is_live

    @property
    def _turns(self) -> Turns | None:
        return Turns(self.period, self.max_error) if self.period or self.max_error else None

    def _surveys(self) -> Surveys | None:
        """A finished file that is to have surveys or turns can only be played."""
        is_implied = (self.survey is not None or self._turns) and self.replay is None
        if not (self._is_live or self.replay or is_implied):
            return None
        share = 0 if self._turns else DEFAULT_SURVEY if self.survey is None else self.survey
        speedup = None if self._is_live else self.speedup
        return Surveys(self.bin, share, self.warmup, self.window, speedup, self._turns)

    @property
    def _cleaning(self) -> Cleaning:
        return Cleaning(self.options(["time", "sensor", "value"]), self.valid, self.bin, self.fill)

    def _check(self, place: str) -> None:
        """Refuse keys that conflict, or that would do nothing."""
        if self.readings and self.covariance:
            raise InputError(place, "it has both readings and covariance", "Keep one of them")
        if self.covariance and is_per_agent(self.covariance):
            problem = "the covariance is common to all agents, so {agent} has no meaning here"
            raise InputError(place, problem, "Give one file, or each agent's own readings")
        defaults = self.defaults()
        if self.states and self.readings:
            raise InputError(place, "it has both readings and states", "Keep one of them")
        if self._is_live and self.covariance:
            problem = "live sensors learn their covariance"
            raise InputError(f"{place}.covariance", problem, "Remove it, or follow and states")
        for key in () if self.readings else _FILE_KEYS if self._is_live else _READINGS_KEYS:
            if getattr(self, key) != defaults.get(key):
                raise InputError(f"{place}.{key}", "it applies to readings alone", "Remove it")
        has_file = bool(self.readings or self.covariance)
        self._check_table_keys(place, "readings or a covariance", has_file, self.follow)
        if self.valid and not self.valid[0] < self.valid[1]:
            raise InputError(f"{place}.valid", "the range is empty", "Write it as [low, high]")
        if self._is_live and (self.bin or 0) < SHORTEST_LIVE_BIN:
            remedy = "Give the seconds in which every sensor that is awake has a reading"
            raise InputError(
                f"{place}.bin", f"live readings need {SHORTEST_LIVE_BIN} or more", remedy
            )
        if self.window and self.estimator == "diffusion":
            problem = "diffusion is fitted to one covariance"
            raise InputError(place, problem, "Remove window or estimator")
        for key, (is_idle, needs) in self._conditions().items():
            if is_idle:
                raise InputError(f"{place}.{key}", f"it needs {needs}", "Set that, or remove this")

    def _conditions(self) -> dict[str, tuple[object, str]]:
        """Say for each key whether it is set and would do nothing, and what it then lacks."""
        is_own, surveys = self._has_own_readings, self._surveys()
        is_whole, is_information = is_own and not surveys, self.objective == "information"
        defaults = self.defaults()
        conditions: dict[str, tuple[object, str]] = {
            "noise": (
                self.noise != DEFAULT_NOISE and not is_information,
                'objective = "information"',
            ),
            "estimator": (
                self.estimator == "diffusion" and (is_own or surveys or is_information),
                "one covariance for all agents, and the objective of variance",
            ),
            "sensors": (
                self.sensors != DEFAULT_SENSORS and is_own and not self.readings,
                "generated data, with no follow or states",
            ),
            "catalogue": (self.catalogue and not is_own, "{agent} in readings"),
            "follow": (self.follow and not is_own, "{agent} in readings"),
            "fill": (
                self.follow and self.fill == "hold",
                "finished files, which have the next reading",
            ),
            "replay": (self._is_live and self.replay, "follow = false"),
            "survey": (self.survey is not None and not surveys, "follow or replay"),
            "period": (self.period and not surveys, "follow or replay"),
            "max_error": (self.max_error and not surveys, "follow or replay"),
            "warmup": (self.warmup != DEFAULT_WARMUP and not surveys, "follow or replay"),
            "window": (self.window and is_whole, "follow or replay"),
            "speedup": (self.speedup != 1 and (self._is_live or is_whole), "a replay"),
            "min_present": (
                self.min_present != DEFAULT_MIN_PRESENT and is_own and surveys,
                "files that are taken whole, with no follow or replay",
            ),
        }
        chosen = [key for key in _SELECTION_KEYS if getattr(self, key) != defaults.get(key)]
        needs = "a selection, with no period or max_error"
        return conditions | {key: (True, needs) for key in chosen if self._turns}
