"""A number for each client and site, in blocks that may wait on disk until they are read."""

import contextlib
import itertools
import math
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_CELLS
from agentd.inputs.tables import Row
from agentd.maths.arrays import Floats, Ints, Mask, digest_of
from agentd.maths.sparse_facility import Entries

BLOCK_NUMBERS = 65_000
BYTES_IN_MEMORY = 2_000_000
# A pair that the table leaves out has this value.
IF_MISSING = {"benefit": 0.0, "distance": math.inf}

Numbers = Floats | Entries
Quantity = Literal["benefit", "distance"]
T = TypeVar("T", bound=np.generic)


class Spool:
    """A temporary file of arrays, so that a large table is never in memory as a whole.

    The first arrays stay in memory, and so does any that no disk takes.
    """

    def __init__(self) -> None:
        self._bytes = 0

    def keep(self, array: NDArray[T]) -> Callable[[], NDArray[T]]:
        """Store the array, and return a function that reads it back. Do not change the result."""
        start, size, dtype, shape = self._bytes, array.nbytes, array.dtype, array.shape
        self._bytes += size
        with contextlib.suppress(OSError):
            is_due = size and self._bytes > BYTES_IN_MEMORY
            if is_due and os.pwrite(self._file, np.ascontiguousarray(array).data, start) == size:
                return lambda: np.ndarray(shape, dtype, os.pread(self._file, size, start))
        return lambda: array

    @cached_property
    def _file(self) -> int:
        """Open a file with no name, which goes with the process. /tmp itself is often in memory."""
        is_own_choice = "TMPDIR" in os.environ or not os.access("/var/tmp", os.W_OK)
        with tempfile.TemporaryFile(dir=None if is_own_choice else "/var/tmp") as file:
            descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, descriptor)
        return descriptor


class Block(NamedTuple):
    """The numbers of consecutive clients, as a whole matrix or as the pairs that a table lists."""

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
