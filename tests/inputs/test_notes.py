"""What is said of any table, and where it is said."""

from pathlib import Path

import pytest

from agentd.errors import InputError
from agentd.inputs.lists import read_catalogue
from agentd.settings import parse
from agentd.workloads.caching.workload import Caching
from agentd.workloads.facility import Facility
from agentd.workloads.sensing.workload import Sensing
from tests.commands import invoke
from tests.exports import remedies
from tests.support import document, load, sim, write_toml

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.mark.parametrize("kind", [Sensing, Facility, Caching])
@pytest.mark.parametrize(
    "keys",
    [
        *({"columns": [1]}, {"where": {"a": 1}}, {"missing": 1}, {"sheet": "a"}, {"skip": 0}),
        *({"encoding": "gbk"}, {"separator": ";"}, {"decimal": ","}, {"header": False}),
    ],
)
def test_with_no_table_the_keys_are_refused(kind, keys):
    with pytest.raises(InputError, match=f"{next(iter(keys))}: it applies to"):
        parse(kind, keys, Path("launch.toml")).load(1, "workload")


@pytest.mark.parametrize("other", ["upper", "Upper.", "Uppér", "\uff35pper", "Upper\u200b"])
def test_parts_that_look_alike_are_refused(other):
    Path("b.csv").write_text("client,a,b\nann,1,2\n")
    Path("parts.csv").write_text(f"element,part\na,Upper\nb,{other}\n")
    workload, parts = (
        {"kind": "facility", "benefit": "b.csv"},
        {"kind": "partition", "table": "parts.csv"},
    )
    with pytest.raises(InputError, match=r"parts\.csv: some names look alike") as caught:
        sim("ring:1", workload=workload, k=None, constraint=parts)
    assert caught.value.details == [f"'Upper' and {other!r}"]


@pytest.mark.parametrize(
    ("files", "pair"),
    [
        ({"t.csv": "user,file\n7,ab\n7,AB\n"}, "'ab' and 'AB'"),
        ({"t.csv": "user,file\n7,ab\n007,ab\n"}, "'7' and '007'"),
        ({"t.csv": "user,file\n7,Ab\n"}, "'ab' and 'Ab'"),
        ({"reach.csv": "user,cache\n7.0,left\n*,left\n"}, "'7.0' and '7'"),
        ({"reach.csv": "user,cache\n7,Left\n"}, "'Left' and 'left'"),
        ({"reach.csv": "user,cache\n7,left\n8,left.\n"}, "'left' and 'left.'"),
        ({"net.txt": "left right\nright Right\n"}, "'right' and 'Right'"),
        ({"files.csv": "ab\nAB\n"}, None),
        ({"t.csv": "user,file\n7,ab\n7,/a\n7,/A\nu,ab\nU,ab\n"}, None),
        ({"files.csv": "name\nab\n"}, None),
        ({"files.csv": ",file\n0,ab\n"}, None),
    ],
)
def test_names_that_look_alike_in_one_table_or_across_two(files, pair):
    plain = {"t.csv": "user,file\n7,ab\n", "reach.csv": "user,cache\n7,left\n", "files.csv": "ab\n"}
    for name, text in (plain | {"net.txt": "left right\n"} | files).items():
        Path(name).write_text(text)
    workload = {
        "kind": "caching",
        "requests": "t.csv",
        "reach": "reach.csv",
        "catalogue": "files.csv",
    }
    if pair:
        with pytest.raises(InputError, match=pair) as caught:
            load(document("net.txt", workload=workload, k=None))
        assert "'7" not in caught.value.brief
        if not (cases := remedies(caught.value)):
            return
        workload |= cases["If they are different"]
    assert load(document("net.txt", workload=workload, k=None)).instance.elements[0].endswith("/ab")


def test_row_numbers_are_no_coordinate_of_a_vector():
    Path("b.csv").write_text("client,a,b\nann,1,0\nbob,0,1\n")
    Path("v.csv").write_text(",element,x,y\n1,a,1,1\n2,b,1,1\n")
    workload, vectors = (
        {"kind": "facility", "benefit": "b.csv"},
        {"kind": "linear", "table": "v.csv"},
    )
    assert sim("ring:1", workload=workload, k=None, constraint=vectors).result["value"] == 1


def test_a_run_has_the_notes_on_each_agents_own_file_and_not_without_end():
    Path("sites.csv").write_text("a\nb\n")
    for agent in range(42):
        Path(f"{agent}.csv").write_text("client,a,b,remark\nann,1,2,fine\n")
    workload = {"kind": "facility", "benefit": "{agent}.csv", "catalogue": "sites.csv"}
    notes = load(document("ring:42", workload=workload)).notebook.notes
    assert notes[1].startswith("1.csv: columns that are no sites are passed over: remark")
    assert notes[40:] == ["2 more notes on the files are left out"]


def test_a_catalogue_is_the_column_with_its_name_wherever_that_stands():
    Path("t.csv").write_text("town,Site\nOslo,a\n")
    assert read_catalogue(Path("t.csv"), "site") == ("a",)


def test_a_deploy_prints_the_notes():
    Path("t.csv").write_text("client,a,remark\nc,1,fine\n")
    write_toml(Path("net.toml"), {"agents": {"pi": {"address": "pi.invalid:7400"}}})
    launch = document("net.toml", workload={"kind": "facility", "benefit": "t.csv"})
    shown = invoke("deploy", write_toml(Path("launch.toml"), launch), "--dry-run").output
    assert "passed over" in shown


@pytest.mark.processes
def test_a_daemon_logs_the_notes_on_its_own_file_when_it_starts(testbed):
    Path("a.csv").write_text("client,s,remark\nc,1,fine\n")
    Path("sites.csv").write_text("s\n")
    workload = {"kind": "facility", "benefit": "{agent}.csv", "catalogue": "sites.csv"}
    assert testbed.write("a", workload=workload).serve("a").expect("note", "passed over")


def test_an_element_that_is_called_like_a_header_costs_none_above_it():
    Path("t.csv").write_text("a\nkey\nb\n")
    assert read_catalogue(Path("t.csv"), "site") == ("a", "key", "b")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("file\na\n", {"encoding": "latin-1"}, "'latin-1' is unknown. Did you mean 'latin1'"),
        ("file\na\n", {"separator": "::"}, "Give one character"),
        ("file\na\n", {"time_format": "ISO"}, "'ISO' is no format"),
        ("file\na\n", {"time_format": "days"}, "does not apply to a table with no times"),
        ('{"url": "/a"}\n', {"skip": 1}, "skip does not apply to a log"),
        (b"\x93NUMPY", {"encoding": "gbk"}, "encoding does not apply to a file that is not text"),
        (b"\x93NUMPY", {"header": True}, "header does not apply to a NumPy array"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(content, keys, message):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=message):
        parse(Caching, {"requests": "t.csv"} | keys, Path("launch.toml")).load(1, "workload")
