"""What to compare a value with. Computed after the run, and never seen by an agent."""

import statistics
from collections.abc import Sequence

import numpy as np

from agentd.config.launch import Launch
from agentd.maths import central
from agentd.maths.arrays import generator

RANDOM_SELECTIONS = 200
# Large selections vary little, so fewer of them give as good a mean.
RANDOM_ELEMENTS = 4000


def baselines(launch: Launch, participants: Sequence[str]) -> dict[str, float]:
    """Central greedy, and the mean of random selections, on the participants' problem."""
    if not (participants and launch.protocol.needs_workload):
        return {}
    agents = [launch.topology.numbers[name] for name in participants]
    function, matroid = launch.share(agents), launch.matroid
    elements = np.flatnonzero(np.isin(launch.owners, agents))

    rng = generator(launch.seed, "baseline")
    values: list[int] = []
    drawn = 0
    while len(values) < RANDOM_SELECTIONS and drawn < RANDOM_ELEMENTS:
        selection = central.random_selection(matroid, elements, rng)
        values.append(function.value(selection))
        drawn += len(selection)
    greedy = function.value(sorted(central.greedy(function, matroid, elements)))
    to_float = function.scale.to_float
    return {"greedy": to_float(greedy), "random": to_float(statistics.fmean(values))}
