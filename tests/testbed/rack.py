"""Machines made of namespaces, with a real sshd each. No packet or file leaves them."""

import contextlib
import copy
import errno
import json
import os
import select
import shutil
import socket
import struct
import subprocess
import sys
from functools import partial

import psutil
import pytest

from agentd.launcher.netns import inside, new_namespace
from agentd.testbed.bundle import digest_of
from agentd.testbed.host import shell
from agentd.testbed.host.bpf import dropper
from agentd.testbed.host.services import STAMP_FILE
from agentd.testbed.wheel import WHEEL_FILE, build_wheel
from tests.processes import AGENTD, TOOLS, agentd, is_running, wait_for
from tests.support import document, write_toml

SSHD = TOOLS / "ssh/usr/sbin/sshd"
WHEELS = TOOLS / "wheels"

PASSWORD = "a $ecret 'word'"
PAM_FOR_SUDO = (
    "auth required pam_unix.so\naccount required pam_permit.so\nsession required pam_permit.so\n"
)
SUDOERS = "Defaults !fqdn\npi ALL=(ALL) ALL\n"

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root may make network namespaces")
needs_sshd = pytest.mark.skipif(not SSHD.exists(), reason="`make tools` fetches an sshd for this")

# With a /run of its own, a machine has no systemd, whatever the real one has.
BOOT = """
mount -t tmpfs none /run && mkdir /run/sshd
for file in passwd shadow hosts; do mount --bind "$1/$file" /etc/$file; done
[ ! -e "$1/setup" ] || . "$1/setup"
exec "$2" -D -f "$1/sshd_config" -E "$1/sshd.log"
"""


class Machine:
    def __init__(self, namespace, ip):
        self.namespace, self.ip = namespace, ip
        self.prefix = ["nsenter", f"--net={namespace}"]

    def run(self, line):
        return inside(self.namespace, partial(shell.run, "sh", "-c", line))

    def preinstall(self, extras=()):
        """As after a first deploy, but with this very Python, which saves a minute."""
        (venv := self.home / ".local/share/agentd/venv").joinpath("bin").mkdir(0o755, True, True)
        (venv / "bin/python").write_text(
            f'#!/bin/sh\n[ "$2" != pip ] && exec {sys.executable} "$@"\n'
        )
        (venv / "bin/python").chmod(0o755)
        (venv / STAMP_FILE).write_text(digest_of({WHEEL_FILE: build_wheel(extras)}))

    def rules(self):
        """All that a fault could change."""
        links = json.loads(self.run("ip -details -json link"))
        devices = [(x["ifname"], x["gso_max_segs"], x.get("gro_max_size")) for x in links]
        return devices, self.run("tc qdisc show; tc filter show dev eth0 ingress")

    def drop(self, probability, transport=None):
        """Lose this share of all the IP packets that arrive, or of one transport's."""
        pattern = [(8, 0xFF << 16, transport << 16)] if transport else []
        rule = f"ingress protocol ip bpf da bytecode '{dropper(pattern, probability)}'"
        self.run(f"tc qdisc add dev eth0 clsact && tc filter add dev eth0 {rule}")

    def udp_socket(self, family=socket.AF_INET):
        return inside(self.namespace, partial(socket.socket, family, socket.SOCK_DGRAM))

    def loss_to(self, ip, port, tries=20):
        """The share of TCP connection attempts that get no reply, be it a refusal."""

        def is_lost():
            with socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET) as probe:
                probe.setblocking(False)
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                assert probe.connect_ex((ip, port)) in (errno.EINPROGRESS, errno.ECONNREFUSED)
                # The kernel carries a packet over veth within the call that sends it.
                return not select.select([], [probe], [], 0.02)[1]

        return inside(self.namespace, lambda: sum(is_lost() for _ in range(tries)) / tries)

    def datagram_loss_to(self, other, ip, port, tries=20, source=("", 0)):
        """The share of datagrams that do not reach a socket on the other machine."""
        family = socket.AF_INET6 if ":" in ip else socket.AF_INET
        with self.udp_socket(family) as sender, other.udp_socket(family) as receiver:
            sender.bind(source)
            receiver.bind((ip, port))
            arrived = 0
            for n in range(1, tries + 1):
                sender.sendto(b"probe", (ip, port))
                # Read as they come, or the socket's own buffer would lose some.
                while select.select([receiver], [], [], 0.05 * (n == tries))[0]:
                    arrived += receiver.recv(2000) == b"probe"
        return 1 - arrived / tries


