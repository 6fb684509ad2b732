"""What test_guest.py runs inside its guest. As on a Pi, deploy logs in as a user who has sudo.

The guest with Debian 12 runs every test. The one with Debian 13 runs those marked `debian13`.
"""

import json
import os
import re
import shutil
import signal
import statistics
import subprocess
import time
import tomllib
from pathlib import Path

import psutil
import pytest

from agentd.config.loading import load_launch
from agentd.testbed.control import statuses
from agentd.testbed.host.services import Systemd
from agentd.testbed.host.shell import attempt, run, succeeds
from tests.processes import agentd, read_output, wait_for
from tests.support import REPOSITORY, document, sim, write_toml
from tests.testbed.rack import SSHD, configure_sshd, make_ssh, sshd_variables

pytestmark = pytest.mark.skipif(
    "User Mode Linux" not in Path("/proc/cpuinfo").read_text(),
    reason="this installs services, so it runs in the guest alone",
)

FOLDER = Path("/opt/operator")
LAUNCH = FOLDER / "launch.toml"
ODD = "-c ${HOME}: '%i'"
NAMES = ["a", "b", ODD, "pi-1"]


def operate(command, *args, status=0):
    done = agentd(*command.split(), LAUNCH, *args)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def settled():
    def is_settled():
        answers = statuses(load_launch(str(LAUNCH)))
        states = [
            (getattr(x, "state", None), getattr(x, "missing", None)) for x in answers.values()
        ]
        return states == [("done", [])] * len(NAMES) and answers

    return wait_for(is_settled, "all agents")


def unit_property(name):
    return run("systemctl", "show", "--value", f"--property={name}", "agentd@a").strip()


def start_sshd():
    run("ip", "link", "set", "lo", "up")
    for folder in (FOLDER, Path("/run/sshd"), Path("/home/pi")):
        folder.mkdir()
    shutil.chown("/home/pi", "pi")
    os.environ["PATH"] = f"{make_ssh(FOLDER / 'ssh')}:{os.environ['PATH']}"
    configure_sshd(FOLDER, FOLDER / "ssh", "127.0.0.1", "PATH=/usr/local/bin:/usr/bin")
    subprocess.run([SSHD, "-f", FOLDER / "sshd_config"], env=sshd_variables(), check=True)


@pytest.fixture(scope="module", autouse=True)
def deployed():
    start_sshd()
    agents = {}
    for n, name in enumerate(NAMES, start=1):
        run("ip", "address", "add", f"10.74.0.{n}/32", "dev", "lo")
        where = {"address": f"10.74.0.{n}:7400", "ssh": "pi@127.0.0.1"}
        agents[name] = where | {"neighbours": NAMES[n : n + 1]}
    write_toml(FOLDER / "row.toml", {"agents": agents})
    write_toml(LAUNCH, document("row.toml"))
    assert "(systemd)" in operate("deploy", "--wheels", os.environ["WHEELS"])


@pytest.mark.debian13
def test_the_unit_becomes_ready_and_agents_decide_without_root():
    assert (unit_property("Type"), unit_property("SubState")) == ("notify", "running")
    for status in settled().values():
        assert status.selection == sim("path:4").result["selection"]
        assert psutil.Process(status.pid).username() == "agentd"
    assert "up to date" in operate("deploy")


@pytest.mark.debian13
def test_an_agent_can_write_its_own_folder_alone():
    folders = [Systemd().states, *map(Systemd().folder, NAMES)]
    for name, status in settled().items():
        as_it = ["nsenter", f"--target={status.pid}", "--mount", "setpriv", "--reuid=agentd"]
        writable = [one for one in folders if succeeds(*as_it, "test", "-w", one)]
        assert writable == [Systemd().folder(name)]
        assert writable[0].stat().st_mode & 0o777 == 0o755


@pytest.mark.debian13
def test_an_agent_goes_on_from_the_folder_that_the_unit_of_0_1_0_made():
    def start_with(unit):
        Systemd.UNIT.write_text(unit)
        run("systemctl", "daemon-reload")
        run("systemctl", "restart", "agentd@a")
        return settled()["a"].starts

    present, folder = Systemd.UNIT.read_text(), Systemd().folder("a")
    run("systemctl", "stop", "agentd@a")
    shutil.rmtree(folder)
    assert start_with(Path(__file__).with_name("agentd-0.1.0.service").read_text()) == 1
    run("chown", "-R", "root:root", folder)  # As after a restore, which that unit put right.
    assert start_with(present) == 2


def as_stranger(*command):
    return attempt("setpriv", "--reuid=1000", "--regid=1000", "--clear-groups", *command)


