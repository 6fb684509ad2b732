"""What the operator's commands ask of hosts, and how. The hosts here are stand-ins."""

import json
import os
import time
import tomllib
from types import SimpleNamespace

import pytest

from agentd.config.loading import load_launch
from agentd.daemon.control import Status
from agentd.errors import InputError
from agentd.testbed import deploy, rollout
from agentd.testbed.change import RackChange
from agentd.testbed.host.shell import HostError
from agentd.testbed.ledger import Ledger
from agentd.testbed.rosters import HoldingRules, changed
from agentd.testbed.ssh import SshHost, hosts_of
from tests.commands import invoke
from tests.support import document, write_toml


@pytest.mark.processes
def test_ssh_never_prompts(tmp_path, monkeypatch):
    (tmp_path / "ssh").write_text('#!/bin/sh\necho "$@" | cut -d " " -f 1-7 >&2\n')
    (tmp_path / "ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.defpath}")
    with pytest.raises(HostError, match="-oBatchMode=yes"):
        SshHost("a.invalid", ("a",)).call("inspect")


class Lab:
    """Two hosts that note what they are asked."""

    def __init__(self, folder):
        self.folder, self.calls, self.failing = folder, [], None

    def write(self, **settings):
        agents = {"a": {"address": "a.invalid:7400", "neighbours": ["b"]}}
        agents["b"] = {"address": "b.invalid:7400"}
        write_toml(self.folder / "net.toml", {"agents": agents})
        return write_toml(self.folder / "launch.toml", document("net.toml", **settings))

    def call(self, host, operation, files=None, /, **arguments):
        self.calls.append((host.agents[0], operation, arguments | {"files": files}))
        if (host.agents[0], operation) == self.failing:
            raise HostError("it broke")
        inventory = {
            "identity": host.destination,
            "supervisor": "detached",
            "has_systemd": False,
            "running": [],
            "agents": [],
            "faults": 0,
        }
        inventory |= dict.fromkeys(["program", "config", "launch", "run", "ledger", "topology"])
        replies = {"inspect": inventory, "control_ports": {}, "digests": {}}
        replies["whose"] = {"reserved": None, "owner": None, "taken": {}}
        return (replies | {"halt": dict.fromkeys(host.agents)}).get(operation, [])

    def asked(self, agent, operation):
        return [arguments for *call, arguments in self.calls if call == [agent, operation]]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    lab = Lab(tmp_path)
    monkeypatch.setattr(SshHost, "call", lambda *args, **kwargs: lab.call(*args, **kwargs))
    monkeypatch.setattr(rollout, "statuses", lambda _: {})
    monkeypatch.setattr(rollout, "epoch_of", lambda *_: 0.0)
    monkeypatch.setattr("agentd.testbed.faults.time", SimpleNamespace(monotonic=lambda: 0))
    monkeypatch.setattr(rollout, "time", SimpleNamespace(monotonic=lambda: 0, sleep=time.sleep))
    monkeypatch.setattr(deploy, "build_wheel", lambda _: b"wheel")
    return lab


@pytest.mark.parametrize(("run", "length"), [({"duration": 40}, 40), ({"timeout": 70}, 70)])
def test_faults_at_0_precede_the_agents_unless_they_cut_and_none_is_for_ever(lab, run, length):
    faults = [
        {"kind": "loss", "probability": 0.1},
        {"kind": "loss", "probability": 1, "until": 3},
        {"kind": "partition", "agents": ["a"]},
        {"kind": "delay", "ms": 5, "at": 9},
    ]
    invoke("deploy", lab.write(run=run, fault=[one | {"via": "tc"} for one in faults]))
    assert [operation for agent, operation, _ in lab.calls if agent == "a"] == [
        *("whose", "renew", "inspect", "control_ports", "check_faults", "install_program"),
        *("stage", "halt", "add_faults", "deploy", "add_faults"),
    ]
    early, schedule = (one["rules"] for one in lab.asked("a", "add_faults"))
    assert [rule["name"] for rule in early] == ["launch.1"]
    times = [(rule["at"], rule["until"]) for rule in schedule]
    assert times == [(0, length), (0, 3), (0, length), (9, 9 + length)]


