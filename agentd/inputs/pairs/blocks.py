"""A number for each client and site: a whole matrix, or the pairs that a table lists."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_CELLS
from agentd.inputs.tables import Row
from agentd.maths.arrays import Floats, Ints, Mask, digest_of
from agentd.maths.sparse_facility import Entries

BLOCK_NUMBERS = 65_000
# A pair that the table leaves out has this value.
IF_MISSING = {"benefit": 0.0, "distance": math.inf}

Numbers = Floats | Entries
Quantity = Literal["benefit", "distance"]


class Block(NamedTuple):
    """The numbers of consecutive clients. They may be on disk until they are read."""

    clients: slice
    read: Callable[[], Numbers]


class Pairs(NamedTuple):
    clients: tuple[str, ...]
    sites: tuple[str, ...]
    blocks: Sequence[Block]
    """There is at least one block."""
    weights: Floats | None = None
    """These are the clients' weights, if the table has them."""

    def values(self) -> Iterator[Floats]:
        return (_values(block.read()) for block in self.blocks)

    def largest(self, below: float = math.inf) -> float:
        return max(float(part.max(initial=0, where=part < below)) for part in self.values())

    def changed(self, change: Callable[[Numbers, slice], Numbers]) -> "Pairs":
        """The change is applied to each block whenever that is read."""

        def read(block: Block) -> Numbers:
            return change(block.read(), block.clients)

        blocks = [Block(block.clients, partial(read, block)) for block in self.blocks]
        return self._replace(blocks=blocks)

    def mapped(self, change: Callable[[Floats], Floats]) -> "Pairs":
        """Change the values of the listed pairs. The others stay unlisted."""
        return self.changed(lambda numbers, _: _with_values(numbers, change(_values(numbers))))

    def weighed(self) -> "Pairs":
        if (weights := self.weights) is None:
            return self

        def weigh(numbers: Numbers, clients: slice) -> Numbers:
            own = weights[clients]
            each = own[numbers.clients] if isinstance(numbers, Entries) else own[:, None]
            return _with_values(numbers, _values(numbers) * each)

        return self.changed(weigh)

    def clients_within(self, reach: float) -> Mask:
        """Mark the clients that have a number no larger than `reach`."""
        is_within = np.zeros(len(self.clients), bool)
        for clients, read in self.blocks:
            if isinstance(numbers := read(), Entries):
                is_within[clients][numbers.clients[numbers.values <= reach]] = True
            else:
                is_within[clients] = (numbers <= reach).any(axis=1)
        return is_within

    def rows(self, is_kept: Mask | None = None) -> list[Numbers]:
        """Copy the rows of the kept clients, or of all, so that the other rows can be freed."""
        kept = np.ones(len(self.clients), bool) if is_kept is None else is_kept
        blocks = [block for block in self.blocks if kept[block.clients].any()] or self.blocks[:1]
        parts = ((block.read(), kept[block.clients]) for block in blocks)
        return [part.rows(own) if isinstance(part, Entries) else part[own] for part, own in parts]

    def fingerprint(self) -> str:
        """Digest the dense matrix, if one would fit. Stored state needs this to stay the same."""
        return digest_of(itertools.chain([self.clients, self.sites], self._arrays()))

    def _arrays(self) -> Iterator[Floats | Ints]:
        could_be_dense = len(self.clients) * len(self.sites) <= MOST_CELLS
        for clients, read in self.blocks:
            if not isinstance(numbers := read(), Entries):
                yield numbers
            elif could_be_dense:
                yield from numbers.dense_rows()
            else:
                owners, bits = numbers.clients + clients.start, numbers.values.view(np.int64)
                yield np.column_stack([owners, numbers.sites, bits])


def _values(numbers: Numbers) -> Floats:
    return numbers.values if isinstance(numbers, Entries) else numbers


def _with_values(numbers: Numbers, values: Floats) -> Numbers:
    return numbers._replace(values=values) if isinstance(numbers, Entries) else values


def require_room(cells: int, path: Path) -> None:
    require_at_most(MOST_CELLS, cells, "pairs of a client and a site", path)


def negative(row: Row, column: int, quantity: Quantity) -> InputError:
    remedy = {
        "benefit": "If these are costs or distances, subtract each from the largest",
        "distance": "Leave the cell empty where there is no way",
    }[quantity]
    cases = {"If it marks a gap": row.dialect.options.also_missing(row.number(column))}
    return row.complaint(column, f"is negative, which a {quantity} cannot be", remedy, cases)
