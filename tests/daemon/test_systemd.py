"""The unit and the daemon's side of it. tests/slow has them under a real systemd."""

import json
import shutil
import socket
import subprocess
import sys

import pytest

from tests.processes import PATIENCE_SECONDS
from tests.support import REPOSITORY

UNIT = REPOSITORY / "systemd/agentd@.service"
needs_analyze = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd-analyze")


def analyze(*args):
    return subprocess.run(["systemd-analyze", *map(str, args)], capture_output=True, text=True)


@pytest.mark.processes
@needs_analyze
def test_the_unit_is_valid(tmp_path):
    (tmp_path / "etc/systemd/system").mkdir(parents=True)
    for program in ("opt/agentd/bin/agentd", "usr/bin/install", "usr/bin/chown"):
        (tmp_path / program).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(sys.executable, tmp_path / program)
    unit = shutil.copy(UNIT, tmp_path / "etc/systemd/system")
    done = analyze("verify", "--recursive-errors=no", f"--root={tmp_path}", unit)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.processes
@needs_analyze
def test_the_unit_exposes_little():
    done = analyze("security", "--offline=true", "--threshold=25", "--json=short", UNIT)
    assert json.loads(done.stdout)
    assert done.returncode == 0


@pytest.mark.processes
def test_a_daemon_says_when_it_is_ready_keeps_saying_that_it_lives_and_says_when_it_stops(testbed):
    path = testbed.write().folder / "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        supervisor.bind(str(path))
        supervisor.settimeout(PATIENCE_SECONDS)
        a = testbed.serve("a", prefix=["env", f"NOTIFY_SOCKET={path}", "WATCHDOG_USEC=400000"])
        assert supervisor.recv(99) == b"READY=1"
        socket.create_connection(("127.0.0.1", testbed.ports["a"])).close()
        assert [supervisor.recv(99) for _ in range(3)] == [b"WATCHDOG=1"] * 3
        a.process.terminate()
        while (said := supervisor.recv(99)) == b"WATCHDOG=1":
            pass
        assert said == b"STOPPING=1"


def test_the_unit_has_the_user_the_walls_and_the_times_that_the_manual_gives():
    settings = dict(line.split("=", 1) for line in UNIT.read_text().splitlines() if "=" in line)
    promised = {
        "Type": "notify",
        "User": "agentd",
        "ReadWritePaths": "-%S/agentd/%i",
        "StateDirectory": None,  # With it, systemd 257 cannot start an agent named pi-1.
        "ProtectSystem": "strict",
        "ProtectHome": "yes",
        "Restart": "on-failure",
        "RestartSec": "2",
        "WatchdogSec": "20",
        "WantedBy": "multi-user.target",
    }
    assert {key: settings.get(key) for key in promised} == promised
