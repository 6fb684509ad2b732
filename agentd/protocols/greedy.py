"""greedy: the central greedy algorithm, with each round's gains summed exactly over a tree.

Guarantee: exactly the set that one machine would pick, on any topology. For monotone submodular f
that is worth 1 − 1/e of the optimum under a cardinality constraint (Nemhauser, Wolsey and Fisher
1978), and 1/2 under a matroid or a knapsack. The last is by Greedy+Max (Yaroslavtsev, Zhou and
Avdiukhin 2020), after which what is left of the budget is spent.

An agent knows its own share of f. Every sum reaches every agent, so all run the same loop and
make the same picks.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from agentd.maths.arrays import Floats, Ints, largest
from agentd.maths.knapsack import Knapsack
from agentd.mesh.node import Node
from agentd.protocols.base import Decision, Problem, Protocol
from agentd.protocols.bounds import lowered_by_prices, optimum_at_most, outward
from agentd.protocols.polish import polish

# Lazy evaluation first refreshes an eighth of the gains, within these limits, then four times as
# many, and so on. A second sum costs more than a longer one, until it fills more than a frame.
LEAST_BATCH, MOST_BATCH = 16, 240


class Greedy(Protocol, frozen=True):
    """The central greedy set, by exact sums over a tree."""

    name = "greedy"

    lazy: bool = True
    polish: bool = False
    bound: bool = True

    async def run(self, node: Node, problem: Problem) -> Decision:
        pick = pick_within_budget if isinstance(problem.matroid, Knapsack) else pick_greedily
        selection, ceilings = await pick(node, problem, self.lazy and problem.submodular)
        if self.polish:
            selection = await polish(node, problem, selection)
        bound = None
        if self.bound and problem.submodular:
            if not problem.is_surely_monotone:
                del ceilings[1:]  # Only that of the empty set needs submodularity alone.
            ceilings.append(await optimum_at_most(node, problem, selection))
            ceiling = await lowered_by_prices(node, problem, selection, min(ceilings))
            bound = await outward(node, problem, ceiling)
        return Decision(selection, node.rounds, bound)


async def pick_greedily(
    node: Node, problem: Problem, lazy: bool, given: Sequence[int] = ()
) -> tuple[list[int], list[int]]:
    """The greedy selection, and with nothing `given`, ceilings on the optimum from its prefixes."""
    matroid, elements = problem.matroid, problem.elements
    selection = list(given)
    ceilings: list[int] = []
    value, useful_total = 0, math.inf
    gains = np.zeros(elements.max(initial=0) + 1, np.int64)

    candidates = matroid.additions(selection, elements)
    while len(candidates):
        if lazy and ceilings:
            current = await _refresh_the_top(node, problem, selection, candidates, gains)
        else:
            current = await node.total(problem.share.gains(selection, candidates))
            gains[candidates] = current
        # A ceiling falls no faster than this total, so after a high one the next few are no use.
        if (total := value + gains.sum(dtype=float)) <= useful_total:
            ceilings.append(value + matroid.heaviest(elements, gains.take(elements)))
            useful_total = total - (ceilings[-1] - min(ceilings))

        pick = int(candidates[current.argmax()])
        if not matroid.worth_taking(gains[pick]):
            break
        selection.append(pick)
        value += int(gains[pick])
        gains[pick] = 0
        candidates = matroid.still_open(selection, candidates)
    return selection, ceilings


async def pick_within_budget(
    node: Node, problem: Problem, lazy: bool, given: Sequence[int] = ()
) -> tuple[list[int], list[int]]:
    """The same by gain for each unit of cost. Alone, that lets a cheap element shut out a dear one.

    So each prefix is also tried with the best element that still fits, and the best of those wins.
    """
    knapsack, elements = problem.matroid, problem.elements
    assert isinstance(knapsack, Knapsack)
    selection, best = list(given), list[int]()
    ceilings: list[int] = []
    value = best_value = 0
    gains = np.zeros(elements.max(initial=0) + 1, np.int64)

    while len(candidates := knapsack.additions(selection, elements)):
        density = partial(knapsack.densities, candidates)
        if lazy and ceilings:
            current = await _refresh_the_top(node, problem, selection, candidates, gains, density)
        else:
            current = await node.total(problem.share.gains(selection, candidates))
            gains[candidates] = current
        ceilings.append(value + knapsack.heaviest(elements, gains[elements]))

        top, pick = int(candidates[current.argmax()]), int(candidates[density(current).argmax()])
        if not knapsack.worth_taking(gains[top]):
            break
        if value + gains[top] > best_value:
            best, best_value = [*selection, top], value + int(gains[top])
        selection.append(pick)
        value += int(gains[pick])
        gains[pick] = 0
    if best_value > value and not given:
        selection, _ = await pick_within_budget(node, problem, lazy, best)
    return selection, ceilings


async def _refresh_the_top(
    node: Node,
    problem: Problem,
    selection: list[int],
    candidates: Ints,
    gains: Ints,
    density: Callable[[Ints], Floats] | None = None,
) -> Ints:
    """Submodular gains only fall. So once the first of the largest is fresh, it is the pick.

    This updates `gains`, which has all elements, and returns those of the candidates.
    """
    old = gains.take(candidates)
    new, batch = old.copy(), min(max(len(old) // 8, LEAST_BATCH), MOST_BATCH)
    is_fresh = np.zeros(len(old), bool)
    while not is_fresh[new.argmax()] or (density and not is_fresh[density(new).argmax()]):
        is_top = largest(old, batch)
        if density:
            is_top |= largest(density(old), batch)
        (places,) = (is_top ^ is_fresh).nonzero()
        due = candidates[places]
        new[places] = gains[due] = await node.total(problem.share.gains(selection, due))
        is_fresh, batch = is_top, 5 * batch
    return new
