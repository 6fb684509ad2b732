"""Parquet files, as rows of text."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agentd.errors import require_at_most
from agentd.formats.binary import PARQUET, reading
from agentd.formats.tables.dialect import Dialect
from agentd.formats.text import MOST_BYTES

BATCH_CELLS = 200_000
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(raw: bytes, path: Path) -> tuple[Dialect, Iterator[list[str]]]:
    """The index of pandas comes first, as it does in CSV."""
    with reading(path, PARQUET):
        from pyarrow import parquet

        file = parquet.ParquetFile(io.BytesIO(raw))
        names = file.schema_arrow.names
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda n: names[n] not in index)
    require_at_most(MOST_BYTES, file.metadata.num_rows * len(names), "cells", path)

    def rows() -> Iterator[list[str]]:
        yield ["" if names[n].startswith("__index_level_") else names[n] for n in order]
        batches = file.iter_batches(BATCH_CELLS // len(names) + 1, use_threads=False)
        while True:
            with reading(path, PARQUET):
                if (batch := next(batches, None)) is None:
                    return
                columns = [_cells(batch.column(n)) for n in order]
            yield from map(list, zip(*columns, strict=True))

    return Dialect(",", ".", len(names), container=PARQUET.name, has_header=True), rows()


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
    return ["" if cell is None else str(cell).strip() for cell in column.to_pylist()]
