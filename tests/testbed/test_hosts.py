"""What the operator asks of hosts and what they do with it. The hosts here are stand-ins."""

import json
import os
import shutil
import time
import tomllib
from types import SimpleNamespace

import pytest

from agentd.config.launch import load_launch
from agentd.daemon.control import Status
from agentd.errors import InputError
from agentd.launcher.netns import Network
from agentd.testbed import deploy, rollout
from agentd.testbed.change import Change
from agentd.testbed.host import install, link_faults, operations, services, shell, switch, tc
from agentd.testbed.host.own_files import MANIFEST_FILE, files_in
from agentd.testbed.host.services import STAMP_FILE, Supervisor
from agentd.testbed.host.shell import HostError
from agentd.testbed.ledger import Ledger
from agentd.testbed.rosters import Terms, changed
from agentd.testbed.ssh import Host, hosts_of
from tests.commands import invoke
from tests.support import RELEASED, document, load, write_toml


class Board(Supervisor):
    def __init__(self, folder):
        super().__init__(folder / "venv", folder / "etc", folder / "state", folder / "run")
        self.running = set()

    def known(self):
        return sorted(self.running)

    def is_running(self, agent):
        return agent in self.running

    def folder(self, agent):
        return self.states / agent

    def start(self, agent):
        self.running.add(agent)

    def stop(self, agent):
        self.running.remove(agent)


@pytest.fixture
def board(tmp_path, monkeypatch):
    def pip(venv, digest):
        (venv / "bin").mkdir(parents=True, exist_ok=True)
        (venv / "bin/agentd").unlink(missing_ok=True)
        (venv / "bin/agentd").write_text(f"#!{venv}/bin/python {digest}")
        (venv / STAMP_FILE).write_text(digest)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "config").mkdir()
    monkeypatch.setattr(install, "_install", pip)
    for name in ("sync", "umask"):
        monkeypatch.setattr(os, name, lambda *_: None)
    return Board(tmp_path)


def test_what_is_installed_and_staged_touches_nothing_that_runs_until_the_switch(board):
    def prepare(version):
        (board.config.parent / "config/launch.toml").write_text(f"seed = {version}")
        install.install_program(board, version)
        switch.stage(board, version, with_preflight=False)

    def start(version):
        return switch.start(board, ["a", "b"], (version, version), "", {}, 0)

    def in_use():
        files = board.program / "bin/agentd", board.config / "launch.toml"
        return [one.read_text() for one in files]

    prepare("1")
    assert (start("1"), start("1")) == (["a", "b"], [])
    prepare("2")
    assert in_use() == [f"#!{board.program}/bin/python 1", "seed = 1"]
    with pytest.raises(HostError, match="another deploy has come in between"):
        start("2")
    switch.halt(board, {})
    assert start("2") == ["a", "b"]
    assert in_use() == [f"#!{board.program}/bin/python 2", "seed = 2"]
    assert not list(board.program.parent.glob("*.next*"))


def test_a_program_folder_that_deploy_did_not_make_is_left_alone(board):
    board.program.mkdir()
    with pytest.raises(HostError, match="was not made by"):
        install.install_program(board, "1")
    assert (list(board.program.iterdir()), board.running) == ([], set())


@pytest.mark.processes
def test_ssh_never_prompts(tmp_path, monkeypatch):
    (tmp_path / "ssh").write_text('#!/bin/sh\necho "$@" | cut -d " " -f 1-7 >&2\n')
    (tmp_path / "ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.defpath}")
    with pytest.raises(HostError, match="-oBatchMode=yes"):
        Host("a.invalid", ("a",)).call("inspect")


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
    monkeypatch.setattr(Host, "call", lambda *args, **kwargs: lab.call(*args, **kwargs))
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
    rollout.roll_out(Change(plan))
    (first,), call = lab.asked("a", "install_program"), lab.call

    def installed_on_a(host, operation, *args, **kwargs):
        reply = call(host, operation, *args, **kwargs)
        is_known = (host.agents, operation) == (("a",), "inspect")
        return reply | {"program": first["program"]} if is_known else reply

    monkeypatch.setattr(lab, "call", installed_on_a)
    rollout.roll_out(Change(plan))
    assert "wheels/numpy.whl" in first["files"]
    assert [len(lab.asked(agent, "install_program")) for agent in "ab"] == [1, 2]


