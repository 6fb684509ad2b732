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
# What a pair counts as that the table leaves out.
IF_MISSING = {"benefit": 0.0, "distance": math.inf}

Numbers = Floats | Entries
Quantity = Literal["benefit", "distance"]


class Block(NamedTuple):
    """The numbers of some clients that follow each other. They may be on disk until read."""

    clients: slice
    read: Callable[[], Numbers]


class Pairs(NamedTuple):
    clients: tuple[str, ...]
    sites: tuple[str, ...]
    blocks: Sequence[Block]
    """At least one."""
    weights: Floats | None = None
    """Of the clients, if the table has them."""

    def values(self) -> Iterator[Floats]:
        return (_values(block.read()) for block in self.blocks)

    def largest(self, below: float = math.inf) -> float:
        return max(float(part.max(initial=0, where=part < below)) for part in self.values())

    def changed(self, change: Callable[[Numbers, slice], Numbers]) -> "Pairs":
        """Each block is changed whenever it is read."""

        def read(block: Block) -> Numbers:
            return change(block.read(), block.clients)

        return self._replace(blocks=[Block(x.clients, partial(read, x)) for x in self.blocks])

    def mapped(self, change: Callable[[Floats], Floats]) -> "Pairs":
        """Pairs that are not listed stay so."""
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
        """Those that have a number that is no larger."""
        is_within = np.zeros(len(self.clients), bool)
        for clients, read in self.blocks:
            if isinstance(numbers := read(), Entries):
                is_within[clients][numbers.clients[numbers.values <= reach]] = True
            else:
                is_within[clients] = (numbers <= reach).any(axis=1)
        return is_within

    def rows(self, is_kept: Mask | None = None) -> list[Numbers]:
        """Copies, so that the others can be freed. By default, of all clients."""
        kept = np.ones(len(self.clients), bool) if is_kept is None else is_kept
        blocks = [block for block in self.blocks if kept[block.clients].any()] or self.blocks[:1]
        parts = ((block.read(), kept[block.clients]) for block in blocks)
        return [x.rows(own) if isinstance(x, Entries) else x[own] for x, own in parts]

    def fingerprint(self) -> str:
        """That of the matrix, if there could be one. It labels stored state, so must not move."""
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
