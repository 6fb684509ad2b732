"""A benefit or a distance for each client and site, from a table in wide or long form."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing
from agentd.formats.notes import leave_note
from agentd.formats.tables import bulk, columns
from agentd.formats.tables.codes import ends_of, is_usual_code, likely_codes
from agentd.formats.tables.filters import NO_FILTERS, Filters
from agentd.formats.tables.names import near_misses, note_lookalikes
from agentd.formats.tables.table import open_table
from agentd.maths.sparse_facility import Entries
from agentd.workloads.facility import headers
from agentd.workloads.facility.headers import Columns, Quantity
from agentd.workloads.facility.long import read_long
from agentd.workloads.facility.pairs import IF_MISSING, Numbers, Pairs, require_room
from agentd.workloads.facility.wide import read_wide


def read_pairs(
    path: Path,
    catalogue: tuple[str, ...] | None = None,
    quantity: Quantity = "benefit",
    given: Columns = Columns(),  # noqa: B008 (it is immutable)
    filters: Filters = NO_FILTERS,
) -> Pairs:
    """With a catalogue, the result has its sites, in its order."""
    heading = given.client if isinstance(given.client, str) else "client"
    table, text = open_table(path, heading, filters=filters)
    header, rows = headers.headed(*table, given)
    sample, rows = columns.peek(filters.kept(header, rows), headers.SAMPLE_ROWS)
    batches: Iterable[bulk.Batch] = [bulk.Batch(lambda: rows)]
    if text and sample and not filters.where:
        batches = bulk.batches(header, sample[0], text, filters)
    if roles := headers.long_roles(header, sample, quantity, given, filters):
        pairs = read_long(header, batches, quantity, roles)
    else:
        pairs = read_wide(header, sample, batches, quantity, given, filters)
    note_lookalikes(pairs.clients, path)
    note_lookalikes(pairs.sites, path)
    # Only a large number can be one, since a negative one is refused.
    is_suspect = filters.missing is None and is_usual_code(code := pairs.largest())
    if is_suspect and code in likely_codes([np.concatenate([*map(ends_of, pairs.values())])]):
        remedy = "If it marks a gap, list it in missing"
        leave_note(path, f"{code:.12g} lies far above every other {quantity}. {remedy}")
    if catalogue is None and not pairs.clients:
        raise InputError(path, "there is no client", "Add rows below the header")
    return pairs if catalogue is None else _with_sites(pairs, catalogue, quantity, path)


def _with_sites(pairs: Pairs, catalogue: tuple[str, ...], quantity: Quantity, path: Path) -> Pairs:
    column = {site: number for number, site in enumerate(catalogue)}
    if strays := [site for site in pairs.sites if site not in column]:
        alike = near_misses(strays, catalogue)
        remedy = f"Spell {alike} alike" if alike else "Add those sites to it"
        raise InputError(path, f"the catalogue lacks {listing(strays)}", remedy)
    places = np.array([column[site] for site in pairs.sites], np.int64)
    if not isinstance(pairs.blocks[0].read(), Entries):
        require_room(len(pairs.clients) * len(catalogue), path)

    def move(numbers: Numbers, _: slice) -> Numbers:
        shape = numbers.shape[0], len(catalogue)
        if isinstance(numbers, Entries):
            return numbers._replace(shape=shape, sites=places[numbers.sites])
        whole = np.full(shape, IF_MISSING[quantity])
        whole[:, places] = numbers
        return whole

    return pairs.changed(move)._replace(sites=catalogue)
