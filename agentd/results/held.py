"""What a run's holdings were worth. It is computed after the run, and no agent sees it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from agentd.config.launch import Launch
from agentd.events import DecideEvent, DoneEvent, Event, HoldEvent, ViewEvent, only
from agentd.maths.coverage import Coverage
from agentd.maths.functions import SetFunction
from agentd.maths.knapsack import Knapsack
from agentd.maths.matroids import without
from agentd.maths.tally import Tally
from agentd.results.holdings import changes, size, spans
from agentd.results.judges import judge_for
from agentd.results.series import SLICES, condensed, rounded, time_averages
from agentd.results.summary import VACANT
from agentd.workloads.capabilities import HeldValue, Objective
from agentd.workloads.locality import HoldingChange
from agentd.workloads.timeline import Changing

# An objective that changes is taken at each change of the holdings, and at so many more times.
SAMPLE_TIMES = 4 * SLICES
# Building it is slow, so times as close as this share one.
CLOSE_SECONDS = 0.1
CACHED_SETS = 1024


def held_share(launch: Launch, events: Sequence[Event], seconds: float) -> float | None:
    matroid, locality = launch.matroid, launch.locality
    if not (matroid.binding and launch.protocol.needs_workload and seconds > 0):
        return None
    if locality and (locality.is_open or locality.sizes is not None):
        rank, total = len(locality.owners) * locality.capacity, _size_seconds(events, seconds)
    elif isinstance(matroid, Knapsack):
        number, share = _numbering(launch), matroid.share_of_budget
        shares = (
            (b - a) * share([number(name) for names in held.values() for name in names])
            for a, b, held in spans(events, seconds)
        )
        rank, total = 1, math.fsum(shares)
    else:
        elements = np.arange(len(launch.instance.elements))
        rank = len(matroid.basis(without(elements, launch.restrictions.excluded)))
        total = math.fsum((b - a) * size(held) for a, b, held in spans(events, seconds))
    return round(total / seconds / rank, 9) if rank else None


def vacancy_warnings(
    launch: Launch, events: Sequence[Event], seconds: float, selection: Collection[str]
) -> list[str]:
    """Say so if slots stood empty after the start, for longer than a hand-over takes."""
    if not (launch.protocol.needs_views and selection and launch.matroid.spans_agents):
        return []
    # Under a budget of costs, a full selection may have any number of elements.
    slots = 1 if isinstance(launch.matroid, Knapsack) else len(selection)
    lease = launch.run.lease_seconds
    # Online, slots are handed over all the time, which on a slow network takes most of a lease.
    is_whole = not any(view.missing for view in only(ViewEvent, events))
    tolerance = lease if is_whole else lease / 2
    decided = next((decision.t for decision in only(DecideEvent, events)), seconds)
    first = min(next((t for t, _, _ in changes(events, seconds)), seconds), decided + lease)
    after = ((max(a, first), b, size(held)) for a, b, held in spans(events, seconds) if b > first)
    runs = (list(run) for is_short, run in groupby(after, lambda span: span[2] < slots) if is_short)
    gaps = [run for run in runs if run[-1][1] - run[0][0] > tolerance]
    if not gaps:
        return []
    total = sum(gap[-1][1] - gap[0][0] for gap in gaps)
    fewest = min(count for gap in gaps for _, _, count in gap)
    when = f"for {total:.1f} of {seconds:.1f} s, first at {gaps[0][0][0]:.1f} s"
    return [f"{VACANT} {when}; at worst {fewest} of {len(selection)} were filled"]


def held_value(launch: Launch, events: Sequence[Event], seconds: float) -> dict[str, Any]:
    """Return the result's `held_value` and `held_series`, or neither if f is not known.

    A local protocol takes no readings, so its `mean_value` and `settled_value` come from here too.
    """
    judge = judge_for(launch.protocol)
    if seconds <= 0 or not (steps := _steps(launch, events, seconds + judge.last_instant)):
        return {}
    times, values = np.array(steps, float).T
    (mean,) = rounded(time_averages(times, values, np.array([0, seconds])))
    figures = {"held_value": mean, "held_series": condensed(steps, seconds)}
    if judge.keeps_changing and not judge.takes_readings:
        _, settled = rounded(time_averages(times, values, np.array([0, seconds / 2, seconds])))
        figures |= {"mean_value": mean, "settled_value": settled}
    return figures


def value_at_end(
    launch: Launch, events: Sequence[Event], seconds: float, selection: Collection[str]
) -> float | None:
    """Return the whole problem's f as it was in the last instant, or None if it is not known."""
    if not _is_f_known(launch):
        return None
    if own := launch.instance.capabilities.get(HeldValue):
        return own.objective(events).value(math.inf, sorted(selection))
    held = sorted(map(_numbering(launch), selection))
    if changing := launch.instance.capabilities.get(Changing):
        is_done = any(only(DoneEvent, events))
        last = math.nextafter((is_done and launch.duration) or seconds, 0)
        function = changing.timeline(launch.placement, _all_agents(launch)).at(last)
    else:
        function = launch.whole
    return function.scale.to_float(function.value(held))


