"""Elements that must be chosen, and those that must not."""

from typing import NamedTuple

import numpy as np

from agentd.maths.arrays import Ints
from agentd.maths.matroids import Matroid, without


class Restrictions(NamedTuple):
    required: tuple[int, ...] = ()
    excluded: tuple[int, ...] = ()

    def required_among(self, elements: Ints, matroid: Matroid) -> list[int]:
        """Take as many required elements as fit, in the user's order. A view may have few slots."""
        required = np.array(self.required, np.int64)
        return matroid.basis(required[np.isin(required, elements)]) if self.required else []

    def open_among(self, elements: Ints, rest: Matroid) -> Ints:
        """Return the elements left to choose from. `rest` is the constraint given the required."""
        if not (self.required or self.excluded):
            return elements
        return rest.additions([], without(elements, self.required + self.excluded))
