"""A budget for the elements' costs. That is no matroid, though it answers the same questions."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.independence import Attributed
from agentd.maths.matroids import Attributes, Matroid, without

T = TypeVar("T")


class Knapsack(Attributed):
    """Costs add up exactly, as the decimals that they print: 0.1 and 0.2 fit in 0.3."""

    def __init__(self, attributes: Attributes, budget: Fraction) -> None:
        super().__init__(attributes)
        self._budget = budget
        costs = {element: decimal(cost) for element, (cost,) in self._of.items()}
        unit = math.lcm(budget.denominator, *(cost.denominator for cost in costs.values()))
        self._room = int(budget * unit)
        # Python's integers, since costs of very different sizes have no common unit in 64 bits.
        self._costs = np.zeros(max(costs, default=0) + 1, object)
        self._costs[list(costs)] = [int(cost * unit) for cost in costs.values()]

    def from_attributes(self, attributes: Attributes) -> Matroid:
        return Knapsack(attributes, self._budget)

    def given(self, members: Sequence[int]) -> Matroid:
        spent = sum(decimal(self._of[member][0]) for member in members)
        return Knapsack(list(self._of.items()), self._budget - spent)

    def basis(self, order: Ints) -> list[int]:
        room, taken = self._room, []
        for element, cost in zip(order.tolist(), self._costs[order], strict=True):
            if cost <= room:
                room -= cost
                taken.append(element)
        return taken

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        room = self._room - self._costs[list(selection)].sum()
        return without(elements[self._costs[elements] <= room], selection)

    def worth_taking(self, gain: int) -> bool:
        """A budget is not spent for nothing."""
        return gain > 0

    def share_of_budget(self, selection: Collection[int]) -> float:
        return float(self._costs[list(selection)].sum() / self._room) if self._room else 0.0

    def densities(self, elements: Ints, gains: Ints) -> Floats:
        """Return the gains per unit of cost. That of a free element is practically infinite."""
        return gains / self._floats[elements]

    def heaviest(self, elements: Ints, weights: Ints) -> int:
        """Return an upper bound, in which a part of the first element that does not fit counts.

        That is worked out as the dual, which is a ceiling also where floats misorder two elements.
        """
        is_useful = (weights > 0) & (self._costs[elements] <= self._room)
        elements, weights = elements[is_useful], weights[is_useful]
        order = np.argsort(-self.densities(elements, weights), kind="stable")
        costs, gains = self._costs[elements[order]], weights[order].astype(object)
        if not len(over := np.flatnonzero(costs.cumsum() > self._room)):
            return int(gains.sum())
        gain, cost = gains[over[0]], costs[over[0]]
        return int((gain * self._room + np.maximum(gains * cost - gain * costs, 0).sum()) // cost)

    def heaviest_set(self, elements: Ints, weights: Ints) -> list[int]:
        """Take elements by density, which gives nearly the heaviest set."""
        order = np.argsort(-self.densities(elements, weights), kind="stable")
        return self.basis(elements[order[: np.count_nonzero(weights > 0)]])

    @cached_property
    def _floats(self) -> Floats:
        costs = np.zeros(len(self._costs))
        costs[list(self._of)] = [cost for (cost,) in self._of.values()]
        return np.maximum(costs, 1e-200)


def decimal(number: float) -> Fraction:
    return Fraction(repr(number))


def by_density(gains: Mapping[T, float], sizes: Mapping[T, float]) -> list[T]:
    """Order all that have a size by their gain for each unit of it. Ties keep their order."""
    return sorted(sizes, key=lambda item: -gains[item] / sizes[item])


def filled(
    order: Iterable[T], sizes: Mapping[T, float], room: float, first: T | None = None
) -> list[T]:
    """Take `first`, and then each of the others in turn that still fits."""
    if first is not None:
        order = [first, *(item for item in order if item != first)]
    taken = []
    for item in order:
        if sizes[item] <= room:
            taken.append(item)
            room -= sizes[item]
    return taken
