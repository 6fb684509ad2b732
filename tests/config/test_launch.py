from pathlib import Path

import pytest

from agentd.agent.config import AgentConfig
from agentd.config.bundled import bundled
from agentd.config.loading import build_launch, load_launch
from agentd.errors import InputError
from tests.support import document, load, write_benefits, write_toml


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"protocl": {}}, ["protocl: unknown key", "Did you mean 'protocol'?"]),
        ({"protocol": "gredy"}, ["protocol.name", "Did you mean 'greedy'?"]),
        ({"protocol": {"name": "greedy", "polish": 1}}, ["protocol.polish", "true or false"]),
        ({"k": -1}, ["constraint.k", "a whole number, at least 0"]),
        ({"k": 2.5}, ["constraint.k", "a whole number"]),
        ({"constraint": {"kind": "cardinality"}}, ["constraint.k: it is missing"]),
        ({"run": {"rate": 0}}, ["run.rate", "above 0"]),
        ({"run": {"timeout": float("nan")}}, ["run.timeout"]),
        ({"topology": "rign:4"}, ["topology", "Did you mean 'ring'?"]),
        ({"fault": [{"kind": "kill", "agents": ["9"]}]}, ["fault.1.agents", "no agent '9'"]),
        ({"fault": [{"kind": "kill", "agents": [0], "at": 2, "until": 1}]}, ["fault.1.until"]),
        ({"fault": [{"kind": "loss", "probability": 30}]}, ["fault.1.probability", "at most 1"]),
        ({"fault": [{"kind": "delay", "ms": 1, "links": [[0, 2]]}]}, ["2 is not a neighbour of 0"]),
    ],
)
def test_a_mistake_is_told_with_its_place_and_a_remedy(change, words):
    with pytest.raises(InputError) as refusal:
        load(document(**change))
    assert all(word in str(refusal.value) for word in ["launch.toml", *words])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"k": None}, "needs a cardinality constraint"),
        ({"workload": {"kind": "sensing", "cost": 0.1}}, "needs a monotone objective"),
    ],
)
def test_a_protocol_that_does_not_fit_is_refused_and_those_that_fit_are_named(change, reason):
    with pytest.raises(InputError, match=f"consensus-greedy {reason}.* use greedy"):
        load(document(protocol="consensus-greedy", **change))


def test_a_directed_topology_is_refused_by_protocols_that_need_views():
    with pytest.raises(InputError, match="needs an undirected topology"):
        load(document("directed-ring:4"))


def test_a_file_of_a_later_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="format 2"):
        load_launch(str(write_toml(tmp_path / "launch.toml", document(format=2))))


def test_overrides_are_typed_and_a_new_kind_drops_the_old_kinds_keys():
    overrides = ["constraint.k=2", "protocol.name=consensus-greedy", "topology=ring"]
    settings = load_launch("sensing", overrides).settings()
    assert (settings["constraint"]["k"], settings["topology"]) == (2, "ring")
    assert "polish" not in settings["protocol"]


@pytest.mark.parametrize("name", bundled("launch"))
def test_the_resolved_settings_of_a_bundled_file_are_a_launch_file_for_the_same_run(name, tmp_path):
    launch = load_launch(name)
    again = load_launch(str(write_toml(tmp_path / "again.toml", launch.settings())))
    assert again.common_settings == launch.common_settings


@pytest.mark.parametrize(
    "change",
    [
        {"run": {"timeout": 5, "join_timeout": 5}},
        {"run": {"on_change": ["true"], "holding_file": "{agent}.json", "act_on": "trials"}},
        {"run": {"metrics": 9400, "insecure": True, "transport": "tcp", "keys": "elsewhere"}},
        {"fault": [{"kind": "loss", "probability": 0.5}]},
    ],
)
def test_settings_in_which_neighbours_may_differ(change):
    usual, other = (load(document(protocol="trial", **one)) for one in ({}, change))
    assert other.common_settings == usual.common_settings


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"seed": 2}, "seed"),
        ({"topology": "path:5"}, "the topology"),
        ({"protocol": {"name": "trial", "paired": False}}, "protocol.paired"),
        *(({"run": {key: 7}}, f"run.{key}") for key in ("rate", "duration", "lease")),
        ({"run": {"failure_timeout": 7}}, "run.failure_timeout"),
    ],
)
def test_settings_in_which_they_may_not(change, key):
    usual, other = (load(document(**{"protocol": "trial"} | one)) for one in ({}, change))
    assert key in other.common_settings.changed_since(usual.common_settings.values)


