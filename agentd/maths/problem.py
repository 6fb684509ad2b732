"""What a protocol is given, and what it returns."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agentd.maths.arrays import Ints
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid

Total = Callable[[Any], Awaitable[Any]]
"""This adds up a number or a vector over all who have a share of f. All get the same sum."""


@dataclass(frozen=True)
class Problem:
    """What one agent knows of the problem, in one view."""

    share: SetFunction
    """These are the agent's terms of f, on the scale that the whole view uses."""
    whole: SetFunction | None
    """These are all the view's terms, where they are common knowledge."""
    elements: Ints
    """The elements whose owners are in the view come in the order of the input."""
    names: tuple[str, ...]
    owners: Ints
    """Names and owners are indexed by element."""
    matroid: Matroid
    monotone: bool
    submodular: bool
    seed: int
    is_surely_monotone: bool
    """A user's f may only be assumed to be monotone, and a bound must not rest on that."""
    base_value: float = 0.0
    """This is f of the required elements. They are taken out, and shares count from them."""

    def owned_by(self, agent: int) -> Ints:
        return self.elements.compress(self.owners[self.elements] == agent)


@dataclass(frozen=True)
class Decision:
    selection: list[int]
    rounds: int = 0
    bound: float | None = None
    """The bound is proved, and rounded outward."""
    estimates: dict[str, float] = field(default_factory=dict)
    """Estimates are sampled, and not proved."""
    details: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Solution(NamedTuple):
    problem: Problem
    decision: Decision
    value: float
