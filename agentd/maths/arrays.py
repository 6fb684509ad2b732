"""Names for array types, a selection without sorting, and seeded generators."""

import contextlib
import hashlib
import math
import numbers
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def largest(values: Ints | Floats, count: int) -> Mask:
    """Mark the `count` largest values, without sorting. Ties go to the first."""
    if not 0 < count < len(values):
        return np.full(len(values), count > 0)
    least = np.partition(values, -count)[-count]
    is_in: Mask = values >= least
    if surplus := np.count_nonzero(is_in) - count:
        is_in[np.flatnonzero(values == least)[-surplus:]] = False
    return is_in


def least_positive(values: Floats) -> float:
    """Return infinity if no value is positive."""
    return float(values[values > 0].min(initial=np.inf))


def digest(*parts: object) -> str:
    """Return a short fingerprint that is the same on every machine."""
    return digest_of(parts)


def digest_of(parts: Iterable[object]) -> str:
    """An array's rows, one after another, have the fingerprint of the whole."""
    state = hashlib.sha256()
    for part in parts:
        state.update(_bytes(part) if isinstance(part, np.ndarray) else repr(part).encode())
    return state.hexdigest()[:16]


def _bytes(array: NDArray[np.generic]) -> memoryview:
    """numpy's default integer is only 32 bits wide on a 32-bit machine."""
    return np.ascontiguousarray(array, "<i8" if array.dtype.kind == "i" else None).data


def generator(*labels: object) -> np.random.Generator:
    """Make a separate random generator for each combination of a seed and a purpose."""
    return np.random.default_rng(int(digest(labels), 16))


def finite(value: object) -> float | None:
    with contextlib.suppress(OverflowError):
        if isinstance(value, numbers.Real) and math.isfinite(value):
            return float(value)
    return None
