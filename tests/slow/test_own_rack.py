"""docs/own-rack.md, word for word, on four hosts with a user whose real sudo wants a password."""

import csv
import os
import sys
import threading
from pathlib import Path

import psutil
import pytest

from tests.processes import TOOLS, at_a_terminal
from tests.test_tutorial import RACK, blocks, write_files
from tests.testbed.rack import (
    PAM_FOR_SUDO,
    PASSWORD,
    SUDOERS,
    WHEELS,
    Rack,
    configure_sshd,
    needs_root,
    needs_sshd,
    shadow_with_password,
)

pytestmark = [needs_root, needs_sshd]

NAMES = ["pi1", "pi2", "pi3", "pi4"]
# Each machine gets its own /etc, /home and /var/tmp, and sudo. Its pip has a folder for an index.
SETUP = f"""
cp -a /etc /run/etc && cp -r "$1/etc/." /run/etc && mount --bind /run/etc /etc
for folder in /home /var/tmp /usr/local/bin /usr/libexec; do mount -t tmpfs none $folder; done
install -d -o 1000 -g 1000 /home/pi
cp -r {TOOLS}/guest/usr/libexec/sudo /usr/libexec
install -m 4755 {TOOLS}/guest/usr/bin/sudo /usr/local/bin
"""


@pytest.fixture
def rack(tmp_path, stack):
    rack = Rack(tmp_path, stack, NAMES).start_sshd()
    hosts = "".join(f"{machine.ip} {name}.local\n" for name, machine in rack.machines.items())
    (tmp_path / "hosts").write_text(hosts := f"{hosts}127.0.0.1 {os.uname().nodename}\n")
    for name, machine in rack.machines.items():
        rack.switch_off(name)
        machine.boot.wait()
        folder, accounts = tmp_path / name, "pi:x:1000:1000::/home/pi:/bin/sh\n"
        etc = {
            "passwd": (folder / "passwd").read_text() + accounts,
            "shadow": shadow_with_password(),
            "hosts": hosts,
            "sudoers": SUDOERS,
            "pam.d/sudo": PAM_FOR_SUDO,
            "pip.conf": f"[global]\nno-index = true\nfind-links = {WHEELS}\n",
            "ssh/user.pub": (tmp_path / "ssh/user.pub").read_text(),
        }
        for path, text in etc.items():
            (folder / "etc" / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / "etc" / path).write_text(text)
        (folder / "setup").write_text(SETUP)
        configure_sshd(folder, tmp_path / "ssh", machine.ip, "PATH=/usr/local/bin:/usr/bin:/bin")
        config = folder / "sshd_config"
        config.write_text("AuthorizedKeysFile /etc/ssh/user.pub\n" + config.read_text())
    return rack.boot(*NAMES)


@pytest.mark.timeout(1800)
def test_the_manuals_rack_from_new_boards_to_a_plot_and_back(rack, stack):
    def follow(line):
        script = f"mount --bind {rack.folder}/hosts /etc/hosts; {line}"
        command = [*rack.laptop.prefix, "unshare", "--mount", "sh", "-ec", script]
        path = f"{Path(sys.executable).parent}:{rack.environment['PATH']}"
        status, shown = at_a_terminal(command, [PASSWORD], cwd=lab, env=os.environ | {"PATH": path})
        print(f"$ {line}\n{shown[-1500:]}")
        assert status == 0
        assert shown.count("sudo password for") <= 1
        return shown

    def watch():
        while not is_over.wait(0.05):
            lines = (" ".join(x.info["cmdline"] or ()) for x in psutil.process_iter(["cmdline"]))
            leaks.extend(line for line in lines if "$ecret" in line)

    (lab := rack.folder / "lab").mkdir()
    write_files(lab)
    leaks, is_over = [], threading.Event()
    threading.Thread(target=watch).start()
    stack.callback(is_over.set)
    *lines, removal = "".join(blocks(RACK, "sh")).splitlines()
    shown = [follow(line) for line in lines]
    assert "4 of 4 agents agree" in shown[2]
    with (lab / "out/rack/means.csv").open() as file:
        assert {row["runs"] for row in csv.DictReader(file)} == {"3"}
    assert (lab / "out/rack/figures/comparison.pdf").exists()
    for name in NAMES:
        secrets = rack.shell(
            name, "find /home /var/tmp /run -name '*.secret' -o -name operator.key"
        )
        assert secrets.split() == [f"/home/pi/.local/share/agentd/config/keys/{name}.secret"]
        assert not rack.shell(name, "grep -rlsF 'ecret '\\''word' /home /var/tmp /run || true")
    follow(removal)
    for name in NAMES:
        assert not rack.shell(name, "find /home /var/tmp /run -name '*agentd*'")
    assert leaks == []
