"""Values as text, and CSV files that a spreadsheet opens as data, whatever names are in them."""

import csv
import datetime
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

CsvRow = Mapping[str, object]
CsvTable = tuple[Iterable[str], Iterable[Iterable[object]]]
"""A table is its columns and its rows."""
FORMULA_STARTS = ("=", "+", "-", "@")


def csv_table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in (columns, *rows))
    return text.getvalue().encode(errors="replace")


def csv_content(rows: Sequence[CsvRow]) -> bytes:
    """The columns are the rows' keys, in the order of their appearance."""
    columns = dict.fromkeys(key for row in rows for key in row)
    return csv_table(columns, (map(row.get, columns) for row in rows))


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of a nested table with its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def as_text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"
    return as_text(value)
