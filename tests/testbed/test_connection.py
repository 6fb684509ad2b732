"""Requests to a host, through a stand-in for ssh that runs them on this machine."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from agentd.testbed import connection
from agentd.testbed.connection import Connection
from agentd.testbed.host.shell import HostError

pytestmark = pytest.mark.processes

SSH = """#!/bin/sh
echo >>{folder}/logins
[ $(wc -l <{folder}/logins) -gt {failures} ] || {{ echo "{words}" >&2; exit 255; }}
echo "Welcome, says a login script"
shift 8; exec sh -c "$1"
"""


@pytest.fixture
def connect(tmp_path, monkeypatch, stack):
    def connect(failures=0, words=""):
        (tmp_path / "ssh").write_text(SSH.format(folder=tmp_path, failures=failures, words=words))
        (tmp_path / "ssh").chmod(0o755)
        stack.callback((made := Connection("a.invalid")).close)
        return made

    monkeypatch.setenv("PATH", f"{tmp_path}:{Path(sys.executable).parent}:{os.defpath}")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(
        connection, "time", SimpleNamespace(sleep=lambda _: None, monotonic=time.monotonic)
    )
    return connect


def logins(folder):
    return len((folder / "logins").read_text())


def test_one_login_serves_all_requests_also_after_one_has_failed(connect, tmp_path):
    host = connect()
    with pytest.raises(HostError, match="KeyError"):
        host.request("nothing", {"config/a": b"\n" * 100_000}, {})
    assert host.request("list_faults", {}, {}) == []
    assert logins(tmp_path) == 1


@pytest.mark.parametrize(
    ("failures", "words", "attempts", "complaint"),
    [
        (2, "kex_exchange_identification: read: Connection reset by peer", 3, None),
        (9, "Connection closed by UNKNOWN port 65535", 5, "Connection closed"),
        (9, "Permission denied (publickey).", 1, "ssh-copy-id"),
        (9, "2: Too many authentication failures\nDisconnected from a", 1, "IdentitiesOnly yes"),
    ],
)
def test_a_dropped_login_is_tried_again_and_a_refused_one_is_not(
    connect, tmp_path, failures, words, attempts, complaint
):
    host = connect(failures, words)
    if complaint:
        with pytest.raises(HostError, match=complaint):
            host.request("list_faults", {}, {})
    else:
        assert host.request("list_faults", {}, {}) == []
    assert logins(tmp_path) == attempts


def test_files_that_find_no_room_are_explained_and_a_dead_sessions_folder_goes(
    connect, tmp_path, monkeypatch
):
    (dead := tmp_path / "agentd-ssh.killed").mkdir()
    (dead / "session.lock").touch()
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    living, host = connect(), connect()
    script = (tmp_path / "ssh").read_text()
    (tmp_path / "ssh").write_text(script.replace("shift", "ulimit -f 1000; shift"))
    living.request("list_faults", {}, {})
    with pytest.raises(HostError, match=f"{tmp_path} cannot take 3.0 MB of files .* set TMPDIR"):
        host.request("list_faults", {"wheels/a": bytes(3_000_000)}, {})
    assert host.request("list_faults", {}, {}) == living.request("list_faults", {}, {})
    assert (dead.exists(), logins(tmp_path)) == (False, 2)


def test_a_password_is_in_no_file_on_the_host(connect, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    (host := connect()).password = "hush-hush"
    host.request("list_faults", {}, {})
    files = [path for path in tmp_path.glob("agentd-ssh.*/*") if path.is_file()]
    assert "request.json" in {path.name for path in files}
    assert not any("hush" in path.read_text() for path in files)


def test_six_logins_at_once_leave_no_room_for_a_seventh(connect, monkeypatch):
    hosts, is_full = [connect() for _ in range(6)], []

    def look():
        is_full.append(not (has_room := connection._logins.acquire(blocking=False)))
        if has_room:
            connection._logins.release()

    all_in = threading.Barrier(len(hosts), look, timeout=60)
    monkeypatch.setattr(connection, "LOGIN_SECONDS", 60)
    monkeypatch.setattr(Connection, "_exchange", lambda *_: all_in.wait())
    with ThreadPoolExecutor(len(hosts)) as pool:
        list(pool.map(Connection._log_in, hosts))
    assert is_full == [True]
