"""The potential g of Filmus and Ward, on which Clark et al. (2015) search.

g(S) = E[f(S_p) / p], where p has density eᵖ / (e − 1) on [0, 1], and S_p keeps each element of S
with probability p. So g(S + e) − g(S) = E[f(S_p + e) − f(S_p)].
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from agentd.maths.arrays import Floats, Mask, generator


class Sampling(NamedTuple):
    """Agents with the same sampling draw the same sets, so their estimates add up."""

    seed: int
    samples: int

    def probabilities(self) -> Floats:
        """Return a value of p from each of `samples` equally likely ranges."""
        quantiles = (np.arange(self.samples) + 0.5) / self.samples
        return np.log1p((math.e - 1) * quantiles)

    def subsets(
        self, selection: Sequence[int], p: Floats, weights: Floats
    ) -> Iterator[tuple[list[int], float]]:
        """Draw a subset for each p. Yield each distinct one, with its part of the mean weight."""
        members = np.array(sorted(selection), np.int64)
        # An element's draws do not depend on the others, which takes noise out of differences.
        coins = [generator(self.seed, "coins", e).random(self.samples) for e in members.tolist()]
        kept: Mask = p[:, None] > np.array(coins).reshape(-1, self.samples).T
        rows, which = np.unique(kept, axis=0, return_inverse=True)
        for row, weight in zip(rows, np.bincount(which.ravel(), weights), strict=True):
            yield members[row].tolist(), weight / self.samples


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(200)
    p = (nodes + 1) / 2
    return p, weights / 2 * np.exp(p) / (math.e - 1)


@cache
def moment(kept: int, dropped: int) -> float:
    """Compute E[p^kept (1 − p)^dropped] by quadrature, since its recurrence is unstable."""
    p, weights = _quadrature()
    return float((weights * p**kept * (1 - p) ** dropped).sum())


def worth_of_copies(count: int) -> Floats:
    """Return what the first, second, … cover of one item adds to g: 1, 0.418, 0.254, …"""
    return np.array([moment(0, earlier) for earlier in range(count)])