class Rack:
    """Machines on one switch, and the operator's laptop."""

    def __init__(self, folder, stack, names="abc"):
        self.folder, self.launch, self._stack = folder, folder / "launch.toml", stack
        self.switch = Machine(stack.enter_context(new_namespace()), None)
        self.switch.run("ip link add name hub up type bridge")
        self.laptop = self._plug_in("laptop", 100)
        self.machines = {name: self._plug_in(name, n) for n, name in enumerate(names, start=1)}
        self.environment = dict(os.environ)

    def write(self, places=None, **kwargs):
        """A row of agents. `places` gives each one's machine and port."""
        places = places or {name: (name, 7400) for name in self.machines}
        names = list(places)
        agents = {
            name: {"address": f"{self.machines[at].ip}:{port}", "neighbours": names[n + 1 : n + 2]}
            for n, (name, (at, port)) in enumerate(places.items())
        }
        write_toml(self.folder / "row.toml", {"agents": agents})
        write_toml(self.launch, document("row.toml", **kwargs))
        return self

    def agentd(self, command, *args, status=0):
        words = [*command.split(), self.launch, *args]
        done = agentd(*words, prefix=self.laptop.prefix, env=self.environment)
        assert status in (None, done.returncode), done.stdout + done.stderr
        return done

    def json(self, command, *args, status=0):
        return json.loads(self.agentd(command, *args, "--json", status=status).stdout)

    def start_sshd(self):
        self.environment["PATH"] = f"{make_ssh(self.folder / 'ssh')}:{os.environ['PATH']}"
        for name, machine in self.machines.items():
            machine.home = self.folder / name / "home"
            for folder in ("tmp", "bin"):
                (machine.home / folder).mkdir(parents=True)
            path = f"{machine.home}/bin:{sys.base_prefix}/bin:/usr/bin:/bin"
            variables = f"PATH={path} TMPDIR={machine.home}/tmp"
            configure_sshd(machine.home.parent, self.folder / "ssh", machine.ip, variables)
            accounts = f"root:x:0:0::{machine.home}:/bin/sh\nsshd:x:99:99::/:/bin/false\n"
            (machine.home.parent / "passwd").write_text(accounts)
            (machine.home.parent / "shadow").write_text("root:*:::::::\n")
            hosts = "".join(f"{one.ip} {x}.test\n" for x, one in self.machines.items())
            (machine.home.parent / "hosts").write_text(hosts)
        return self.boot(*self.machines)

    def boot(self, *names):
        for name in names:
            machine = self.machines[name]
            # When the first process of its pid namespace is killed, so are all that it led to.
            own = ["unshare", "--mount", "--pid", "--mount-proc", "--kill-child"]
            command = [*machine.prefix, *own, "sh", "-ec", BOOT, "boot", machine.home.parent, SSHD]
            machine.boot = self._stack.enter_context(
                subprocess.Popen(command, env=sshd_variables())
            )
            self._stack.callback(machine.boot.kill)
            self.switch.run(f"ip link set to-{name} master hub")
        for name in names:
            wait_for(partial(self.machines[name].run, "ss -Hltn sport = 22"), "sshd")
        return self

    def switch_off(self, name):
        """Its connections die without a word. Its kernel keeps any tc rules, with no record."""
        self.switch.run(f"ip link set to-{name} nomaster")
        self.machines[name].boot.kill()

    def signal_all(self, name, number):
        for process in [self.sshd(name), *self.processes(name)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def running_agent(self, name):
        """The process of the machine's agent, if that is in a run which has begun."""
        history = self.machines[name].home / f".local/share/agentd/state/{name}/{name}.history"
        if (history / "epoch").exists() and not (history / "over").exists():
            with contextlib.suppress(psutil.NoSuchProcess):
                return next((x for x in self.processes(name) if "serve" in x.cmdline()), None)
        return None

    def operator(self, name, with_keys=False):
        """The same machines, as somebody with a folder of their own sees them."""
        other = copy.copy(self)
        other.folder, other.launch = self.folder / name, self.folder / name / "launch.toml"
        other.folder.mkdir()
        if with_keys:
            shutil.copytree(self.folder / "keys", other.folder / "keys")
        return other

    def start(self, command, *args):
        """A command in the background, with both its streams in `stdout`."""
        words = [*self.laptop.prefix, *AGENTD, command, self.launch, *args]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = self._stack.enter_context(
            subprocess.Popen(words, env=self.environment, **streams)
        )
        self._stack.callback(process.kill)
        return process

    def preinstall(self):
        for machine in self.machines.values():
            machine.preinstall()
        return self

    def sshd(self, name):
        return psutil.Process(self.machines[name].boot.pid).children()[0]

    def shell(self, name, line):
        """Run this among the machine's own mounts and processes."""
        within = "nsenter", f"--target={self.sshd(name).pid}", "--mount", "--net", "--pid"
        return shell.run(*within, "sh", "-c", line)

    def processes(self, name):
        """All on a machine but sshd itself."""
        return list(filter(is_running, self.sshd(name).children(recursive=True)))

    def _plug_in(self, name, number):
        machine = Machine(self._stack.enter_context(new_namespace()), f"10.74.0.{number}")
        peer = f"peer name eth0 netns {machine.namespace}"
        self.switch.run(f"ip link add name to-{name} up master hub type veth {peer}")
        machine.run(
            f"ip link set lo up && ip link set eth0 up && ip address add {machine.ip}/24 dev eth0"
        )
        return machine


def make_ssh(folder):
    """Throw-away keys, and a folder with an `ssh` that reads no other configuration."""
    folder.mkdir()
    for key in ("user", "host"):
        shell.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key)
    (folder / "known").write_text(f"* {(folder / 'host.pub').read_text()}")
    (folder / "config").write_text(
        f"IdentityFile {folder}/user\nIdentitiesOnly yes\nIdentityAgent none\n"
        f"UserKnownHostsFile {folder}/known\nKexAlgorithms curve25519-sha256\n"
    )
    (folder / "ssh").write_text(f'#!/bin/sh\nexec /usr/bin/ssh -F {folder}/config "$@"\n')
    (folder / "ssh").chmod(0o755)
    return folder


def configure_sshd(folder, keys, ip, variables):
    (folder / "sshd_config").write_text(
        f"ListenAddress {ip}\nHostKey {keys}/host\nAuthorizedKeysFile {keys}/user.pub\n"
        f"StrictModes no\nPasswordAuthentication no\nPidFile none\nSetEnv {variables}\n"
    )


def shadow_with_password():
    hashed = shell.run("openssl", "passwd", "-6", "-stdin", stdin=PASSWORD).strip()
    return f"root:*:::::::\npi:{hashed}:20000::::::\n"


def sshd_variables():
    libraries = ":".join(map(str, (TOOLS / "ssh/usr/lib").glob("*-linux-gnu*")))
    return {"PATH": os.environ["PATH"], "LD_LIBRARY_PATH": libraries}
