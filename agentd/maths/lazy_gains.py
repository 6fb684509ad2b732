"""Gains that are summed over all shares, and where f is submodular only as far as they matter."""

from collections.abc import Callable

import numpy as np

from agentd.maths.arrays import Floats, Ints, largest
from agentd.maths.problem import Problem, Total

# Lazy evaluation first refreshes an eighth of the gains, within these limits, then four times as
# many, and so on. A second sum costs more than a longer one, until it fills more than a frame.
LEAST_BATCH, MOST_BATCH = 16, 240


class LazyGains:
    """They serve one selection that grows. All who have a share make these calls together."""

    def __init__(self, total: Total, problem: Problem, is_lazy: bool) -> None:
        self._total = total
        self._share = problem.share
        self._is_lazy = is_lazy
        self._has_summed = False
        self.last = np.zeros(problem.elements.max(initial=0) + 1, np.int64)
        """Each element has the gain that was last summed for it."""

    async def of(
        self,
        selection: list[int],
        candidates: Ints,
        density: Callable[[Ints], Floats] | None = None,
    ) -> Ints:
        """Return the candidates' gains. The first of the largest is fresh, also by `density`.

        Submodular gains only fall, so a fresh gain that beats all the stale ones is the best.
        """
        if not (self._is_lazy and self._has_summed):
            self._has_summed = True
            return await self._refresh(selection, candidates)
        old = self.last.take(candidates)
        new, batch = old.copy(), min(max(len(old) // 8, LEAST_BATCH), MOST_BATCH)
        is_fresh = np.zeros(len(old), bool)
        while not is_fresh[new.argmax()] or (density and not is_fresh[density(new).argmax()]):
            is_top = largest(old, batch)
            if density:
                is_top |= largest(density(old), batch)
            (places,) = (is_top ^ is_fresh).nonzero()
            new[places] = await self._refresh(selection, candidates[places])
            is_fresh, batch = is_top, 5 * batch
        return new

    async def _refresh(self, selection: list[int], elements: Ints) -> Ints:
        fresh: Ints = await self._total(self._share.gains(selection, elements))
        self.last[elements] = fresh
        return fresh
