"""A table with a row for each client, and a column for each site."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.tables import columns
from agentd.formats.tables.bulk import Batch
from agentd.formats.tables.filters import Filters
from agentd.formats.tables.matrix import Matrix
from agentd.formats.tables.names import distinct_names, refuse_totals
from agentd.formats.tables.numerals import is_measurement, is_number
from agentd.formats.tables.rows import Row
from agentd.workloads.facility.headers import CLIENT_HEADERS, LONG_KEYS, Columns, Quantity
from agentd.workloads.facility.pairs import (
    IF_MISSING,
    Pairs,
)
from agentd.workloads.facility.weights import in_order
from agentd.workloads.facility.wide_rows import WideRows, refuse_long_form
from agentd.workloads.limits import MOST_ELEMENTS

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

    reader = WideRows(header, Matrix(offered, bool(chosen)), quantity, label, weight)
    for batch in batches:
        if not reader.add_plain(batch):
            reader.add(batch.rows())
    reader.close_block()
    clients = reader.clients
    refuse_long_form(header, clients)
    kept = reader.matrix.columns if chosen else _sites_among(header, reader)
    numbers = {column: str(number) for number, column in enumerate(free)}
    names = [header.cells[n] for n in kept] if any(header.cells) else [numbers[n] for n in kept]
    sites = distinct_names(names, "site", header.place)
    refuse_totals([*clients[-1:], sites[-1]], header.path)
    columns.describe(header, "wide", client=label, weight=weight, sites=kept)

    named = distinct_names(clients, "client", header.path) if clients else ()
    listed = None if weight is None else in_order(reader.weights)
    return Pairs(named, sites, reader.blocks(kept, IF_MISSING[quantity]), listed)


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


def _sites_among(header: Row, reader: WideRows) -> list[int]:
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
