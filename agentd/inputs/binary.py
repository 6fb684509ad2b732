"""Telling files that are not text by their first bytes."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError
from agentd.extras import require_extra
from agentd.inputs.notes import record_extra


class Kind(NamedTuple):
    name: str
    remedy: str = "Export its data as CSV"


_UNPACK = "Unpack it; only gzip is read as it is"
_TABLE = "Give it where a table is wanted, or export its data as text"
_IMAGE = "Only coverage takes an image, as its map"

NPY = Kind("a NumPy array", _TABLE)
NPZ = Kind("a NumPy archive", _TABLE)
MATLAB = Kind("a MATLAB file", _TABLE)
WORKBOOK = Kind("a spreadsheet", _TABLE)
PARQUET = Kind("a Parquet file", _TABLE)
PGM = Kind("a PGM image", _IMAGE)
PNG = Kind("a PNG image", _IMAGE)
BMP = Kind("a BMP image", _IMAGE)
JPEG = Kind("a JPEG image", _IMAGE)
ZIP = Kind("a zip archive", _UNPACK)

EXTRA = "formats"
_NEEDS = {WORKBOOK: "python_calamine", PARQUET: "pyarrow"}

# Each is strict enough that no table begins like it, not even with a sensor called PAR1.
_SIGNATURES = {
    rb"\x93NUMPY": NPY,
    rb"PK\x03\x04.{26}[^\0]{1,255}?\.npy": NPZ,
    rb"PK\x03\x04": ZIP,
    rb"MATLAB 7\.3 MAT": Kind("a MATLAB 7.3 file", "Save it again, with the option -v7"),
    rb"MATLAB 5\.0 MAT": MATLAB,
    rb"\xd0\xcf\x11\xe0": WORKBOOK,
    rb"PAR1\x15": PARQUET,
    rb"P5\r?\n(#[^\n]*\n)*\d+\s+\d+\s+\d+\s|P5 \d+ \d+ (255|65535)\s": PGM,
    rb"\x89PNG": PNG,
    rb"BM.{4}\0{4}": BMP,
    rb"\xff\xd8\xff": JPEG,
    rb"GIF8[79]a": Kind("a GIF image", "Save a map as PGM or PNG"),
    rb"II\*\0|MM\0\*": Kind("a TIFF image", "Save a map as PGM or PNG"),
    rb"\xfd7zXZ\0": Kind("an xz archive", _UNPACK),
    rb"BZh\d1AY": Kind("a bzip2 archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": Kind("a zstd archive", _UNPACK),
    rb"\x04\x22\x4d\x18": Kind("an LZ4 archive", _UNPACK),
    rb"7z\xbc\xaf": Kind("a 7z archive", _UNPACK),
    rb"Rar!\x1a": Kind("a RAR archive", _UNPACK),
    rb".{99}\0.{157}ustar": Kind("a tar archive", "Unpack it, and name a file in it"),
    rb"\x80[\x02-\x05]": Kind("a pickle", "It could run code, so export its data as CSV or .npy"),
    rb"\x89HDF": Kind("an HDF5 or netCDF-4 file"),
    rb"CDF[\x01\x02\x05]": Kind("a netCDF file"),
    rb"GRIB.{3}[\x01\x02]": Kind("a GRIB file"),
    rb"ARROW1\0|FEA1\0": Kind("an Arrow or Feather file", "Save it as Parquet or CSV"),
    rb"Obj\x01": Kind("an Avro file"),
    rb"SQLite format 3\0": Kind("an SQLite database"),
    rb"(RDX[23]\n)?X\n\0\0\0": Kind("R data", "Export it with write.csv"),
    rb"<stata_dta>": Kind("a Stata file"),
    rb"\$FL[23]@": Kind("an SPSS file"),
    rb"\0\0\x27\x0a\0": Kind("a shapefile"),
    rb"#ROSBAG V|\x89MCAP": Kind("a ROS bag"),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)": Kind("a packet capture"),
    rb"%PDF-\d": Kind("a PDF document"),
    rb"\x7fELF": Kind("a program", "Check the path"),
}
_HEAD_BYTES = 4096
_CONTROLS = bytes({*range(1, 32)} - {*b"\t\n\v\f\r\x1a\x1b"})


def kind_of(raw: bytes) -> Kind | None:
    head = raw[:_HEAD_BYTES]
    kind = next((kind for sign, kind in _SIGNATURES.items() if re.match(sign, head, re.S)), None)
    if kind is ZIP and (b"xl/workbook." in raw or b"opendocument.spreadsheet" in head):
        return WORKBOOK
    return kind


def refuse_binary(raw: bytes, path: Path) -> None:
    """Refuse a file that looks binary. Call this if it has no signature and is not valid text."""
    head = raw[:_HEAD_BYTES]
    if 50 * (len(head) - len(head.translate(None, _CONTROLS))) + 2 * head.count(0) > len(head):
        named = f"a binary {path.suffix} file" if path.suffix else "a binary file"
        raise InputError(path, f"this is {named}, in no format that is known", Kind("").remedy)


@contextlib.contextmanager
def reading(path: Path, kind: Kind) -> Iterator[None]:
    """Turn the errors of another library's reader into ours. A reader in Rust may also panic."""
    if kind in _NEEDS:
        require_extra(EXTRA, f"{path}, which is {kind.name}", _NEEDS[kind])
        record_extra(EXTRA)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ImportError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        problem = f"it begins like {kind.name}, and cannot be read ({str(error)[:100]})"
        raise InputError(path, problem, "Copy or save it again") from None
