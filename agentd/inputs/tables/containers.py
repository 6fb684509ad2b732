"""Files that are not text, as rows of text: Parquet, spreadsheets, and through `arrays` arrays."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agentd.errors import InputError, listing, require_at_most, suggestion
from agentd.inputs.binary import MATLAB, NPY, NPZ, PARQUET, WORKBOOK, kind_of, reading
from agentd.inputs.names import composed
from agentd.inputs.notes import leave_note
from agentd.inputs.options import Options
from agentd.inputs.tables.arrays import Records, read_arrays
from agentd.inputs.tables.dialect import Dialect
from agentd.inputs.text import MOST_BYTES

BATCH_CELLS = 200_000
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_records(raw: bytes, path: Path, options: Options) -> tuple[Dialect, Iterator[list[str]]]:
    kind = kind_of(raw)
    assert kind
    if kind not in (NPY, NPZ, MATLAB, PARQUET):
        raise InputError(path, f"this is {kind.name}, not text", kind.remedy)
    options.refuse(["skip", "decimal", "header"], path, kind.name)
    options.refuse(["sheet"] if kind in (NPY, PARQUET) else [], path, kind.name)
    is_parquet = kind is PARQUET
    name, width, has_header, rows = (
        _read_parquet(raw, path) if is_parquet else read_arrays(raw, path, kind, options.sheet)
    )
    return Dialect(options, width=width, container=name, has_header=has_header), rows


def _read_parquet(raw: bytes, path: Path) -> Records:
    """The index of pandas comes first, as it does in CSV."""
    with reading(path, PARQUET):
        from pyarrow import parquet

        file = parquet.ParquetFile(io.BytesIO(raw))
        names = file.schema_arrow.names
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda n: names[n] not in index)
    require_at_most(MOST_BYTES, file.metadata.num_rows * len(names), "cells", path)

    def rows() -> Iterator[list[str]]:
        yield ["" if names[n].startswith("__index_level_") else composed(names[n]) for n in order]
        batches = file.iter_batches(BATCH_CELLS // len(names) + 1, use_threads=False)
        while True:
            with reading(path, PARQUET):
                if (batch := next(batches, None)) is None:
                    return
                columns = [_cells(batch.column(n)) for n in order]
            yield from map(list, zip(*columns, strict=True))

    return PARQUET.name, len(names), True, rows()


def _cells(column: Any) -> list[str]:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.int64()).to_pylist()
        return ["" if n is None else repr(n / _PER_SECOND[kind.unit]) for n in ticks]
    if pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp(kind.unit))  # In UTC, which needs no table of zones.
    if not pa.types.is_nested(kind):
        column = column.cast(pa.string())
    return ["" if cell is None else composed(str(cell).strip()) for cell in column.to_pylist()]


def read_sheet(raw: bytes, path: Path, wanted: str | None) -> tuple[str, str]:
    """Return what it is, and its rows as CSV, since a sheet may have titles as text may."""
    with reading(path, WORKBOOK):
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                path, f"it has no sheet {wanted!r}", suggestion(wanted, book.sheet_names)
            )
        shown = [
            one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible
        ]
        sheets = (book.get_sheet_by_name(name) for name in ([wanted] if wanted else shown))
        if not (filled := [sheet for sheet in sheets if sheet.height]):
            return WORKBOOK.name, ""
        rows, name = filled[0].to_python(), filled[0].name
        above = filled[0].start[0] if filled[0].start else 0
    if others := listing(sheet.name for sheet in filled[1:]):
        leave_note(path, f"the sheet {name!r} is read, and not {others}; sheet names another")
    text = io.StringIO()
    text.write("\n" * above)  # So that a line has its row's number.
    csv.writer(text, lineterminator="\n").writerows(map(_sheet_cell, row) for row in rows)
    return f"the sheet {name!r} of {WORKBOOK.name}", text.getvalue()


def _sheet_cell(value: object) -> str:
    """A spreadsheet has no whole numbers, and a name 7 must stay 7."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
