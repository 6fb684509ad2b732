"""What a host refuses of a launch, and what it adds to the unit. The guest tries the real thing."""

import os

import pytest

from agentd.errors import InputError
from agentd.testbed.host.config import Config
from agentd.testbed.host.grants import Grants
from agentd.testbed.host.services import Supervisor, Systemd
from agentd.testbed.host.shell import HostError
from tests.support import document, load, write_toml


def config_of(folder, **launch):
    (folder / "keys").mkdir()
    (folder / "keys/pi%2E1.secret").touch()
    write_toml(folder / "launch.toml", launch)
    return Config(folder)


def test_the_unit_gets_what_is_named_as_text_and_otherwise_nothing(tmp_path):
    service = {"devices": ["/dev/a:b"], "groups": ["gpio"], "folders": ["/srv/%i $x"]}
    config = config_of(tmp_path, service=service, run={"holding_file": "/srv/{agent}/h.json"})
    assert Grants.of(config, Systemd()).drop_in().splitlines()[2:] == [
        "SupplementaryGroups=gpio",
        'BindPaths="/dev/a:b"',
        'DeviceAllow="/dev/a:b" rw',
        'ReadWritePaths="-/srv/%%i $x"',
        'ReadWritePaths="-/srv/pi.1"',
    ]
    config.launch = {"run": {"holding_file": "holding/{agent}.json"}}
    assert Grants.of(config, Systemd()).drop_in() == ""
    for service in ({"devices": ["/dev/a b"]}, {"folders": ['/a" "/etc']}, {"folders": ["/a\\"]}):
        config.launch = {"service": service}
        with pytest.raises(HostError, match="systemd cannot grant"):
            Grants.of(config, Systemd()).drop_in()


@pytest.mark.processes
@pytest.mark.parametrize(
    ("script", "command", "complaint"),
    [
        (b"#!/bin/sh\r\n", ["./it"], "has Windows line ends"),
        (b"echo\n", ["./it"], "Begin it with a line like"),
        (b"#!/no/where\n", ["./it"], "needs /no/where, which is not there"),
        (b"#!/usr/bin/env pyhton9\n", ["./it"], "needs pyhton9, which is not there"),
        (b"#!/bin/sh\n", ["it"], r"write \./ before it"),
        (b"", ["sh", "/etc/passwd"], "a service cannot see /etc/passwd"),
    ],
)
def test_a_command_that_could_not_run_is_refused(tmp_path, script, command, complaint):
    host = Supervisor(*[tmp_path] * 4)
    host.hidden = ("/etc",)
    (tmp_path / "it").write_bytes(script)
    (tmp_path / "it").chmod(0o700)
    config = config_of(tmp_path, run={"on_change": command})
    with pytest.raises(HostError, match=complaint):
        Grants.of(config, host).check_command(config)


@pytest.mark.processes
@pytest.mark.parametrize(
    ("service", "complaint"),
    [
        ({"devices": ["/dev/no-such"]}, "is not a device there"),
        ({"groups": ["no-such"]}, "there is no group"),
        ({"folders": [os.devnull]}, "may not write in"),
    ],
)
def test_a_grant_that_would_not_work_is_refused(tmp_path, service, complaint):
    grants = Grants.of(config_of(tmp_path, service=service), Supervisor(*[tmp_path] * 4))
    with pytest.raises(HostError, match=complaint):
        grants.check()


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"service": {"devices": ["gpiochip0"]}}, "service.devices"),
        ({"service": {"devices": ["/dev/../etc/shadow"]}}, "service.devices"),
        ({"service": {"folders": ["/"]}}, "service.folders"),
        ({"service": {"folders": ["/srv\nUser=root"]}}, "service.folders"),
        ({"service": {"groups": ["gpio root"]}}, "service.groups"),
        ({"run": {"metrics_per_host": True}}, "no metrics are served"),
    ],
)
def test_what_can_never_work_is_refused_in_the_launch_file(table, complaint):
    with pytest.raises(InputError, match=complaint):
        load(document(**table))


@pytest.mark.processes
def test_a_grant_is_not_judged_by_the_hosts_program_called_test(tmp_path, monkeypatch):
    (tmp_path / "test").symlink_to("/bin/false")
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    grants = Grants(Supervisor(*[tmp_path] * 4), [], [], [tmp_path], [])
    assert grants._allows("-w", tmp_path)
    assert not grants._allows("-w", tmp_path / "absent")


@pytest.mark.processes
@pytest.mark.parametrize("exists", [True, False])
def test_a_followed_file_that_the_agents_may_not_read_is_refused(tmp_path, monkeypatch, exists):
    (folder := tmp_path / "deployed").mkdir()
    log = tmp_path / "pi.1.log"
    if exists:
        log.touch(0o640)
    workload = {"follow": True, "requests": str(tmp_path / "{agent}.log")}
    config = config_of(folder, workload=workload)
    grants = Grants.of(config, Supervisor(*[folder] * 4))
    grants.check()
    closed = ("-r", log) if exists else ("-x", tmp_path)
    monkeypatch.setattr(Grants, "_allows", lambda _, *asked: asked != closed)
    with pytest.raises(HostError, match=f"may not read {closed[1]}, where an agent follows"):
        grants.check()
