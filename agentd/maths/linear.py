"""The linear matroid. Whether a set is allowed never depends on the order of its members.

A set of exact vectors is tested exactly. One with a vector that may have been rounded is allowed if
each member is clearly outside the span of the others.

The exact test is elimination modulo primes. Vectors that are independent modulo one prime are
independent. Those that are dependent modulo primes whose product exceeds Hadamard's bound on their
minors are dependent.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from agentd.maths.arrays import Floats, Ints, Mask
from agentd.maths.independence import Attributed
from agentd.maths.matroids import without

# The product of two residues fits in int64.
PRIME_BITS = 30

Vector = Sequence[int]


def first_basis(vectors: Sequence[Vector]) -> list[int]:
    """Return the places of the vectors that are independent of all before them."""
    best: list[int] = []
    for bits, residues, prime in _reductions(vectors):
        rows, columns = residues.shape
        # Nothing after a full basis can improve on it.
        kept = _eliminate(residues[: best[-1] + 1 if len(best) == columns else rows], rows, prime)
        best = min(best, kept, key=lambda places: [*places, rows])
        if best == list(range(min(rows, columns))) or bits >= _minor_bits(vectors, len(best) + 1):
            break
    return best


def outside_span(basis: Sequence[Vector], others: Sequence[Vector]) -> Mask:
    """Mark the others that are independent of the basis. None is, if the basis is dependent."""
    is_outside, size = np.zeros(len(others), bool), len(basis)
    if not others or size >= len(others[0]):
        return is_outside
    needed = _minor_bits(basis, size) + _minor_bits(others, 1)
    for bits, residues, prime in _reductions([*basis, *others]):
        if len(_eliminate(residues, size, prime)) == size:
            is_outside |= residues[size:].any(axis=1)
        if is_outside.all() or bits >= needed:
            break
    return is_outside


def _eliminate(residues: Ints, pivots: int, prime: int) -> list[int]:
    """Clear each of the first rows from those below it, in place. Return those that remain."""
    kept = []
    for place, row in enumerate(residues[:pivots]):
        if row.any():
            kept.append(place)
            column, below = row.argmax(), residues[place + 1 :]
            below[:] = (below * row[column] - np.outer(below[:, column], row)) % prime
    return kept


def _reductions(vectors: Sequence[Vector]) -> Iterator[tuple[int, Ints, int]]:
    """Yield the vectors modulo one prime after another, with the bits of the primes' product."""
    matrix = np.array(vectors, object)
    for count in itertools.count(1) if len(vectors) else ():
        yield count * PRIME_BITS, (matrix % _prime(count)).astype(np.int64), _prime(count)


def _minor_bits(vectors: Sequence[Vector], size: int) -> float:
    """No determinant of so many of them is larger than their lengths' product."""
    squares = sorted((sum(entry * entry for entry in vector) for vector in vectors), reverse=True)
    return sum(square.bit_length() / 2 for square in squares[:size])


@cache
def _prime(count: int) -> int:
    """Return the first, second or a later prime above 2 ** PRIME_BITS."""
    start = _prime(count - 1) if count > 1 else 2**PRIME_BITS
    divisors = np.arange(2, math.isqrt(2 * start))
    return next(n for n in itertools.count(start + 1) if (n % divisors).all())


# A rounded vector with less than this share of its length outside a span is in that span.
DEPENDENT = 1e-9
# Decimals that fit in so many places were typed, and are whole numbers in another unit.
TYPED_DIGITS = 8
LARGEST_WHOLE_FLOAT = 2**53

Coordinate = float | str
"""A whole number that a float cannot hold is given as text."""


class Linear(Attributed):
    """Elements are vectors, and a selection is linearly independent."""

    def basis(self, order: Ints) -> list[int]:
        if self._exact.issuperset(order.tolist()):
            return self._greedy_basis(order)
        basis: list[int] = []
        while len(order := self.additions(basis, order)):
            basis.append(int(order[0]))
        return basis

    def additions(self, selection: Collection[int], elements: Ints) -> Ints:
        members, outside = sorted(selection), without(elements, selection)
        is_exact = np.isin(outside, list(self._exact)) & self._exact.issuperset(members)
        may_join = np.zeros(len(outside), bool)
        may_join[is_exact] = outside_span(self._wholes(members), self._wholes(outside[is_exact]))
        if len(rounded := outside[~is_exact]):
            vectors = np.array([self._directions[element] for element in [*members, *rounded]])
            may_join[~is_exact] = _stay_independent(*np.split(vectors, [len(members)]))
        return outside[may_join]

    def _greedy_basis(self, order: Ints) -> list[int]:
        """Test independence exactly. That gives a matroid, which has every allowed set."""
        return list(order[first_basis(self._wholes(order))].tolist())

    def _wholes(self, elements: Sequence[int] | Ints) -> list[list[int]]:
        return [self._whole[element] for element in elements]

    @cached_property
    def _whole(self) -> dict[int, list[int]]:
        return {element: _in_lowest_terms(vector) for element, vector in self._of.items()}

    @cached_property
    def _exact(self) -> set[int]:
        return {
            element
            for element, vector in self._of.items()
            if all(map(_is_whole, vector)) or max(map(abs, self._whole[element])) < 10**TYPED_DIGITS
        }

    @cached_property
    def _directions(self) -> dict[int, Floats]:
        vectors = {element: np.array(vector, float) for element, vector in self._of.items()}
        return {e: vector / (math.hypot(*vector) or 1) for e, vector in vectors.items()}


def _is_whole(number: Coordinate) -> bool:
    return isinstance(number, str) or (
        number == round(number) and abs(number) <= LARGEST_WHOLE_FLOAT
    )


def _in_lowest_terms(vector: Sequence[Coordinate]) -> list[int]:
    """Return the shortest whole vector in this direction. A float means the decimal it prints."""
    fractions = [Fraction(str(entry)) for entry in vector]
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    wholes = [int(fraction * common) for fraction in fractions]
    divisor = math.gcd(*wholes) or 1
    return [whole // divisor for whole in wholes]


def _stay_independent(members: Floats, others: Floats) -> Mask:
    """Mark the others with which every vector stays clearly outside the span of the rest."""
    q, r = np.linalg.qr(members.T)
    if len(members) >= others.shape[1] or (np.abs(r.diagonal()) <= DEPENDENT).any():
        return np.zeros(len(others), bool)
    inverse, along = np.linalg.inv(r), others @ q
    distance = np.linalg.norm(others - along @ q.T, axis=1, keepdims=True)
    # A member's distance from the rest is one over the length of its vector in the dual basis.
    dual = (inverse**2).sum(axis=1) + (along @ inverse.T / np.maximum(distance, DEPENDENT)) ** 2
    apart: Mask = (distance[:, 0] > DEPENDENT) & (dual < DEPENDENT**-2).all(axis=1)
    return apart
