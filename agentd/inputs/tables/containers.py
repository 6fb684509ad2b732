"""Files that are not text, as rows of text: Parquet, spreadsheets and arrays. None is unpickled."""

import csv
import io
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from agentd.errors import InputError, listing, require_at_most, suggestion
from agentd.inputs.binary import MATLAB, NPY, NPZ, PARQUET, WORKBOOK, Kind, kind_of, reading
from agentd.inputs.names import composed
from agentd.inputs.notes import leave_note
from agentd.inputs.options import Options
from agentd.inputs.tables.dialect import Dialect
from agentd.inputs.text import MOST_BYTES

BATCH_CELLS = 200_000
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
Array = NDArray[Any]
Records = tuple[Dialect, Iterator[list[str]]]
T = TypeVar("T")
# A compressed MATLAB file has this type for its first element, in either byte order.
_COMPRESSED = b"\x0f\0\0\0", b"\0\0\0\x0f"
_TIMES = "time", "times", "t", "timestamp", "timestamps"


def read_records(raw: bytes, path: Path, options: Options) -> Records:
    kind = kind_of(raw)
    assert kind
    if kind not in (NPY, NPZ, MATLAB, PARQUET):
        raise InputError(path, f"this is {kind.name}, not text", kind.remedy)
    options.refuse(["skip", "decimal", "header"], path, kind.name)
    options.refuse(["sheet"] if kind in (NPY, PARQUET) else [], path, kind.name)
    if kind is PARQUET:
        return _read_parquet(raw, path, options)
    return _read_arrays(raw, path, kind, options)


def _read_parquet(raw: bytes, path: Path, options: Options) -> Records:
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
                columns = [_parquet_cells(batch.column(n)) for n in order]
            yield from map(list, zip(*columns, strict=True))

    return Dialect(options, width=len(names), container=PARQUET.name, has_header=True), rows()


def _parquet_cells(column: Any) -> list[str]:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.int64()).to_pylist()
        return ["" if n is None else repr(n / _PER_SECOND[kind.unit]) for n in ticks]
    if pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp(kind.unit))  # UTC needs no table of zones.
    if not pa.types.is_nested(kind):
        column = column.cast(pa.string())
    return ["" if cell is None else composed(str(cell).strip()) for cell in column.to_pylist()]


def read_sheet(raw: bytes, path: Path, wanted: str | None) -> tuple[str, str]:
    """Describe the sheet, and return its rows as CSV, since it may have titles as text may."""
    with reading(path, WORKBOOK):
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is not None and wanted not in book.sheet_names:
            remedy = suggestion(wanted, book.sheet_names)
            raise InputError(path, f"it has no sheet {wanted!r}", remedy)
        visible = SheetVisibleEnum.Visible
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        sheets = (book.get_sheet_by_name(name) for name in ([wanted] if wanted else shown))
        if not (filled := [sheet for sheet in sheets if sheet.height]):
            return WORKBOOK.name, ""
        rows, name = filled[0].to_python(), filled[0].name
        above = filled[0].start[0] if filled[0].start else 0
    if others := listing(sheet.name for sheet in filled[1:]):
        leave_note(path, f"the sheet {name!r} is read, and not {others}; sheet names another")
    text = io.StringIO()
    text.write("\n" * above)  # Each line then has its row's number.
    csv.writer(text, lineterminator="\n").writerows(map(_sheet_cell, row) for row in rows)
    return f"the sheet {name!r} of {WORKBOOK.name}", text.getvalue()