def test_a_host_that_fails_is_named_and_the_others_go_ahead(lab):
    lab.failing = "a", "inspect"
    done = invoke("deploy", lab.write(fault=[{"kind": "kill", "agents": ["b"]}]), status=1)
    assert "a.invalid (a): it broke" in done.stderr
    assert (len(lab.asked("a", "deploy")), len(lab.asked("b", "deploy"))) == (0, 1)
    ((kill,),) = (one["rules"] for one in lab.asked("b", "add_process_faults"))
    assert (kill["agents"], kill["at"], kill["until"]) == (["b"], 0, 120)


def test_wheels_travel_only_to_a_host_that_lacks_the_program(lab, monkeypatch):
    (lab.folder / "numpy.whl").touch()
    plan = deploy.Deployment.plan(load_launch(str(lab.write())), lab.folder)
    rollout.roll_out(RackChange(plan))
    (first,), call = lab.asked("a", "install_program"), lab.call

    def installed_on_a(host, operation, *args, **kwargs):
        reply = call(host, operation, *args, **kwargs)
        is_known = (host.agents, operation) == (("a",), "inspect")
        return reply | {"program": first["program"]} if is_known else reply

    monkeypatch.setattr(lab, "call", installed_on_a)
    rollout.roll_out(RackChange(plan))
    assert "wheels/numpy.whl" in first["files"]
    assert [len(lab.asked(agent, "install_program")) for agent in "ab"] == [1, 2]


def test_an_added_fault_ends_after_600_s_and_goes_on_all_hosts_or_on_none(lab):
    lab.failing = "b", "add_faults"
    invoke("fault", "add", lab.write(), "loss", "--probability", 0.1, status=1)
    ((rule,),) = (one["rules"] for one in lab.asked("a", "add_faults"))
    assert (rule["at"], rule["until"]) == (0, 600)
    assert [one["name"] for one in lab.asked("a", "clear_faults")] == [rule["name"]]


def test_a_stop_that_a_host_refuses_fails_though_the_agents_obey(lab, monkeypatch):
    obeyed = dict.fromkeys("ab", Status(*[None] * 14))
    monkeypatch.setattr("agentd.testbed.stop.stop_agents", lambda *_: obeyed)
    lab.failing = "b", "inspect"
    assert "b.invalid (b): it broke" in invoke("stop", lab.write(), status=1).stderr


@pytest.mark.parametrize("k", [3, None], ids=["with a reserve", "or not at all"])
def test_a_host_that_fails_as_it_is_stopped_is_taken_to_go_on(lab, monkeypatch, k):
    def running(host, operation, *args, **kwargs):
        reply = call(host, operation, *args, **kwargs)
        if operation != "inspect":
            return reply
        launch = {"launch": old.document, "topology": tomllib.loads(old.topology.as_toml())}
        launch["ledger"] = json.loads(ledger.as_text())
        return reply | launch | {"running": host.agents, "is_stopped": False, "keys": {}}

    old, call = load_launch(str(lab.write(protocol="trial", k=k))), lab.call
    places = {name: f"{name}.invalid" for name in old.topology.names}
    rosters = changed([], HoldingRules.of(old), places, places.values())
    ledger = Ledger().after(rosters, hosts_of(old.topology))
    monkeypatch.setattr(lab, "call", running)
    lab.failing = "b", "halt"
    if k:
        assert "1 slot reserved" in invoke("deploy", lab.write(k=4), status=1).stderr
        (started,) = lab.asked("a", "deploy")
        assert json.loads(started["notes"][".agentd-change"])["reserve"]["slots"] == 1
        assert started["promised"] == old.run.lease_seconds  # Its agent left no promises.
    else:
        with pytest.raises(InputError, match="b cannot be stopped"):
            invoke("deploy", lab.write(k=4))
        assert (lab.asked("a", "deploy"), len(lab.asked("a", "resume"))) == ([], 1)


def test_a_folder_without_the_hosts_keys_is_refused_before_any_is_made(lab, monkeypatch):
    def keyed(host, operation, *args, **kwargs):
        reply = call(host, operation, *args, **kwargs)
        theirs = {"launch": document(), "is_stopped": False, "keys": {"operator": "theirs"}}
        return reply | theirs if operation == "inspect" else reply

    call = lab.call
    monkeypatch.setattr(lab, "call", keyed)
    with pytest.raises(InputError, match=r"has keys that are not here.*--replace-keys"):
        invoke("deploy", lab.write())
    assert not (lab.folder / "keys").exists()
    invoke("deploy", lab.write(), "--replace-keys")