def _steps(launch: Launch, events: Sequence[Event], seconds: float) -> list[tuple[float, float]]:
    if not _is_f_known(launch):
        return []
    capabilities, number = launch.instance.capabilities, _numbering(launch)
    is_constant = not (HeldValue in capabilities or (Changing in capabilities and launch.duration))
    if is_constant and isinstance(launch.whole, Coverage):
        return _tallied(launch.whole, changes(events, seconds), number)
    steps, objective = [], _objective(launch, events, seconds)
    times = objective.changes
    for start, stop, held in spans(events, seconds):
        selection = sorted(name for names in held.values() for name in names)
        within = times[bisect_right(times, start) : bisect_left(times, stop)]
        for a, b in pairwise([start, *within, stop]):
            steps.append((a, objective.value((a + b) / 2, selection)))
    return steps


def _tallied(
    function: Coverage, differences: Iterable[HoldingChange], number: Callable[[str], int]
) -> list[tuple[float, float]]:
    tally, values = Tally(function), {0.0: 0}
    for t, added, removed in differences:
        for name in removed:
            tally.remove(number(name))
        for name in added:
            tally.add(number(name))
        values[max(t, 0.0)] = tally.value
    return [(t, function.scale.to_float(units)) for t, units in values.items()]


def _size_seconds(events: Sequence[Event], seconds: float) -> float:
    """A file counts with the last size that was told of it."""
    sizes: dict[str, float] = {}
    for hold in only(HoldEvent, events):
        sizes.update(zip(hold.elements, hold.sizes or (), strict=False))
    return math.fsum(
        sign * sizes.get(name, 1) * (seconds - max(t, 0))
        for t, added, removed in changes(events, seconds)
        for sign, names in ((1, added), (-1, removed))
        for name in names
    )


def _is_f_known(launch: Launch) -> bool:
    return launch.protocol.needs_workload and not (launch.is_live or launch.takes_turns)


def _all_agents(launch: Launch) -> range:
    return range(len(launch.topology.names))


def _numbering(launch: Launch) -> Callable[[str], int]:
    if locality := launch.locality:
        return lru_cache(None)(locality.number)
    return {name: number for number, name in enumerate(launch.instance.elements)}.__getitem__


def _objective(launch: Launch, events: Sequence[Event], seconds: float) -> Objective:
    capabilities = launch.instance.capabilities
    if own := capabilities.get(HeldValue):
        return own.objective(events)
    changing = capabilities.get(Changing) if launch.duration else None
    timeline = changing.timeline(launch.placement, _all_agents(launch)) if changing else None
    resolution, values_of = min(CLOSE_SECONDS, seconds / SLICES), lru_cache(1)(_cached)
    number = _numbering(launch)

    def value(t: float, held: Sequence[str]) -> float:
        function = timeline.at((t // resolution + 0.5) * resolution) if timeline else launch.whole
        return values_of(function)(tuple(sorted(map(number, held))))

    return Objective(value, np.linspace(0, seconds, SAMPLE_TIMES + 1).tolist() if timeline else ())


def _cached(function: SetFunction) -> Callable[[tuple[int, ...]], float]:
    @lru_cache(CACHED_SETS)
    def value(selection: tuple[int, ...]) -> float:
        return function.scale.to_float(function.value(list(selection)))

    return value
