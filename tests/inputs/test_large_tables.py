"""A large table is read in bulk and block by block. That changes nothing but time and memory."""

import gzip
import random
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.agent.config import AgentConfig
from agentd.config.loading import build_launch
from agentd.errors import InputError
from agentd.inputs.notes import Notebook
from agentd.inputs.pairs.blocks import Spool
from agentd.inputs.tables.bulk import short_decimals
from agentd.inputs.tables.rows import Row
from agentd.workloads.facility import Facility
from agentd.workloads.placement import Placement
from tests.support import document

ODD_CELLS = (
    *("", " ", "NA", "nan", "-1", "-0", "1e101", "inf", "9999", "1_0", "1,5", "2.5", " 7 ", "x"),
    *(
        '"3"',
        '"a,b"',
        '"two\nlines"',
        '"',
        "# 1",
        "#",
        "client",
        "\xa0",
        "é",
        ".",
        "1.2.3",
        "\t4",
        "\x0c",
        "\0",
    ),
)
KEYS = (
    *({}, {}, {"missing": (9999, "x")}, {"radius": 4}, {"radius": 6, "decay": "linear"}),
    *({"weight_column": "w"}, {"where": {"client": ("c1", "c2")}}),
)


def shrink(monkeypatch, text_bytes, numbers):
    monkeypatch.setattr("agentd.inputs.text.BLOCK_BYTES", text_bytes)
    monkeypatch.setattr("agentd.inputs.pairs.blocks.BYTES_IN_MEMORY", numbers)
    for module in ("long", "wide"):
        monkeypatch.setattr(f"agentd.inputs.pairs.{module}.BLOCK_NUMBERS", numbers)


def untidy_table(rng):
    if rng.random() < 0.5:
        header = ["client", "site", "benefit", "w"]
        pairs = rng.sample([(c, s) for c in range(15) for s in range(8)], 90)
        table = [[f"c{c}", f"s{s}", rng.randrange(9), c % 3] for c, s in pairs]
    else:
        sites = rng.choice([3, 18])
        header = ["client", "w", *(f"s{n}" for n in range(sites)), "row no", "remark"]
        remarks = rng.choice([["near", "far"], [""] * 30 + ["late"], [""] * 30 + ["late", 3]])
        table = [
            [f"c{n}", n % 3, *rng.choices(range(9), k=sites), n, rng.choice(remarks)]
            for n in range(70)
        ]
    spell = rng.choice([str, str, "{}.25".format, "{},5".format, "{}e-1".format])
    table = [[*row[:2], spell(row[2]), *row[3:]] for row in table]
    if rng.random() < 0.3:
        table = [[f'"{row[0]}"', *row[1:]] for row in table]
    for _ in range(rng.randrange(3)):
        row = rng.choice(table)
        row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
    for _ in range(rng.randrange(3)):
        odd = header, [], [""] * len(header), ["# a", *table[0][1:]], table[0], [*table[0], ""]
        table.insert(rng.randrange(len(table)), rng.choice(odd))
    delimiter, end = rng.choice(",,;\t| "), rng.choice(["\n", "\n", "\r\n", "\r"])
    lines = [*[["A title"]] * rng.randrange(2), header, *table]
    text = end.join(delimiter.join(map(str, row)) for row in lines) + end * rng.randrange(2)
    content = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(content) if rng.random() < 0.1 else content


def outcome(workload):
    with Notebook().open() as notebook:
        try:
            instance = workload.load(1, "workload")
        except InputError as error:
            return str(error)
    shares = [instance.share(Placement(("a", "b"), False, ""), [n]).benefit for n in range(2)]
    numbers = [share.tolist() for share in shares]
    return instance.elements, instance.fingerprint, numbers, notebook.notes, notebook.layouts


def compare(seed, path, monkeypatch):
    rng = random.Random(seed)
    path.write_bytes(untidy_table(rng))
    keys = rng.choice(KEYS)
    quantity = "distances" if "radius" in keys or rng.random() < 0.2 else "benefit"
    workload = Facility(**{quantity: path}, **keys)
    with monkeypatch.context() as patch:
        patch.setattr("agentd.inputs.tables.bulk.Batch.is_plain", lambda _: False)
        expected = outcome(workload)
    with monkeypatch.context() as patch:
        shrink(patch, 256, 20)
        found = outcome(workload)
    # Of several pairs that are given twice, another may be met first.
    is_twice = "already has another" in expected and "already has another" in found
    assert found == expected or is_twice, seed
    return not isinstance(expected, str)


def test_blocks_give_what_rows_give(tmp_path, monkeypatch):
    assert sum(compare(seed, tmp_path / "b.csv", monkeypatch) for seed in range(60)) > 15


