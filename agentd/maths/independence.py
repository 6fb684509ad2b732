"""Matroids that are tested from their elements' own attributes (Clark et al. 2015, section IV)."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from agentd.maths.arrays import Ints
from agentd.maths.matroids import Attributes, Matroid, Partition, without


class Attributed(Matroid):
    def __init__(self, attributes: Attributes) -> None:
        self._of = dict(attributes)

    def attributes(self, elements: Collection[int]) -> Attributes:
        return [(element, self._of[element]) for element in elements]

    def from_attributes(self, attributes: Attributes) -> Matroid:
        return type(self)(attributes)


class NamedParts(Partition):
    """Each element has its part's name, whether that is shared, and perhaps that part's limit."""

    def __init__(self, attributes: Attributes, limit: int, spans_agents: bool) -> None:
        self._of = dict(attributes)
        self._spans_agents, self._usual_limit = spans_agents, limit
        number = {name: n for n, name in enumerate(sorted({row[0] for row in self._of.values()}))}
        parts = np.zeros(max(self._of, default=0) + 1, np.int64)
        parts[list(self._of)] = [number[row[0]] for row in self._of.values()]
        shared = {number[row[0]] for row in self._of.values() if row[1]}
        # Where agents' own tables differ, the least limit counts.
        told: dict[str, int] = {}
        for name, _, own in (row for row in self._of.values() if row[2:]):
            if name not in told or own < told[name]:
                told[name] = own
        limits = [told.get(name, limit) for name in number]
        super().__init__(parts, max(limits, default=limit), shared, limits)

    def attributes(self, elements: Collection[int]) -> Attributes:
        return [(element, self._of[element]) for element in elements]

    def from_attributes(self, attributes: Attributes) -> Matroid:
        return NamedParts(attributes, self._usual_limit, self._spans_agents)

    @property
    def spans_agents(self) -> bool:
        return self._spans_agents


class _Forest:
    def __init__(self) -> None:
        self._parent: dict[Hashable, Hashable] = {}

    def tree(self, vertex: Hashable) -> Hashable:
        while (parent := self._parent.get(vertex, vertex)) != vertex:
            self._parent[vertex] = vertex = self._parent.get(parent, parent)
        return vertex

    def join(self, u: Hashable, v: Hashable) -> bool:
        """Add an edge, unless it closes a cycle."""
        u, v = self.tree(u), self.tree(v)
        self._parent[u] = v
        return u != v


class Graphic(Attributed):
    """Elements are edges, and a selection has no cycle.

    An edge may join if its ends lie in *different* trees. The paper prints "the same".
    """

    def basis(self, order: Ints) -> list[int]:
        forest = _Forest()
        return [edge for edge in order.tolist() if forest.join(*self._of[edge])]

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        forest = _Forest()
        for edge in selection:
            forest.join(*self._of[edge])
        ends = (self._of[edge] for edge in elements.tolist())
        return elements.compress([forest.tree(u) != forest.tree(v) for u, v in ends])


class Transversal(Attributed):
    """Each member stands for one of its groups, and no two for the same."""

    def basis(self, order: Ints) -> list[int]:
        matching: dict[Any, int] = {}
        return [element for element in order.tolist() if self._match(element, matching)]

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        matching: dict[Any, int] = {}
        for element in selection:
            self._match(element, matching)
        outside = without(elements, selection)
        return outside.compress([self._match(e, dict(matching)) for e in outside.tolist()])

    def _match(self, element: int, matching: dict[Any, int]) -> bool:
        """Find the element a group, moving members along an alternating path if need be."""
        came_from: dict[Any, Any] = dict.fromkeys(self._of[element])
        groups = list(came_from)
        for group in groups:
            if group not in matching:
                while (earlier := came_from[group]) is not None:
                    matching[group], group = matching[earlier], earlier
                matching[group] = element
                return True
            further = [other for other in self._of[matching[group]] if other not in came_from]
            came_from |= dict.fromkeys(further, group)
            groups += further
        return False
