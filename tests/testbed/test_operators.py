"""One operator at a time, on a rack with real sshd."""

import re
import secrets
import shutil
import time
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest

from agentd.config.loading import load_launch
from agentd.launcher.netns import inside
from agentd.testbed.control import stop_agents
from agentd.testbed.host import reservation
from agentd.testbed.host.reservation import Reservation, TakenError, holder
from tests.processes import wait_for
from tests.testbed.changing import set_cable
from tests.testbed.rack import Rack, needs_root, needs_sshd

WHEN = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"


def on_a_rack(test):
    return pytest.mark.processes(needs_root(needs_sshd(test)))


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack, "ab").start_sshd().preinstall()


def left_on(rack, name):
    """All that agentd may have left on a machine. The session that asks has not begun."""
    wait_for(lambda: not rack.processes(name), "the last process to end")
    home = rack.machines[name].home
    own = [path for path in home.rglob("*") if "agentd" in str(path.relative_to(home))]
    own += Path("/dev/shm").glob(f"agentd-0-{zlib.crc32(bytes(home / '.local/share/agentd')):08x}")
    return own + rack.shell(name, "find /run -name '*agentd*'").split()


@pytest.mark.long
@on_a_rack
def test_a_stranger_is_refused_by_each_command_and_taking_keeps_the_owners_events(rack):
    rack.write().agentd("deploy", "--wait")
    rack.agentd("fault add", "loss", "--probability", "0.01")
    mine, faults = rack.json("collect"), rack.json("fault list")["faults"]
    stranger = rack.operator("stranger").write({x: (x, 7500) for x in "ab"}, k=1)
    stranger.agentd("keys")
    owned = (
        rf"\S+@\S+ has had agents there since {WHEN} \S+, from `agentd deploy launch.toml --wait`"
    )
    for command in ("stop --remove", "deploy", "fault clear", "collect"):
        assert re.search(owned, stranger.agentd(command, status=2).stderr)
    assert "--take" in stranger.agentd("fault add", "kill", "--agent", "a", status=2).stderr
    assert re.search(f"problem +operator: {owned}", stranger.agentd("doctor", status=1).stdout)
    assert rack.json("fault list")["faults"].keys() == faults.keys()
    assert rack.json("status")["agents"]["a"]["pid"] == mine["agents"]["a"]["pid"]

    stranger.agentd("deploy", "--take", "--wait")
    assert len(stranger.json("collect")["selection"]) == 1
    assert stranger.json("fault list")["faults"] == {}
    rack.agentd("stop", status=2)
    stranger.agentd("stop", "--remove")
    kept = rack.json("collect")
    assert [kept[key] for key in ("run", "selection")] == [mine["run"], mine["selection"]]
    rack.agentd("stop", "--remove")
    assert left_on(rack, "a") == left_on(rack, "b") == []


@pytest.mark.long
@on_a_rack
def test_a_deploy_that_waits_holds_the_hosts_against_its_own_keys_until_it_is_taken(rack):
    rack.write(protocol="trial", run={"duration": 1000, "join_timeout": 1000})
    first = rack.start("deploy", "--wait")
    assert any("waiting for the run" in line for line in first.stdout)
    second = rack.operator("second", with_keys=True).write(k=1)
    held = rf"has reserved it with `agentd deploy launch.toml --wait`, since {WHEN} \S+ and until"
    for command in ("deploy --wait", "stop", "fault clear", "collect"):
        assert re.search(held, second.agentd(command, status=2).stderr)
    assert re.search(held, second.agentd("doctor", status=1).stdout)
    launch = load_launch(str(second.launch))
    answers = inside(rack.laptop.namespace, lambda: stop_agents(launch, ()))
    assert all("has reserved its host" in str(answer) for answer in answers.values())
    rack.agentd("fault add", "loss", "--probability", "0.01")  # Its own operator may.
    run = wait_for(lambda: rack.json("collect", status=None).get("run"))

    second.agentd("deploy", "--take", "--wait")
    assert "has taken 10.74.0." in first.stdout.read()
    assert first.wait() == 1
    assert second.json("collect")["settings"]["protocol"]["name"] == "greedy"
    assert rack.json("collect", status=None)["run"] == run

    # With the same keys and no run of its own, a launch gets nobody else's.
    third = rack.operator("third", with_keys=True).write(k=2)
    assert "with other settings than these" in third.agentd("collect", status=2).stderr
    assert third.write(k=1).json("collect")["run"] == second.json("collect")["run"]


