"""Facility location: each client enjoys the best of the chosen sites. Monotone and submodular."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from agentd.maths.arrays import Floats, Ints, least_positive
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.potential import Sampling, worth_of_copies

# The matrix is worked through in blocks of about this many terms, which stay in the cache.
BLOCK_TERMS = 16_000


class FacilityLocation(SetFunction):
    """f(S) = Σ_c max_{s ∈ S} benefit[c, s], with a term for each client c."""

    def __init__(self, benefit: Floats, scale: Scale | None = None) -> None:
        super().__init__(Extent(float(benefit.max(initial=0)), len(benefit)), scale)
        self.benefit = benefit
        self._known: tuple[tuple[int, ...], Ints] = (), np.zeros(len(benefit), np.int64)
        """This caches the last selection asked about, and what it gives each client."""
        self._basis = self._known[1]
        """This is what each client had at the last call of `gains`."""

    def on_scale(self, scale: Scale) -> Self:
        return self if scale == self.scale else type(self)(self.benefit, scale)

    def value(self, selection: Sequence[int]) -> int:
        return int(self._served(selection).sum())

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        """One more site, or a swap, matters to few clients. Only their terms are added anew."""
        before, served = self._basis, self._served(selection)
        (changed,), sites = (served != before).nonzero(), len(self._with_each)
        if 12 * len(served) * len(candidates) < len(changed) * sites:  # Few are asked about.
            terms = np.maximum(self._units[:, candidates] - served[:, None], 0)
            return np.asarray(terms.sum(axis=0))
        for block in _blocks(len(changed), sites):
            clients = changed[block]
            rows = self._units.take(clients, axis=0)
            change = np.maximum(rows, served[clients, None])
            change -= np.maximum(rows, before[clients, None], out=rows)
            self._with_each[:] += change.sum(axis=0)
        self._basis = served
        gains: Ints = self._with_each[candidates] - served.sum()
        return gains

    def rounding(self) -> int:
        return self._rounding

    def least_term(self) -> float:
        return least_positive(self.benefit.max(axis=1, initial=0))

    def potential(self, selection: Sequence[int], sampling: Sampling) -> float:
        """A client's best site counts as a first cover, its second best as a second, and so on."""
        return float(worth_of_copies(len(selection)) @ self._ranked(selection).sum(axis=1))

    def potential_gains(
        self, selection: Sequence[int], candidates: Ints, sampling: Sampling
    ) -> Floats:
        worth, benefit = worth_of_copies(len(selection) + 1), self.benefit.T[candidates]
        gains: Floats = worth[-1] * benefit.sum(axis=1)
        for step, rival in zip(-np.diff(worth), self._ranked(selection), strict=True):
            gains += step * np.maximum(benefit - rival, 0).sum(axis=1)
        return gains

    @cached_property
    def _units(self) -> Ints:
        """Convert only on first use, since an agent's share moves to the common scale first."""
        units = np.empty(self.benefit.shape, np.int64)
        for rows in _blocks(*self.benefit.shape):
            units[rows] = self.scale.to_units(self.benefit[rows])
        return units

    @cached_property
    def _rounding(self) -> int:
        pairs = ((self.benefit[rows], self._units[rows]) for rows in _blocks(*self.benefit.shape))
        return sum(int(self.scale.rounds(*pair).any(axis=1).sum()) for pair in pairs)

    @cached_property
    def _with_each(self) -> Ints:
        """Return the value of f with each site added to the `_basis`."""
        return np.asarray(self._units.sum(axis=0))

    def _ranked(self, selection: Sequence[int]) -> Floats:
        return np.sort(self.benefit.T[list(selection)], axis=0)[::-1]

    def _served(self, selection: Sequence[int]) -> Ints:
        """Greedy asks about a set that grows, so the last answer is built on where it can be."""
        sites, (known, served) = tuple(selection), self._known
        if sites[: len(known)] != known:
            known, served = (), np.zeros_like(served)
        new = np.array(sites[len(known) :], np.int64)
        for block in _blocks(len(new), len(served)):
            served = np.maximum(served, self._units.take(new[block], axis=1).max(axis=1))
        self._known = sites, served
        return served


def _blocks(lines: int, terms_each: int) -> list[slice]:
    step = BLOCK_TERMS // (terms_each + 1) + 1
    return [slice(start, start + step) for start in range(0, lines, step)]
