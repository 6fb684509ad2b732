"""An output folder says what made it, and can make it again."""

import shutil
import tomllib
from pathlib import Path

import pytest

import agentd
from agentd.errors import InputError
from agentd.sweep.plan import load_plan
from tests.commands import invoke
from tests.processes import read_output
from tests.support import document, write_benefits, write_toml

pytestmark = pytest.mark.usefixtures("in_a_folder")


def write_project(folder="lab"):
    (folder := Path(folder)).mkdir()
    (folder / "net.edges").write_text("0 1\n1 2\n")
    (folder / "twin.edges").write_text("0 1\n1 2\n")
    (folder / "other.edges").write_text("0 1\n1 2\n2 0\n")
    write_benefits(folder / "b.csv", [[1, 5, 2], [4, 0, 2], [3, 3, 9]])
    write_benefits(folder / "c.csv", [[7, 5, 2], [4, 0, 2], [3, 3, 1]])
    workload = {"kind": "facility", "benefit": "b.csv"}
    run = {"on_change": ["curl", "--token=hush"], "on_change_timeout": 5}
    loss = [{"kind": "loss", "probability": 0.2}]
    return write_toml(
        folder / "lab.toml", document("net.edges", workload=workload, k=2, run=run, fault=loss)
    )


def outcome(folder):
    result = read_output(Path(folder)).result
    return [result[key] for key in ("selection", "value", "bytes", "seconds")]


@pytest.mark.parametrize("copied", ["with its project", "alone", "with the data in it"])
def test_a_copy_of_a_runs_folder_makes_it_again_and_names_data_that_has_changed(copied):
    invoke("sim", write_project(), "--out=lab/out", "--set=seed=7", "--set=constraint.k=1")
    first, data = outcome("lab/out"), Path("lab/b.csv")
    assert "hush" not in Path("lab/out/repeat.toml").read_text()
    Path("lab/net.edges").unlink()
    if copied == "with its project":
        shutil.move("lab", "far/away")
        data = Path("far/away/b.csv")
    else:
        shutil.move("lab/out", "far/away/out")
    if copied == "with the data in it":
        data = data.rename("far/away/out/b.csv")
    invoke("sim", "far/away/out/repeat.toml", "--out=again")
    invoke("sim", "again/repeat.toml", "--out=again")
    assert outcome("again") == outcome("again/earlier-1") == first

    data.write_text(data.read_text().replace("9", "8"))
    with pytest.raises(InputError, match=rf"{data} has changed since this was made"):
        invoke("sim", "far/away/out/repeat.toml")


def test_each_agents_file_and_a_plug_in_have_their_own_digests():
    for agent in "01":
        write_benefits(Path(f"b{agent}.csv"), [[1, 2]])
    Path("sites.csv").write_text("site\ns0\ns1\n")
    Path("mine.py").write_text("def f(selection):\n    return len(selection)\n")
    own = {"kind": "facility", "benefit": "b{agent}.csv", "catalogue": "sites.csv"}
    agentd.simulate(document("ring:2", workload=own, k=1), out="own")
    plugged = {"kind": "mine.py:f", "elements": 3}
    agentd.simulate(document("ring:2", workload=plugged, k=1), out="plugged")
    for folder, changed in (("own", "b1.csv"), ("plugged", "mine.py")):
        assert agentd.simulate(f"{folder}/repeat.toml").status == "ok"
        Path(changed).write_text(Path(changed).read_text() + "\n")
        with pytest.raises(InputError, match=rf": \S*/{changed} has changed"):
            agentd.simulate(f"{folder}/repeat.toml")


@pytest.mark.long
@pytest.mark.processes
def test_a_copy_of_a_sweeps_folder_gives_the_same_tables():
    write_project()
    grid = {
        "topology": ["net.edges", "other.edges", "twin.edges", "ring:3"],
        "workload.benefit": ["b.csv", "c.csv"],
    }
    series = {"plain": {}, "polished": {"protocol": {"polish": True}}}
    plot = [{"x": "series", "y": "bytes", "bars": "sd"}]
    keys = {"seeds": 1, "repeats": 2, "grid": grid, "series": series, "plot": plot}
    write_toml(Path("lab/sweep.toml"), {"launch": "lab.toml"} | keys)
    invoke("sweep", "lab/sweep.toml", "--out=lab/out", "--set=seed=3", "--jobs=1")
    made = tomllib.loads(Path("lab/out/repeat.toml").read_text())["made"]
    assert (made["by"], sorted(made["files"])) == ("sweep", ["../b.csv", "../c.csv"])
    shutil.move("lab", "far")
    for name in ("lab.toml", "sweep.toml", "net.edges", "other.edges"):
        Path("far", name).unlink()
    invoke("sweep", "far/out/repeat.toml", "--out=again", "--jobs=1")
    for table in ("runs.csv", "means.csv"):
        assert Path("again", table).read_text() == Path("far/out", table).read_text()
    assert not any("hush" in path.read_text() for path in Path("far/out").glob("*.toml"))

    Path("far/c.csv").write_text(Path("far/b.csv").read_text())
    with pytest.raises(InputError, match=r"far/c\.csv has changed"):
        invoke("sweep", "again/repeat.toml", "--out=third")


def test_a_trace_is_among_the_data_of_a_run_and_of_each_point_of_a_sweep():
    Path("lab").mkdir()
    for name in ("a", "b"):
        Path(f"lab/{name}.csv").write_text("time,src,dst,pdr\n0,0,1,0.9\n")
    launch = document("ring:3", fault=[{"kind": "trace", "file": "a.csv"}])
    agentd.simulate(write_toml(Path("lab/lab.toml"), launch), out="out")
    series = {"fast": {"fault.1.speedup": 9}, "b": {"fault.1.file": "b.csv"}, "plain": {}}
    sweep = write_toml(Path("lab/sweep.toml"), {"launch": "lab.toml", "seeds": 1, "series": series})
    Path("far").mkdir()
    repeat = load_plan(str(sweep), [], "sim", Path("far")).repeat
    Path("far/repeat.toml").write_bytes(repeat.contents("sweep", [])["repeat.toml"])
    faults = [run.job.document["fault"][0] for run in load_plan("far/repeat.toml", [], "sim").runs]
    assert [(Path(fault["file"]).name, fault.get("speedup")) for fault in faults] == [
        ("a.csv", 9),
        ("b.csv", None),
        ("a.csv", None),
    ]
    assert agentd.simulate("out/repeat.toml").status == "ok"
    Path("lab/a.csv").write_text("time,src,dst,pdr\n0,0,1,0.8\n")
    with pytest.raises(InputError, match=r"a\.csv has changed"):
        agentd.simulate("out/repeat.toml")
