"""Real `agentd` processes on loopback."""

import contextlib
import json
import os
import pty
import queue
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

import psutil

from agentd.config.topology import Address
from agentd.daemon.control import control_address
from tests.support import Outcome, document, write_toml

AGENTD = [sys.executable, "-m", "agentd"]
PATIENCE_SECONDS = 90
TOOLS = Path(sys.prefix) / "tools"
"""What tests/tools.sh has fetched."""


def agentd(*args, prefix=(), **kwargs):
    command = [*prefix, *AGENTD, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **kwargs)


def read_output(folder):
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    return Outcome(json.loads((folder / "result.json").read_text()), events)


def run(folder, *args, status=0, flags=(), **kwargs):
    """`agentd run` on a document."""
    launch = write_toml(folder / "launch.toml", document(*args, **kwargs))
    done = agentd("run", launch, "--out", folder / "out", *flags)
    assert done.returncode == status, done.stdout + done.stderr
    return read_output(folder / "out")


def wait_for(condition, what="a condition"):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def metric(port, name):
    """The sum of the series that begin so. There must be one."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    lines = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
    values = [float(line.split()[-1]) for line in lines if line.startswith(f"agentd_{name}")]
    assert values, f"there is no {name}"
    return sum(values)


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def reserve_port(stack):
    """A port that nobody but an agent, which sets SO_REUSEADDR too, can take."""

    def hold(port):
        holder = stack.enter_context(socket.socket())
        holder.bind(("127.0.0.1", port))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return Address(*holder.getsockname())

    while True:
        with contextlib.suppress(OSError):  # Its control port must be free too.
            hold(control_address(address := hold(0)).port)
            return address.port


class Served:
    """One `agentd serve`, and its log."""

    def __init__(self, launch, name, *args, prefix=(), python=sys.executable, program=AGENTD[1:]):
        command = [
            *prefix,
            python,
            *program,
            "serve",
            launch,
            "--id",
            name,
            "--json",
            *args,
        ]
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.log = []
        self._lines = queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stderr:
            entry = json.loads(line) if line.startswith("{") else {"event": "text", "message": line}
            self.log.append(entry)
            self._lines.put(entry)
        self._lines.put(None)

    def expect(self, event, saying="", **fields):
        """The next log entry of this kind, with these fields and these words in its message."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                entry = self._lines.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                entry = None
            assert entry, f"no {event} {saying} {fields} in {self.log}"
            fits = all(entry.get(key) == value for key, value in fields.items())
            if entry["event"] == event and fits and saying in entry.get("message", ""):
                return entry

    def logged(self, event):
        return [entry for entry in self.log if entry["event"] == event]

    def finish(self):
        """Its exit status and its result."""
        self.process.wait(PATIENCE_SECONDS)
        self._reader.join()
        return self.process.returncode, json.loads(self.process.stdout.read() or "null")

    def close(self):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()
        self.process.stderr.close()


class Testbed:
    """A row of agents with free ports of their own, to be served one by one."""

    __test__ = False

    def __init__(self, folder, stack):
        self.folder = folder
        self.launch = folder / "launch.toml"
        self._stack = stack
        self.ports = {}

    def write(self, names="abc", host="127.0.0.1", **kwargs):
        self.ports = {name: self.free_port() for name in names}
        agents = {
            name: {
                "address": f"{host}:{self.ports[name]}",
                "neighbours": list(names[n + 1 : n + 2]),
            }
            for n, name in enumerate(names)
        }
        write_toml(self.folder / "row.toml", {"agents": agents})
        write_toml(self.launch, document("row.toml", **kwargs))
        return self

    def free_port(self):
        return reserve_port(self._stack)

    def serve(self, name, *args, **kwargs):
        served = Served(self.launch, name, *args, **kwargs)
        self._stack.callback(served.close)
        return served


def at_a_terminal(command, passwords=(), **kwargs):
    """Run it with a terminal, and type these at its prompts. Returns its status and its output."""
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(["setsid", "--ctty", "--wait", *command], **streams, **kwargs) as process:
        os.close(theirs)
        shown, typed = "", 0
        with contextlib.suppress(OSError), os.fdopen(ours, "r+b", buffering=0) as terminal:
            while block := terminal.read(4096):
                shown += block.decode(errors="replace")
                if len(re.findall(r"sudo password for .*: ", shown)) > typed:
                    terminal.write(f"{[*passwords, ''][min(typed, len(passwords))]}\n".encode())
                    typed += 1
    return process.returncode, shown
