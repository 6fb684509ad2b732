"""How good a selection is, where f is a sum of shares.

It is proved for submodular f, and sampled for the rest. All who have a share make these calls
together.
"""

import numpy as np

from agentd.maths import prices
from agentd.maths.arrays import generator
from agentd.maths.coverage import Coverage
from agentd.maths.matroids import without
from agentd.maths.problem import Problem, Total

PRICE_ROUNDS = 30
RATIO_BATCHES = 8
RATIO_BATCH_SAMPLES = 12
RATIO_LARGEST_SET = 12


async def optimum_at_most(total: Total, problem: Problem, selection: list[int]) -> int:
    """Return f(S) plus the heaviest allowed set of gains at S, or f of everything if that is less.

    Unless f is surely monotone, an optimum may also gain by leaving members of S out. None gains
    more than by leaving the whole ground set (Nemhauser, Wolsey and Fisher 1978).
    """
    share, outside = problem.share, without(problem.elements, selection)
    doubted = [] if problem.is_surely_monotone else selection
    all_but_one = [without(problem.elements, [member]).tolist() for member in doubted]
    values = [
        share.value(subset) for subset in (selection, problem.elements.tolist(), *all_but_one)
    ]
    totals = await total(np.append(values, share.gains(selection, outside)))
    value, of_all, *of_all_but_one = totals[: len(values)].tolist()
    ceiling: int = value + problem.matroid.heaviest(outside, totals[len(values) :])
    if problem.is_surely_monotone:
        return min(ceiling, int(of_all))
    return ceiling + int(sum(max(worth - of_all, 0) for worth in of_all_but_one))


async def bound_from(total: Total, problem: Problem, selection: list[int]) -> float | None:
    """Prove a bound from the selection, and from the empty set for choices that hardly overlap."""
    if not problem.submodular:
        return None
    ceilings = [await optimum_at_most(total, problem, base) for base in ([], selection)]
    ceiling = await lowered_by_prices(total, problem, selection, min(ceilings))
    return await outward(total, problem, ceiling)


async def lowered_by_prices(
    total: Total, problem: Problem, selection: list[int], ceiling: int
) -> int:
    """Lower a ceiling on weighted coverage. Each prices its own items, and a round is one sum."""
    share, elements, matroid = problem.share, problem.elements, problem.matroid
    if not isinstance(share, Coverage):
        return ceiling
    value = await total(share.value(selection))
    shares = np.full(len(share.weights), prices.FIRST_SHARE)
    for round_ in range(PRICE_ROUNDS):
        if ceiling <= value:
            break
        price = np.minimum((share.units * shares).astype(np.int64), share.units)
        mine = np.append(share.sums(price)[elements], (share.units - price).sum())
        totals = await total(mine)
        ceiling = min(ceiling, int(totals[-1]) + matroid.heaviest(elements, totals[:-1]))
        picks = share.counts(matroid.heaviest_set(elements, totals[:-1]))
        shares = prices.repriced(shares, picks, round_)
    return ceiling


async def outward(total: Total, problem: Problem, ceiling: int) -> float:
    """Turn a ceiling on the rounded function into one on the user's."""
    return problem.share.scale.to_float_above(ceiling + await total(problem.share.rounding()))


async def submodularity_ratio(total: Total, problem: Problem, size: int) -> float:
    """Return the least Σ_{a∈A} (f(B + a) − f(B)) / (f(B ∪ A) − f(B)) over random A and B.

    That is Definition 4 of Ye and Sundaram, for sets of up to `size` elements. The true γ is the
    least over all sets, so a sample can only overestimate it. A common seed gives all agents the
    same sets.
    """
    rng, share = generator(problem.seed, "ratio"), problem.share
    size = min(max(size, 2), RATIO_LARGEST_SET)
    ratio = 1.0
    for _ in range(RATIO_BATCHES):
        mine = []
        for _ in range(RATIO_BATCH_SAMPLES):
            drawn = rng.permutation(problem.elements)
            base, rest = np.split(drawn, [rng.integers(size)])
            given, added = base.tolist(), rest[: rng.integers(2, size + 1)]
            apart, before = share.gains(given, added).sum(), share.value(given)
            mine += [apart, share.value(given + added.tolist()) - before]
        for apart, together in (await total(np.array(mine, np.int64))).reshape(-1, 2):
            # Differences of a few million units could be rounding, and say nothing.
            if together > 1e6:
                ratio = min(ratio, round(max(apart, 0) / together, 4))
    return float(ratio)
