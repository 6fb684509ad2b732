"""The interface of constraints, and the matroids that only count elements."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from agentd.maths.arrays import Floats, Ints

Attributes = Sequence[tuple[int, Sequence[Any]]]
"""Each element comes with what decides its independence: a part, two ends, groups or a vector."""


class Matroid(ABC):
    binding: ClassVar[bool] = True
    """This is True if the constraint forbids anything. Then greedy fills it."""

    @abstractmethod
    def basis(self, order: Ints) -> list[int]:
        """Go through distinct elements in this order, and take each that may still be taken."""

    @abstractmethod
    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        """Return those of the elements that are not in the selection and may join it."""

    def still_open(self, selection: Sequence[int], candidates: Ints) -> Ints:
        """Return the `additions`, given those that were open before the selection's last member."""
        return self.additions(selection, candidates)

    def allows(self, selection: Collection[int]) -> bool:
        return len(self.basis(np.array(list(selection), np.int64))) == len(selection)

    def heaviest(self, elements: Ints, weights: Ints) -> int:
        """Return the greatest total weight of an allowed set of these elements."""
        taken = np.isin(elements, self.heaviest_set(elements, weights))
        # Sum Python's integers, because many gains together can pass the limit of int64.
        return sum(weights[taken].tolist())

    def heaviest_set(self, elements: Ints, weights: Ints) -> list[int]:
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 0)]
        return self._greedy_basis(elements[order])

    def _greedy_basis(self, order: Ints) -> list[int]:
        """Pick the set for `heaviest`. Going by weight finds it only in a true matroid."""
        return self.basis(order)

    def given(self, members: Sequence[int]) -> "Matroid":
        """Return the contraction by these members, which must be allowed together."""
        return Contraction(self, members)

    def worth_taking(self, gain: int) -> bool:
        """A zero gain is taken to fill a constraint, and only then."""
        return gain > 0 or (gain == 0 and self.binding)

    @property
    def spans_agents(self) -> bool:
        """Say whether one agent's choice can forbid another's. Then holding takes a lease."""
        return self.binding

    def is_shared(self, element: int) -> bool:
        """Say whether this element competes with those of other agents."""
        return self.binding

    def attributes(self, elements: Collection[int]) -> Attributes | None:
        """Return what these elements' owners must publish, or None if all is common knowledge."""
        return None

    def from_attributes(self, attributes: Attributes) -> "Matroid":
        """Build the same kind of matroid on these elements alone."""
        return self


class Contraction(Matroid):
    """The constraint on the other elements, once the `members` are taken."""

    def __init__(self, whole: Matroid, members: Sequence[int]) -> None:
        self._whole = whole
        self._members = np.array(members, np.int64)

    def basis(self, order: Ints) -> list[int]:
        return self._whole.basis(np.append(self._members, order))[len(self._members) :]

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        return self._whole.additions([*self._members.tolist(), *selection], elements)

    def _greedy_basis(self, order: Ints) -> list[int]:
        return self._whole._greedy_basis(np.append(self._members, order))[len(self._members) :]


class Budget(Matroid):
    """A limit on the elements of each part. The online protocols keep to these, as slots."""

    def part(self, element: int) -> int:
        return 0

    @abstractmethod
    def given(self, members: Sequence[int]) -> "Budget": ...

    @abstractmethod
    def for_view(self, members: int, agents: int, reserved: int = 0) -> "Budget":
        """Return the unreserved slots that a view of so many members may fill."""


