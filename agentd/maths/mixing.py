"""Averaging with neighbours: Metropolis weights, and how fast they bring agreement."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np


def metropolis(graph: Mapping[int, Sequence[int]], vertex: int) -> dict[int, float]:
    """Return the weight that a vertex gives each neighbour. It keeps the rest for itself."""
    degree = len(graph[vertex])
    return {other: 1 / (1 + max(degree, len(graph[other]))) for other in graph[vertex]}


def spectrum(graph: Mapping[int, Sequence[int]]) -> tuple[float, float]:
    """Return the Metropolis matrix's largest eigenvalue below 1, λ₂, and its smallest, λₙ."""
    if len(graph) == 1:
        return 0.0, 0.0
    row = {vertex: number for number, vertex in enumerate(graph)}
    matrix = np.eye(len(graph))
    for vertex in graph:
        for other, weight in metropolis(graph, vertex).items():
            matrix[row[vertex], row[other]] = weight
            matrix[row[vertex], row[vertex]] -= weight
    values = np.linalg.eigvalsh(matrix)
    return float(values[-2]), float(values[0])


@dataclass(frozen=True)
class Mixing:
    """The iteration x⁺ = ω (x + stretch · (Wx − x)) + (1 − ω) x⁻, and its rate.

    Plain averaging has stretch = ω = 1. Chebyshev's stretch centres W's other eigenvalues on zero,
    within ±ρ, and its ω makes the error the least that a polynomial in W can.
    """

    second: float
    smallest: float
    chebyshev: bool

    @property
    def stretch(self) -> float:
        return 2 / (2 - self.second - self.smallest) if self.chebyshev else 1.0

    @property
    def radius(self) -> float:
        """Return the paper's μ(W), or Chebyshev's ρ."""
        if self.chebyshev:
            return (self.second - self.smallest) * self.stretch / 2
        return max(abs(self.second), abs(self.smallest))

    def momenta(self) -> Iterator[float]:
        """Yield ω for each round."""
        yield 1.0
        if not self.chebyshev:
            yield from itertools.repeat(1.0)
        omega = 2.0
        while True:
            omega = 1 / (1 - self.radius**2 * omega / 4)
            yield omega

    def contraction(self, rounds: int) -> float:
        """Return the largest share of the distance from the mean that so many rounds leave."""
        left = math.exp(-rounds * self._decay)
        return 2 * left / (1 + left**2) if self.chebyshev else left

    def rounds_for(self, contraction: float) -> int:
        """Return the fewest rounds, at least one, that leave no more than this share."""
        target = max(1 / contraction, 1)
        needed = math.acosh(target) if self.chebyshev else math.log(target)
        return max(math.ceil(needed / self._decay), 1)

    @property
    def _decay(self) -> float:
        # A radius of zero is exact in one round, but has no logarithm.
        inverse = 1 / max(self.radius, 1e-100)
        return math.acosh(inverse) if self.chebyshev else math.log(inverse)
