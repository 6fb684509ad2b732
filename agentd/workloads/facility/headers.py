"""What the first rows of a table of clients and sites tell: its header, form and columns."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from agentd.errors import InputError
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import (
    Column,
    has_word_above_data,
    is_numbered,
    is_word,
    locate,
    note_passed_over,
    peek,
    without_index,
)
from agentd.formats.tables.filters import Filters
from agentd.formats.tables.numerals import is_measurement, is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import Table, header_above

Quantity = Literal["benefit", "distance"]

CLIENT_HEADERS = frozenset({"", "client", "clients", "id", "name", "index"})
LONG_KEYS = "client_column, site_column and value_column"
SAMPLE_ROWS = 50

_LIKE_SITE = re.compile(r"site|store|facilit|depot|candidate|warehouse|server|supply", re.I)
_LIKE_CLIENT = re.compile(r"client|customer|demand|user|tract|zone|household", re.I)
_LIKE_END = re.compile(rf"origin|from|source|{_LIKE_SITE.pattern}|{_LIKE_CLIENT.pattern}", re.I)
_LIKE_DISTANCE = re.compile(r"dist|cost|time|duration|length|^(km|miles|minutes|seconds)$", re.I)


class Columns(NamedTuple):
    """What the user calls them."""

    client: Column | None = None
    site: Column | None = None
    value: Column | None = None
    weight: Column | None = None

    def locate(self, header: Row, role: str) -> int | None:
        given = getattr(self, role)
        return None if given is None else locate(header, given, f"{role}_column")


class Roles(NamedTuple):
    """In a table with a row for each pair."""

    client: int
    site: int
    value: int
    weight: int | None


def headed(first: Row, rest: Iterator[Row], given: Columns) -> Table:
    """The header, which is blank if there is none, and the rows of data."""
    below, rest = peek(rest, SAMPLE_ROWS)
    if not _is_data(first, below, given):
        return first, rest
    return header_above(first, given), itertools.chain([first], rest)


def _is_data(first: Row, below: Sequence[Row], given: Columns) -> bool:
    if first.dialect.has_header is not None:
        return not first.dialect.has_header
    corner, numbers = first.cells[0], [cell for cell in first.cells if is_number(cell)]
    if not numbers or corner.lower() in CLIENT_HEADERS or has_word_above_data(first, below):
        return False
    # Sites may have whole numbers for names, but not twice, nor beside the like of c1 above c2.
    stems = {corner.rstrip("0123456789"), *(row.cells[0].rstrip("0123456789") for row in below)}
    return (
        any(map(is_measurement, first.cells))
        or len(set(numbers)) < len(numbers)
        or (corner[-1].isdigit() and len(stems) == 1)
        or is_numbered(given)
        or any(
            is_word(first, n) and is_word(row, n) for row in below for n in range(1, len(row.cells))
        )
    )


def long_roles(
    header: Row, sample: Sequence[Row], quantity: Quantity, given: Columns, filters: Filters
) -> Roles | None:
    """None for a table with a column for each site."""
    chosen, tested = filters.chosen(header), filters.tested(header)
    free = [n for n in without_index(header) if n not in tested] if chosen is None else chosen
    signs = {"site", "benefit"} if quantity == "benefit" else {"site"}
    if not (given.site or given.value or signs <= {cell.lower() for cell in header.cells}):
        is_stacked = header.cells[:2] == ["", ""] and len(header.cells) == 3 and not chosen
        return _inferred(header, sample, quantity, given, range(3) if is_stacked else free)

    client = locate(header, given.client or "client", "client_column")
    site = locate(header, given.site or "site", "site_column")
    weight, value = given.locate(header, "weight"), given.locate(header, "value")
    if (
        weight is None
        and quantity == "distance"
        and (n := header.optional_column("weight")) != value
    ):
        weight = n if n in free else None
    others = [n for n in free if n not in (client, site, weight)]
    if value is None and (value := header.optional_column(quantity)) not in others:
        if len(others) != 1:
            remedy = f"Set value_column under [workload] to one of {header.titles()}"
            raise InputError(
                header.place, f"it is not clear which column has the {quantity}", remedy
            )
        value = others[0]
    assert value is not None
    if len({client, site, value, weight}) < 4:
        raise InputError(header.place, "one column has two roles", "Name another for one of them")

    unused = [n for n in others if n != value]
    if chosen and unused:
        problem = f"with a row for each pair, there is no use for {header.titles(unused)}"
        raise InputError(header.place, problem, "Remove that from columns")
    numeric = [n for n in unused if any(is_number(row.cells[n]) for row in sample)]
    remedy = "weight_column names one with the clients' weights"
    note_passed_over(header, numeric, "columns of numbers that are not used are", remedy)
    return Roles(client, site, value, weight)


def _inferred(
    header: Row, sample: Sequence[Row], quantity: Quantity, given: Columns, free: Sequence[int]
) -> Roles | None:
    """From three columns: two of names, one of which repeats or is of words, and one of numbers."""
    weight = given.locate(header, "weight")
    if len(free := [n for n in free if n != weight]) != 3 or not sample:
        return None
    numeric = [n for n in free if not any(is_word(row, n) for row in sample)]
    if not numeric:
        return None
    value = numeric[-1]
    client, site = (n for n in free if n != value)
    names = [[row.cells[n] for row in sample] for n in (client, site)]
    repeats = any(len(set(column)) < len(column) for column in names)
    is_worded = len(numeric) == 1 and (repeats or _LIKE_SITE.search(header.cells[site]))
    # Behind the row numbers of pandas, three columns of whole numbers may well be three sites.
    is_plain = client == 0 or _LIKE_END.search(header.cells[client])
    is_named = header.cells[value] and is_plain and 2 * len(set(names[0])) <= len(sample)
    if not (is_worded or is_named) or any(is_measurement(x) for one in names for x in one):
        return None
    if len(set(zip(*names, strict=True))) < len(sample):
        return None

    first, second = header.cells[client], header.cells[site]
    if (named := given.locate(header, "client")) not in (None, client, site):
        return None
    is_swapped = _LIKE_SITE.search(first) or _LIKE_CLIENT.search(second)
    if named == site or (named is None and is_swapped and not _LIKE_CLIENT.search(first)):
        client, site = site, client
    if quantity == "benefit" and _LIKE_DISTANCE.search(header.cells[value]):
        remedy = f"Give the table as distances; or, if more is better, set {LONG_KEYS}"
        raise InputError(
            header.place, f"{header.title(value)} does not sound like a benefit", remedy
        )
    roles = zip(("client", "site", quantity), map(header.title, (client, site, value)), strict=True)
    said = ", ".join(f"{title} as the {role}" for role, title in roles)
    leave_note(header.path, f"each row is read with {said}; {LONG_KEYS} name others")
    return Roles(client, site, value, weight)
