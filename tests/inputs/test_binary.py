"""Files that are not text: those that are read, and those that are called by their names."""

import bz2
import contextlib
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from PIL import Image
from pyarrow import parquet

from agentd.errors import InputError
from tests.exports import read_readings, read_table
from tests.support import sim

pytestmark = pytest.mark.usefixtures("in_a_folder")

FILE = Path("data")
FIELD = np.array([[20.5, 19, 3], [21, np.nan, 4], [19.25, 18, 2]])
MOMENTS = [datetime(2024, 3, 14, hour) for hour in range(3)]
SECONDS = [one.replace(tzinfo=UTC).timestamp() for one in MOMENTS]


def content(write, *args, **kwargs):
    write(buffer := io.BytesIO(), *args, **kwargs)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    return content(book.save)


def columnar(columns, **metadata):
    table = pa.table(columns).replace_schema_metadata(metadata)
    return content(lambda file: parquet.write_table(table, file))


def named(matrix):
    return {f"s{n}": column for n, column in enumerate(matrix.T)}


WRITERS = {
    "npy": lambda m: content(np.save, m),
    "gzipped npy": lambda m: gzip.compress(content(np.save, np.asfortranarray(m).astype(">f8"))),
    "records": lambda m: content(np.save, np.rec.fromarrays(m.T, names=[*named(m)])),
    "npz": lambda m: content(np.savez_compressed, m),
    "sparse npz": lambda m: content(scipy.sparse.save_npz, scipy.sparse.csc_matrix(m)),
    "mat": lambda m: content(scipy.io.savemat, {"T": m}, do_compression=True),
    "sparse mat": lambda m: content(
        scipy.io.savemat, {"T": scipy.sparse.csc_matrix(m)}, do_compression=True
    ),
    "parquet": lambda m: columnar(named(m)),
    "xlsx": lambda m: workbook(data=[[*named(m)], *m.tolist()]),
}
# A spreadsheet keeps 15 digits.
cells = st.floats(-1e99, 1e99).map(lambda x: float(f"{x:.15g}")) | st.sampled_from([0, 7, np.nan])


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=15)
@given(arrays(float, st.tuples(st.integers(1, 4), st.integers(2, 4)), elements=cells))
def test_any_matrix_comes_back_to_the_last_digit(kind, matrix):
    matrix[:, 0] = np.nan_to_num(matrix[:, 0])  # A row of gaps alone is a blank one.
    FILE.write_bytes(WRITERS[kind](matrix))
    first, rest = read_table(FILE)
    rows = [*rest] if first.cells[0] == "s0" else [first, *rest]
    assert_array_equal([row.numbers(range(len(row.cells))) for row in rows], matrix)


@settings(max_examples=150)
@given(
    st.sampled_from([x for x in WRITERS if "mat" not in x]), st.floats(0, 1), st.binary(max_size=3)
)
def test_a_damaged_file_gives_rows_or_a_message(kind, where, patch):
    raw = WRITERS[kind](FIELD)
    at = int(where * len(raw))
    FILE.write_bytes(raw[:at] + (patch + raw[at + len(patch) :] if patch else b""))
    with contextlib.suppress(InputError):
        first, rest = read_table(FILE)
        assert all(len(row.cells) == len(first.cells) for row in rest)


@pytest.mark.processes
def test_a_damaged_matlab_file_that_would_crash_scipy_gets_a_message():
    raw = bytearray(content(scipy.io.savemat, {"T": FIELD}))
    FILE.write_bytes(raw)
    assert read_table(FILE)[0].cells == ["20.5", "19", "3"]
    raw[176] = 0  # The numbers' type, which scipy looks up unchecked.
    FILE.write_bytes(raw)
    with pytest.raises(InputError, match="begins like a MATLAB file"):
        read_table(FILE)


NAMES = np.array(["a", "7", "c"])
INDEXED = '{"index_columns": ["__index_level_0__"]}'
ZONED = pa.array(MOMENTS, pa.timestamp("ns", "Asia/Tokyo"))
BY_NAME = dict(zip(NAMES.tolist(), FIELD.T, strict=True))


@pytest.mark.parametrize(
    "raw",
    [
        lambda: content(
            np.savez, x=FIELD.astype("f4"), names=NAMES, time=np.array(MOMENTS, "M8[ns]")
        ),
        lambda: content(
            scipy.io.savemat,
            {"X": FIELD, "ids": NAMES.astype(object), "t": SECONDS},
            do_compression=True,
        ),
        lambda: columnar(BY_NAME | {"__index_level_0__": ZONED}, pandas=INDEXED),
        lambda: columnar({"time": [timedelta(seconds=one) for one in SECONDS]} | BY_NAME),
        lambda: workbook(
            data=[
                ["Rooms"],
                [],
                ["Date", "a", 7, "c"],
                *([t, *x] for t, x in zip(MOMENTS, FIELD, strict=True)),
            ]
        ),
    ],
    ids=["npz", "mat", "parquet", "durations", "xlsx"],
)
def test_names_and_times_come_with_the_readings(notebook, raw):
    FILE.write_bytes(raw())
    readings = read_readings(FILE)
    assert (readings.sensors, readings.times.tolist()) == (("a", "7", "c"), SECONDS)
    assert_array_equal(readings.values, FIELD)
    assert not notebook.notes