def test_an_added_fault_ends_after_600_s_and_goes_on_all_hosts_or_on_none(lab):
    lab.failing = "b", "add_faults"
    invoke("fault", "add", lab.write(), "loss", "--probability", 0.1, status=1)
    ((rule,),) = (one["rules"] for one in lab.asked("a", "add_faults"))
    assert (rule["at"], rule["until"]) == (0, 600)
    assert [one["name"] for one in lab.asked("a", "clear_faults")] == [rule["name"]]


def test_on_one_link_delays_add_up_losses_compound_and_the_lowest_rate_holds():
    parts = [
        tc.Impairment(5, loss=0.5, kbit=90),
        tc.Impairment(7, loss=0.5),
        tc.Impairment(kbit=30),
    ]
    assert tc.Impairment.combined(parts) == tc.Impairment(12, loss=0.75, kbit=30)
    jitters = [tc.Impairment(9, jitter_ms=3), tc.Impairment(9, jitter_ms=4)]
    assert tc.Impairment.combined(jitters) == tc.Impairment(18, jitter_ms=5)


@pytest.mark.parametrize(
    ("effect", "needed"),
    [
        ({"delay_ms": 1}, "sch_netem ifb cls_u32 act_mirred"),
        ({"duplicate": 0.1}, "sch_netem ifb cls_u32 act_mirred"),
        ({"loss": 0.1}, "cls_bpf"),
        ({"kbit": 9}, "sch_htb ifb cls_u32 act_mirred"),
    ],
)
def test_what_each_kind_needs_of_a_kernel_and_that_netem_can_stand_in_for_bpf(effect, needed):
    impairment = tc.Impairment(**effect)
    assert impairment.lacking([]) == {"sch_ingress", *needed.split()}
    assert not impairment.lacking(tc.NETEM | tc.HTB)
    assert impairment._replace(loss=0.1, duplicate=0.1).lacking(tc.NETEM | tc.HTB) == {"cls_bpf"}


def test_loss_beside_duplication_is_refused_before_it_is_due_on_a_kernel_without_bpf(
    tmp_path, monkeypatch
):
    def rule(at, **effect):
        about = {"kind": next(iter(effect)), "at": at, "until": at + 10, "arcs": [[[], [], False]]}
        return about | {"impairment": tc.Impairment(**effect)}

    monkeypatch.setattr(link_faults, "FOLDER", tmp_path / "faults")
    monkeypatch.setattr(link_faults, "kernel_modules", lambda: [*tc.NETEM])
    monkeypatch.setattr(link_faults, "_flows", lambda *_: [("10.74.0.1", 0, None, 7400)])
    link_faults.LinkFaults().check([rule(0, loss=0.1), rule(10, duplicate=0.1)])
    with pytest.raises(HostError, match="lacks cls_bpf, which a loss fault beside a duplicate"):
        link_faults.LinkFaults().check([rule(0, loss=0.1), rule(9, duplicate=0.1)])


def test_namespaces_are_for_at_most_1023_agents(stack, monkeypatch):
    monkeypatch.setattr("agentd.launcher.netns.new_namespace", pytest.fail)
    with pytest.raises(InputError, match="at most 1,023 agents"):
        Network(load(document("ring:1024")), stack)


@pytest.mark.processes
def test_a_sudo_that_cannot_be_run_is_no_way_to_root_and_no_error(tmp_path, monkeypatch):
    (tmp_path / "sudo").touch()
    monkeypatch.setattr(shell, "environment", lambda: {"PATH": str(tmp_path)})
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert not shell.can_be_root()


@pytest.mark.processes
def test_sudo_counts_only_without_a_password_and_a_service_is_not_forgotten_with_it(
    tmp_path, monkeypatch
):
    # It remembers a password, unless it is told to ignore that.
    (tmp_path / "sudo").write_text('#!/bin/sh\n[ "$2" != -k ]\n')
    (tmp_path / "sudo").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(os, "execvp", lambda *_: pytest.fail("sudo was trusted"))
    monkeypatch.setattr(services, "has_systemd", lambda: True)
    monkeypatch.setattr(services, "stamp", lambda folder: folder.parts[1] == "opt" or None)
    with pytest.raises(HostError, match="this needs root"):
        operations.stop(remove=False, forgotten=[])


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
    rosters = changed([], Terms.of(old), places, places.values())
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


def install_by_0_1_0(board, run, holdings):
    """Its agents keep no promises, no record of their command, and release nothing at a stop."""
    (board.config / "keys").mkdir(parents=True)
    (board.config / STAMP_FILE).write_text("old")
    write_toml(board.config / "launch.toml", {"run": run})
    for agent, (path, content) in holdings.items():
        (board.config / f"keys/{agent}.secret").touch()
        board.folder(agent).mkdir(0o700, parents=True)
        board.file(agent, "state.json").touch(0o644)
        path.write_text(json.dumps(content))