@given(st.lists(st.text("0123456789.", max_size=15), min_size=1, max_size=4))
def test_short_decimals_are_what_float_makes_of_them(cells):
    text, lengths = (",".join(cells) + ",").encode(), np.array(list(map(len, cells)))
    found = short_decimals(np.frombuffer(text, np.uint8), (lengths + 1).cumsum() - 1, lengths, ".")
    try:
        expected = [float(cell or "nan") for cell in cells]
    except ValueError:
        assert found is None
    else:
        assert np.array_equal(found, expected, equal_nan=True)


def write_table(path, form, clients, sites):
    matrix = np.random.default_rng(1).integers(1, 1000, (clients, sites))
    if form == "wide":
        lines = [",".join(map(str, [f"c{c}", *row])) for c, row in enumerate(matrix.tolist())]
        header = ",".join(["client", *(f"s{site}" for site in range(sites))])
    else:
        lines = [f"c{c},s{s},{x}" for (s, c), x in np.ndenumerate(matrix.T)]
        header = "client,site,benefit"
    path.write_text("\n".join([header, *lines]))
    return matrix


@pytest.mark.long
@pytest.mark.parametrize(("form", "clients"), [("wide", 3500), ("long", 800)])
def test_an_agent_never_has_the_whole_of_a_common_table(tmp_path, monkeypatch, form, clients):
    matrix = write_table(path := tmp_path / "b.csv", form, clients, 250)
    if form == "wide":
        path.write_bytes(gzip.compress(path.read_text().encode("utf-16"), 1))
    shrink(monkeypatch, 8000, 2000)
    monkeypatch.setattr("agentd.inputs.tables.bulk.BLOCK_BYTES", 8000)
    read_singly = []
    monkeypatch.setattr("agentd.inputs.tables.table.HEAD_CHARACTERS", 8000)
    for method in ("number", "numbers"):
        monkeypatch.setattr(Row, method, lambda *cell: read_singly.append(cell))
    content = document("ring:100", workload={"kind": "facility", "benefit": "b.csv"})
    tracemalloc.start()
    try:
        kept = AgentConfig.of(build_launch(content, tmp_path / "l.toml"), 7).share.benefit
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept.tolist() == matrix[7::100].tolist()
    assert peak < matrix.nbytes
    assert not read_singly


def test_the_numbers_wait_in_tmpdir_and_are_gone_once_the_agent_has_its_rows(tmp_path, monkeypatch):
    def spooled():
        return [one for one in Path("/proc/self/fd").iterdir() if one.resolve().parent == folder]

    write_table(tmp_path / "b.csv", "long", 20, 30)
    shrink(monkeypatch, 256, 20)
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr("tempfile.tempdir", None)
    content = document("ring:3", workload={"kind": "facility", "benefit": "b.csv"})
    launch = build_launch(content, tmp_path / "l.toml")
    config = AgentConfig.of(launch, 0)
    assert (len(spooled()), list(folder.iterdir())) == (1, [])
    del launch
    assert (spooled(), len(config.share.benefit)) == ([], 7)


def test_without_tmpdir_they_wait_in_var_tmp(tmp_path, monkeypatch):
    folders, opened = [], tempfile.TemporaryFile
    monkeypatch.delenv("TMPDIR", raising=False)
    monkeypatch.setattr("os.access", lambda *_: True)
    monkeypatch.setattr("agentd.inputs.pairs.blocks.BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(
        "tempfile.TemporaryFile", lambda **at: folders.append(at["dir"]) or opened(dir=tmp_path)
    )
    assert Spool().keep(np.arange(3))().tolist() == [0, 1, 2]
    assert folders == ["/var/tmp"]


def test_without_room_on_disk_the_numbers_stay_in_memory(monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("agentd.inputs.pairs.blocks.BYTES_IN_MEMORY", 0)
    spool, arrays = Spool(), np.arange(12.0).reshape(3, 2, 2)
    first = spool.keep(arrays[0])
    with monkeypatch.context() as patch:
        patch.setattr("os.pwrite", refuse)
        second = spool.keep(arrays[1])
    third = spool.keep(arrays[2])
    assert np.array_equal([first(), second(), third()], arrays)


def test_a_number_far_below_the_words_of_a_column_is_not_passed_over(tmp_path):
    rows = (f"c{n},{n % 7},{'shut' if n < 300 else 5}\n" for n in range(400))
    (path := tmp_path / "b.csv").write_text("client,a,b\n" + "".join(rows))
    assert "b has other values from line 302 on" in outcome(Facility(benefit=path))
