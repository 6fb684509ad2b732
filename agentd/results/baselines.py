"""What to compare a value with. It is computed after the run, and no agent sees it."""

import statistics
from collections.abc import Collection

import numpy as np

from agentd.config.launch import Launch
from agentd.maths import central
from agentd.maths.arrays import Ints, generator
from agentd.maths.coverage import Coverage
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid, Partition
from agentd.maths.mean import mean_of
from agentd.workloads.capabilities import Baselines
from agentd.workloads.own_readings import OwnReadings
from agentd.workloads.timeline import Changing

# Large selections vary little, so fewer of them give as good a mean.
RANDOM_ELEMENTS = 4000
# An objective that changes is averaged over this many times in the run.
SAMPLE_TIMES = 60
MOST_EXACT_COVERS = 5000
RANDOM_STARTS = 6
# This limits one pass over all the starts.
MOST_SWAPS = 50_000


def baselines(launch: Launch, selection: Collection[str], seconds: float) -> dict[str, float]:
    """Return central greedy and the mean of random selections, whichever agents took part.

    They are of the whole problem. Online, they are for the time average of f, and so is
    `hindsight`, which is the best fixed set.
    """
    if not launch.protocol.needs_workload:
        return {}
    launch, agents = launch.listed, range(len(launch.topology.names))
    capabilities, matroid = launch.instance.capabilities, launch.matroid
    if own := capabilities.get(Baselines):
        return own.of(agents)
    if launch.is_live:
        return {}
    changing = capabilities.get(Changing)
    elements = np.arange(len(launch.owners))
    learned = capabilities.get(OwnReadings)
    if learned and not len(elements := learned.known(launch.placement, agents)):
        return {}
    if launch.duration and changing:
        timeline = changing.timeline(launch.placement, agents)
        times = (np.arange(SAMPLE_TIMES) + 0.5) / SAMPLE_TIMES * min(seconds, launch.duration)
        function = mean_of([timeline.at(t) for t in times.tolist()])
    else:
        function = launch.whole

    required = launch.restrictions.required_among(elements, matroid)
    base, function = function.value(required), function.given(required)
    matroid = matroid.given(required) if required else matroid
    elements = launch.restrictions.open_among(elements, matroid)

    greedy = central.greedy(function, matroid, elements, launch.instance.submodular)
    units = {
        "greedy": function.value(sorted(greedy)),
        "random": _random(function, matroid, elements, launch.seed),
    }
    if launch.duration and launch.protocol.needs_views:
        found = [n for n in elements.tolist() if launch.instance.elements[n] in selection]
        units["hindsight"] = _best(function, matroid, elements, [greedy, found])
    return {name: function.scale.to_float(base + value) for name, value in units.items()}


def _random(function: SetFunction, matroid: Matroid, elements: Ints, seed: int) -> float:
    rng = generator(seed, "baseline")
    values: list[int] = []
    drawn = 0
    while len(values) < central.RANDOM_SELECTIONS and drawn < RANDOM_ELEMENTS:
        selection = central.random_selection(matroid, elements, rng)
        values.append(function.value(selection))
        drawn += len(selection)
    return statistics.fmean(values)


def _best(function: SetFunction, matroid: Matroid, elements: Ints, starts: list[list[int]]) -> int:
    """Return the optimum of a small caching problem, or else the best that swaps can reach."""
    if (
        isinstance(function, Coverage)
        and isinstance(matroid, Partition)
        and 0 < len(function.covers.by) <= MOST_EXACT_COVERS
        and (exact := central.best_cover(function, matroid, elements)) is not None
    ):
        return function.value(exact)
    affordable = MOST_SWAPS // ((len(starts[0]) + 1) * len(elements) + 1)
    rng = generator("hindsight")
    drawn = [central.random_selection(matroid, elements, rng) for _ in range(RANDOM_STARTS)]
    tried = [*starts, *drawn][:affordable]
    ends = [central.polished(function, matroid, elements, start) for start in tried]
    return max(function.value(sorted(selection)) for selection in starts + ends)
