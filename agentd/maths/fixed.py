"""Fixed-point values, whose sums do not depend on the order of adding.

Each input term is rounded once, to a power of ten. Decimal data therefore stays exact, and ties
in the data stay ties.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from agentd.maths.arrays import Floats, Ints, Mask

# A double holds 15 digits, so a term of 14 survives being multiplied by the scale.
LARGEST_TERM_UNITS = 1e14
# This leaves a factor of four below the limit of int64.
LARGEST_SUM_UNITS = 2.0**61
# Up to this exponent, a power of ten is a double.
EXACT_DECIMALS = 22
# A function that is only probed for its size gets room for values this many times larger.
HEADROOM = 1e4


class Extent(NamedTuple):
    """How large a sum can get: the size of its largest term, and the number of terms."""

    largest: float
    terms: int
    mass: float = 0.0
    """If f is a share of some total, such as of all requests, this is these terms' part of it."""
    whole_mass: float = 0.0
    """This is that total, if all agents know it. Otherwise the masses at hand are summed."""

    def joined(self, other: "Extent") -> "Extent":
        largest, whole = max(self.largest, other.largest), max(self.whole_mass, other.whole_mass)
        return Extent(largest, self.terms + other.terms, self.mass + other.mass, whole)

    def divisor(self, mass: float) -> float:
        """Return the divisor that turns a sum of terms with this mass into a value of f."""
        return self.whole_mass or mass or 1.0


@dataclass(frozen=True)
class Scale:
    """One unit is 10 ** -decimals of a term. Sums are divided only when they are shown."""

    decimals: int
    divisor: float = 1.0

    @classmethod
    def fitting(cls, extent: Extent) -> "Scale":
        """Return the finest scale on which a sum of this extent cannot overflow."""
        room = min(LARGEST_TERM_UNITS, LARGEST_SUM_UNITS / max(extent.terms, 1))
        decimals = math.floor(math.log10(room) - math.log10(extent.largest or HEADROOM))
        return cls(min(decimals, 300), extent.divisor(extent.mass))

    @property
    def unit(self) -> float:
        return 10.0**-self.decimals

    def to_units(self, terms: Floats) -> Ints:
        scaled = terms * 10.0**self.decimals
        units: Ints = np.rint(scaled, out=scaled).astype(np.int64)
        return units

    def rounds(self, terms: Floats, units: Ints) -> Mask:
        """Mark the terms that may differ, as decimals, from their units."""
        power = 10.0 ** abs(self.decimals)
        back = units / power if self.decimals > 0 else units * power
        differs: Mask = terms != (back if abs(self.decimals) <= EXACT_DECIMALS else 0)
        return differs

    def to_float(self, units: float) -> float:
        return float(self._exact(units))

    def to_float_above(self, units: float, plus: float = 0.0) -> float:
        """Return the least float that is not below the value of these units with `plus` added."""
        nearest = float(exact := self._exact(units) + Fraction(plus))
        return nearest if nearest >= exact else math.nextafter(nearest, math.inf)

    def _exact(self, units: float) -> Fraction:
        return Fraction(units) / Fraction(10) ** self.decimals / Fraction(self.divisor)
