"""Plug-ins that import the user's other files, and plug-ins with keys that are dates."""

import csv
import datetime
import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

import agentd
from agentd.config.loading import load_launch
from agentd.config.plugins import comparable
from agentd.maths.arrays import digest
from agentd.results.output import result_json
from agentd.sweep.plan import load_plan
from agentd.testbed.identity import RunReport, as_run
from tests import processes
from tests.commands import invoke
from tests.support import document, write_benefits, write_files, write_toml
from tests.testbed.test_bundle import launch_with, pair, unpack

pytestmark = pytest.mark.usefixtures("in_a_folder")

# `python -m agentd` would itself look in the current folder first.
SCRIPT = Path(sys.executable).with_name("agentd")
WORKLOAD = {"kind": "lab/f.py:f", "elements": 4}
LAB = {
    "lab/f.py": "import helper\ndef f(s):\n    from util.geometry import x\n"
    "    return len(s) * helper.weight * x\n",
    "lab/helper.py": "import deep.er\nweight = deep.er.weight\n",
    "lab/deep/er.py": "weight = 2\n",
    "lab/util/__init__.py": "",
    "lab/util/geometry.py": "from .units import x\n",
    "lab/util/units.py": "x = 5\n",
}
UNUSED = {"lab/unused.py": "1/0", "lab/util/unused.py": "1/0"}
SIMPLE = "import helper\ndef f(s):\n    return len(s) * helper.weight\n"


def launch(**more):
    return document("ring:2", workload=WORKLOAD, k=1, **more)


def value():
    return agentd.simulate(launch()).value


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def deployed(tmp_path, **tables):
    """Return the launch as a host reads it, once the operator's files are gone."""
    here = launch_with(tmp_path, pair(), **tables)
    settings = here.common_settings
    unpack(here, tmp_path / "host")
    for folder in ("lab", "shared"):
        shutil.rmtree(folder, ignore_errors=True)
    there = load_launch("host/launch.toml")
    assert there.common_settings == settings
    return there


def test_modules_and_packages_beside_it_are_imported_and_leave_no_trace():
    write_files(LAB | UNUSED)
    search_path = list(sys.path)
    assert value() == 10
    assert not list(Path().rglob("__pycache__"))
    assert (sys.path, sys.modules.keys() & {"helper", "util", "deep"}) == (search_path, set())


@pytest.mark.parametrize(
    ("statement", "files"),
    [
        ("from p import *\nw = m.w", {"p/__init__.py": "__all__ = ['m']", "p/m.py": "w = 3"}),
        ("import p.m as m\nw = m.w", {"p/__init__.py": "", "p/m.py": "w = 3"}),
        ("from p.q.m import w", {"p/q/m.py": "from ..n import w", "p/n.py": "w = 3"}),
        ("from . import m\nw = m.w", {"m.py": "w = 3"}),
        ("from a import w", {"a.py": "import b\nw = 3", "b.py": "import a, f"}),
        ("from m import w", {"m.py": "w = 3", "m/data.txt": ""}),
        ("try:\n    import m\nexcept ImportError:\n    w = 3", {"m.py": "import absent"}),
    ],
)
def test_each_form_of_import_works_here_and_on_a_host(tmp_path, statement, files):
    files = files | {"f.py": f"{statement}\ndef f(s):\n    return w * len(s)\n"}
    write_files({f"lab/{name}": text for name, text in files.items()})
    assert value() == 3
    assert deployed(tmp_path, workload=WORKLOAD).workload.function({"0"}) == 3


def test_two_folders_have_their_own_helpers_also_in_functions_that_run_later():
    lazy = "def f(s):\n    import helper\n    return len(s) * helper.weight\n"
    functions = []
    for weight in (2, 3):
        write_files({f"{weight}/f.py": lazy, f"{weight}/helper.py": f"weight = {weight}"})
        path = write_toml(Path(f"{weight}/l.toml"), document(workload={"kind": "f.py:f"}))
        functions.append(load_launch(str(path)).workload.function)
    assert [function({"0"}) for function in functions] == [2, 3]


