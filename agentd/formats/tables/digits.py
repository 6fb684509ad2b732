"""Short unsigned decimals, a digit of all cells at a time. `np.loadtxt` is far slower."""

import numpy as np
from numpy.typing import NDArray

from agentd.maths.arrays import Floats, Ints

# Its digits then make a whole number that a double holds, so one division rounds as `float` does.
LONGEST = 15
_POWERS = np.array([1, *(10**n for n in range(LONGEST))], float)


def short_decimals(text: NDArray[np.uint8], ends: Ints, lengths: Ints, mark: str) -> Floats | None:
    """Of the cells that end before these places, with NaN for empty ones. None if any is other."""
    if (longest := int(lengths.max())) > LONGEST:
        return None
    sizes, mark_digit = lengths.astype(np.uint8), (ord(mark) - ord("0")) % 256
    digits_of = np.append(np.zeros(longest, np.uint8), text - np.uint8(ord("0")))
    whole = np.zeros(ends.shape, np.int32 if longest < 10 else np.int64)
    marked = np.zeros(ends.shape, np.uint8)  # How far from its end a cell has the mark.
    for back in range(longest, 0, -1):
        digits = digits_of[longest - back :].take(ends) * (sizes >= back)
        if digits.max() <= 9:
            whole *= 10
        else:
            is_mark = digits == mark_digit
            digits *= ~is_mark
            if digits.max() > 9 or (is_mark & ((marked > 0) | (sizes == 1))).any():
                return None
            marked += is_mark * np.uint8(back)
            whole *= 10 - is_mark * np.uint8(9)
        whole += digits
    numbers: Floats = whole / _POWERS.take(marked) if marked.any() else whole.astype(float)
    if not sizes.all():
        numbers[sizes == 0] = np.nan
    return numbers