def _sheet_cell(value: object) -> str:
    """A spreadsheet has no whole numbers, and a name 7 must stay 7."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _read_arrays(raw: bytes, path: Path, kind: Kind, options: Options) -> Records:
    """Read the one matrix, with any names and times that other arrays give it."""
    with reading(path, kind):
        arrays = _load(raw, path, kind)
    matrix = arrays.pop(name := _choose(arrays, options.sheet, path))
    if matrix.ndim > 2 or 0 in matrix.shape or matrix.dtype.kind in "Oc":
        what = f"{' × '.join(map(str, matrix.shape))} of {matrix.dtype.name}"
        raise InputError(path, f"its array is {what}", "Save a matrix of numbers, or records")
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    height, width = matrix.shape

    header, times = list(matrix.dtype.names or ()), None
    for key, other in list(arrays.items()):
        if not header and other.dtype.kind in "US" and other.size == width:
            header = _cells(arrays.pop(key).ravel())
        elif times is None and key.lower() in _TIMES and _is_vector(other, height):
            times = _cells(arrays.pop(key).ravel())
    if arrays and options.sheet is None:
        leave_note(path, f"{name} is read, and these are passed over: {listing(arrays)}")
    if times:
        header = ["time", *(header or map(str, range(width)))]
    container, width = f"{name} in {kind.name}" if name else kind.name, len(header) or width
    dialect = Dialect(options, width=width, container=container, has_header=bool(header))
    return dialect, _rows(matrix, header, times)


def _load(raw: bytes, path: Path, kind: Kind) -> dict[str, Any]:
    """Load the arrays by name. Sparse matrices stay sparse, and have `toarray`."""
    if kind is NPY:
        return {"": _without_pickle(lambda: np.load(io.BytesIO(raw), allow_pickle=False), path)}
    if kind is MATLAB:
        from scipy.io import loadmat

        _require_loadable(raw)
        found = loadmat(io.BytesIO(raw))
        return {key: _from_matlab(found[key]) for key in found if not key.startswith("__")}
    # Few files are archives, and a daemon need not carry this for the others.
    import zipfile

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        require_at_most(MOST_BYTES, size, "bytes, unpacked,", path)
    with np.load(io.BytesIO(raw), allow_pickle=False) as named:
        if {"format", "shape", "data"} <= {*named}:
            from scipy.sparse import load_npz

            return {"": load_npz(io.BytesIO(raw)).tocsr()}
        return _without_pickle(lambda: dict(named), path)


def _without_pickle(load: Callable[[], T], path: Path) -> T:
    try:
        return load()
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        problem = "it has Python objects, and reading those could run code"
        raise InputError(path, problem, "Save arrays of float or str") from None


def _require_loadable(raw: bytes) -> None:
    """A damaged file can crash scipy. Unless a checksum guards it, another process tries first."""
    if raw[128:132] not in _COMPRESSED:
        code = "import io, sys, scipy.io; scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))"
        trial = subprocess.run([sys.executable, "-P", "-c", code], input=raw, capture_output=True)
        if trial.returncode < 0:
            raise ValueError("it is damaged")


def _from_matlab(value: Any) -> Any:
    """A cell array of names becomes text."""
    if hasattr(value, "tocsr"):
        return value.tocsr()
    items = list(value.ravel()) if value.dtype.kind == "O" else []
    if items and all(np.asarray(item).dtype.kind == "U" and np.size(item) == 1 for item in items):
        return np.array([np.asarray(item).item() for item in items])
    return np.empty(value.shape, object) if value.dtype.names else value


def _choose(arrays: dict[str, Any], wanted: str | None, path: Path) -> str:
    if wanted is not None:
        if wanted not in arrays:
            raise InputError(path, f"it has no array {wanted!r}", suggestion(wanted, arrays))
        return wanted
    tables = [
        key
        for key, array in arrays.items()
        if array.dtype.names or (array.dtype.kind != "O" and sum(n > 1 for n in array.shape) > 1)
    ]
    if len(choices := tables or list(arrays)) != 1:
        remedy = "Name one in sheet under [workload], or save that alone"
        raise InputError(path, f"it has these arrays: {listing(choices) or 'none'}", remedy)
    return choices[0]


def _is_vector(array: Array, length: int) -> bool:
    return array.dtype.kind in "iufMU" and array.size == length == max(array.shape, default=0)


def _rows(matrix: Any, header: list[str], times: list[str] | None) -> Iterator[list[str]]:
    if header:
        yield header
    fields = [_cells(matrix[name].ravel()) for name in matrix.dtype.names or ()]
    for n in range(matrix.shape[0]):
        row = matrix[n : n + 1].toarray()[0] if hasattr(matrix, "toarray") else matrix[n]
        cells = [field[n] for field in fields] or _cells(row)
        yield [times[n], *cells] if times else cells


def _cells(values: Array) -> list[str]:
    """A number is written with the fewest digits that give it back, so a name 7 stays 7."""
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    cells = (values.astype(int) if values.dtype.kind == "b" else values).astype(str).tolist()
    is_float = values.dtype.kind == "f"
    return [cell.removesuffix(".0") if is_float else composed(cell.strip()) for cell in cells]