def test_the_index_of_a_parquet_file_comes_first():
    FILE.write_bytes(columnar({"s": [1], "town": ["Oslo"]}, pandas='{"index_columns": ["town"]}'))
    assert read_table(FILE)[0].cells == ["town", "s"]


def test_whole_numbers_in_an_array_are_never_taken_for_names():
    np.save("b.npy", [[1, 2, 0, 0], [3, 0, 0, 9]])
    result = sim("ring:2", workload={"kind": "facility", "benefit": "b.npy"}, k=2).result
    assert (result["selection"], result["value"], result["notes"]) == (["3", "1"], 11, [])


def test_of_several_sheets_the_first_is_read_with_a_note_unless_one_is_named(notebook):
    FILE.write_bytes(workbook(one=[["a"], [1]], two=[["b"], [2]]))
    assert read_readings(FILE, sheet="two").sensors == ("b",)
    assert not notebook.notes
    assert read_readings(FILE).sensors == ("a",)
    assert "the sheet 'one' is read, and not two" in notebook.notes[0]
    with pytest.raises(InputError, match=r"no sheet 'tow'\. Did you mean 'two'"):
        read_table(FILE, sheet="tow")


def test_of_several_matrices_none_is_guessed():
    FILE.write_bytes(content(np.savez, train=FIELD, test=2 * FIELD))
    with pytest.raises(InputError, match=r"these arrays: train, test\. Name one in sheet"):
        read_table(FILE)
    assert read_table(FILE, sheet="test")[0].cells == ["41", "38", "6"]


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def packed(kind):
    if kind == "zip":
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr("a.csv", "a,b\n")
    else:
        with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
            archive.addfile(tarfile.TarInfo("a.csv"))
    return buffer.getvalue()


def database():
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table t (a)")
        return connection.serialize()


@pytest.mark.parametrize(
    ("raw", "name"),
    [
        (lambda: pickle.dumps(Trap()), "a pickle"),
        (lambda: content(np.save, np.array([Trap()])), "Python objects"),
        (lambda: content(np.savez, a=np.array([Trap()])), "Python objects"),
        (lambda: content(np.save, np.zeros((2, 3, 4))), "2 × 3 × 4 of float64"),
        (lambda: WRITERS["mat"](FIELD)[:150], "begins like a MATLAB file"),
        (lambda: packed("zip"), "a zip archive"),
        (lambda: packed("tar"), "a tar archive"),
        (lambda: lzma.compress(b"a,b"), "an xz archive"),
        (lambda: bz2.compress(b"a,b", 1), "a bzip2 archive"),
        (database, "an SQLite database"),
        (lambda: b"\x89HDF\r\n\x1a\n", "HDF5"),
        (lambda: b"MATLAB 7.3 MAT-file", "-v7"),
        (lambda: content(Image.new("L", (2, 2)).save, "PNG"), "a PNG image"),
        (lambda: np.random.default_rng(1).bytes(500), "a binary file"),
        (lambda: np.arange(40.0).tobytes(), "a binary file"),
        (lambda: np.arange(40, dtype="<i4").tobytes(), "a binary file"),
        (lambda: b"a,b\n1,2\n3,4\n5,6\n\0\0\0", "line 5: it has NUL bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_file_is_called_by_its_name_and_nothing_is_unpickled(raw, name):
    FILE.write_bytes(raw())
    with pytest.raises(InputError, match=name) as caught:
        read_table(FILE)
    assert "UTF-8" not in str(caught.value)
    assert not Path("sprung").exists()


@pytest.mark.parametrize("corner", ["PAR1", "BM", "P5", "GRIB", "CDF", "X", "PK"])
def test_a_table_may_begin_as_a_binary_format_does(corner):
    FILE.write_text(f"{corner},b\n1,2\n")
    assert read_table(FILE)[0].cells == [corner, "b"]


def test_without_the_extra_the_format_and_the_remedy_are_named(monkeypatch):
    monkeypatch.setattr("agentd.extras.find_spec", lambda name: None)
    FILE.write_bytes(WRITERS["parquet"](FIELD))
    with pytest.raises(InputError, match=r'a Parquet file: it needs pyarrow.*"\.\[formats\]"'):
        read_table(FILE)
