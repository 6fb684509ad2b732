"""Each client's weight, from a table of its own or from a column."""

import itertools
from pathlib import Path

import numpy as np

from agentd.errors import InputError
from agentd.formats.tables import columns
from agentd.formats.tables.names import note_lookalikes
from agentd.formats.tables.numerals import is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import read_table
from agentd.maths.arrays import Floats
from agentd.workloads.facility.headers import Columns


def read_weights(path: Path, given: Columns) -> dict[str, float]:
    """By client."""
    header, rows = read_table(path, given.weight if isinstance(given.weight, str) else "weight")
    if is_number(header.cells[-1]) and not isinstance(given.weight, str):
        header, rows = columns.blank_header(header), itertools.chain([header], rows)
    free = columns.without_index(header)
    free = free if len(free) > 1 else list(range(len(header.cells)))
    named = header.any_column(
        [given.client if isinstance(given.client, str) else "client", "client"]
    )
    client = free[0] if named is None else named
    others = [n for n in free if n != client]
    is_pair = len(others) == 1 and not given.weight
    weight = (
        others[0] if is_pair else columns.locate(header, given.weight or "weight", "weight_column")
    )
    weights: dict[str, float] = {}
    for row in rows:
        keep_weight(weights, row.name(client, "client"), row, weight)
    columns.describe(header, client=client, weight=weight)
    note_lookalikes(weights, path)
    return weights


def keep_weight(weights: dict[str, float], client: str, row: Row, column: int) -> None:
    weight = row.amount(column, "weight")
    if weights.setdefault(client, weight) != weight:
        raise InputError(row.place, f"{client} already has another weight", "Give each client one")


def in_order(weights: dict[str, float]) -> Floats:
    return np.array(list(weights.values()), float)
