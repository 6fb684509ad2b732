"""What a run's holdings were worth. Computed after the run, and never seen by an agent."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from agentd.config.launch import Launch
from agentd.maths.cuts import Cut
from agentd.maths.functions import SetFunction
from agentd.mesh.host import Event
from agentd.report.holdings import Held, size, spans
from agentd.report.series import SLICES, condensed, rounded, time_averages
from agentd.workloads.motion import Motion
from agentd.workloads.timeline import LiveTimeline, Timeline

# An objective that changes is taken at each change of the holdings, and at so many more moments.
MOMENTS = 4 * SLICES
# Building it is dear, so moments as close as this share one.
CLOSE_SECONDS = 0.1
REMEMBERED_SETS = 1024


class _Objective(NamedTuple):
    value: Callable[[float, Held], float]
    """The whole problem's f at a time. It is asked in order of time."""
    changes: Sequence[float] = ()
    """When f itself is to be taken anew."""


def held_share(launch: Launch, events: Sequence[Event], seconds: float) -> float | None:
    matroid = launch.matroid
    if not (matroid.binding and launch.protocol.needs_workload and seconds > 0):
        return None
    rank = len(matroid.basis(np.arange(len(launch.instance.elements))))
    total = math.fsum((stop - start) * size(held) for start, stop, held in spans(events, seconds))
    return round(total / seconds / rank, 9) if rank else None


def held_value(launch: Launch, events: Sequence[Event], seconds: float) -> dict[str, Any]:
    """The result's `held_value` and `held_series`, or neither if f is not at hand."""
    if seconds <= 0 or not (objective := _objective(launch, events, seconds)):
        return {}
    steps, changes = [], objective.changes
    for start, stop, held in spans(events, seconds):
        within = changes[bisect_right(changes, start) : bisect_left(changes, stop)]
        for a, b in pairwise([start, *within, stop]):
            steps.append((a, objective.value((a + b) / 2, held)))
    times, values = np.array(steps, float).T
    (mean,) = rounded(time_averages(times, values, np.array([0, seconds])))
    return {"held_value": mean, "held_series": condensed(steps, seconds)}


def _objective(launch: Launch, events: Sequence[Event], seconds: float) -> _Objective | None:
    instance, everybody = launch.instance, range(len(launch.topology.names))
    if not launch.protocol.needs_workload:
        return None
    if instance.motion:
        return _seen(launch, instance.motion, events)
    numbers = {name: number for number, name in enumerate(instance.elements)}

    def selection(held: Held) -> tuple[int, ...]:
        return tuple(sorted(numbers[name] for elements in held.values() for name in elements))

    if cut := instance.cut:
        return _Objective(lambda _, held: _capacity(cut, selection(held)))
    timeline = instance.timeline and instance.timeline(launch.placement, everybody)
    if isinstance(timeline, LiveTimeline):
        return None  # The files no longer tell what had been read of them when.
    if timeline and launch.duration:
        return _changing(timeline, selection, seconds)
    value = _remembering(launch.share(everybody))
    return _Objective(lambda _, held: value(selection(held)))


def _remembering(function: SetFunction) -> Callable[[tuple[int, ...]], float]:
    @lru_cache(REMEMBERED_SETS)
    def value(selection: tuple[int, ...]) -> float:
        return function.scale.to_float(function.value(list(selection)))

    return value


def _changing(
    timeline: Timeline, selection: Callable[[Held], tuple[int, ...]], seconds: float
) -> _Objective:
    grain, values_of = min(CLOSE_SECONDS, seconds / SLICES), lru_cache(1)(_remembering)

    def value(t: float, held: Held) -> float:
        return values_of(timeline.at((t // grain + 0.5) * grain))(selection(held))

    return _Objective(value, np.linspace(0, seconds, MOMENTS + 1).tolist())


def _seen(launch: Launch, motion: Motion, events: Sequence[Event]) -> _Objective:
    """A robot that holds a move has made it, so f is what such robots see from where they are."""
    numbers, positions = launch.topology.numbers, list(launch.instance.starts)
    moves = [event for event in events if event["event"] == "position"]
    upcoming = moves[::-1]

    def value(t: float, held: Held) -> float:
        while upcoming and upcoming[-1]["t"] <= t:
            move = upcoming.pop()
            positions[numbers[move["agent"]]] = move["position"][0], move["position"][1]
        robots = {numbers[name]: positions[numbers[name]] for name in held}
        return motion.function(robots).measure(list(map(motion.staying, robots))) if robots else 0

    return _Objective(value, sorted({move["t"] for move in moves}))


def _capacity(cut: Cut, source_side: Sequence[int]) -> float:
    is_near = np.isin(np.arange(len(cut.terminal)), source_side)
    return cut.capacity(int(cut.terminal[is_near].sum() + cut.arcs[is_near][:, ~is_near].sum()))
