"""Gradients of the multilinear extension, for elements that come in exclusive blocks.

A point y draws a random set with at most one element of each block, e with probability y_e. The
gradient at e is E[f(R + e) − f(R)], where R is drawn from the blocks other than e's. With each
element in a block of its own, that is the ordinary gradient.
"""

import numpy as np

from agentd.maths.arrays import Floats, Ints, Mask
from agentd.maths.coverage import Coverage
from agentd.maths.functions import SetFunction


class SampledGradient:
    """A gradient of any function. `blocks` has each element's block, or −1 if it is not offered."""

    def __init__(
        self, function: SetFunction, blocks: Ints, samples: int, rng: np.random.Generator
    ) -> None:
        self._function = function
        self._blocks = blocks
        self._samples = samples
        self._rng = rng
        self._members = [
            np.flatnonzero(blocks == block) for block in range(blocks.max(initial=-1) + 1)
        ]

    def __call__(self, y: Floats, candidates: Ints) -> Floats:
        draws = np.array([self._draw(y, members) for members in self._members]).T
        gains = np.zeros(len(candidates))
        for block in np.unique(self._blocks[candidates]):
            here = self._blocks[candidates] == block
            sets, counts = np.unique(np.delete(draws, block, axis=1), axis=0, return_counts=True)
            for drawn, count in zip(sets, counts, strict=True):
                selection = drawn[drawn >= 0].tolist()
                gains[here] += float(count) * self._function.gains(selection, candidates[here])
        return gains / self._samples

    def overlaps(self) -> Mask:
        """Mark the pairs of blocks in which one's choice can matter to the other."""
        return np.ones((len(self._members),) * 2, bool)

    def _draw(self, y: Floats, members: Ints) -> Ints:
        edges = y[members].cumsum()
        at = np.searchsorted(edges, self._rng.random(self._samples) * edges.max(initial=1), "right")
        drawn: Ints = np.append(members, -1)[at]
        return drawn


class CoverageGradient(SampledGradient):
    """The gradient in closed form: Σ_{x covered by e} w_x Π_{other blocks j} max(0, 1 − p_jx)."""

    def __init__(
        self, function: Coverage, blocks: Ints, samples: int, rng: np.random.Generator
    ) -> None:
        super().__init__(function, blocks, samples, rng)
        items, by, _ = function.covers
        self._items, self._by = items[blocks[by] >= 0], by[blocks[by] >= 0]
        self._weights, self._count = function.weights, len(function.weights)
        # A claim is a block and an item that it may cover. Its number may need over 32 bits.
        claims, self._claim_of = np.unique(
            blocks[self._by].astype(np.int64) * self._count + self._items, return_inverse=True
        )
        self._claimant, self._claimed = np.divmod(claims, max(self._count, 1))

    def __call__(self, y: Floats, candidates: Ints) -> Floats:
        misses = 1 - np.bincount(self._claim_of, y[self._by], len(self._claimed))
        # A product without one factor is a quotient, once the zeros are counted apart.
        is_sure = misses < 1e-12
        logs = np.log(np.where(is_sure, 1, misses))
        all_logs = np.bincount(self._claimed, logs)[self._claimed]
        all_sure = np.bincount(self._claimed, is_sure)[self._claimed]
        worth = self._weights[self._claimed] * np.exp(all_logs - logs) * (all_sure == is_sure)
        return np.bincount(self._by, worth[self._claim_of], len(y))[candidates].astype(float)

    def overlaps(self) -> Mask:
        claims = np.zeros((len(self._members), self._count), np.float32)
        claims[self._claimant, self._claimed] = 1
        return claims @ claims.T > 0


def gradient_of(
    function: SetFunction, blocks: Ints, samples: int, rng: np.random.Generator
) -> SampledGradient:
    if isinstance(function, Coverage):
        return CoverageGradient(function, blocks, samples, rng)
    return SampledGradient(function, blocks, samples, rng)
