"""The capacity of an s-t cut, as a submodular function of the source side."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from agentd.maths.arrays import Ints
from agentd.maths.fixed import Scale


@dataclass(frozen=True)
class Cut:
    """F(X) = cut(X + s) − cut({s}), in whole units. Vertices are those other than s and t."""

    arcs: Ints
    """This matrix has the capacity from each vertex to each other."""
    terminal: Ints
    """This is each vertex's capacity to t, less that from s."""
    empty: int
    """This is cut({s})."""
    scale: Scale

    def capacity(self, units: int) -> float:
        """Convert a value of F, or a lower bound on one, to the capacity of a cut."""
        return self.scale.to_float(max(self.empty + units, 0))

    def vertex(self, order: Ints) -> Ints:
        """Return Edmonds' greedy vertex of B(F): what each element adds to those before it."""
        rank = np.argsort(order)
        later = rank[:, None] < rank
        onward = self.arcs * later
        vertex: Ints = self.terminal + onward.sum(axis=1) - onward.sum(axis=0)
        return vertex


class Oracle:
    """All that an agent may know of F: its values on sets that hold one of the agent's elements.

    They are in the largest unit that keeps them whole, so that the data's own unit costs no digits.
    """

    def __init__(self, cut: Cut, own: Collection[int]) -> None:
        self._cut = cut
        self.own = np.array(list(own), np.int64)
        self.size = len(cut.terminal)
        self._unit = int(np.gcd.reduce(np.append(cut.arcs, cut.terminal))) or 1

    def capacity(self, units: int) -> float:
        return self._cut.capacity(units * self._unit)

    def vertex(self, order: Ints) -> Ints:
        """This takes F of every prefix of the order, so the first must be the agent's own."""
        if order[0] not in self.own:
            raise PermissionError("F was asked about a set with none of this agent's elements")
        return self._cut.vertex(order) // self._unit