def test_neighbours_compare_their_data_and_not_its_path_or_their_addresses(tmp_path):
    def settings(name, benefits, port):
        agents = {"a": {"address": f"127.0.0.1:{port}"}}
        topology = write_toml(tmp_path / f"{name}.toml", {"agents": agents})
        workload = write_benefits(tmp_path / f"{name}.csv", benefits)
        return load(document(str(topology), workload=workload)).common_settings

    assert settings("x", [[1, 2]], 1) == settings("y", [[1, 2]], 2) != settings("x", [[1, 3]], 1)


def test_a_path_in_an_override_is_the_shells_if_it_exists_and_else_the_files(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    for name, best in (("both.csv", 1), ("lab/both.csv", 2), ("lab/own.csv", 3)):
        write_benefits(tmp_path / name, [[best]])
    launch = str(write_toml(tmp_path / "lab/launch.toml", document("ring:1")))
    monkeypatch.chdir(tmp_path)
    loaded = (load_launch(launch, [f"workload.benefit={name}.csv"]) for name in ("both", "own"))
    assert [one.share([0]).measure([0]) for one in loaded] == [1, 3]


def test_faults_count_from_1_in_an_override(tmp_path):
    faults = [{"kind": "loss", "probability": 0.1}] * 2
    launch = write_toml(tmp_path / "launch.toml", document(fault=faults))
    assert [one.fault.at for one in load_launch(str(launch), ["fault.1.at=2"]).faults] == [2, 0]


def test_the_defaults_that_follow_from_other_settings():
    launch = load(document(protocol="trial", run={"failure_timeout": 4}))
    assert (launch.seed, launch.duration, launch.settings()["run"]["lease"]) == (1, 60, 9)
    assert AgentConfig.of(launch, 0, endless=True).duration is None


@pytest.mark.parametrize(
    ("protocol", "kinds"),
    {
        "greedy": "none cardinality partition graphic",
        "exchange": "none cardinality partition graphic",
        "consensus-greedy": "cardinality",
        "cdcg": "partition",
        "sga": "partition",
        "trial": "none cardinality partition",
        "duo": "none",
        "dco": "cardinality",
        "dog": "cardinality",
        "online-exchange": "cardinality partition",
    }.items(),
)
def test_the_constraints_that_each_protocol_takes(protocol, kinds):
    def is_taken(kind, **keys):
        try:
            build_launch(document(protocol=protocol, constraint={"kind": kind, **keys}), Path("l"))
        except InputError:
            return False
        return True

    keys = {"none": {}, "cardinality": {"k": 1}} | {
        kind: {"table": "t.csv"} for kind in ("partition", "graphic")
    }
    assert [kind for kind in keys if is_taken(kind, **keys[kind])] == kinds.split()
    is_one_each = protocol in ("cdcg", "sga")
    assert is_taken("partition", table="t.csv", limit=2) == ("part" in kinds and not is_one_each)


@pytest.mark.parametrize("protocol", ["exchange", "cdcg", "sga"])
def test_sensing_with_a_cost_is_refused_where_f_must_be_monotone(protocol):
    workload, parts = {"kind": "sensing", "cost": 0.1}, {"kind": "partition", "table": "t.csv"}
    with pytest.raises(InputError, match=f"{protocol} needs a monotone objective"):
        load(document("ring:2", protocol, workload, constraint=parts))


def test_a_plug_ins_keys_are_set_like_those_of_any_kind(tmp_path, monkeypatch):
    (folder := tmp_path / "launches").mkdir()
    (folder / "mine.py").write_text(
        "import agentd, pathlib\n"
        "class Old(agentd.Protocol):\n  decay: float\n  seeds: int\n"
        "class New(agentd.Protocol):\n  notes: pathlib.Path\n  seeds: int\n"
    )
    content = document(protocol={"name": "mine.py:Old", "decay": 0.9, "seeds": 2})
    path = str(write_toml(folder / "launch.toml", content))
    (tmp_path / "notes.txt").touch()
    monkeypatch.chdir(tmp_path)
    protocol = load_launch(path, ["protocol.name=mine.py:New", "protocol.notes=notes.txt"]).protocol
    assert (protocol.notes, protocol.seeds) == (tmp_path / "notes.txt", 2)


def test_a_built_in_kind_drops_the_keys_of_a_plug_in(tmp_path):
    workload = {"kind": "mine.py:f", "elements": 4, "assign": "order"}
    content = document(protocol={"name": "mine.py:Mine", "decay": 0.9}, workload=workload)
    path = str(write_toml(tmp_path / "launch.toml", content))
    launch = load_launch(path, ["protocol.name=greedy", "workload.kind=facility"])
    assert launch.document["protocol"] == {"name": "greedy"}
    assert launch.document["workload"] == {"kind": "facility", "assign": "order"}
