"""A host as a Pi comes, with systemd and a sudo that wants a password. test_guest.py runs this."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from agentd.testbed.host.shell import run
from tests.processes import AGENTD, TOOLS, at_a_terminal, wait_for
from tests.slow.in_guest import FOLDER, LAUNCH, operate, pytestmark, start_sshd  # noqa: F401
from tests.support import REPOSITORY, document, write_toml
from tests.test_tutorial import blocks, write_files
from tests.testbed.rack import PAM_FOR_SUDO, PASSWORD, SUDOERS, shadow_with_password

CALLBACK = """
import cffi

def f(selection):
    return cffi.FFI().callback("int(int)", lambda n: n)(len(selection))
"""
WHEELS = "--wheels", os.environ.get("WHEELS", "")


@pytest.fixture(scope="module", autouse=True)
def _stock():
    start_sshd()
    Path("/etc/shadow").write_text(shadow_with_password())
    Path("/etc/pam.d/sudo").write_text(PAM_FOR_SUDO)
    Path("/etc/sudoers").write_text(SUDOERS)
    Path("/etc/hosts").write_text(f"127.0.0.1 localhost pi1.local {os.uname().nodename}\n")


def typed(command, *args, passwords=(PASSWORD,)):
    status, shown = at_a_terminal([*AGENTD, *command.split(), LAUNCH, *args], passwords)
    assert (status, shown.count("sudo password for")) == (0, len(passwords)), shown
    assert PASSWORD not in shown
    return shown


def files_named(pattern):
    return [
        x for top in ("etc", "opt", "var", "home", "tmp") for x in Path("/", top).rglob(pattern)
    ]


def test_a_deploy_asks_for_the_password_and_makes_a_service():
    agents = {"a": {"address": "pi1.local:7400", "ssh": "pi@127.0.0.1"}}
    write_toml(FOLDER / "one.toml", {"agents": agents})
    (FOLDER / "mine.py").write_text(CALLBACK)
    write_toml(LAUNCH, document("one.toml", workload={"kind": "mine.py:f", "elements": 5}))
    assert "agents will run as services" in operate("doctor")
    refusal = operate("deploy", *WHEELS, status=1)
    assert "sudo wants a password. Run this at a terminal" in refusal
    assert "detached = true" in refusal
    assert files_named("*agentd*") == []

    shown = typed("deploy", "--wait", *WHEELS, passwords=("a slip", PASSWORD))
    assert "started a (systemd)" in shown
    assert run("systemctl", "is-enabled", "agentd@a").strip() == "enabled"
    assert "agents run as services" in operate("doctor")
    assert json.loads(operate("collect", "--json"))["value"] == 3
    typed("fault add", "pause", "--agent", "a", "--for", "1")
    typed("stop", "--remove")
    assert files_named("*agentd*") == list(Path("/run").glob("agentd*")) == []
    assert PASSWORD not in run("journalctl", "--all")


def test_the_steps_by_hand_install_upgrade_and_remove_a_service_with_only_its_own_secret():
    def follow(steps, folder, path):
        index = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": f"{WHEELS[1]} {TOOLS}/guest/wheels"}
        variables = os.environ | index | {"PATH": path}
        subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", steps], cwd=folder, env=variables, check=True
        )

    def starts():
        asked = subprocess.run(
            [*AGENTD, "status", "lab.toml", "--json"], cwd=lab, capture_output=True
        )
        return json.loads(asked.stdout)["agents"]["pi1"].get("starts")

    (lab := FOLDER / "lab").mkdir()
    write_files(lab)
    page = (REPOSITORY / "docs/serving.md").read_text().partition("## As a systemd service")[2]
    send, install, upgrade, remove = blocks(page, "sh")
    follow(send, lab, f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    follow(install, REPOSITORY, "/usr/bin:/usr/sbin")
    on_host = [x for x in files_named("*.secret") + files_named("*.key") if FOLDER not in x.parents]
    assert (on_host, files_named("agentd.tar")) == ([Path("/etc/agentd/keys/pi1.secret")], [])
    assert starts() == 1

    def logged(priority):
        lines = run("journalctl", "--output=cat", f"--priority={priority}", "-t", "agentd")
        return {json.loads(line)["level"] for line in lines.splitlines() if line.startswith("{")}

    assert wait_for(lambda: logged("warning")) == {"warning"}
    assert logged("info") == {"warning", "info"}
    follow(upgrade, REPOSITORY, "/usr/bin:/usr/sbin")
    assert starts() == 2
    follow(remove, REPOSITORY, "/usr/bin:/usr/sbin")
    assert files_named("*agentd*") == []