@pytest.mark.parametrize("name", ["lab/deep/er.py", "lab/util/units.py", "shared/deep/er.py"])
def test_an_edit_is_read_again_and_counts_wherever_the_plug_in_does(monkeypatch, name):
    write_files(LAB | UNUSED)
    if name.startswith("shared"):
        Path("shared").mkdir()
        Path("lab/deep").rename("shared/deep")
        monkeypatch.syspath_prepend("shared")
    write_toml(Path("sweep.toml"), {"launch": launch()})

    def marks():
        key = load_plan("sweep.toml", [], "sim").runs[0].key
        result = agentd.simulate(launch())
        return key, result.value, result.data["digests"], comparable("lab/f.py:f", Path())

    before = marks()
    agentd.simulate(launch(), out="out")
    write_files(dict.fromkeys(UNUSED, "2/0"))
    assert marks() == before
    assert agentd.simulate("out/repeat.toml").value == 10
    write_files({name: "weight = x = 7\n"})
    assert all(now != then for now, then in zip(marks(), before, strict=True))
    with pytest.raises(agentd.InputError, match=f"{name} has changed since"):
        agentd.simulate("out/repeat.toml")


def test_a_repeat_checks_a_package_that_was_moved_along_with_it():
    write_files(LAB)
    agentd.simulate(launch(), out="out")
    shutil.copytree("lab", "out", dirs_exist_ok=True)
    shutil.rmtree("lab")
    assert agentd.simulate("out/repeat.toml").value == 10
    write_files({"out/util/units.py": "x = 1"})
    with pytest.raises(agentd.InputError, match=r"units\.py has changed since"):
        agentd.simulate("out/repeat.toml")


def test_a_plug_in_with_no_such_imports_is_described_as_the_releases_did():
    write_files({"f.py": (code := "import json, numpy, agentd\nf = len\n")})
    assert comparable("f.py:f", Path()) == f"f in a file with the hash {digest(code.encode())}"


def test_standard_and_installed_modules_come_first_and_a_note_says_so(monkeypatch):
    write_files({f"lab/{name}.py": "1/0" for name in ("random", "agentd", "numpy", "mine")})
    write_files({"target/mine.py": "weight = 4", "target/mine-1.dist-info/METADATA": ""})
    monkeypatch.syspath_prepend("target")
    monkeypatch.setitem(sys.modules, "mine", None)
    del sys.modules["mine"]
    code = "import random, agentd, numpy, mine\ndef f(s):\n    return len(s) * mine.weight\n"
    write_files({"lab/f.py": code})
    result = agentd.simulate(launch())
    assert (result.value, list(result.data["digests"])) == (4, ["f.py"])
    assert sum("beside it is not imported" in note for note in result.data["notes"]) == 4


def test_the_plug_ins_folder_comes_before_the_search_path(monkeypatch):
    write_files({"lab/f.py": SIMPLE, "lab/helper.py": "weight = 2", "shared/helper.py": "1/0"})
    monkeypatch.syspath_prepend("shared")
    assert value() == 2


@pytest.mark.parametrize(
    ("code", "words"),
    [("\n1/0", "line 2: ZeroDivisionError"), ("\n\ndef (", "line 3: SyntaxError")],
)
def test_an_error_in_an_imported_file_has_its_own_line_and_can_be_mended(code, words):
    write_files({"lab/f.py": SIMPLE, "lab/helper.py": code})
    with pytest.raises(agentd.InputError, match=rf"helper\.py, {words}"):
        value()
    write_files({"lab/helper.py": "weight = 6"})
    assert value() == 6


