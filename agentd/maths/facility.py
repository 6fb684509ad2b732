"""Facility location: each client enjoys the best of the chosen sites. Monotone and submodular."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.potential import Sampling, worth_of_copies


class FacilityLocation(SetFunction):
    """f(S) = Σ_c max_{s ∈ S} benefit[c, s], with a term for each client c."""

    def __init__(self, benefit: Floats, scale: Scale | None = None) -> None:
        super().__init__(Extent(float(benefit.max(initial=0)), len(benefit)), scale)
        self.benefit = np.asfortranarray(benefit)  # Site by site, as it is read.
        self._last: tuple[tuple[int, ...], Ints] = (), np.zeros(len(benefit), np.int64)

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self.benefit, scale)

    def value(self, selection: Sequence[int]) -> int:
        return int(self._served(selection).sum())

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        served = self._served(selection)
        rows = self._by_site.take(candidates, axis=0)
        gains: Ints = np.maximum(rows, served, out=rows).sum(axis=1) - served.sum()
        return gains

    def rounding(self) -> int:
        restored = self._by_site / 10.0**self.scale.decimals
        return int((restored != self.benefit.T).any(axis=0).sum())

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

    def _ranked(self, selection: Sequence[int]) -> Floats:
        return np.sort(self.benefit.T[list(selection)], axis=0)[::-1]

    @cached_property
    def _by_site(self) -> Ints:
        return np.ascontiguousarray(self.scale.to_units(self.benefit).T)

    def _served(self, selection: Sequence[int]) -> Ints:
        """Greedy asks about a set that grows, so the last answer is built on where it can be."""
        sites, (known, served) = tuple(selection), self._last
        if sites[: len(known)] != known:
            known, served = (), np.zeros_like(served)
        if len(sites) > len(known):
            served = np.maximum(served, self._by_site[list(sites[len(known) :])].max(axis=0))
        self._last = sites, served
        return served
