"""Numbers that stand for a gap, such as -9999. They give themselves away by lying far out."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from agentd.maths.arrays import Floats

# Beside rows of nines: UCI's air quality, a DS18B20 that is cut off, and the ends of integers.
_USUAL = frozenset({-200, -127, -32768, -32767, 32767, 65535, -2147483648, 2147483647, 1e20})
_NINES = re.compile(r"(?:-99|999)9*\.(?:0|9+)")
LEAST_DISTINCT = 4
# Any other number must recur so often, and stand out from more values.
LEAST_REPEATS, LEAST_DISTINCT_IF_UNUSUAL = 3, 6


def is_usual_code(number: float) -> bool:
    return number in _USUAL or bool(_NINES.fullmatch(repr(float(number))))


def ends_of(values: Floats) -> Floats:
    """As much of a part of a series as `likely_codes` looks at."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    counts[LEAST_DISTINCT_IF_UNUSUAL:-2] = 0
    return distinct.repeat(np.minimum(counts, LEAST_REPEATS))


def likely_codes(series: Iterable[Floats]) -> list[float]:
    """Each is further from the rest of some series than the whole range of that rest."""
    found = Counter[float]()
    for values in series:
        distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
        if len(distinct) < LEAST_DISTINCT:
            continue
        # Codes at both ends must not hide each other.
        low = distinct[1] if is_usual_code(distinct[0]) else distinct[0]
        high = distinct[-2] if is_usual_code(distinct[-1]) else distinct[-1]
        for end, inner, far in ((0, distinct[1], high), (-1, distinct[-2], low)):
            code = float(distinct[end])
            if (gap := abs(code - inner)) <= abs(far - inner):
                continue
            if is_usual_code(code):
                found[code] += LEAST_REPEATS * (gap > abs(code) / 2)
            elif len(distinct) >= LEAST_DISTINCT_IF_UNUSUAL:
                found[code] += counts[end]
    return sorted(code for code, repeats in found.items() if repeats >= LEAST_REPEATS)