def test_what_worked_through_the_search_path_goes_on_working(monkeypatch):
    """That is a folder that the plug-in adds, a computed name in a package, and a pickle."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    code = "import pickle, sys\nsys.path.append('shared')\nimport own_package\n"
    code += "w = pickle.loads(b'cown_package\\nw\\n.')\nf = lambda s: w * len(s)"
    package = "import importlib\nw = importlib.import_module('.m', __name__).w"
    write_files({"lab/f.py": code, "shared/own_package/__init__.py": package})
    write_files({"shared/own_package/m.py": "w = 3"})
    for _ in range(2):  # The second time, agentd finds the package by itself.
        result = agentd.simulate(launch())
        assert (result.value, "own_package/__init__.py" in result.data["digests"]) == (3, True)
        del sys.modules["own_package"], sys.modules["own_package.m"]
        write_files({"lab/f.py": f"{code}\n"})


def test_an_imported_file_is_an_input_that_no_output_replaces():
    write_files(LAB)
    with pytest.raises(agentd.InputError, match="the launch reads this file"):
        agentd.run(launch(run={"holding_file": "lab/helper.py"}) | {"topology": "ring:1"})


def test_deploy_ships_what_is_imported_also_from_the_search_path(tmp_path, monkeypatch):
    write_files(LAB | UNUSED)
    Path("shared").mkdir()
    Path("lab/util").rename("shared/util")
    monkeypatch.syspath_prepend("shared")
    assert deployed(tmp_path, workload=WORKLOAD).workload.function({"0"}) == 10
    shipped = (path.relative_to("host/code/workload") for path in Path("host").rglob("*.py"))
    assert {f"lab/{path}" for path in shipped} == set(LAB)


@pytest.mark.parametrize("file", ["f.py", "mine.py"])
def test_a_workload_and_a_protocol_share_their_modules_here_and_on_a_host(tmp_path, file):
    code = "import agentd, helper\nf = helper.f\nclass Mine(agentd.Protocol):\n    seen = helper\n"
    write_files({"lab/f.py": code, f"lab/{file}": code, "lab/helper.py": "f = lambda s: len(s)"})
    tables = {"workload": WORKLOAD, "protocol": f"lab/{file}:Mine"}
    launch_with(tmp_path, pair(), **tables)
    write_files({"lab/f.py": f"{code}# An edit to one of the two must not part them.\n"})
    for loaded in (launch_with(tmp_path, pair(), **tables), deployed(tmp_path, **tables)):
        assert loaded.workload.function is loaded.protocol.seen.f


@pytest.mark.parametrize(("count", "size"), [(500, 0), (1, 20_000_000)])
def test_deploy_refuses_more_code_than_its_limits(tmp_path, count, size):
    write_files({f"lab/m{n}.py": "#" * size for n in range(count)})
    imports = ", ".join(f"m{n}" for n in range(count))
    write_files({"lab/f.py": f"f = len\ndef later():\n    import {imports}\n"})
    with pytest.raises(agentd.InputError, match="deploy ships up to 20 MB in 500"):
        deployed(tmp_path, workload=WORKLOAD)


def test_a_result_has_the_digests_of_its_code_and_data_by_short_names():
    write_files(LAB)
    digests = {name.removeprefix("lab/"): sha256(name) for name in LAB}
    assert agentd.simulate(launch()).data["digests"] == digests

    write_files({"0/b.csv": "", "1/b.csv": "", "sites.csv": "site\ns0\ns1\n"})
    for agent in (0, 1):
        write_benefits(Path(f"{agent}/b.csv"), [[1, 2]], first_client=agent)
    workload = {
        "kind": "facility",
        "benefit": f"{Path.cwd()}/{{agent}}/b.csv",
        "catalogue": "sites.csv",
    }
    result = agentd.simulate(document("ring:2", workload=workload, k=1))
    names = "0/b.csv", "1/b.csv", "sites.csv"
    assert result.data["digests"] == {name: sha256(name) for name in names}


def test_live_input_has_no_digest():
    write_files({f"{name}.csv": "user,file\nu,f\n" for name in "01"})
    write_files({"reach.csv": "user,cache\nu,0\nu,1\n", "files.csv": "file\nf\n"})
    paths = {"requests": "{agent}.csv", "reach": "reach.csv", "catalogue": "files.csv"}
    workload = {"kind": "caching", "follow": True, **paths}
    result = agentd.simulate(document("ring:2", "trial", workload, None, run={"duration": 0.5}))
    assert not result.data["digests"].keys() & {"0.csv", "1.csv"}


DATED = """import datetime as dt, agentd, helper
class Dated(agentd.Workload):
    day: dt.date
    moment: dt.datetime
    hour: dt.time
    def value(self, s):
        return len(s) * helper.weight * (self.day.day + self.moment.minute + self.hour.hour)