def test_a_host_takes_from_the_holding_files_what_their_agents_have_not(board, monkeypatch):
    a, b = (board.file(agent, "holding.json") for agent in "ab")
    leased = {"elements": ["s"], "expires": time.time() + 1000}
    install_by_0_1_0(
        board, {}, {"a": (a, {"elements": [*"xy"], "expires": None}), "b": (b, leased)}
    )
    monkeypatch.setattr(time, "sleep", (waits := []).append)
    assert switch.halt(board, {"a": ["y", "z"]}) == {"a": None, "b": None}
    assert (json.loads(a.read_text())["elements"], b.exists()) == (["y"], False)
    assert waits == [pytest.approx(1000, abs=100)]


@pytest.mark.processes
def test_an_upgrade_keeps_the_holding_file_closes_the_rest_and_knows_an_untold_command(board):
    run, held = {"holding_file": "{agent}.json", "on_change": ["./it"]}, {"elements": ["x"]}
    install_by_0_1_0(board, run, {"a": (board.config / "a.json", held)})
    shutil.copytree(board.config, new := board.config.parent / "config", dirs_exist_ok=True)
    (new / "a.json").unlink()
    (new / "it").write_text("#!/bin/sh\n")
    install.install_program(board, "1")
    switch.stage(board, "1", with_preflight=False)
    switch.start(board, ["a"], ("1", "1"), "", {}, 0)
    assert json.loads((board.config / "a.json").read_text()) == held
    assert json.loads(board.file("a", "told.json").read_text())["elements"] == []
    is_open = {one.name for one in board.folder("a").iterdir() if one.stat().st_mode & 0o004}
    assert (is_open, board.folder("a").stat().st_mode & 0o777) == ({"a.holding.json"}, 0o755)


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


def test_faults_that_another_version_has_set_are_refused_with_the_step(tmp_path, monkeypatch):
    monkeypatch.setattr("agentd.testbed.host.link_faults.FOLDER", tmp_path)
    (tmp_path / "faults.json").write_text(record := '{"format": 1, "rules": {}}')
    with pytest.raises(HostError, match="Run `agentd stop` of that version, or reboot"):
        operations.LinkFaults().listed()
    assert (tmp_path / "faults.json").read_text() == record


@pytest.mark.processes
@pytest.mark.parametrize("has_list", [True, False], ids=["today", "0.2.0"])
def test_changes_and_removal_spare_the_files_that_the_user_has_on_a_host(board, has_list):
    def deploy_with(version, *names):
        shutil.rmtree(staged := board.config.parent / "config")
        for name in ("keys/a.secret", *names):
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_text(version)
        write_toml(staged / "launch.toml", {"run": {"on_change": ["true", *names[:1]]}})
        install.install_program(board, version)
        switch.stage(board, version, with_preflight=False)
        switch.halt(board, {})
        switch.start(board, ["a"], (version, version), "", {}, 0)

    def there(folder):
        return {name: (folder / name).read_text() for name in files_in(folder)}

    deploy_with("1", "shipped.txt", "data/workload.benefit/b.csv")
    if not has_list:
        (board.config / MANIFEST_FILE).unlink()
    mine = {"told.jsonl": "mine", "data/own/notes": "mine"}
    (board.config / "data/own").mkdir(0o700)
    for name in mine:
        (board.config / name).write_text("mine")
    shutil.copytree(RELEASED / "daemons/caches/a", board.folder("a"), dirs_exist_ok=True)
    (board.folder("a") / "relay.log").write_text("mine")

    with pytest.raises(HostError, match=r"told\.jsonl was not deployed"):
        deploy_with("2", "told.jsonl")
    deploy_with("3")
    assert {x: text for x, text in there(board.config).items() if text in ("1", "mine")} == mine
    assert (board.config / "data/own").stat().st_mode & 0o777 == 0o700
    switch.halt(board, {})
    board.remove()
    assert there(board.config) == mine | {STAMP_FILE: ""}
    assert (there(board.states), board.program.exists()) == ({"a/relay.log": "mine"}, False)
    deploy_with("4")
    assert there(board.config).items() > mine.items()


def test_a_host_deletes_no_file_of_the_users_that_the_launch_named_as_a_holding_file(board):
    mine = board.config.parent / "mine.json"
    install_by_0_1_0(board, {"holding_file": str(mine)}, {"a": (mine, {"elements": ["mine"]})})
    switch.halt(board, {})
    assert mine.exists()
