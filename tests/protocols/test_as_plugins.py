"""Each built-in protocol's file, copied out of the package, is a plug-in like any user's."""

import ast
import inspect
import re
import shutil
import sys
from pathlib import Path

import pytest

import agentd
from agentd.mesh.online.board import Reading
from agentd.mesh.online.readings import ReadingHistory
from agentd.mesh.views import View
from agentd.protocols import PROTOCOLS
from agentd.protocols.owner import Partner
from tests.support import REPOSITORY, sim

MANUAL = (REPOSITORY / "docs" / "python.md").read_text()
SITES = {"kind": "facility", "clients": 20, "sites": 8}
CACHES = {"kind": "caching", "caches": 3}
ROBOTS = {"kind": "coverage", "steps": 2}
CAMERAS = {"kind": "targets"}
FREE = {"kind": "sensing", "sensors": 6, "cost": 0.02}
BOTH = [{"variant": "repaired"}, {"variant": "printed"}]
# A protocol has its workloads, each with a limit or none, and its settings.
CASES = {
    "greedy": ([(SITES, 3)], [{"polish": True}]),
    "consensus-greedy": ([(SITES, 2)], BOTH),
    "exchange": ([(SITES, 3)], BOTH),
    "cdcg": ([(ROBOTS, None)], [variant | {"T": 5, "polish": True} for variant in BOTH]),
    "sga": ([(ROBOTS, None)], BOTH),
    "greedicolumn": ([({"kind": "mincut", "nodes": 8}, None)], BOTH),
    "local": ([(kind, None) for kind in (CACHES, ROBOTS, CACHES | {"shift": 1}, CAMERAS)], [{}]),
    "rag": ([(CAMERAS, None), (CACHES, None)], [{}]),
    "trial": ([(CACHES, None), (FREE, None)], [{}]),
    "duo": ([(FREE, None)], BOTH),
    "dco": ([(SITES, 3)], BOTH),
    "online-exchange": ([(SITES, 3)], BOTH),
    "dog": ([(SITES, 3)], [{}]),
    "average": ([(SITES, None)], [{"rounds": 3}]),
}
# What a protocol can reach of its agent, with the tables of the manual that describe it.
DOORS = {
    agentd.Node: "Node",
    View: "Node",
    agentd.Problem: "Problem",
    agentd.Live: "Live",
    ReadingHistory: "Live",
    Reading: "Live",
    agentd.Local: "Local",
    Partner: "Local",
    agentd.Peer: "Peer",
}
ARGUMENTS = {"node": "Node", "problem": "Problem", "live": "Live", "local": "Local", "peer": "Peer"}


def documented(heading):
    """The words in code within the tables whose first column has this heading."""
    tables = re.findall(rf"^\| `?{heading}`? \|.*\n(?:\|.*\n)+", MANUAL, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", "".join(tables)))))


def source_of(name):
    return Path(inspect.getfile(PROTOCOLS[name]))


def watch(monkeypatch, file):
    """Collect each attribute of an agent's objects that this file's code reads."""
    used = set()
    for kind, table in DOORS.items():

        def get(self, name, table=table, honest=kind.__getattribute__):
            if sys._getframe(1).f_code.co_filename == str(file):
                used.add((table, name))
            return honest(self, name)

        monkeypatch.setattr(kind, "__getattribute__", get)
    return used


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_copy_gives_the_same_run_and_uses_only_documented_names(name, tmp_path, monkeypatch):
    copy = shutil.copy(source_of(name), tmp_path / "mine.py")
    used, (workloads, settings) = watch(monkeypatch, copy), CASES[name]
    run = {"duration": 2} if PROTOCOLS[name].is_timed else {}
    for workload, k in workloads:
        for keys in settings:
            built_in, plugged = (
                sim("ring:3", {"name": chosen, **keys}, workload, k, run=run)
                for chosen in (name, f"{copy}:{PROTOCOLS[name].__name__}")
            )
            assert plugged.result["status"] == "ok"
            assert plugged.events != []
            for key in ("selection", "value", "bound", "details", "rounds", "messages", "seconds"):
                assert plugged.result[key] == built_in.result[key]
    assert used
    assert {(table, word) for table, word in used if word not in documented(table)} == set()


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_file_imports_only_public_names_and_mathematics(name):
    for node in ast.walk(ast.parse(source_of(name).read_text())):
        match node:
            case ast.ImportFrom(module=module) if module.startswith("agentd"):
                assert module.startswith("agentd.maths.")
            case ast.Import(names=names):
                assert not any(alias.name.startswith("agentd.") for alias in names)
            case ast.Attribute(value=ast.Name(id="agentd"), attr=word):
                assert word in agentd.__all__
            case ast.Attribute(value=ast.Name(id=argument), attr=word) if argument in ARGUMENTS:
                assert word in documented(ARGUMENTS[argument])


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_class_declares_only_documented_traits(name):
    (base,) = (kind := PROTOCOLS[name]).__bases__
    assert getattr(agentd, base.__name__) is base
    overridden = {word for word in vars(kind) if hasattr(base, word) and word[0] != "_"}
    assert overridden - documented("Trait") <= {"run", "on_tick"}


def test_nothing_switches_on_the_class_of_a_protocol_or_a_role():
    switch = re.compile(
        r"(isinstance|issubclass|type)\(.*\b(\w*Protocol|\w*Role|Member)\b|case \w*Protocol"
    )
    sources = (REPOSITORY / "agentd").rglob("*.py")
    assert [path.name for path in sources if switch.search(path.read_text())] == []
