"""What to compare a value with. Computed after the run, and never seen by an agent."""

import statistics
from collections.abc import Callable, Collection, Sequence

import numpy as np

from agentd.config.launch import Launch
from agentd.maths import central
from agentd.maths.arrays import Ints, generator
from agentd.maths.coverage import Coverage
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Budget, Matroid, Partition
from agentd.maths.mean import mean_of
from agentd.workloads.motion import Motion

RANDOM_SELECTIONS = 200
# Large selections vary little, so fewer of them give as good a mean.
RANDOM_ELEMENTS = 4000
# An objective that changes is averaged over this many moments of the run.
MOMENTS = 60
MOST_EXACT_COVERS = 5000
RANDOM_STARTS = 6
# In one pass over all the starts.
MOST_SWAPS = 50_000


def baselines(
    launch: Launch, participants: Sequence[str], selection: Collection[str], seconds: float
) -> dict[str, float]:
    """Central greedy and the mean of random selections, on the participants' problem.

    Online, they are for the time average of f, and so is `hindsight`: the best fixed set.
    """
    if not (participants and launch.protocol.needs_workload) or launch.instance.cut:
        return {}
    agents = [launch.topology.numbers[name] for name in participants]
    if motion := launch.instance.motion:
        return _walks(launch, motion, agents)
    function, matroid = launch.share(agents), launch.matroid
    elements = np.flatnonzero(np.isin(launch.owners, agents))
    if launch.duration and isinstance(matroid, Budget):
        matroid = matroid.for_view(len(agents), len(launch.topology.names))
    if launch.duration and launch.instance.timeline:
        timeline = launch.instance.timeline(launch.placement, agents)
        moments = (np.arange(MOMENTS) + 0.5) / MOMENTS * min(seconds, launch.duration)
        function = mean_of([timeline.at(t) for t in moments.tolist()])

    greedy = central.greedy(function, matroid, elements)
    units = {
        "greedy": function.value(sorted(greedy)),
        "random": _random(function, matroid, elements, launch.seed),
    }
    if launch.duration:
        found = [n for n, name in enumerate(launch.instance.elements) if name in selection]
        units["hindsight"] = _best(function, matroid, elements, [greedy, found])
    return {name: function.scale.to_float(value) for name, value in units.items()}


def _walks(launch: Launch, motion: Motion, agents: list[int]) -> dict[str, float]:
    """Where the robots would end, had they taken every step by central greedy or at random.

    Greedy's ties are broken at random, as the protocols' are.
    """

    def walk(choose: Callable[[SetFunction, Ints], list[int]]) -> float:
        positions = {agent: launch.instance.starts[agent] for agent in agents}
        for _ in range(motion.steps):
            function = motion.function(positions)
            selection = choose(function, motion.offered(positions))
            for element in selection:
                agent = int(launch.owners[element])
                positions[agent] = motion.moved(positions[agent], element)
        return function.measure(selection)

    rng, matroid = generator(launch.seed, "baseline"), launch.matroid
    walks = range(max(RANDOM_SELECTIONS // motion.steps, 1))
    return {
        "greedy": walk(
            lambda function, moves: central.greedy(function, matroid, rng.permutation(moves))
        ),
        "random": statistics.fmean(
            walk(lambda _, moves: central.random_selection(matroid, moves, rng)) for _ in walks
        ),
    }


def _random(function: SetFunction, matroid: Matroid, elements: Ints, seed: int) -> float:
    rng = generator(seed, "baseline")
    values: list[int] = []
    drawn = 0
    while len(values) < RANDOM_SELECTIONS and drawn < RANDOM_ELEMENTS:
        selection = central.random_selection(matroid, elements, rng)
        values.append(function.value(selection))
        drawn += len(selection)
    return statistics.fmean(values)


def _best(function: SetFunction, matroid: Matroid, elements: Ints, starts: list[list[int]]) -> int:
    """Exact for small caching problems. Otherwise, the best that swaps make of several starts."""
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
    ends = [
        central.polished(function, matroid, elements, one) for one in [*starts, *drawn][:affordable]
    ]
    return max(function.value(sorted(selection)) for selection in starts + ends)
