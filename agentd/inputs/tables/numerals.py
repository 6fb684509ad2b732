"""Numbers as people write them: 1234.5, 1234,5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "nil"}
    | {"missing", "mq", "-", "--", "\u2013", "\u2014", "?", ".", "\\n"}
    | {"unavailable", "unknown", "nat", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
)
# Squares and sums of anything smaller stay finite.
LARGEST_NUMBER = 1e100

_OTHER = {".": ",", ",": "."}
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in _OTHER.items()
}
_TYPOGRAPHY = str.maketrans("\u2212\xa0\u202f\u2009\u2019", "-   '")


class Marks(NamedTuple):
    """The marks before decimals and between thousands. Each is empty unless it is certain."""

    decimal: str = "."
    thousands: str = ""


class TwoMeaningsError(ValueError):
    """The cell is the like of 1,234."""


def marks_of(cells: Iterable[str], delimiter: str, given: str | None) -> Marks:
    """Unless the mark is given, the first cell that only one fits shows it, as 20,5 does."""
    if given:
        return Marks(given, _OTHER[given])
    for cell in cells:
        if ("." in cell or "," in cell) and len(meanings := _meanings(cell)) == 1:
            # Among decimal commas, 1.234 is as likely a slip as a thousand.
            return Marks(".", ",") if "." in meanings else Marks(",")
    return Marks("") if delimiter == ";" else Marks()


def is_number(cell: str) -> bool:
    return bool(_meanings(cell))


def is_measurement(cell: str) -> bool:
    """Say whether this is a number that cannot pass for a name, as 7 or 007 can."""
    return is_number(cell) and not cell.isdigit()


def parse_number(cell: str, marks: Marks) -> float:
    """Return NaN if the cell is missing. A ValueError says what else is wrong with it."""
    try:
        if "_" in cell or (marks.decimal != "." and "." in cell):
            raise ValueError
        number = float(cell)
    except ValueError:
        number = math.nan if cell.lower() in MISSING else _parse_local(cell, marks)
    if abs(number) > LARGEST_NUMBER:
        raise ValueError("is not a usable number")
    return number


def _parse_local(cell: str, marks: Marks) -> float:
    if not (meanings := _meanings(cell)):
        raise ValueError("is not a usable number")
    if len(set(meanings.values())) == 1:
        return next(iter(meanings.values()))
    if ("." if "." in cell else ",") not in marks:
        raise TwoMeaningsError(f"could be {meanings['.']:g} or {meanings[',']:g}")
    return meanings[marks.decimal]


def _meanings(cell: str) -> dict[str, float]:
    """Return what the cell means under each decimal mark that fits it."""
    cell = cell.translate(_TYPOGRAPHY)
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }
