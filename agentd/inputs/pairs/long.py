"""A table with a row for each pair of a client and a site."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.lists import keep_weight
from agentd.inputs.names import require_unlike
from agentd.inputs.pairs import blocks
from agentd.inputs.pairs.blocks import BLOCK_NUMBERS, IF_MISSING, Block, Pairs, Quantity, Spool
from agentd.inputs.tables import Row, Table
from agentd.inputs.tables.bulk import Batch, batches
from agentd.maths.sparse_facility import Entries

SITES = "site", "site_id"
WEIGHT = r"(.*[ _.-])?(weights?|demand|population|pop|people|inhabitants|households)([ _(\d].*)?"
# Sorting takes up to a pass over all the rows for each block.
MOST_BLOCKS = 32
_RECORD = np.dtype([("client", "i4"), ("site", "i4"), ("value", "f8"), ("line", "i4")])

PairRecords = NDArray[np.void]


class _Roles(NamedTuple):
    client: int
    site: int
    value: int
    weight: int | None


def read_long(table: Table, quantity: Quantity) -> Pairs:
    reader = _LongReader(quantity, at := _find_roles(table, quantity))
    for batch, rows in batches(table):
        if not (batch and reader.add_plain(batch)):
            reader.add(rows)
    clients, sites = tuple(reader.clients), tuple(reader.sites)
    require_at_most(MOST_ELEMENTS, len(sites), "sites", table.path)

    for names in (clients, sites):
        require_unlike(names, table.path, table.options)

    spool, parts = Spool(), []
    for span, records in reader.by_client():
        keys = records["client"].astype(np.int64) * len(sites) + records["site"]
        _, firsts, pair_of = np.unique(keys, return_index=True, return_inverse=True)
        distinct = records[firsts]
        for client, site, _, line in records[records["value"] != distinct["value"][pair_of]][:1]:
            problem = f"{clients[client]} already has another {quantity} from {sites[site]}"
            remedy = "Keep one row for each pair, or choose among them with where"
            raise InputError(f"{table.path}, line {line}", problem, remedy)
        parts.append(Block(span, partial(_entries, spool.keep(distinct), span, len(sites))))
    weights = None if at.weight is None else np.array([*reader.weights.values()], float)
    return Pairs(clients, sites, parts, weights)


def _find_roles(table: Table, quantity: Quantity) -> _Roles:
    header = table.header
    header.find("value")
    client = header.find("client", "client", "client_id")
    if client is None or "site" not in header.roles:
        raise header.which("client" if client is None else "site", header.free())
    weight = header.find("weight", "weight", among=header.free() if quantity == "distance" else [])
    value = header.need("value", quantity, among=header.free(), noun=quantity)
    header.refuse_doubt("weight", header.like(WEIGHT, header.free()))
    header.settle("long")
    return _Roles(client, header.roles["site"][0], value, weight)


class _LongReader:
    """A reader of rows of pairs, which numbers clients and sites as they come."""

    def __init__(self, quantity: Quantity, at: _Roles) -> None:
        self.clients = defaultdict[str, int](itertools.count().__next__)
        self.sites = defaultdict[str, int](itertools.count().__next__)
        self.weights: dict[str, float] = {}
        self._quantity = quantity
        self._at = at
        self._spool = Spool()
        self._runs: list[tuple[int, int, Callable[[], PairRecords]]] = []
        """Each run of records comes with its least and its greatest client."""

    def add(self, rows: Iterable[Row]) -> None:
        records = map(self._record, rows)
        while len(some := np.fromiter(itertools.islice(records, BLOCK_NUMBERS), _RECORD)):
            self._keep(some)

    def add_plain(self, batch: Batch) -> bool:
        at = self._at
        clients, sites = batch.names(at.client), batch.names(at.site)
        numbers = batch.numbers([at.value] if at.weight is None else [at.value, at.weight])
        if clients is None or sites is None or numbers is None:
            return False
        weights = [] if at.weight is None else numbers[:, 1].tolist()
        if np.isnan(weights).any() or [*map(self.weights.setdefault, clients, weights)] != weights:
            return False
        records = np.empty(len(clients), _RECORD)
        records["client"] = list(map(self.clients.__getitem__, clients))
        records["site"] = list(map(self.sites.__getitem__, sites))
        records["value"] = np.nan_to_num(numbers[:, 0], nan=IF_MISSING[self._quantity])
        records["line"] = np.arange(len(clients)) + batch.first_line
        self._keep(records)
        return True

    def by_client(self) -> Iterator[tuple[slice, PairRecords]]:
        """Yield blocks of whole clients, each in the order of its lines."""
        counts = np.zeros(len(self.clients), np.int64)
        for *_, read in self._runs:
            np.add.at(counts, read()["client"], 1)
        size = max(BLOCK_NUMBERS, int(counts.sum()) // MOST_BLOCKS)
        cuts = np.flatnonzero(np.diff(counts.cumsum() // size)) + 1
        for start, stop in itertools.pairwise([0, *cuts.tolist(), len(counts)]):
            runs = (read() for least, most, read in self._runs if least < stop and most >= start)
            parts = [run[(start <= run["client"]) & (run["client"] < stop)] for run in runs]
            yield slice(start, stop), np.concatenate(parts or [np.empty(0, _RECORD)])

    def _record(self, row: Row) -> tuple[int, int, float, int]:
        at = self._at
        client, site = row.name(at.client, "client"), row.name(at.site, "site")
        if (number := row.number(at.value)) < 0:
            raise blocks.negative(row, at.value, self._quantity)
        if at.weight is not None:
            keep_weight(self.weights, client, row, at.weight)
        number = IF_MISSING[self._quantity] if math.isnan(number) else number
        return self.clients[client], self.sites[site], number, row.line

    def _keep(self, records: PairRecords) -> None:
        clients = records["client"]
        self._runs.append((int(clients.min()), int(clients.max()), self._spool.keep(records)))


def _entries(read: Callable[[], PairRecords], clients: slice, sites: int) -> Entries:
    records = read()
    return Entries(
        (clients.stop - clients.start, sites),
        records["client"].astype(np.int64) - clients.start,
        records["site"].astype(np.int64),
        records["value"].copy(),
    )
