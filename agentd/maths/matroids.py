"""Which selections are allowed."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from agentd.maths.arrays import Ints


class Matroid(ABC):
    binding: ClassVar[bool] = True
    """Whether it forbids anything. Then greedy fills it, and holding an element takes a lease."""

    @abstractmethod
    def allows(self, selection: Collection[int]) -> bool: ...

    @abstractmethod
    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        """Those of the elements that are not in the selection and may join it."""

    @abstractmethod
    def heaviest(self, elements: Ints, weights: Ints) -> int:
        """The greatest total weight of an allowed set of these elements."""

    def worth_taking(self, gain: int) -> bool:
        """A zero gain is taken to fill a constraint, and only then."""
        return gain > 0 or (gain == 0 and self.binding)


def without(elements: Ints, selection: Collection[int]) -> Ints:
    return elements[~np.isin(elements, list(selection))]


class Free(Matroid):
    """Anything goes."""

    binding = False

    def allows(self, selection: Collection[int]) -> bool:
        return True

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        return without(elements, selection)

    def heaviest(self, elements: Ints, weights: Ints) -> int:
        return sum(weights[weights > 0].tolist())


@dataclass(frozen=True)
class Uniform(Matroid):
    """At most k elements."""

    k: int

    def allows(self, selection: Collection[int]) -> bool:
        return len(selection) <= self.k

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        return without(elements, selection) if len(selection) < self.k else elements[:0]

    def heaviest(self, elements: Ints, weights: Ints) -> int:
        # Python's integers, because k gains together can pass the limit of int64.
        return sum(np.sort(weights[weights > 0])[::-1].tolist()[: self.k])
