"""A bound on weighted coverage from prices.

Give each item x a price λ between 0 and its weight w, and each element the sum of its items'
prices. No allowed set covers more than Σ (w − λ) plus the dearest allowed set. Any prices prove
that, and good ones come near the value of the linear programme.
"""

import numpy as np

from agentd.maths.arrays import Floats, Ints

FIRST_SHARE = 0.5
"""Of its weight, an item's first price."""


def repriced(shares: Floats, picks: Ints, round_: int) -> Floats:
    """An item that the dearest set covers twice gets cheaper, and one that it misses dearer."""
    step = 1.2 * (round_ + 1) ** -0.75
    factors = np.exp(-step * (np.arange(picks.max(initial=0) + 1) - 1))
    moved: Floats = np.minimum(shares * factors[picks], 1.0)
    return moved
