"""A table with a row for each client, and a column for each site."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.spool import Spool
from agentd.formats.tables import columns
from agentd.formats.tables.bulk import Batch
from agentd.formats.tables.filters import Filters
from agentd.formats.tables.matrix import Matrix
from agentd.formats.tables.names import distinct_names, refuse_totals
from agentd.formats.tables.numerals import is_measurement, is_number
from agentd.formats.tables.rows import Row
from agentd.maths.arrays import Floats
from agentd.workloads.facility.headers import CLIENT_HEADERS, LONG_KEYS, Columns, Quantity
from agentd.workloads.facility.pairs import (
    BLOCK_NUMBERS,
    IF_MISSING,
    Block,
    Pairs,
    negative,
    require_room,
)
from agentd.workloads.facility.weights import in_order, keep_weight
from agentd.workloads.limits import MOST_ELEMENTS

# A table with a row for each pair has few columns.
WIDEST_LONG_FORM = 12
FIRST_ROWS = 20_000
_NO_SITE = re.compile(r"weights?|demand|population|pop|lat|latitude|lon|lng|longitude", re.I)


def read_wide(
    header: Row,
    sample: Sequence[Row],
    batches: Iterable[Batch],
    quantity: Quantity,
    given: Columns,
    filters: Filters,
) -> Pairs:
    chosen, weight = filters.chosen(header), given.locate(header, "weight")
    label = _client_column(header, sample, quantity, given, chosen)
    free = [n for n in columns.without_index(header) if n not in (label, weight)]
    if not (offered := filters.offered(header, (label, weight))):
        raise InputError(header.place, "no site is named", "Separate the columns with commas")
    require_at_most(MOST_ELEMENTS, len(offered), "sites", header.path)

    reader = _Reader(header, Matrix(offered, bool(chosen)), quantity, label, weight)
    for batch in batches:
        if not reader.add_plain(batch):
            reader.add(batch.rows())
    reader.close_block()
    clients = reader.clients
    _refuse_long_form(header, clients)
    kept = reader.matrix.columns if chosen else _sites_among(header, reader)
    numbers = {column: str(number) for number, column in enumerate(free)}
    names = [header.cells[n] for n in kept] if any(header.cells) else [numbers[n] for n in kept]
    sites = distinct_names(names, "site", header.place)
    refuse_totals([*clients[-1:], sites[-1]], header.path)
    columns.describe(header, "wide", client=label, weight=weight, sites=kept)

    named = distinct_names(clients, "client", header.path) if clients else ()
    listed = None if weight is None else in_order(reader.weights)
    return Pairs(named, sites, reader.blocks(kept, IF_MISSING[quantity]), listed)


class _Reader:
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
            _refuse_long_form(self._header, [row.cells[label] for row in first])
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


def _client_column(
    header: Row, sample: Sequence[Row], quantity: Quantity, given: Columns, chosen: list[int] | None
) -> int | None:
    """None if every column is a site's."""
    named = given.locate(header, "client") if given.client else header.optional_column("client")
    if named is not None:
        return named
    after = columns.without_index(header)[:1]
    first = after[0] if after and sample and columns.is_word(sample[0], after[0]) else 0
    corner, cells = header.cells[first], [row.cells[first] for row in sample]
    if not any(header.cells):
        return _bare_client_column(header, sample, chosen)
    if corner.lower() in CLIENT_HEADERS or first not in columns.without_index(header):
        return first
    if not all(map(is_number, cells)):
        if all(map(is_number, header.cells[1:])) or any(map(is_measurement, header.cells)):
            doubt = "these numbers are taken as the sites' names"
            leave_note(
                header.place, f"{doubt}; if they are {quantity}s, head the first column client"
            )
        return first
    if chosen:
        return None if first in chosen else first
    if header.dialect.container or any(map(is_measurement, cells)):
        if not columns.is_counter(corner, np.array([row.number(first) for row in sample])):
            leave_note(header.path, f"no column names the clients, so {corner} is taken for a site")
            return None
        return first
    if not sample:
        return first
    problem = f"column {corner!r} could hold clients' names or a site's {quantity}s"
    remedy = "Name it in client_column, or list the sites in columns"
    remedy += f"; for a row for each pair, set {LONG_KEYS}"
    raise InputError(header.place, problem, remedy)


def _bare_client_column(header: Row, sample: Sequence[Row], chosen: list[int] | None) -> int | None:
    cells, is_text = [row.cells[0] for row in sample], not header.dialect.container
    is_whole = all(cell.isdecimal() for row in sample for cell in row.cells[:2])
    if len(header.cells) == 3 and is_whole and is_text and not chosen:
        problem = "it has no header, and could have a row for each pair or three sites"
        remedy = f"Set {LONG_KEYS} to 1, 2 and 3; or set columns = [1, 2, 3]"
        raise InputError(header.place, problem, remedy)
    is_counted = len(cells) > 3 and columns.counts_up(cells)
    has_names = columns.is_word(sample[0], 0) or (
        is_counted and is_text and 0 not in (chosen or ())
    )
    if is_text or len(header.cells) == 3:
        said = f"each row is a client, and column {1 + has_names} is the site 0, and so on"
        leave_note(header.path, f"it has no header, so {said}")
    return 0 if has_names else None


def _sites_among(header: Row, reader: _Reader) -> list[int]:
    matrix = reader.matrix
    named = (n for n in matrix.columns if columns.is_named_as_counter(header.cells[n]))
    counters = [n for n in named if columns.is_counter(header.cells[n], reader.column(n))]
    remedy = "If those are sites, list all sites in columns"
    columns.note_passed_over(header, counters, "columns that count the rows are", remedy)
    remedy = f"For a row for each pair, set {LONG_KEYS}"
    columns.note_passed_over(header, [*matrix.texts], "columns with no number are", remedy)
    if odd := [n for n in matrix.columns if _NO_SITE.fullmatch(header.cells[n])]:
        remedy = "Set weight_column or columns if they are not"
        leave_note(header.path, f"these are taken for sites: {header.titles(odd)}. {remedy}")
    return [n for n in matrix.columns if n not in counters]


def _refuse_long_form(header: Row, clients: Sequence[str]) -> None:
    if 2 < len(header.cells) <= WIDEST_LONG_FORM and 2 * len({*clients}) <= len(clients) > 2:
        remedy = f"For a row for each pair, set {LONG_KEYS} to some of {header.titles()}"
        raise InputError(header.place, "its clients are on several rows each", remedy)
