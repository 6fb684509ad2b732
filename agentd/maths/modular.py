"""Exact linear independence of whole-number vectors, by elimination modulo primes.

Vectors that are independent modulo one prime are independent. Those that are dependent modulo
primes whose product exceeds Hadamard's bound on their minors are dependent.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from agentd.maths.arrays import Ints, Mask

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
