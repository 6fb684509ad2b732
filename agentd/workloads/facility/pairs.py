"""A number for each client and site: a whole matrix, or the pairs that a table lists."""

import itertools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.formats.tables.rows import Row
from agentd.maths.arrays import Floats, Mask, digest, digest_of
from agentd.maths.facility import FacilityLocation
from agentd.maths.functions import SetFunction
from agentd.maths.sparse_facility import Entries, SparseFacilityLocation
from agentd.workloads.facility.headers import Quantity
from agentd.workloads.limits import MOST_CELLS

# A matrix is quicker than its entries while it is small, or at least this full.
SMALL_CELLS, FULL_SHARE = 100_000, 0.2
# What a pair counts as that the table leaves out.
IF_MISSING = {"benefit": 0.0, "distance": math.inf}

Numbers = Floats | Entries


class Pairs(NamedTuple):
    clients: tuple[str, ...]
    sites: tuple[str, ...]
    numbers: Numbers
    weights: Floats | None = None
    """Of the clients, if the table has them."""

    @property
    def values(self) -> Floats:
        return self.numbers.values if isinstance(self.numbers, Entries) else self.numbers

    def mapped(self, change: Callable[[Floats], Floats]) -> "Pairs":
        """Pairs that are not listed stay so."""
        if isinstance(self.numbers, Entries):
            return self._replace(numbers=self.numbers._replace(values=change(self.values)))
        return self._replace(numbers=change(self.numbers))

    def weighed(self) -> "Pairs":
        if (weights := self.weights) is None:
            return self
        each = (
            weights[self.numbers.clients] if isinstance(self.numbers, Entries) else weights[:, None]
        )
        return self.mapped(lambda values: values * each)

    def clients_with(self, is_met: Mask) -> Mask:
        """Those for which it is met by any of their `values`."""
        if isinstance(self.numbers, Entries):
            return np.isin(np.arange(len(self.clients)), self.numbers.clients[is_met])
        return np.asarray(is_met.any(axis=1))

    def rows(self, is_kept: Mask) -> Numbers:
        """A copy, so that the others can be freed."""
        numbers = self.numbers
        return numbers.rows(is_kept) if isinstance(numbers, Entries) else numbers[is_kept]

    def fingerprint(self) -> str:
        """That of the matrix, if there could be one. It labels stored state, so must not move."""
        if not isinstance(self.numbers, Entries):
            return digest(self.clients, self.sites, self.numbers)
        if len(self.clients) * len(self.sites) > MOST_CELLS:
            return digest(self.clients, self.sites, *self.numbers[1:])
        return digest_of(itertools.chain([self.clients, self.sites], self.numbers.dense_rows()))


def function_of(parts: Sequence[Numbers]) -> SetFunction:
    """Of these clients' benefits together."""
    if len(matrices := [one for one in parts if not isinstance(one, Entries)]) == len(parts):
        return FacilityLocation(np.vstack(matrices) if parts[1:] else matrices[0])
    whole = Entries.stacked([one if isinstance(one, Entries) else Entries.of(one) for one in parts])
    if whole.shape[0] * whole.shape[1] <= max(SMALL_CELLS, len(whole.values) / FULL_SHARE):
        return FacilityLocation(whole.dense())
    return SparseFacilityLocation(whole)


def require_room(cells: int, path: Path) -> None:
    require_at_most(MOST_CELLS, cells, "pairs of a client and a site", path)


def negative(row: Row, column: int, quantity: Quantity) -> InputError:
    remedy = {
        "benefit": "If these are costs or distances, subtract each from the largest",
        "distance": "Leave the cell empty where there is no way",
    }[quantity]
    place = f"{row.place}, column {column + 1}"
    remedy += f"; if it marks a gap, set missing = [{row.number(column):g}]"
    return InputError(place, f"a {quantity} cannot be negative", remedy)