def slots(k: int, members: int, agents: int) -> int:
    """Return a view's part of k. Only a majority rounds up, so disjoint views never exceed k."""
    return -(-k * members // agents) if 2 * members > agents else k * members // agents


def without(elements: Ints, selection: Collection[int]) -> Ints:
    is_chosen = np.zeros(max(selection, default=0) + 2, bool)
    is_chosen[list(selection)] = True
    # Elements beyond the selection are clipped to the last entry, which is spare.
    return elements[~is_chosen.take(elements, mode="clip")]


class Free(Budget):
    """Every selection is allowed."""

    binding = False

    def basis(self, order: Ints) -> list[int]:
        return list(order.tolist())

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        return without(elements, selection)

    def given(self, members: Sequence[int]) -> Budget:
        return self

    def for_view(self, members: int, agents: int, reserved: int = 0) -> Budget:
        return self


@dataclass(frozen=True)
class Uniform(Budget):
    """A selection has at most k elements."""

    k: int

    def basis(self, order: Ints) -> list[int]:
        return list(order[: self.k].tolist())

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        return without(elements, selection) if len(selection) < self.k else elements[:0]

    def heaviest(self, elements: Ints, weights: Ints) -> int:
        top = np.partition(weights, -self.k)[-self.k :] if 0 < self.k < len(weights) else weights
        return sum(np.maximum(top[: self.k], 0).tolist())

    def given(self, members: Sequence[int]) -> Budget:
        return Uniform(self.k - len(members))

    def for_view(self, members: int, agents: int, reserved: int = 0) -> Budget:
        return Uniform(slots(max(self.k - reserved, 0), members, agents))


class Partition(Budget):
    """A selection has at most `limit` elements of each part.

    A part is `shared` if its elements have several owners. Then a view has only its slots of it.
    """

    def __init__(
        self, parts: Ints, limit: int, shared: Collection[int] = (), part_limits: Sequence[int] = ()
    ) -> None:
        """Where the parts have `part_limits` of their own, `limit` is the largest of those."""
        self.parts = parts
        self.limit = limit
        self._shared = shared
        self.part_limits = part_limits or [limit] * (int(parts.max(initial=0)) + 1)
        self.limits = np.array([min(own, len(parts)) for own in self.part_limits])
        """A view may still take so much of each part."""

    def basis(self, order: Ints) -> list[int]:
        by_part = np.argsort(self.parts[order], kind="stable")
        parts = self.parts[order][by_part]
        rank_in_part = np.arange(len(parts)) - np.searchsorted(parts, parts)
        return list(order[np.sort(by_part[rank_in_part < self.limits[parts]])].tolist())

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        taken = np.bincount(self.parts[list(selection)], minlength=len(self.limits))
        return without(elements[(taken < self.limits)[self.parts[elements]]], selection)

    def still_open(self, selection: Sequence[int], candidates: Ints) -> Ints:
        part = self.parts[last := selection[-1]]
        if np.count_nonzero(self.parts.take(selection) == part) < self.limits[part]:
            return np.asarray(candidates[candidates != last])
        return np.asarray(candidates[self.parts[candidates] != part])

    def heaviest(self, elements: Ints, weights: Ints) -> int:
        if (top := self._tops(elements, weights)) is None:
            return super().heaviest(elements, weights)
        return sum(top[np.arange(top.shape[1]) < self.limits[:, None]].tolist())

    def heaviest_set(self, elements: Ints, weights: Ints) -> list[int]:
        if (top := self._tops(elements, weights)) is not None:
            contenders = np.flatnonzero(weights >= top[:, -1].take(self.parts.take(elements)))
            elements, weights = elements[contenders], weights[contenders]
        return super().heaviest_set(elements, weights)

    def _tops(self, elements: Ints, weights: Ints) -> Ints | None:
        """Give each part's top weights, falling and at least 0, or None if a sort is as quick."""
        most = int(self.limits.max())
        cells, width, by_part = self._cells
        if not (0 < most < width and (size := len(self.limits) * width) <= 4 * len(elements)):
            return None
        if len(elements) == size and (elements == by_part).all():
            table = weights.reshape(-1, width).copy()
        else:
            table = np.zeros((len(self.limits), width), np.int64)
            table.ravel()[cells.take(elements)] = weights
        table.partition(-most)
        (top := np.maximum(table[:, -most:], 0)).sort()
        return top[:, ::-1]

    @cached_property
    def _cells(self) -> tuple[Ints, int, Ints]:
        """Lay out a row for each part. Return each element's cell, the width, and their order."""
        by_part = np.argsort(self.parts, kind="stable")
        parts, cells = self.parts[by_part], np.empty(len(by_part), np.int64)
        columns = np.arange(len(parts)) - np.searchsorted(parts, parts)
        width = int(columns.max(initial=0)) + 1
        cells[by_part] = parts * width + columns
        return cells, width, by_part

    def part(self, element: int) -> int:
        return int(self.parts[element])

    def size(self, element: int) -> float:
        """Return how much of its part's limit the element takes."""
        return 1.0

    def given(self, members: Sequence[int]) -> Budget:
        rest = copy.copy(self)
        rest.limits = self.limits.copy()
        for member in members:
            rest.limits[self.part(member)] -= self.size(member)
        return rest

    def for_view(self, members: int, agents: int, reserved: int = 0) -> Budget:
        view = Partition(self.parts, self.limit, self._shared, self.part_limits)
        for part in self._shared:
            share = slots(max(self.part_limits[part] - reserved, 0), members, agents)
            view.limits[part] = min(share, len(self.parts))
        return view

    @property
    def spans_agents(self) -> bool:
        return bool(self._shared)

    def is_shared(self, element: int) -> bool:
        return self.part(element) in self._shared


class Capacities(Partition):
    """The sizes of each part's elements add up to at most `limit`. That is no matroid."""

    def __init__(self, parts: Ints, limit: int, sizes: Floats) -> None:
        super().__init__(parts, limit)
        self.limits = np.full(len(self.limits), float(limit))
        self._sizes = sizes

    def basis(self, order: Ints) -> list[int]:
        room, taken = self.limits.tolist(), []
        columns = (column.tolist() for column in (order, self.parts[order], self._sizes[order]))
        for element, part, size in zip(*columns, strict=True):
            if size <= room[part]:
                room[part] -= size
                taken.append(element)
        return taken

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        chosen = list(selection)
        room = self.limits - np.bincount(self.parts[chosen], self._sizes[chosen], len(self.limits))
        return without(elements[self._sizes[elements] <= room[self.parts[elements]]], selection)

    def still_open(self, selection: Sequence[int], candidates: Ints) -> Ints:
        return self.additions(selection, candidates)

    def _tops(self, elements: Ints, weights: Ints) -> None:
        """There is no shortcut here, since the heaviest elements need not fit."""

    def size(self, element: int) -> float:
        return float(self._sizes[element])

    def for_view(self, members: int, agents: int, reserved: int = 0) -> Budget:
        return self
