"""The rows of a table with a column for each site, gathered block by block."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from agentd.errors import InputError
from agentd.formats.spool import Spool
from agentd.formats.tables import columns
from agentd.formats.tables.bulk import Batch
from agentd.formats.tables.matrix import Matrix
from agentd.formats.tables.rows import Row
from agentd.maths.arrays import Floats
from agentd.workloads.facility.headers import LONG_KEYS, Quantity
from agentd.workloads.facility.pairs import (
    BLOCK_NUMBERS,
    Block,
    negative,
    require_room,
)
from agentd.workloads.facility.weights import keep_weight

# A table with a row for each pair has few columns.
WIDEST_LONG_FORM = 12
FIRST_ROWS = 20_000


class WideRows:
    def __init__(
        self, header: Row, matrix: Matrix, quantity: Quantity, label: int | None, weight: int | None
    ) -> None:
        self.matrix = matrix
        self.clients: list[str] = []
        self.weights: dict[str, float] = {}
        self._header = header
        self._quantity = quantity
        self._label = label
        self._weight = weight
        self._spool = Spool()
        self._blocks: list[tuple[slice, list[int], Callable[[], Floats]]] = []
        """Each with the columns that it has, since one may later turn out to hold remarks."""

    def add(self, rows: Iterable[Row]) -> None:
        clients, matrix, label = self.clients, self.matrix, self._label
        if label is not None and not clients and len(self._header.cells) <= WIDEST_LONG_FORM:
            # The wrong form explains whatever else is wrong.
            first, rows = columns.peek(iter(rows), FIRST_ROWS)
            refuse_long_form(self._header, [row.cells[label] for row in first])
        for row in rows:
            clients.append(str(len(clients)) if label is None else row.name(label, "client"))
            if self._weight is not None:
                keep_weight(self.weights, clients[-1], row, self._weight)
            if (is_negative := matrix.add(row) < 0).any():
                raise negative(row, matrix.columns[is_negative.argmax()], self._quantity)
            self._make_room()

    def add_plain(self, batch: Batch) -> bool:
        names = None if self._label is None else batch.names(self._label)
        if self._label is not None and names is None:
            return False
        weights = None if self._weight is None else batch.numbers([self._weight])
        if self._weight is not None and (weights is None or np.isnan(weights).any()):
            return False
        if not (added := self.matrix.add_plain(batch)):
            return False
        names = names or [str(len(self.clients) + n) for n in range(added)]
        self.clients += names
        if weights is not None:
            self.weights.update(zip(names, weights[:, 0].tolist(), strict=True))
        self._make_room()
        return True

    def close_block(self) -> None:
        clients = slice(self._blocks[-1][0].stop if self._blocks else 0, len(self.clients))
        self._blocks.append((clients, self.matrix.columns, self._spool.keep(self.matrix.take())))

    def blocks(self, kept: Sequence[int], if_missing: float) -> list[Block]:
        def read(present: list[int], stored: Callable[[], Floats]) -> Floats:
            values = stored() if len(kept) == len(present) else stored()[:, np.isin(present, kept)]
            return (
                np.where(gaps, if_missing, values) if (gaps := np.isnan(values)).any() else values
            )

        return [
            Block(clients, partial(read, present, stored))
            for clients, present, stored in self._blocks
        ]

    def column(self, column: int) -> Floats:
        parts = [read()[:, present.index(column)].copy() for _, present, read in self._blocks]
        return np.concatenate(parts)

    def _make_room(self) -> None:
        require_room(len(self.clients) * len(self.matrix.columns), self._header.path)
        if self.matrix.size >= BLOCK_NUMBERS:
            self.close_block()


def refuse_long_form(header: Row, clients: Sequence[str]) -> None:
    if 2 < len(header.cells) <= WIDEST_LONG_FORM and 2 * len({*clients}) <= len(clients) > 2:
        remedy = f"For a row for each pair, set {LONG_KEYS} to some of {header.titles()}"
        raise InputError(header.place, "its clients are on several rows each", remedy)
