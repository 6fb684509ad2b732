"""A benefit or a distance for each client and site, from a table in wide or long form."""

import math
from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing, require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.tables import columns
from agentd.formats.tables.codes import is_usual_code, likely_codes
from agentd.formats.tables.filters import NO_FILTERS, Filters
from agentd.formats.tables.names import near_misses, note_lookalikes
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import read_table
from agentd.maths.arrays import Floats
from agentd.maths.sparse_facility import Entries
from agentd.workloads.facility import headers
from agentd.workloads.facility.headers import Columns, Quantity, Roles
from agentd.workloads.facility.pairs import IF_MISSING, Pairs, negative, require_room
from agentd.workloads.facility.weights import in_order, keep_weight
from agentd.workloads.facility.wide import read_wide
from agentd.workloads.limits import MOST_ELEMENTS


def read_pairs(
    path: Path,
    catalogue: tuple[str, ...] | None = None,
    quantity: Quantity = "benefit",
    given: Columns = Columns(),  # noqa: B008 (it is immutable)
    filters: Filters = NO_FILTERS,
) -> Pairs:
    """With a catalogue, the result has its sites, in its order."""
    heading = given.client if isinstance(given.client, str) else "client"
    header, rows = headers.headed(*read_table(path, heading, filters=filters), given)
    sample, rows = columns.peek(filters.kept(header, rows), headers.SAMPLE_ROWS)
    if roles := headers.long_roles(header, sample, quantity, given, filters):
        pairs = _read_long(header, rows, quantity, roles)
    else:
        pairs = read_wide(header, sample, rows, quantity, given, filters)
    note_lookalikes(pairs.clients, path)
    note_lookalikes(pairs.sites, path)
    # Only a large number can be one, since a negative one is refused.
    is_suspect = filters.missing is None and is_usual_code(code := _largest(pairs.values))
    if is_suspect and code in likely_codes([pairs.values.ravel()]):
        remedy = "If it marks a gap, list it in missing"
        leave_note(path, f"{code:.12g} lies far above every other {quantity}. {remedy}")
    if catalogue is None and not pairs.clients:
        raise InputError(path, "there is no client", "Add rows below the header")
    return pairs if catalogue is None else _with_sites(pairs, catalogue, quantity, path)


def _largest(values: Floats) -> float:
    return float(values.max(initial=0, where=np.isfinite(values)))


def _with_sites(pairs: Pairs, catalogue: tuple[str, ...], quantity: Quantity, path: Path) -> Pairs:
    column = {site: number for number, site in enumerate(catalogue)}
    if strays := [site for site in pairs.sites if site not in column]:
        alike = near_misses(strays, catalogue)
        remedy = f"Spell {alike} alike" if alike else "Add those sites to it"
        raise InputError(path, f"the catalogue lacks {listing(strays)}", remedy)
    places = np.array([column[site] for site in pairs.sites], np.int64)
    shape = len(pairs.clients), len(catalogue)
    if isinstance(entries := pairs.numbers, Entries):
        moved = entries._replace(shape=shape, sites=places[entries.sites])
        return pairs._replace(sites=catalogue, numbers=moved)
    require_room(shape[0] * shape[1], path)
    whole = np.full(shape, IF_MISSING[quantity])
    whole[:, places] = pairs.numbers
    return pairs._replace(sites=catalogue, numbers=whole)


def _read_long(header: Row, rest: Iterable[Row], quantity: Quantity, at: Roles) -> Pairs:
    columns.describe(
        header, "long", client=at.client, site=at.site, weight=at.weight, **{quantity: at.value}
    )
    clients: dict[str, int] = {}
    sites: dict[str, int] = {}
    weights: dict[str, float] = {}
    client_of, site_of, values, lines = array("q"), array("q"), array("d"), array("q")
    for row in rest:
        client = row.name(at.client, "client")
        client_of.append(clients.setdefault(client, len(clients)))
        site_of.append(sites.setdefault(row.name(at.site, "site"), len(sites)))
        if (number := row.number(at.value)) < 0:
            raise negative(row, at.value, quantity)
        values.append(IF_MISSING[quantity] if math.isnan(number) else number)
        lines.append(row.line)
        if at.weight is not None:
            keep_weight(weights, client, row, at.weight)
    require_at_most(MOST_ELEMENTS, len(sites), "sites", header.path)

    rows, places, numbers = np.array(client_of), np.array(site_of), np.array(values)
    _, firsts, pair_of = np.unique(
        rows * len(sites) + places, return_index=True, return_inverse=True
    )
    for n in np.flatnonzero(numbers != numbers[firsts][pair_of])[:1]:
        problem = f"{[*clients][rows[n]]} already has another {quantity} from {[*sites][places[n]]}"
        remedy = "Keep one row for each pair, or choose among them with where"
        raise InputError(f"{header.path}, line {lines[n]}", problem, remedy)
    entries = Entries((len(clients), len(sites)), rows[firsts], places[firsts], numbers[firsts])
    return Pairs(
        tuple(clients), tuple(sites), entries, None if at.weight is None else in_order(weights)
    )