@pytest.mark.debian13
def test_the_manuals_actuators_work_and_a_device_opens_only_if_it_is_granted():
    def deploy(service, **kwargs):
        write_toml(LAUNCH, document("row.toml", run=example["run"], service=service))
        return operate("deploy", "--wheels", os.environ["WHEELS"], **kwargs)

    def calls():
        return [one.read_text() for one in sorted(folder.glob("*.said"))]

    page = (REPOSITORY / "docs/acting.md").read_text()
    example, grants = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", page, re.S)[:2])
    del example["run"]["metrics"]
    (device,), (group,), (folder,) = grants["service"].values()
    folder, odd = Path(folder), Path("/run/a b: $c %i")
    (FOLDER / "fetch.sh").write_text(
        f"#!/bin/sh\nname=$(md5sum | cut -c 1-8)\n"
        f'echo "$1 $(head -c 3 {device} | wc -c) $(ls /dev/ungranted)" > {folder}/$name\n'
        f"mv {folder}/$name {folder}/$name.said\n"
    )
    assert f"there is no group {group}" in deploy(grants["service"], status=1)
    run("systemd-sysusers", "--inline", f"g {group} -")
    assert f"{device} is not a device" in deploy(grants["service"], status=1)
    for path in (device, "/dev/ungranted", "/dev/usb-0:1"):
        run("mknod", "-m", "660", path, "c", "1", "5")
        shutil.chown(path, "root", group)
    assert f'Add "{group}" to groups' in deploy({"devices": [device]}, status=1)
    assert "a service cannot see /home/pi/x" in deploy({"folders": ["/home/pi/x"]}, status=1)
    assert {one.starts for one in settled().values()} <= {1, 2}

    more = {"devices": [device, "/dev/usb-0:1"], "folders": [str(folder), str(odd)]}
    deploy(grants["service"] | more)
    answers = settled()
    assert set(wait_for(lambda: len(calls()) >= len(NAMES) and calls())) == {"--quiet 3 \n"}
    as_it = ["nsenter", f"--target={answers['a'].pid}", "--mount", "setpriv", "--reuid=agentd"]
    assert succeeds(*as_it, "test", "-w", odd, "-a", "-c", "/dev/usb-0:1")
    for name, status in answers.items():
        assert "warning" not in status.latest or status.latest["warning"]["kind"] != "actuator"
        for path in (f"/etc/agentd/holding/{name}.json", Systemd().file(name, "holding.json")):
            assert json.loads(as_stranger("cat", path).stdout)["elements"] == status.holding
    for path in (*Systemd().config.rglob("*"), *Systemd().states.rglob("*")):
        if path.is_file() and "holding" not in str(path):
            assert as_stranger("cat", path).returncode, path

    write_toml(LAUNCH, document("row.toml"))
    operate("deploy", "--wheels", os.environ["WHEELS"])
    assert not Systemd.DROP_IN.exists()
    settled()


@pytest.mark.debian13
def test_a_stop_during_a_call_lets_it_end_and_tells_the_release():
    def calls():
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [line if line == "end" else json.loads(line) for line in lines]

    # Each call outlasts TimeoutStopSec. The file is in the state folder, which LG_WD names.
    script = 'cat >> "$LG_WD/calls"; sleep 7; echo end >> "$LG_WD/calls"'
    path = Systemd().folder("a") / "calls"
    write_toml(LAUNCH, document("row.toml", k=20, run={"on_change": ["sh", "-c", script]}))
    operate("deploy", "--wheels", os.environ["WHEELS"])
    added = wait_for(lambda: calls() and calls()[-1] != "end" and calls()[-1]["added"])
    run("systemctl", "stop", "agentd@a")
    *_, call, end, release, last = calls()
    assert (call["added"], end, release["removed"], last) == (added, "end", added, "end")
    assert unit_property("Result") == "success"

    write_toml(LAUNCH, document("row.toml"))
    operate("deploy", "--wheels", os.environ["WHEELS"])
    settled()
    for name in NAMES:
        (Systemd().folder(name) / "calls").unlink()


@pytest.mark.debian13
def test_a_stop_without_the_right_to_fails_even_if_sudo_remembers_a_password():
    sudoers = Path("/etc/sudoers")
    before = sudoers.read_text()
    asking = "Defaults timestamp_type=global\npi ALL=(ALL) ALL\n"
    sudoers.write_text(before.replace("pi ALL=(ALL) NOPASSWD: ALL\n", asking))
    try:
        assert as_stranger("sudo", "-S", "true").returncode == 0  # The guest takes any password.
        for flags in ([], ["--remove"]):
            assert "this needs root" in operate("stop", *flags, status=1)
    finally:
        sudoers.write_text(before)
    assert unit_property("UnitFileState") == "enabled"
    operate("deploy")
    settled()


def test_a_delay_shows_in_status_on_its_link_alone():
    def round_trips_ms():
        samples = [
            json.loads(operate("status", "--json"))["agents"]["b"]["links"] for _ in range(5)
        ]
        return [
            statistics.median(one[x]["round_trip"] * 1e3 for one in samples) for x in ("a", ODD)
        ]

    operate("fault add", "delay", "--ms", "100", "--link", "a,b", "--one-way")
    # The round trip is smoothed, and rises with each heartbeat.
    wait_for(lambda: settled()["b"].links["a"].round_trip > 0.09, "the delay to show")
    delayed, other = round_trips_ms()
    print(f"\n100 ms asked: {delayed:.1f} ms on that link, {other:.1f} ms on the other")
    assert delayed == pytest.approx(100, rel=0.2)
    assert other < 20


