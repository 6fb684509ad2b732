"""What a host does with the operator's requests. Its supervisor is a stand-in."""

import json
import os
import shutil
import time

import pytest

from agentd.testbed.host import install, operations, services, shell, switch
from agentd.testbed.host.own_files import MANIFEST_FILE, files_in
from agentd.testbed.host.services import STAMP_FILE, Supervisor
from agentd.testbed.host.shell import HostError
from tests.support import RELEASED, write_toml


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
