"""greedy: the central greedy algorithm, with each round's gains summed exactly over a tree.

Guarantee: exactly the set that one machine would pick, on any topology. For monotone submodular f
that is worth 1 − 1/e of the optimum under a cardinality constraint (Nemhauser, Wolsey and Fisher
1978), and 1/2 under a matroid or a knapsack. The last is by Greedy+Max (Yaroslavtsev, Zhou and
Avdiukhin 2020), after which what is left of the budget is spent.

An agent knows its own share of f. Every sum reaches every agent, so all run the same loop and
make the same picks.
"""

import math
from collections.abc import Sequence
from functools import partial

import agentd
from agentd.maths.bounds import lowered_by_prices, optimum_at_most, outward
from agentd.maths.knapsack import Knapsack
from agentd.maths.lazy_gains import LazyGains
from agentd.maths.polish import polish


class Greedy(agentd.Protocol, frozen=True):
    """The central greedy set, by exact sums over a tree."""

    name = "greedy"

    lazy: bool = True
    polish: bool = False
    bound: bool = True

    async def run(self, node: agentd.Node, problem: agentd.Problem) -> agentd.Decision:
        pick = _pick_within_budget if isinstance(problem.matroid, Knapsack) else _pick_greedily
        selection, ceilings = await pick(node, problem, self.lazy and problem.submodular)
        if self.polish:
            selection = await polish(node.total, problem, selection)
        bound = None
        if self.bound and problem.submodular:
            if not problem.is_surely_monotone:
                del ceilings[1:]  # Only that of the empty set needs submodularity alone.
            ceilings.append(await optimum_at_most(node.total, problem, selection))
            ceiling = await lowered_by_prices(node.total, problem, selection, min(ceilings))
            bound = await outward(node.total, problem, ceiling)
        return agentd.Decision(selection, node.rounds, bound)


async def _pick_greedily(
    node: agentd.Node, problem: agentd.Problem, lazy: bool
) -> tuple[list[int], list[int]]:
    """Return the greedy selection, and ceilings on the optimum from its prefixes."""
    matroid, elements = problem.matroid, problem.elements
    selection: list[int] = []
    ceilings: list[int] = []
    value, useful_total = 0, math.inf
    gains = LazyGains(node.total, problem, lazy)

    candidates = matroid.additions(selection, elements)
    while len(candidates):
        current = await gains.of(selection, candidates)
        # A ceiling falls no faster than this total, so after a high one the next few are no use.
        if (total := value + gains.last.sum(dtype=float)) <= useful_total:
            ceilings.append(value + matroid.heaviest(elements, gains.last.take(elements)))
            useful_total = total - (ceilings[-1] - min(ceilings))

        pick = int(candidates[current.argmax()])
        if not matroid.worth_taking(gains.last[pick]):
            break
        selection.append(pick)
        value += int(gains.last[pick])
        gains.last[pick] = 0
        candidates = matroid.still_open(selection, candidates)
    return selection, ceilings


async def _pick_within_budget(
    node: agentd.Node, problem: agentd.Problem, lazy: bool, given: Sequence[int] = ()
) -> tuple[list[int], list[int]]:
    """Pick by gain for each unit of cost. Alone, that lets a cheap element shut out a dear one.

    So each prefix is also tried with the best element that still fits, and the best of those wins.
    """
    knapsack, elements = problem.matroid, problem.elements
    assert isinstance(knapsack, Knapsack)
    selection, best = list(given), list[int]()
    ceilings: list[int] = []
    value = best_value = 0
    gains = LazyGains(node.total, problem, lazy)

    while len(candidates := knapsack.additions(selection, elements)):
        density = partial(knapsack.densities, candidates)
        current = await gains.of(selection, candidates, density)
        ceilings.append(value + knapsack.heaviest(elements, gains.last[elements]))

        top, pick = int(candidates[current.argmax()]), int(candidates[density(current).argmax()])
        if not knapsack.worth_taking(gains.last[top]):
            break
        if value + gains.last[top] > best_value:
            best, best_value = [*selection, top], value + int(gains.last[top])
        selection.append(pick)
        value += int(gains.last[pick])
        gains.last[pick] = 0
    if best_value > value and not given:
        selection, _ = await _pick_within_budget(node, problem, lazy, best)
    return selection, ceilings