"""
DATES = {
    "kind": "lab/f.py:Dated",
    "day": datetime.date(2024, 5, 1),
    "moment": datetime.datetime(2024, 5, 1, 8, 20, tzinfo=datetime.UTC),
    "hour": datetime.time(9, 30),
}


@pytest.fixture
def dated():
    write_files({"lab/f.py": DATED, "lab/helper.py": "weight = 2"})
    return document("ring:2", workload=DATES, k=1)


def test_dates_are_repeated_deployed_and_collected(dated, tmp_path):
    assert agentd.simulate(dated, out="out").value == agentd.simulate("out/repeat.toml").value == 60
    with pytest.raises(agentd.InputError, match="Give a date such as 2024-05-17"):
        agentd.simulate(dated, {"workload.day": 3})
    write_toml(Path("net.toml"), {"agents": pair()})
    Path("l.toml").write_text(tomli_w.dumps(dated | {"topology": "net.toml"}))
    invoke("check", "l.toml")
    unpack(here := load_launch("l.toml"), tmp_path / "host")
    there = load_launch("host/launch.toml")
    assert there.workload.as_table() == here.workload.as_table()
    told = json.loads(result_json(there.document))
    report = RunReport("1", dict(there.common_settings.values), told)
    assert as_run(here, [], {"a": report}).workload.moment == DATES["moment"]


@pytest.mark.long
@pytest.mark.processes
def test_real_processes_have_the_modules_and_dates_in_a_folder_with_a_random_py(dated, monkeypatch):
    write_files({f"{name}.py": "1/0" for name in ("random", "select", "agentd", "numpy")})
    Path("shared").mkdir()
    Path("lab/helper.py").rename("shared/helper.py")
    monkeypatch.syspath_prepend("shared")
    result = agentd.run(dated)
    assert (result.value, set(result.data["digests"])) == (60, {"f.py", "helper.py"})

    Path("shared/helper.py").rename("lab/helper.py")
    write_files({"m.py": "import os\nf = lambda r: {'safe': 'PYTHONSAFEPATH' in os.environ}"})
    grid = {"workload.day": [datetime.date(2024, 5, 2)]}
    sweep = {"launch": dated, "seeds": 1, "grid": grid, "measure": "m.py:f"}
    Path("sweep.toml").write_text(tomli_w.dumps(sweep))
    subprocess.run([SCRIPT, "sweep", "sweep.toml", "--real", "--out", "out"], check=True)
    (row,) = csv.DictReader(Path("out/runs.csv").read_text().splitlines())
    assert (row["workload.day"], row["value"], row["safe"]) == ("2024-05-02", "62.0", "0")
    assert len(load_plan("out/repeat.toml", [], "real").runs) == 1
    assert not list(Path().rglob("__pycache__"))


@pytest.mark.long
@pytest.mark.processes
def test_run_spares_a_random_py_and_a_command_still_imports_what_is_beside_it():
    write_files(LAB | {"random.py": "1/0", "act/act.py": "import touch"})
    write_files({"act/touch.py": "open('touched', 'w').close()"})
    write_toml(Path("l.toml"), launch(run={"on_change": [sys.executable, "act/act.py"]}))
    subprocess.run([SCRIPT, "run", "l.toml"], check=True)
    assert Path("touched").exists()


@pytest.mark.long
@pytest.mark.processes
def test_a_daemon_has_the_modules_and_dates_from_another_folder(dated, stack):
    agents = {"a": {"address": f"127.0.0.1:{processes.reserve_port(stack)}"}}
    write_toml(Path("net.toml"), {"agents": agents})
    (path := Path("l.toml").absolute()).write_text(tomli_w.dumps(dated | {"topology": "net.toml"}))
    done = processes.agentd("serve", path, "--id=a", "--once", "--json", "--out=out", cwd="lab")
    assert json.loads(done.stdout)["value"] == 60


@pytest.mark.processes
def test_a_launch_with_no_plug_in_does_not_load_the_importer():
    code = (
        "import sys, agentd.cli.serve as s; s.load_launch('facility').inputs();"
        "assert not {'agentd.config.importer', 'agentd.config.user_code'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
