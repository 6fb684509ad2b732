"""Which column of a trace has what."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

from agentd.errors import InputError
from agentd.formats import access_logs
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import Column, has_word_above_data, locate, without_index
from agentd.formats.tables.filters import NO_FILTERS, Filters
from agentd.formats.tables.numerals import is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.times import is_time

ROLES = "user", "file", "count", "time", "size"
Roles = dict[str, int | None]

# A row with one of these is a header, though perhaps not one that will do.
_HEADINGS = {name.casefold() for names in access_logs.NAMES.values() for name in names}
_HEADINGS |= {"name", "id", "key", "object", "host", "date", "request", "hits"}
# Names that can only mean a role, and those that may.
_SURE = {
    "user": r"user[ _.-]?(id|name)",
    "count": r"counts|(request|access)[ _.-]?count|(n|num)[ _.-]?requests|requests",
    "time": r"time[ _.-]?(stamp)?[ _.-]?([mun]?s)?|date[ _.-]?(time)?|ts",
}
_LIKELY = {
    "user": r".*(user|client|customer|visitor|viewer|subscriber).*|uid|ip|remote_addr|host",
    "count": r".*counts?|cnt|n|num|hits|views|downloads|plays|freq|frequency|weight|demand",
}


@dataclass(frozen=True)
class Columns:
    """What the user calls them, and what else the launch says of the trace."""

    user: Column | None = None
    file: Column | None = None
    count: Column | None = None
    time: Column | None = None
    size: Column | None = None
    filters: Filters = NO_FILTERS
    known_users: Container[str] = ()
    """Those in the table of reach."""
    needs_times: bool = False

    @cached_property
    def by_role(self) -> dict[str, Column | None]:
        return {role: getattr(self, role) for role in ROLES}


def is_header(first: Row, given: Columns, below: Sequence[Row] = ()) -> bool:
    if first.dialect.has_header is not None:
        return first.dialect.has_header
    cells = {cell.casefold() for cell in first.cells}
    if str(given.file or "file").casefold() in cells and not isinstance(given.file, int):
        return True
    if any(re.search(r"^[\d/]|://", cell) for cell in cells):
        return False
    is_named = any(one and not str(one).isdecimal() for one in given.by_role.values())
    return bool(_HEADINGS & cells) or is_named or has_word_above_data(first, below[:1])


def named_roles(header: Row, given: Columns, sample: Sequence[Row]) -> Roles:
    chosen = given.filters.chosen(header)
    usable = without_index(header) if chosen is None else chosen
    at: Roles = {}
    for role, name in (given.by_role | {"file": given.file or "file"}).items():
        if name is not None:
            at[role] = locate(header, name, f"{role}_column")
        else:
            usual = None if role == "size" else header.optional_column(role)
            at[role] = usual if usual in usable else None
    # With a row for each file, the counts must be somewhere.
    files = {row.cells[at["file"] or 0] for row in sample}
    is_summed = len(files) == len(sample) > 1 and at["time"] is None
    for role in ("user", "count", *["time"] * given.needs_times):
        if at[role] is None:
            free = [n for n in usable if n not in (*at.values(), *given.filters.tested(header))]
            at[role] = _by_other_name(header, role, free, given, sample, is_summed)
    return at


def _by_other_name(
    header: Row,
    role: str,
    free: Sequence[int],
    given: Columns,
    sample: Sequence[Row],
    is_summed: bool,
) -> int | None:
    """It is taken if there is no doubt, and otherwise named."""
    sure, likely = (
        [n for n in free if re.fullmatch(names.get(role, "(?!)"), header.cells[n], re.IGNORECASE)]
        for names in (_SURE, _LIKELY)
    )
    if role == "user":
        is_known = given.known_users.__contains__
        met = [n for n in free if 2 * sum(is_known(row.cells[n]) for row in sample) > len(sample)]
        # Small numbers match by chance.
        sure = [n for n in met if n in likely or not is_number(sample[0].cells[n])] or sure
        likely += [n for n in met if n not in likely]
    elif role == "count":
        numeric = [n for n in free if all(is_number(row.cells[n]) for row in sample)]
        unknown = [n for n in numeric if is_summed and header.cells[n].casefold() not in _HEADINGS]
        sure, likely = ([n for n in some if n in numeric] for some in (sure, likely or unknown))
    if len(sure) == 1:
        said = f"{header.title(sure[0])} is read as the {role}"
        leave_note(
            header.path, f"{said}; {role}_column names another, and columns can leave it out"
        )
        return sure[0]
    if (doubtful := sure or likely) and given.filters.columns is None:
        said = f"{header.titles(doubtful)} could be the {role}, and is passed over"
        leave_note(header.path, f"{said}. To use it, set {role}_column")
    return None


def numbered_roles(first: Row, blank: Row, given: Columns, below: Sequence[Row]) -> Roles:
    """For a table with no header."""
    at = {
        role: locate(blank, str(name), f"{role}_column") if str(name).isdecimal() else None
        for role, name in given.by_role.items()
    }
    if at["file"] is None:
        if not any(given.by_role[role] for role in ("user", "count")) and _has_sizes(
            [first, *below]
        ):
            at["file"] = 1
        at = _inferred(first, at, given.filters.chosen(blank), has_sizes=given.size is not None)
        said = ", ".join(f"{role}_column = {n + 1}" for role, n in at.items() if n is not None)
        leave_note(first.path, f"it has no header, and is read as with {said}")
    return at


def _inferred(row: Row, known: Roles, chosen: Sequence[int] | None, has_sizes: bool) -> Roles:
    """From a row of data: a date is the time, a path the file, and other text the user."""
    at, cells = dict(known), row.cells

    def free() -> list[int]:
        return [n for n in chosen or range(len(cells)) if n not in at.values()]

    def looks_like_time(n: int) -> bool:
        if is_number(cells[n]):
            return len(cells) > 1 and row.number(n) > 5e8
        return is_time(row, n)

    if at["time"] is None:
        # Failing that, a first column of numbers is a clock that starts anywhere.
        first = 0 if len(cells) > 2 and 0 in free() and is_number(cells[0]) else None
        at["time"] = next(filter(looks_like_time, free()), first)
    texts = [n for n in free() if cells[n] and not is_number(cells[n])] or free()[:2]
    paths = [n for n in texts if re.search(r"^/|://", cells[n])] or texts[:2][::-1]
    if at["file"] is None:
        at["file"] = next(iter(paths), None)
        if at["user"] is None:
            at["user"] = next((n for n in texts if n != at["file"]), None)
    if has_sizes and at["size"] is None:
        at["size"] = next((n for n in reversed(free()) if is_number(cells[n])), None)
    if at["file"] is None or (has_sizes and at["size"] is None):
        remedy = "Add a header, or number the columns as in file_column = 2"
        raise InputError(row.place, "it has no header, and its columns cannot be told", remedy)
    return at


def _has_sizes(rows: Sequence[Row]) -> bool:
    """Whether three numbers are a time, a file and its size, as webcachesim writes them."""
    if not all(len(row.cells) == 3 and all(map(is_number, row.cells)) for row in rows):
        return False
    files = {row.cells[1] for row in rows}
    return len(files) == len({(row.cells[1], row.cells[2]) for row in rows}) < len(rows)
