"""NumPy's and MATLAB's arrays as rows of a table. Nothing in them is ever unpickled."""

import io
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from agentd.errors import InputError, listing, require_at_most, suggestion
from agentd.inputs.binary import MATLAB, NPY, Kind, reading
from agentd.inputs.names import composed
from agentd.inputs.notes import leave_note
from agentd.inputs.text import MOST_BYTES

Array = NDArray[Any]
Records = tuple[str, int, bool, Iterator[list[str]]]
"""What the file is, its width, whether it has a header, and its rows."""
T = TypeVar("T")
# The type of a MATLAB file's first element, in either byte order.
_COMPRESSED = b"\x0f\0\0\0", b"\0\0\0\x0f"
_TIMES = "time", "times", "t", "timestamp", "timestamps"


def read_arrays(raw: bytes, path: Path, kind: Kind, wanted: str | None) -> Records:
    """The one matrix, with names from a list of text beside it and with times, if there are any."""
    with reading(path, kind):
        arrays = _load(raw, path, kind)
    matrix = arrays.pop(name := _choose(arrays, wanted, path))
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
    if arrays and wanted is None:
        leave_note(path, f"{name} is read, and these are passed over: {listing(arrays)}")
    if times:
        header = ["time", *(header or map(str, range(width)))]
    container = f"{name} in {kind.name}" if name else kind.name
    return container, len(header) or width, bool(header), _rows(matrix, header, times)


def _load(raw: bytes, path: Path, kind: Kind) -> dict[str, Any]:
    """Sparse matrices stay so. They have `toarray`."""
    if kind is NPY:
        return {"": _without_pickle(lambda: np.load(io.BytesIO(raw), allow_pickle=False), path)}
    if kind is MATLAB:
        from scipy.io import loadmat

        _require_loadable(raw)
        found = loadmat(io.BytesIO(raw))
        return {key: _from_matlab(found[key]) for key in found if not key.startswith("__")}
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
    if items and all(np.asarray(one).dtype.kind == "U" and np.size(one) == 1 for one in items):
        return np.array([np.asarray(one).item() for one in items])
    return np.empty(value.shape, object) if value.dtype.names else value


def _choose(arrays: dict[str, Any], wanted: str | None, path: Path) -> str:
    if wanted is not None:
        if wanted not in arrays:
            raise InputError(path, f"it has no array {wanted!r}", suggestion(wanted, arrays))
        return wanted
    tables = [
        key
        for key, one in arrays.items()
        if one.dtype.names or (one.dtype.kind != "O" and sum(n > 1 for n in one.shape) > 1)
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