def test_netem_carries_all_kinds_at_once_and_then_a_partition():
    operate("fault add", "delay", "--ms", "5", "--jitter-ms", "2")
    operate("fault add", "duplicate", "--probability", "0.2")
    operate("fault add", "loss", "--probability", "0.02")
    operate("fault add", "rate", "--kbit", "500")
    assert "delay 105ms 2ms duplicate 20%" in " ".join(run("tc", "qdisc").split())
    operate("fault add", "partition", "--agent", "a")
    wait_for(lambda: statuses(load_launch(str(LAUNCH)))["b"].missing == ["a"])
    operate("fault clear")
    assert "netem" not in run("tc", "qdisc")
    settled()


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_systemd_restarts_an_agent(blow):
    before, restarts = settled()["a"], int(unit_property("NRestarts"))
    others, struck_at = settled()["b"].starts, time.monotonic()
    os.kill(before.pid, blow)
    wait_for(lambda: unit_property("MainPID") not in ("0", str(before.pid)))
    after = settled()
    print(f"\nback and decided {time.monotonic() - struck_at:.1f} s after {blow.name}")
    assert (after["a"].starts, int(unit_property("NRestarts"))) == (before.starts + 1, restarts + 1)
    assert after["b"].starts == others  # One that feeds its watchdog is left alone.


@pytest.mark.debian13
def test_a_kill_and_a_pause_last_as_asked_whatever_systemd_would_do():
    def seen(event):
        events = read_output(FOLDER / "out").of(event, "a")
        return {one["kind"]: one["t"] for one in events if one["kind"] in lengths}

    lengths = {"kill": 8, "pause": 25}  # Longer than RestartSec, and than WatchdogSec.
    for kind, seconds in lengths.items():
        before = settled()["a"]
        operate("fault add", kind, "--agent", "a", "--for", str(seconds))
        wait_for(lambda: statuses(load_launch(str(LAUNCH)))["b"].missing == ["a"], "a to be missed")
        wait_for(lambda: not json.loads(operate("fault list", "--json"))["faults"], "its end")
        assert settled()["a"].starts == before.starts + (kind == "kill")
        assert unit_property("NRestarts") == "0"
    operate("collect", "--out", FOLDER / "out")
    lasted = {kind: seen("heal")[kind] - seen("fault")[kind] for kind in lengths}
    print(f"\nasked for {lengths}, and got {lasted}")
    assert lasted == pytest.approx(lengths, abs=3)


@pytest.mark.parametrize("transport", ["tcp", "auto"])
def test_a_link_under_a_long_delay_comes_back_after_a_restart(transport):
    def status(name):
        return statuses(load_launch(str(LAUNCH)))[name]

    def is_back():
        a, b = status("a"), status("b")
        return getattr(a, "pid", pid) != pid and a.links["b"].up and b.links["a"].up

    write_toml(LAUNCH, document("row.toml", run={"transport": transport}))
    operate("deploy")
    pid = settled()["a"].pid
    operate("fault add", "delay", "--ms", "600", "--link", "a,b")
    os.kill(pid, signal.SIGKILL)
    wait_for(lambda: getattr(status("a"), "pid", pid) != pid, "the restart")
    restarted_at = time.monotonic()
    wait_for(is_back, "the link")
    print(f"\n{transport}: up {time.monotonic() - restarted_at:.1f} s after the restart")
    for after in (settled()[name] for name in "ab"):
        assert "key" not in after.latest.get("warning", {}).get("message", "")
        assert after.udp_blocked == []
    wait_for(lambda: status("a").links["b"].round_trip > 1, "the delay to show")
    assert bool(psutil.Process(status("a").pid).net_connections("udp")) == (transport == "auto")
    operate("fault clear")
    settled()


@pytest.mark.debian13
def test_stop_ends_the_services_and_their_events_can_still_be_collected():
    operate("stop")
    assert (unit_property("ActiveState"), unit_property("UnitFileState")) == (
        "inactive",
        "disabled",
    )
    assert (
        json.loads(operate("collect", "--json"))["selection"] == sim("path:4").result["selection"]
    )


def test_an_agent_that_cannot_start_is_named_with_its_own_words():
    run("ip", "address", "del", "10.74.0.2/32", "dev", "lo")
    assert "b did not start: error: agent b: cannot listen on" in operate("deploy", status=1)


@pytest.mark.debian13
def test_remove_leaves_no_file():
    operate("stop", "--remove")
    folders = ("/etc", "/opt", "/var/lib", "/home")
    assert [path for folder in folders for path in Path(folder).rglob("*agentd*")] == []
