"""A benefit or a distance for each client and site, as a matrix or as rows; and weights."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from agentd.errors import InputError, listing, require_at_most
from agentd.formats.tables.numerals import is_measurement
from agentd.formats.tables.table import Row, distinct_names, is_number, read_table
from agentd.formats.tables.typos import lookalike_warning, refuse_totals
from agentd.maths.arrays import Floats
from agentd.workloads.limits import MOST_CELLS, MOST_ELEMENTS

CLIENT_HEADERS = frozenset({"", "client", "clients", "id", "name", "index"})
# A table with a row for each pair has few columns.
WIDEST_LONG_FORM = 12

Quantity = Literal["benefit", "distance"]
# What a pair counts as that the table leaves out.
_MISSING = {"benefit": 0.0, "distance": math.inf}


class Columns(NamedTuple):
    """What the user calls them."""

    client: str | None = None
    site: str | None = None
    value: str | None = None
    weight: str | None = None


class Pairs(NamedTuple):
    clients: tuple[str, ...]
    sites: tuple[str, ...]
    matrix: Floats
    notes: tuple[str, ...] = ()
    weights: Floats | None = None
    """Of the clients, if the table has them."""


def read_pairs(
    path: Path,
    catalogue: tuple[str, ...] | None = None,
    quantity: Quantity = "benefit",
    columns: Columns = Columns(),  # noqa: B008 (it is immutable)
) -> Pairs:
    """With a catalogue, the matrix has its sites, in its order."""
    header, rows = read_table(path, heading=columns.client or "client")
    signs = {"site", "benefit"} if quantity == "benefit" else {"site"}
    is_long = columns.site or columns.value or signs <= {cell.lower() for cell in header.cells}
    pairs = (_read_long if is_long else _read_wide)(header, rows, quantity, columns)
    clients, sites = pairs.clients, pairs.sites
    notes = header.dialect.notes + lookalike_warning(clients, path) + lookalike_warning(sites, path)
    pairs = pairs._replace(notes=notes + pairs.notes)
    if catalogue is None:
        if not clients:
            raise InputError(path, "there is no client", "Add rows below the header")
        return pairs

    column = {site: number for number, site in enumerate(catalogue)}
    if strays := [site for site in sites if site not in column]:
        raise InputError(path, f"the catalogue lacks {listing(strays)}", "Add those sites to it")
    _require_room(len(clients), len(catalogue), path)
    whole = np.full((len(clients), len(catalogue)), _MISSING[quantity])
    whole[:, [column[site] for site in sites]] = pairs.matrix
    return pairs._replace(sites=catalogue, matrix=whole)


def read_weights(path: Path, columns: Columns) -> dict[str, float]:
    """By client."""
    header, rows = read_table(path, heading=columns.weight or "weight")
    client = header.any_column([columns.client or "client", "client"]) or 0
    is_pair = len(header.cells) == 2 and not (columns.weight or is_number(header.cells[1 - client]))
    weight = 1 - client if is_pair else header.column(columns.weight or "weight")
    weights: dict[str, float] = {}
    for row in rows:
        _keep_weight(weights, row.name(client, "client"), row, weight)
    return weights


def _read_wide(header: Row, rest: Iterable[Row], quantity: Quantity, columns: Columns) -> Pairs:
    named = header.column(columns.client) if columns.client else header.optional_column("client")
    label, weight = named or 0, header.column(columns.weight) if columns.weight else None
    corner = header.cells[label]
    if is_number(corner) or any(map(is_measurement, header.cells)):
        remedy = f"Start with a row such as client,s1,s2 or client,site,{quantity}"
        raise InputError(header.place, "the header is missing", remedy)
    kept = [column for column in range(len(header.cells)) if column not in (label, weight)]
    sites = distinct_names([header.cells[column] for column in kept], "site", header.place)
    if len(header.cells) <= WIDEST_LONG_FORM:
        _refuse_long_form(header, rest := list(rest), label)

    clients, rows, weights = [], [], dict[str, float]()
    for row in rest:
        clients.append(row.name(label, "client"))
        _require_room(len(clients), len(sites), header.path)
        if weight is not None:
            _keep_weight(weights, clients[-1], row, weight)
        row.cells[label] = "0"  # So that the whole row is numbers.
        if ((numbers := row.numbers()) < 0).any():
            raise _negative(row, int((numbers < 0).argmax()), quantity)
        rows.append(np.where(np.isnan(numbers), _MISSING[quantity], numbers)[kept])
    refuse_totals([*clients[-1:], sites[-1]], header.path)
    is_unclear = named is None and corner.lower() not in CLIENT_HEADERS
    if clients and is_unclear and all(map(is_number, clients)):
        problem = f"column {corner!r} could hold clients' names or a site's {quantity}s"
        raise InputError(header.place, problem, "Start with a column of names headed client")
    names = distinct_names(clients, "client", header.path) if clients else ()
    matrix = np.array(rows).reshape(len(names), len(sites))
    return Pairs(names, sites, matrix, (), None if weight is None else _in_order(weights))


def _refuse_long_form(header: Row, rows: Sequence[Row], label: int) -> None:
    if len(header.cells) > 2 and 2 * len({row.cells[label] for row in rows}) <= len(rows) > 2:
        keys = "client_column, site_column and value_column"
        remedy = f"For a row for each pair, set {keys} to some of {listing(header.cells, most=16)}"
        raise InputError(header.place, "its clients are on several rows each", remedy)


def _read_long(header: Row, rest: Iterable[Row], quantity: Quantity, columns: Columns) -> Pairs:
    client_at, site_at, value_at, weight_at = at = _long_columns(header, quantity, columns)
    clients: dict[str, int] = {}
    sites: dict[str, int] = {}
    entries: dict[tuple[int, int], float] = {}
    weights: dict[str, float] = {}
    for row in rest:
        client, site = row.name(client_at, "client"), row.name(site_at, "site")
        pair = clients.setdefault(client, len(clients)), sites.setdefault(site, len(sites))
        if (number := row.number(value_at)) < 0:
            raise _negative(row, value_at, quantity)
        number = _MISSING[quantity] if math.isnan(number) else number
        if entries.setdefault(pair, number) != number:
            problem = f"{client} already has another {quantity} from {site}"
            raise InputError(row.place, problem, "Keep one row for each pair")
        if weight_at is not None:
            _keep_weight(weights, client, row, weight_at)

    _require_room(len(clients), len(sites), header.path)
    matrix = np.full((len(clients), len(sites)), _MISSING[quantity])
    for pair, number in entries.items():
        matrix[pair] = number
    unused = [cell for n, cell in enumerate(header.cells) if cell and n not in at]
    note = f"{header.path}: these columns are not used: {listing(unused)}"
    notes = (note,) if unused and quantity == "distance" else ()
    listed = None if weight_at is None else _in_order(weights)
    return Pairs(tuple(clients), tuple(sites), matrix, notes, listed)


def _long_columns(
    header: Row, quantity: Quantity, columns: Columns
) -> tuple[int, int, int, int | None]:
    client, site = header.column(columns.client or "client"), header.column(columns.site or "site")
    weight = header.column(columns.weight) if columns.weight else None
    if weight is None and quantity == "distance" and columns.value != "weight":
        weight = header.optional_column("weight")
    others = [n for n in range(len(header.cells)) if n not in (client, site, weight)]
    value = header.column(columns.value) if columns.value else header.optional_column(quantity)
    if value is None and len(others) != 1:
        remedy = f"Set value_column under [workload] to one of {listing(header.cells, most=16)}"
        raise InputError(header.place, f"it is not clear which column has the {quantity}", remedy)
    value = others[0] if value is None else value
    if len({client, site, value, weight}) < 4:
        raise InputError(header.place, "one column has two roles", "Name another for one of them")
    return client, site, value, weight


def _keep_weight(weights: dict[str, float], client: str, row: Row, column: int) -> None:
    weight = row.amount(column, "weight")
    if weights.setdefault(client, weight) != weight:
        raise InputError(row.place, f"{client} already has another weight", "Give each client one")


def _in_order(weights: dict[str, float]) -> Floats:
    return np.array(list(weights.values()), float)


def _require_room(clients: int, sites: int, path: Path) -> None:
    require_at_most(MOST_ELEMENTS, sites, "sites", path)
    require_at_most(MOST_CELLS, clients * sites, "pairs of a client and a site", path)


def _negative(row: Row, column: int, quantity: Quantity) -> InputError:
    remedy = {
        "benefit": "If these are costs or distances, subtract each from the largest",
        "distance": "Leave the cell empty where there is no way",
    }[quantity]
    place = f"{row.place}, column {column + 1}"
    return InputError(place, f"a {quantity} cannot be negative", remedy)
