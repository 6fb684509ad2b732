"""One run of a sweep, reduced to numbers. This is all that a worker does."""

import copy
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from agentd.config.launch import DEFAULT_DURATION
from agentd.config.loading import build_launch
from agentd.config.repeat import sha256
from agentd.errors import InputError
from agentd.events import Event, ProgressEvent, only
from agentd.launcher.api import as_result
from agentd.launcher.order import LAUNCHER, encode_order
from agentd.launcher.simulator import simulate
from agentd.results.conclusion import conclude
from agentd.results.judges import judge_of
from agentd.results.output import read_output
from agentd.results.repeat import write_repeat
from agentd.results.replay import Point, Replay, averages
from agentd.results.result import ResultData, total_costs
from agentd.results.tracker import RunTracker
from agentd.sweep.columns import GROUPS, MEASURES, UserMeasure

CLOCKS = ("tick", "iteration", "step")
SLICES = 50

World = Literal["sim", "real", "netns", "testbed"]
COMMANDS = {"sim": "sim", "real": "run", "netns": "run", "testbed": "collect"}
"""A result of each world has this as its `command`."""
ValueCurve = list[tuple[float, float]]


@dataclass(frozen=True)
class Job:
    document: dict[str, Any]
    path: Path
    world: World
    folder: Path | None = None
    """Its output is kept here."""
    measure: UserMeasure | None = None
    code: dict[Path, str] = field(default_factory=dict)
    """The user's Python files had these digests when the run's key was made."""


class Outcome(msgspec.Struct):
    status: str
    reason: str | None = None
    numbers: dict[str, int | float] = msgspec.field(default_factory=dict)
    curves: dict[str, ValueCurve] = msgspec.field(default_factory=dict)
    """This is the value through the run, by each clock that the protocol has."""
    disturbed: list[str] = []
    run: str | None = None
    """This is its id on a testbed."""
    hosts: list[dict[str, str]] = []
    refusal: str | None = None
    """This trouble is with the user's code. Other runs would have it too, so the sweep ends."""

    @property
    def is_finished(self) -> bool:
        """Only a finished run counts in the means."""
        return self.status in ("ok", "partial")

    @property
    def trouble(self) -> str:
        reason = self.reason if self.status != "disturbed" else None
        return "; ".join(filter(None, [reason, *self.disturbed[:3]]))


def measure(job: Job) -> Outcome:
    try:
        result, events = _simulate(job) if job.world == "sim" else _run(job)
    except Exception as error:  # One run's trouble must not cost the others.
        return Outcome("failed", f"{type(error).__name__}: {error}")
    return outcome_of(result, events, job)


def outcome_of(result: ResultData, events: list[Event], job: Job | None = None) -> Outcome:
    numbers, curves = _numbers(result), _curves(result, events)
    agents = result["agents"].values()
    hosts = {agent["host"]["name"]: agent["host"] for agent in agents if "host" in agent}
    more = result["disturbed"], result.get("run"), list(hosts.values())
    outcome = Outcome(result["status"], result.get("reason"), numbers, curves, *more)
    if outcome.is_finished and outcome.disturbed:
        outcome.status = "disturbed"
    try:
        if job:
            _require_unedited(job.code)
        if job and job.measure and outcome.is_finished:
            outcome.numbers |= job.measure.columns(as_result(copy.deepcopy(result), events))
    except InputError as error:
        outcome.status, outcome.reason, outcome.refusal = "failed", error.brief, error.message
    return outcome


def _require_unedited(code: dict[Path, str]) -> None:
    for path, digest in code.items():
        if sha256(path) != digest:
            raise InputError(path, "it has changed since the sweep began", "Start the sweep again")


def _simulate(job: Job) -> tuple[ResultData, list[Event]]:
    launch, events = build_launch(job.document, job.path), list[Event]()
    tracker = RunTracker(launch.topology.names, events.append)
    return conclude(launch, "sim", tracker, simulate(launch, tracker), events)


def _run(job: Job) -> tuple[ResultData, list[Event]]:
    with tempfile.TemporaryDirectory(prefix="agentd-") as scratch:
        folder = job.folder or Path(scratch)
        if job.folder:
            write_repeat(folder, build_launch(job.document, job.path), "run --netns")
        order = encode_order(job.document, job.path, folder, job.world == "netns")
        done = subprocess.run(LAUNCHER, input=order, text=True, capture_output=True)
        if done.returncode:
            raise ChildProcessError(done.stderr.strip().rpartition("\n")[2])
        return read_output(folder)


def _numbers(result: ResultData) -> dict[str, float]:
    greedy = result["baselines"].get("greedy")
    figures = dict(result)
    for key, column in (("value", "share_of_greedy"), ("held_value", "held_share_of_greedy")):
        if greedy and figures.get(key) is not None:
            figures[column] = figures[key] / greedy
    figures |= total_costs(result["agents"].values())
    numbers = {key: figures.get(key) for key in MEASURES} | {
        f"{group}.{key}": figure for group in GROUPS for key, figure in result[group].items()
    }
    return {key: n for key, n in numbers.items() if isinstance(n, int | float) and np.isfinite(n)}


def _curves(result: ResultData, events: list[Event]) -> dict[str, ValueCurve]:
    judge = judge_of(result)
    # With no views, each agent has figures of its own, and they make no curve.
    progress = [event.figures for event in only(ProgressEvent, events) if event.view]
    valued = [figures for figures in progress if "value" in figures]
    curves = {
        clock: sorted({row[clock]: row["value"] for row in valued if clock in row}.items())
        for clock in CLOCKS
    }
    if result["mean_value"] is not None and (points := _points(result, events)):
        run = result["settings"]["run"]
        end = run.get("duration", DEFAULT_DURATION if judge.takes_readings else result["seconds"])
        edges = np.linspace(0, end, SLICES + 1)
        ticks = np.round((edges[:-1] + edges[1:]) / 2 * run["rate"], 9)
        curves["tick"] = list(zip(ticks.tolist(), averages(points, edges).tolist(), strict=True))
    return {clock: curve for clock, curve in curves.items() if curve}


def _points(result: ResultData, events: list[Event]) -> list[Point]:
    """A local protocol takes no readings, so its curve is of what was held."""
    judge = judge_of(result)
    if not judge.takes_readings and (held := result.get("held_series")):
        return [Point(t, mean, None) for t, mean in zip(held["t"], held["mean"], strict=True)]
    return Replay(judge, events).points
