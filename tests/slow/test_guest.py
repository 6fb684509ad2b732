"""Boots a user-mode-linux guest, which has what CI's kernel lacks: netem, and systemd as PID 1.

The guest has no network device, and sees this machine's programs read-only. It runs a file whose
name ends in in_guest.py.
A second has Debian 13's /usr, with its systemd and Python. It runs the tests marked `debian13`.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import TOOLS
from tests.support import REPOSITORY
from tests.testbed.rack import WHEELS

GUEST = TOOLS / "guest"
MODULES = ["sch_ingress", "sch_netem", "cls_u32", "act_mirred", "ifb", "cls_bpf", "sch_htb", "veth"]

INIT = """#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
for module in /*.ko; do insmod $module; done
mkdir /new && mount -t tmpfs -o mode=755,size=90% none /new && cd /new
mkdir -p dev proc sys run opt home var/lib var/log && mkdir -m 1777 tmp var/tmp
for name in bin sbin lib lib64; do ln -s usr/$name $name; done
share() {{ mkdir -p "/new$2" && mount -t hostfs -o "$1,$2" none "/new$2"; }}
mkdir usr && mount -t hostfs -o ro,{usr} none usr
for folder in {shared}; do share ro "$folder"; done
mkdir results && mount -t hostfs -o {results} none results
cp -a /etc . && mount -t devtmpfs none dev
for folder in usr/local/bin usr/libexec; do mount -t tmpfs -o mode=755 none $folder; done
cp -r /new{guest}/usr/libexec/sudo usr/libexec && cp /new{guest}/usr/bin/sudo usr/local/bin
chmod 4755 usr/local/bin/sudo
export SYSTEMD_UNIT_PATH=/etc/systemd/system
exec switch_root /new /lib/systemd/systemd
"""
TESTS = """[Unit]
Wants=systemd-journald.socket systemd-journald.service
After=systemd-journald.service
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate
[Service]
Type=oneshot
WorkingDirectory={repository}
Environment=PYTHONDONTWRITEBYTECODE=1 WHEELS={wheels}
StandardOutput=file:/results/output
ExecStart={python} -m pytest -xvs -p no:cacheprovider --timeout=900 -m "{marks}" {file}
ExecStart=touch /results/passed
"""
ETC = {
    "passwd": "root:x:0:0::/:/bin/sh\nsshd:x:99:99::/:\npi:x:1000:1000::/home/pi:/bin/sh\n",
    "shadow": "root:*:::::::\npi:*:::::::\n",
    "group": "root:x:0:\npi:x:1000:\n",
    "hosts": "127.0.0.1 localhost\n",
    "os-release": "ID=debian\n",
    "machine-id": "74" * 16 + "\n",
    "sudoers": "Defaults !fqdn\npi ALL=(ALL) NOPASSWD: ALL\n",
    "pam.d/sudo": "".join(f"{x} required pam_permit.so\n" for x in ("auth", "account", "session")),
    "systemd/system/default.target": "[Unit]\nWants=tests.service\n",
    **{f"systemd/system/{x}.target": "[Unit]\n" for x in ("sysinit", "basic", "multi-user")},
}


def make_initramfs(folder, results, usr, wheels, marks, file):
    root = folder / "root"
    shared = [sys.base_prefix, REPOSITORY, sys.prefix]
    files = {f"etc/{name}": text for name, text in ETC.items()}
    files["etc/systemd/system/tests.service"] = TESTS.format(
        repository=REPOSITORY, python=sys.executable, wheels=wheels, marks=marks, file=file
    )
    # Debian 13's pip does not start without a certificate, even with no network.
    certificate = next(usr.glob("share/ca-certificates/*/*.crt"))
    files["etc/ssl/certs/ca-certificates.crt"] = certificate.read_text()
    files["init"] = INIT.format(
        usr=usr, shared=shlex.join(map(str, shared)), results=results, guest=GUEST
    )
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (root / "init").chmod(0o755)
    for unit in ("systemd-journald.service", "systemd-journald.socket"):
        shutil.copy(usr / "lib/systemd/system" / unit, root / "etc/systemd/system")
    for module in MODULES:
        shutil.copy(next(GUEST.rglob(f"{module}.ko")), root)
    (root / "bin").mkdir()
    busybox = shutil.copy(GUEST / "bin/busybox", root / "bin")
    pack = f"find . | {busybox} cpio -o -H newc -R 0:0 >../initramfs"
    subprocess.run(pack, shell=True, cwd=root, check=True)
    return folder / "initramfs"


def run_in_guest(tmp_path, usr, wheels, marks="", file="tests/slow/in_guest.py"):
    (results := tmp_path / "results").mkdir()
    (results / "output").touch()
    initramfs = make_initramfs(tmp_path, results, usr, wheels, marks, file)
    kernel = [GUEST / "usr/bin/linux.uml", f"initrd={initramfs}"]
    options = ["mem=2G", "con=null", "con0=null,fd:1", "ssl=null", f"uml_dir={tmp_path}", "umid=g"]
    with (tmp_path / "console").open("w") as console:
        # When it powers off, it signals its whole process group.
        guest = subprocess.Popen(
            [*kernel, *options], stdout=console, stderr=console, start_new_session=True
        )
    try:
        guest.wait()
    finally:
        if guest.poll() is None:
            os.killpg(guest.pid, signal.SIGKILL)
    print((results / "output").read_text() or (tmp_path / "console").read_text())
    assert (results / "passed").exists()


@pytest.mark.timeout(2400)
def test_systemd_and_netem_in_a_guest(tmp_path):
    run_in_guest(tmp_path, Path("/usr"), WHEELS)


@pytest.mark.timeout(1200)
def test_the_systemd_of_debian_13_in_a_guest(tmp_path):
    run_in_guest(tmp_path, TOOLS / "debian13/usr", TOOLS / "debian13/wheels", marks="debian13")


@pytest.mark.timeout(1200)
def test_packets_through_netem_in_a_guest(tmp_path):
    run_in_guest(tmp_path, Path("/usr"), WHEELS, file="tests/slow/netem_in_guest.py")


@pytest.mark.timeout(1800)
def test_a_sudo_that_wants_a_password_and_the_steps_by_hand_in_a_guest(tmp_path):
    run_in_guest(tmp_path, Path("/usr"), WHEELS, file="tests/slow/stock_pi_in_guest.py")
