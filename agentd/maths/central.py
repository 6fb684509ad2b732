"""What one machine with all the data would do: the baselines of a run."""

import heapq

import numpy as np

from agentd.maths.arrays import Ints
from agentd.maths.blackbox import BlackBox
from agentd.maths.coverage import Coverage
from agentd.maths.functions import SetFunction
from agentd.maths.knapsack import Knapsack, by_density, filled
from agentd.maths.matroids import Capacities, Matroid, Partition
from agentd.maths.tally import Tally

MOST_NODES = 200

# The random baseline is the mean of so many selections.
RANDOM_SELECTIONS = 200


def greedy(
    function: SetFunction, matroid: Matroid, elements: Ints, is_submodular: bool = False
) -> list[int]:
    is_lazy = isinstance(function, Coverage) or (is_submodular and isinstance(function, BlackBox))
    if is_lazy and isinstance(matroid, Partition):
        selection = _lazily(function, matroid, elements)
        has_sizes = isinstance(matroid, Capacities)
        return _with_large(function, matroid, elements, selection) if has_sizes else selection
    if isinstance(matroid, Knapsack):
        selection, better = _by_density(function, matroid, elements, [])
        return _by_density(function, matroid, elements, better)[0] if better else selection
    selection = []
    while len(candidates := matroid.additions(selection, elements)):
        gains = function.gains(selection, candidates)
        if not matroid.worth_taking(gains.max()):
            break
        selection.append(int(candidates[gains.argmax()]))
    return selection


def _by_density(
    function: SetFunction, knapsack: Knapsack, elements: Ints, start: list[int]
) -> tuple[list[int], list[int]]:
    """Pick by gain per cost. Also return the best prefix plus one element, if that is better."""
    selection, best, value, most = list(start), start, 0, 0
    while len(candidates := knapsack.additions(selection, elements)):
        if (gains := function.gains(selection, candidates)).max() <= 0:
            break
        if value + gains.max() > most:
            best, most = [*selection, int(candidates[gains.argmax()])], value + gains.max()
        pick = knapsack.densities(candidates, gains).argmax()
        selection.append(int(candidates[pick]))
        value += gains[pick]
    return selection, best if most > value else []


def _lazily(function: SetFunction, budget: Partition, elements: Ints) -> list[int]:
    """Pick as `greedy` does, but take a gain anew only when it leads. Sizes divide the gains."""
    room, selection = budget.limits.tolist(), list[int]()
    tally = Tally(function) if isinstance(function, Coverage) else None
    firsts = zip(elements.tolist(), function.gains([], elements).tolist(), strict=True)

    def rank(element: int, gain: int) -> float:
        # A float could not tell large gains apart.
        return -gain if (size := budget.size(element)) == 1 else -gain / size

    heap = [(rank(element, gain), n, element) for n, (element, gain) in enumerate(firsts)]
    heapq.heapify(heap)
    while heap:
        stale, place, element = heapq.heappop(heap)
        if budget.size(element) > room[part := budget.part(element)]:
            continue
        gain = (
            tally.gain(element) if tally else int(function.gains(selection, np.array([element]))[0])
        )
        if (fresh := rank(element, gain)) != stale:
            heapq.heappush(heap, (fresh, place, element))
            continue
        if not budget.worth_taking(gain):
            break
        room[part] -= budget.size(element)
        if tally:
            tally.add(element)
        selection.append(element)
    return selection


def _with_large(
    function: SetFunction, budget: Partition, elements: Ints, selection: list[int]
) -> list[int]:
    """In each part, put the best element that was left out before the others, if that gains."""
    value = function.value(sorted(selection))
    for part, room in enumerate(budget.limits.tolist()):
        rest = [element for element in selection if budget.part(element) != part]
        own = budget.additions(rest, elements[budget.parts[elements] == part])
        gains = dict(zip(own.tolist(), function.gains(rest, own).tolist(), strict=True))
        sizes, taken = {element: budget.size(element) for element in gains}, set(selection)
        if (large := max(gains.keys() - taken, key=gains.__getitem__, default=None)) is None:
            continue
        other = rest + filled(by_density(gains, sizes), sizes, room, large)
        if (better := function.value(sorted(other))) > value:
            selection, value = other, better
    return selection


def random_selection(matroid: Matroid, elements: Ints, rng: np.random.Generator) -> list[int]:
    """Draw a random basis. With no constraint, take each element with probability one half."""
    if not matroid.binding:
        return [int(element) for element in elements if rng.random() < 0.5]
    return matroid.basis(rng.permutation(elements))


def polished(
    function: SetFunction, matroid: Matroid, elements: Ints, selection: list[int]
) -> list[int]:
    """Make the best swap, addition or removal until none helps."""
    while True:
        options = []
        for base in [selection, *([e for e in selection if e != out] for out in selection)]:
            new = matroid.additions(base, elements)
            options.append(base)
            if len(new):
                options.append([*base, int(new[function.gains(base, new).argmax()])])
        best = max(options, key=lambda option: function.value(sorted(option)))
        if best is selection:
            return selection
        selection = best


def best_cover(function: Coverage, budget: Partition, elements: Ints) -> list[int] | None:
    """Find the optimum by integer programming, or return None if that proves too hard."""
    from scipy import optimize, sparse  # It imports slowly, and would cost every agent 50 MB.

    (items, by, size), count = function.covers, len(function.weights)
    covers = sparse.coo_array((np.ones(len(by)), (items, by)), (count, size))
    parts = sparse.coo_array((np.ones(size), (budget.parts, np.arange(size))))
    solution = optimize.milp(
        np.append(np.zeros(size), -function.weights / (function.weights.max() or 1)),
        constraints=optimize.LinearConstraint(
            sparse.bmat([[-covers, sparse.identity(count)], [parts, None]]),
            ub=np.append(np.zeros(count), budget.limits),
        ),
        integrality=np.arange(size + count) < size,
        bounds=optimize.Bounds(0, np.append(np.isin(np.arange(size), elements), np.ones(count))),
        options={"node_limit": MOST_NODES, "mip_rel_gap": 0},
    )
    return np.flatnonzero(solution.x[:size] > 0.5).tolist() if solution.success else None
