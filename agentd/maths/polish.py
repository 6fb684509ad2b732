"""Local search on f: make the best single change until none helps."""

import numpy as np

from agentd.maths.matroids import without
from agentd.maths.problem import Problem, Total

# Moves are summed in batches of about this many, to bound a message and the work before it.
BATCH_MOVES = 20_000


async def polish(total: Total, problem: Problem, selection: list[int]) -> list[int]:
    """Return a selection at least as good, which no swap, addition or removal improves."""
    value = await total(problem.share.value(sorted(selection)))
    while True:
        changed = await _best_change(total, problem, selection)
        # Gains are rounded apart from values. Only a rise in the value itself rules out a cycle.
        new_value = await total(problem.share.value(sorted(changed)))
        if new_value <= value:
            return selection
        selection, value = changed, new_value


async def _best_change(total: Total, problem: Problem, selection: list[int]) -> list[int]:
    """Return the best of the sets that lack at most one member and have at most one newcomer."""
    share, outside = problem.share, without(problem.elements, selection)
    bases = [selection, *([e for e in selection if e != leaver] for leaver in sorted(selection))]
    batch = max(BATCH_MOVES // (len(outside) + 1), 1)
    best_value, best = None, selection

    for start in range(0, len(bases), batch):
        moves = [(base, problem.matroid.additions(base, outside)) for base in bases[start:][:batch]]
        mine = [share.value(base) + np.append(0, share.gains(base, new)) for base, new in moves]
        totals = await total(np.concatenate(mine))
        for base, newcomers in moves:
            values, totals = np.split(totals, [len(newcomers) + 1])
            if best_value is None or values.max() > best_value:
                best_value, at = values.max(), values.argmax()
                best = [*base, int(newcomers[at - 1])] if at else base
    return best
