"""Numbers as people write them: 1234.5, 1234,5, 1,234.5, 1.234,5 or 1 234,5."""

import math
import re
from collections.abc import Iterable
from typing import Literal

Mark = Literal[".", ",", ""]
"""A file's decimal mark. Empty when nothing in the file settles it."""

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "nil"}
    | {"missing", "mq", "-", "--", "\u2013", "\u2014", "?", ".", "\\n"}
    | {"unavailable", "unknown", "nat", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
)
# Squares and sums of anything smaller stay finite.
LARGEST_NUMBER = 1e100

_GROUP_MARKS: dict[Mark, str] = {".": ",", ",": "."}
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in _GROUP_MARKS.items()
}
_TYPOGRAPHY = str.maketrans("\u2212\xa0\u202f\u2009\u2019", "-   '")


def _meanings(cell: str) -> dict[Mark, float]:
    """What the cell means under each decimal mark that fits it."""
    cell = cell.translate(_TYPOGRAPHY)
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }


def is_number(cell: str) -> bool:
    return bool(_meanings(cell))


def is_measurement(cell: str) -> bool:
    """A number that cannot pass for a name, as 7 or 007 can."""
    return is_number(cell) and not cell.isdigit()


def decimal_mark(cells: Iterable[str]) -> Mark:
    """The mark of the first cell that only one mark fits, as with 20,5 but not 1,234."""
    for cell in cells:
        if ("." in cell or "," in cell) and len(meanings := _meanings(cell)) == 1:
            return next(iter(meanings))
    return ""


def parse_number(cell: str, mark: Mark) -> float:
    """NaN if the cell is missing. A ValueError says what else is wrong with it."""
    try:
        if "_" in cell or (mark == "," and "." in cell):
            raise ValueError
        number = float(cell)
    except ValueError:
        number = math.nan if cell.lower() in MISSING else _parse_local(cell, mark)
    if abs(number) > LARGEST_NUMBER:
        raise ValueError("is not a usable number")
    return number


def _parse_local(cell: str, mark: Mark) -> float:
    meanings = _meanings(cell)
    if not meanings:
        raise ValueError("is not a usable number")
    # 1.234 among decimal commas is as likely a slip as a thousand.
    if len(set(meanings.values())) > 1 and ("." in cell or not mark):
        raise ValueError(f"could be {meanings['.']:g} or {meanings[',']:g}")
    return meanings[mark] if mark in meanings else next(iter(meanings.values()))
