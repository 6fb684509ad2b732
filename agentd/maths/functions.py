"""What a protocol may ask of a set function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from agentd.maths.arrays import Ints
from agentd.maths.fixed import Extent, Scale


class SetFunction(ABC):
    """A sum of terms with f(∅) = 0, in whole units of its `scale`.

    Functions on one scale add up exactly: splitting the terms among agents changes no sum.
    """

    def __init__(self, extent: Extent, scale: Scale | None) -> None:
        self.extent = extent
        self.scale = scale or Scale.fitting(extent)

    @abstractmethod
    def on_scale(self, scale: Scale) -> Self:
        """The same function in other units."""

    @abstractmethod
    def value(self, selection: Sequence[int]) -> int: ...

    @abstractmethod
    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        """f(S + e) − f(S) for each candidate e, none of which is in S."""

    @abstractmethod
    def rounding(self) -> int:
        """The most units by which a value can differ from the unrounded function's."""
