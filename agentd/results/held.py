"""What a run's holdings were worth. Computed after the run, and never seen by an agent."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from agentd.config.launch import Launch
from agentd.maths.functions import SetFunction
from agentd.mesh.host import Event
from agentd.results.holdings import size, spans
from agentd.results.series import SLICES, condensed, rounded, time_averages
from agentd.workloads.capabilities import HeldValue, Objective
from agentd.workloads.timeline import Changing, Timeline

# An objective that changes is taken at each change of the holdings, and at so many more moments.
MOMENTS = 4 * SLICES
# Building it is dear, so moments as close as this share one.
CLOSE_SECONDS = 0.1
REMEMBERED_SETS = 1024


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
    numbers = {name: number for number, name in enumerate(launch.instance.elements)}
    for start, stop, held in spans(events, seconds):
        selection = tuple(sorted(numbers[name] for names in held.values() for name in names))
        within = changes[bisect_right(changes, start) : bisect_left(changes, stop)]
        for a, b in pairwise([start, *within, stop]):
            steps.append((a, objective.value((a + b) / 2, selection)))
    times, values = np.array(steps, float).T
    (mean,) = rounded(time_averages(times, values, np.array([0, seconds])))
    return {"held_value": mean, "held_series": condensed(steps, seconds)}


def _objective(launch: Launch, events: Sequence[Event], seconds: float) -> Objective | None:
    capabilities, everybody = launch.instance.capabilities, range(len(launch.topology.names))
    if not launch.protocol.needs_workload:
        return None
    if own := capabilities.get(HeldValue):
        return own.objective(events)
    changing = capabilities.get(Changing)
    if changing and changing.is_live:
        return None  # The files no longer tell what had been read of them when.
    if changing and launch.duration:
        return _changing(changing.timeline(launch.placement, everybody), seconds)
    value = _remembering(launch.share(everybody))
    return Objective(lambda _, held: value(held))


def _changing(timeline: Timeline, seconds: float) -> Objective:
    grain, values_of = min(CLOSE_SECONDS, seconds / SLICES), lru_cache(1)(_remembering)

    def value(t: float, held: tuple[int, ...]) -> float:
        return values_of(timeline.at((t // grain + 0.5) * grain))(held)

    return Objective(value, np.linspace(0, seconds, MOMENTS + 1).tolist())


def _remembering(function: SetFunction) -> Callable[[tuple[int, ...]], float]:
    @lru_cache(REMEMBERED_SETS)
    def value(selection: tuple[int, ...]) -> float:
        return function.scale.to_float(function.value(list(selection)))

    return value