@on_a_rack
@pytest.mark.long
def test_a_stop_that_takes_needs_no_keys_and_removes_all_but_the_owners_events(rack):
    rack.write().agentd("deploy", "--wait")
    mine = rack.json("collect")
    stopped = rack.operator("stranger").write().agentd("stop", "--remove", "--take")
    assert stopped.stdout == "a  taken, and stopped\nb  taken, and stopped\n"
    assert [path.name[:6] for path in left_on(rack, "a") if path.is_file()] == ["taken-"] * 2
    assert rack.json("collect")["value"] == mine["value"]


@pytest.mark.long
@on_a_rack
def test_doctor_names_what_would_spoil_a_run_and_collect_marks_it(rack):
    a, b = rack.write().machines.values()
    with (rack.folder / "ssh/config").open("a") as config:  # These are for the user's own logins.
        config.write("RemoteCommand tmux\nExitOnForwardFailure yes\nLocalForward 10.74.0.9:1 b:2\n")
    a.run("tc qdisc add dev eth0 root tbf rate 40mbit burst 32kb latency 50ms")
    done = rack.agentd("deploy", "--wait")
    assert "but the run was disturbed" in done.stdout
    (sentence,) = rack.json("collect")["disturbed"]
    assert re.fullmatch("10.74.0.1 has tbf rate 40Mbit .* on eth0", sentence)

    python = b.home / ".local/share/agentd/venv/bin/python"
    (b.home / "numpy.py").write_text("raise ImportError('no libopenblas')")
    python.write_text(python.read_text().replace("exec", f"PYTHONPATH={b.home} exec"))
    (rack.folder / "iw").write_text('#!/bin/sh\n[ "$2" = eth0 ] && echo "Power save: on"\n')
    (rack.folder / "iw").chmod(0o755)
    shutil.copy(rack.folder / "iw", b.home / "bin")
    rack.shell("b", "mkdir -p /run/systemd/system")
    first, second = (
        rack.agentd("doctor", status=1).stdout.split("10.74.0.1\n")[1].split("10.74.0.2\n")
    )
    assert re.search("problem +tc rules: it has tbf .* `sudo tc qdisc del dev eth0 root`", first)
    assert re.search("problem +install: .*no libopenblas.*stop --remove", second)
    assert "power saving is on for eth0" in second
    assert re.search("problem +systemd: agents run detached, and nothing restarts", second)
    assert "tc rules" not in second
    assert not re.search("install:|Wi-Fi", first)
    assert "To keep that, set detached = true" in rack.agentd("deploy", status=2).stderr
    rack.agentd("deploy", "--dry-run", "--set=service.detached=true")


@on_a_rack
@pytest.mark.long
def test_a_cable_that_is_out_for_a_while_disturbs_a_run_whose_loss_could_hide_it(rack):
    loss = {"kind": "loss", "via": "tc", "probability": 0.1}
    waiting = rack.write(protocol="trial", run={"duration": 10}, fault=[loss]).start(
        "deploy", "--wait"
    )
    assert any("waiting for the run" in line for line in waiting.stdout)
    time.sleep(1)
    set_cable(rack, "b", is_in=False)
    time.sleep(6)  # The outage outlasts one question to the agent, and the pause before it.
    set_cable(rack, "b", is_in=True)
    assert re.search("disturbed +b could not be reached", waiting.stdout.read())


def claim(who):
    return {"who": who, "token": who}


@pytest.fixture
def session(monkeypatch, stack):
    monkeypatch.setattr(reservation, "ADDRESS", f"\0agentd-test-{secrets.token_hex(8)}")

    def session():
        stack.callback((made := Reservation()).forget)
        return made

    return session


def test_a_reservation_that_is_not_renewed_gives_way_and_says_to_whom(session, monkeypatch):
    first, second = session(), session()
    first.require(claim("first"), take=False)
    assert holder() == claim("first") | {"seconds_left": pytest.approx(60, abs=30)}
    with pytest.raises(TakenError, match="first has"):
        second.require(claim("second"), take=False)
    session().require(claim("first"), take=True)  # A command does not oust itself.
    first.require(claim("first"), take=False)

    later = reservation.time.monotonic() + 1000
    monkeypatch.setattr(reservation, "time", SimpleNamespace(monotonic=lambda: later))
    first.is_busy = True  # As in a long installation.
    assert holder()["who"] == "first"
    first.is_busy = False
    assert holder() is None
    second.require(claim("second"), take=False)
    with pytest.raises(TakenError, match="second has"):
        first.require(claim("first"), take=False)
