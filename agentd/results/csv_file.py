"""CSV files that a spreadsheet opens as data, whatever the names in them."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from agentd.files import write_atomically

CsvRow = Mapping[str, object]
FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, rows: Sequence[CsvRow]) -> None:
    write_atomically(path, csv_content(rows), durable=False)


def csv_content(rows: Sequence[CsvRow], first: Sequence[str] = ()) -> bytes:
    """The columns are `first`, and then the rows' other keys in the order of their appearance."""
    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="replace")


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"
    return as_text(value)
