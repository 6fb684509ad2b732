"""What one machine with all the data would do: the baselines of a run."""

import numpy as np

from agentd.maths.arrays import Ints
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid


def greedy(function: SetFunction, matroid: Matroid, elements: Ints) -> list[int]:
    selection: list[int] = []
    while len(candidates := matroid.additions(selection, elements)):
        gains = function.gains(selection, candidates)
        if not matroid.worth_taking(gains.max()):
            break
        selection.append(int(candidates[gains.argmax()]))
    return selection


def random_selection(matroid: Matroid, elements: Ints, rng: np.random.Generator) -> list[int]:
    """A random basis; or, with no constraint, each element by the toss of a coin."""
    if not matroid.binding:
        return [int(element) for element in elements if rng.random() < 0.5]
    selection: list[int] = []
    while len(candidates := matroid.additions(selection, elements)):
        selection.append(int(rng.choice(candidates)))
    return selection
