"""A table with a row for each client, and a column for each site."""

from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from agentd.errors import require_at_most
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.lists import keep_weight
from agentd.inputs.names import distinct_names, refuse_totals
from agentd.inputs.pairs import blocks
from agentd.inputs.pairs.blocks import BLOCK_NUMBERS, Block, Pairs, Quantity, Spool
from agentd.inputs.pairs.long import WEIGHT
from agentd.inputs.tables import Header, RoleChoices, Row, Table, is_measurement, is_number, is_word
from agentd.inputs.tables.bulk import Batch, batches
from agentd.maths.arrays import Floats

# A table with a row for each pair has few columns.
WIDEST_LONG_FORM = 12
# A column is no site's if its least number is so many times the largest of most others.
OUTLIER_FACTOR = 10
_PLACE = "lat|latitude|lon|lng|longitude"
_VALUE = "benefit|distance|cost|km|miles|minutes|seconds|time|score|value"


def read_wide(table: Table, quantity: Quantity) -> Pairs:
    header = table.header
    weight, client = header.find("weight"), _find_client(header, quantity)
    columns = header.measured("site", _PLACE, lambda _: _if_long(header))
    require_at_most(MOST_ELEMENTS, len(columns), "sites", table.path)
    _refuse_odd(header, header.like(WEIGHT, columns), header.like(_VALUE, columns))
    header.settle("wide")

    reader = _WideReader(table.path, quantity, client, weight, columns)
    for batch, rows in batches(table):
        if not (batch and reader.add_plain(batch)):
            reader.add(rows)
    reader.close_block()
    if 2 * len({*(clients := reader.clients)}) <= len(clients) > 0 and _if_long(header):
        raise header.ask("its clients are on several rows each", _if_long(header))
    # A population lies far above all benefits, under any name but the likes of s1 and a.
    usual = np.sort(reader.highs)[max(len(columns) - 3, 0)]
    high = np.compress(reader.lows > OUTLIER_FACTOR * max(usual, 5), columns).tolist()
    if quantity == "benefit" and usual and clients[1:]:
        _refuse_odd(header, header.like(r"\D{3,}|x|y", high), [])
    sites = distinct_names(header.names_of(columns), "site", header.place)
    refuse_totals([*clients[-1:], sites[-1]], table.path)
    named = distinct_names(clients, "client", table.path) if clients else ()
    listed = None if weight is None else np.array([*reader.weights.values()], float)
    return Pairs(named, sites, reader.blocks, listed)


def _find_client(header: Header, quantity: Quantity) -> int | None:
    """Find the column of the clients' names, or None if every column is a site's."""
    if (named := header.find("client", "client")) is not None:
        return named
    unused, sample = header.unused(), header.sample
    if unused and any(is_word(row, unused[0]) for row in sample[:1]):
        return header.give("client", unused[0])
    if header.is_written and header.like(r"|clients|id|name|index|Unnamed: 0|\.\.\.1", [0]):
        return header.give("client", 0)
    cells = [row.cells[0] for row in sample]
    if 0 not in unused or 0 in header.chosen or any(map(is_measurement, cells)):
        return None
    if header.chosen or not all(is_number(cell) or not cell for cell in cells):
        return header.give("client", 0) if header.is_written or not header.chosen else None
    is_paired = len(unused) == 3 and all(row.cells[1].isdecimal() for row in sample)
    if header.is_written or is_paired or (len(sample) > 3 and header.goes_one_way(0)):
        choices = header.each("client", [0]) | {"If it is a site": {"columns": unused}}
        problem = f"{header.titles([0])} could hold clients' names or a site's {quantity}s"
        raise header.ask(problem, choices | _if_long(header))
    return None


def _refuse_odd(header: Header, weights: list[int], values: list[int]) -> None:
    """Ask about columns that are more like clients' weights, or like the values of pairs."""
    if (odd := weights + values) and (sites := header.roles["sites"])[1:] and not header.chosen:
        choices = header.each("weight", weights) | (_if_long(header) if values else {})
        choices["To pass it over"] = {"columns": sorted({*sites} - {*odd})}
        choices["If it is a site"] = {"columns": sites}
        raise header.ask(f"{header.titles(odd)} does not look like a site", choices)


def _if_long(header: Header) -> RoleChoices:
    """Offer the first two columns as a pair, in either order, and the last number as its value."""
    cells = header.sample[0].cells if header.sample else []
    value = max((n for n, cell in enumerate(cells) if is_number(cell)), default=-1)
    is_indexed = len(cells) > 3 and header.is_written and not header.cells[0]
    pair = [n for n in range(is_indexed, len(cells)) if n != value][:2]
    orders = [pair, pair[::-1]] if value >= 0 and 3 <= len(cells) <= WIDEST_LONG_FORM else []
    case, roles = "If each row is a pair, with its client in", {"value": value}
    return {f"{case} {header.titles([a])}": {"client": a, "site": b, **roles} for a, b in orders}


class _WideReader:
    def __init__(
        self,
        path: Path,
        quantity: Quantity,
        client: int | None,
        weight: int | None,
        sites: list[int],
    ) -> None:
        self.clients: list[str] = []
        self.weights: dict[str, float] = {}
        self.blocks: list[Block] = []
        self.lows, self.highs = np.full(len(sites), np.inf), np.zeros(len(sites))
        self._path, self._quantity = path, quantity
        self._client, self._weight, self._columns = client, weight, sites
        self._spool, self._values = Spool(), array("d")

    def add(self, rows: Iterable[Row]) -> None:
        for row in rows:
            at = self._client
            name = str(len(self.clients)) if at is None else row.name(at, "client")
            if self._weight is not None:
                keep_weight(self.weights, name, row, self._weight)
            if (is_negative := (numbers := row.numbers(self._columns)) < 0).any():
                raise blocks.negative(row, self._columns[is_negative.argmax()], self._quantity)
            self._keep([name], numbers)

    def add_plain(self, batch: Batch) -> bool:
        counted = map(str, range(len(self.clients), len(self.clients) + len(batch.lines)))
        names = list(counted) if self._client is None else batch.names(self._client)
        if names is None or (numbers := batch.numbers(self._columns)) is None:
            return False
        if self._weight is not None:
            if (weights := batch.numbers([self._weight])) is None or np.isnan(weights).any():
                return False
            self.weights.update(zip(names, weights[:, 0].tolist(), strict=True))
        self._keep(names, numbers)
        return True

    def close_block(self) -> None:
        values = np.frombuffer(self._values).reshape(-1, len(self._columns))
        self._values = array("d")
        values[np.isnan(values)] = blocks.IF_MISSING[self._quantity]
        self.lows = np.minimum(self.lows, values.min(axis=0, initial=np.inf))
        self.highs = np.maximum(self.highs, values.max(axis=0, initial=0))
        clients = slice(len(self.clients) - len(values), len(self.clients))
        self.blocks.append(Block(clients, self._spool.keep(values)))

    def _keep(self, clients: list[str], numbers: Floats) -> None:
        self.clients += clients
        self._values.frombytes(numbers.ravel().view(np.uint8).data)
        blocks.require_room(len(self.clients) * len(self._columns), self._path)
        if len(self._values) >= BLOCK_NUMBERS:
            self.close_block()
