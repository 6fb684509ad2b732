"""Facility location where most clients gain nothing from most sites. Memory follows the entries."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from agentd.maths.arrays import Floats, Ints, Mask, least_positive
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.potential import Sampling, worth_of_copies


class Entries(NamedTuple):
    """A matrix of clients and sites, by the pairs that are given. No pair is there twice."""

    shape: tuple[int, int]
    clients: Ints
    sites: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Entries":
        clients, sites = matrix.nonzero()
        return cls((len(matrix), matrix.shape[1]), clients, sites, matrix[clients, sites])

    @classmethod
    def stacked(cls, parts: Sequence["Entries"]) -> "Entries":
        firsts = np.cumsum([0, *(part.shape[0] for part in parts)])
        return cls(
            (int(firsts[-1]), parts[0].shape[1]),
            np.concatenate([part.clients + firsts[n] for n, part in enumerate(parts)]),
            np.concatenate([part.sites for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def rows(self, is_kept: Mask) -> "Entries":
        kept, numbers = is_kept[self.clients], is_kept.cumsum() - 1
        shape = int(is_kept.sum()), self.shape[1]
        return Entries(shape, numbers[self.clients[kept]], self.sites[kept], self.values[kept])

    def dense(self) -> Floats:
        matrix = np.zeros(self.shape)
        matrix[self.clients, self.sites] = self.values
        return matrix

    def dense_rows(self) -> Iterator[Floats]:
        order = np.argsort(self.clients, kind="stable")
        ends = np.bincount(self.clients, minlength=self.shape[0]).cumsum().tolist()
        for start, stop in zip([0, *ends], ends, strict=False):
            row = np.zeros(self.shape[1])
            row[self.sites[order[start:stop]]] = self.values[order[start:stop]]
            yield row


class SparseFacilityLocation(SetFunction):
    """This gives to the last digit what `FacilityLocation` gives on the same matrix."""

    def __init__(self, benefit: Entries, scale: Scale | None = None) -> None:
        super().__init__(Extent(float(benefit.values.max(initial=0)), benefit.shape[0]), scale)
        order = np.argsort(benefit.sites, kind="stable")
        shape, clients, sites, values = benefit
        self.benefit = benefit = Entries(shape, clients[order], sites[order], values[order])
        self._starts = np.searchsorted(benefit.sites, np.arange(benefit.shape[1] + 1))
        self._units = self.scale.to_units(benefit.values)
        self._known: tuple[tuple[int, ...], Ints] = (), np.zeros(benefit.shape[0], np.int64)
        """This caches the last selection asked about, and what it gives each client."""

    def on_scale(self, scale: Scale) -> Self:
        return self if scale == self.scale else type(self)(self.benefit, scale)

    def value(self, selection: Sequence[int]) -> int:
        return int(self._served(selection).sum())

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        entries, lengths = self._entries_of(candidates)
        terms = self._units[entries] - self._served(selection)[self.benefit.clients[entries]]
        gains = np.zeros(len(candidates), np.int64)
        firsts = (lengths.cumsum() - lengths)[lengths > 0]
        gains[lengths > 0] = np.add.reduceat(np.maximum(terms, 0), firsts)
        return gains

    def rounding(self) -> int:
        is_rounded = self.scale.rounds(self.benefit.values, self._units)
        return len(np.unique(self.benefit.clients[is_rounded]))

    def least_term(self) -> float:
        best = np.zeros(self.benefit.shape[0])
        np.maximum.at(best, self.benefit.clients, self.benefit.values)
        return least_positive(best)

    def potential(self, selection: Sequence[int], sampling: Sampling) -> float:
        return float(worth_of_copies(len(selection)) @ self._ranked(selection).sum(axis=1))

    def potential_gains(
        self, selection: Sequence[int], candidates: Ints, sampling: Sampling
    ) -> Floats:
        entries, lengths = self._entries_of(candidates)
        worth = worth_of_copies(len(selection) + 1)
        values, clients = self.benefit.values[entries], self.benefit.clients[entries]
        terms = worth[-1] * values
        for step, rival in zip(-np.diff(worth), self._ranked(selection), strict=True):
            terms += step * np.maximum(values - rival[clients], 0)
        places = np.arange(len(candidates)).repeat(lengths)
        return np.bincount(places, terms, len(candidates)).astype(float)

    def _entries_of(self, sites: Ints) -> tuple[Ints, Ints]:
        """Return the entries of one site after another, and how many each site has."""
        lengths = self._starts[sites + 1] - self._starts[sites]
        skips = self._starts[sites] - (lengths.cumsum() - lengths)
        return np.arange(lengths.sum()) + skips.repeat(lengths), lengths

    def _ranked(self, selection: Sequence[int]) -> Floats:
        entries, lengths = self._entries_of(np.array(selection, np.int64))
        columns = np.zeros((len(selection), self.benefit.shape[0]))
        places = np.arange(len(selection)).repeat(lengths)
        columns[places, self.benefit.clients[entries]] = self.benefit.values[entries]
        return np.sort(columns, axis=0)[::-1]

    def _served(self, selection: Sequence[int]) -> Ints:
        """Greedy asks about a set that grows, so the last answer is built on where it can be."""
        sites, (known, served) = tuple(selection), self._known
        if sites[: len(known)] != known:
            known, served = (), np.zeros_like(served)
        entries, _ = self._entries_of(np.array(sites[len(known) :], np.int64))
        np.maximum.at(served, self.benefit.clients[entries], self._units[entries])
        self._known = sites, served
        return served
