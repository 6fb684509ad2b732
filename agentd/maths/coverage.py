"""Weighted coverage: an item counts once if any chosen element covers it. Monotone, submodular."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from agentd.maths.arrays import Floats, Ints, least_positive
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.potential import Sampling, worth_of_copies


class Covers(NamedTuple):
    """Element `by[i]` covers item `items[i]`, each pair once. Elements count up to `size`."""

    items: Ints
    by: Ints
    size: int


class Coverage(SetFunction):
    """f(S) = Σ_x weight[x] · [S covers x], with a term for each item x."""

    def __init__(
        self,
        covers: Covers,
        weights: Floats,
        extent: Extent | None = None,
        scale: Scale | None = None,
    ) -> None:
        super().__init__(extent or Extent(float(weights.max(initial=0)), len(weights)), scale)
        self.covers = covers
        self.weights = weights
        self._rounded_before = 0
        """`given` has taken out so many rounded items. A bound on the whole still has them."""
        self._known: tuple[tuple[int, ...], Ints, Ints] | None = None
        """This caches the last selection asked about, the units that it leaves, and their sums."""

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self.covers, self.weights, self.extent, scale)

    def part(self, rank: int, of: int) -> Self:
        """Return part `rank` of `of` functions that add up to this one."""
        items, by, size = self.covers
        kept = items % of == rank
        return type(self)(Covers(items[kept] // of, by[kept], size), self.weights[rank::of])

    def given(self, members: Sequence[int]) -> SetFunction:
        if not members:
            return self
        weights = np.where(self.counts(members) > 0, 0, self.weights)
        rest = Coverage(self.covers, weights, self.extent, self.scale)
        rest._rounded_before = self.rounding() - rest.rounding()
        return rest

    def value(self, selection: Sequence[int]) -> int:
        return int(self.units[self.counts(selection) > 0].sum())

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        """Greedy asks about a set that grows, and most of its picks cover nothing new here."""
        members, (known, left, sums) = tuple(selection), self._known or ((), self.units, None)
        if members[: len(known)] != known or len(members) > len(known) + 1:
            left, sums = np.where(self.counts(selection) > 0, 0, self.units), None
        elif members != known:
            covered = self.covers.items[self.covers.by == members[-1]]
            if left[covered].any():
                left, sums = left.copy(), None
                left[covered] = 0
        self._known = members, left, self.sums(left) if sums is None else sums
        return self._known[2][candidates]

    def sums(self, units: Ints) -> Ints:
        """For each element, sum these units over its items."""
        sums = np.zeros(self.covers.size, np.int64)
        np.add.at(sums, self.covers.by, units[self.covers.items])
        return sums

    def rounding(self) -> int:
        return int(self.scale.rounds(self.weights, self.units).sum()) + self._rounded_before

    def least_term(self) -> float:
        return least_positive(self.weights)

    def measure(self, selection: Sequence[int]) -> float:
        return float(self.weights @ (self.counts(selection) > 0))

    def potential(self, selection: Sequence[int], sampling: Sampling) -> float:
        counts = self.counts(selection)
        worth = np.append(0, worth_of_copies(counts.max(initial=0)).cumsum())
        return float(self.weights @ worth[counts])

    def potential_gains(
        self, selection: Sequence[int], candidates: Ints, sampling: Sampling
    ) -> Floats:
        counts = self.counts(selection)
        items, by, size = self.covers
        terms = self.weights * worth_of_copies(counts.max(initial=0) + 1)[counts]
        return np.bincount(by, terms[items], minlength=size).astype(float)[candidates]

    @cached_property
    def units(self) -> Ints:
        return self.scale.to_units(self.weights)

    def counts(self, selection: Sequence[int]) -> Ints:
        chosen = np.zeros(self.covers.size, bool)
        chosen[list(selection)] = True
        return np.bincount(self.covers.items[chosen[self.covers.by]], minlength=len(self.weights))
