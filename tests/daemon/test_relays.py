"""The constraint at the relay: what a slow command has really switched on, under real daemons."""

import contextlib
import fcntl
import json
import os
import resource
import select
import socket
import subprocess
import sys
import threading

import psutil
import pytest

from tests.commands import invoke
from tests.processes import AGENTD, PATIENCE_SECONDS, is_running, run, wait_for
from tests.support import document, write_benefits, write_toml

pytestmark = [pytest.mark.long, pytest.mark.processes]

K = 4
# It takes two seconds to switch on and one to switch off, and notes when it begins and ends.
RELAY = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
told = json.load(sys.stdin)
def note(phase):
    with open("relays.jsonl", "a") as file:
        file.write(json.dumps(told | {"phase": phase}) + "\\n")
note("begin")
time.sleep(2 if told["added"] else 1 if told["removed"] else 0)
note("end")
"""


class Relays:
    """Three daemons, each the owner of some of the best sites. Datagrams to c pass through here."""

    def __init__(self, testbed, stack):
        self.folder, self._stack, self.daemons = testbed.folder, stack, {}
        self.is_cut, self._is_over = False, threading.Event()
        ports = {name: testbed.free_port() for name in "abc"}
        self._behind = testbed.free_port()
        agents = {
            name: {"address": f"127.0.0.1:{port}", "neighbours": [x for x in "abc" if x > name]}
            for name, port in ports.items()
        }
        write_toml(self.folder / "net.toml", {"agents": agents})
        worth = [[(12 - n) * (site == n) for site in range(12)] for n in range(12) for _ in "abc"]
        workload = write_benefits(self.folder / "benefit.csv", worth)
        settings = {"on_change": [sys.executable, "-I", "-c", RELAY]}
        self.launch = write_toml(
            testbed.launch, document("net.toml", "greedy", workload, K, run=settings)
        )
        invoke("keys", self.launch)
        self._inlet = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._inlet.bind(("127.0.0.1", ports["c"]))
        (thread := threading.Thread(target=self._forward)).start()
        stack.callback(thread.join)
        stack.callback(self._is_over.set)

    def _forward(self):
        while not self._is_over.is_set():
            if select.select([self._inlet], [], [], 0.05)[0]:
                datagram = self._inlet.recv(2000)
                if not self.is_cut:
                    self._inlet.sendto(datagram, ("127.0.0.1", self._behind))

    def start(self, name, log=subprocess.DEVNULL):
        command = [*AGENTD, "serve", self.launch, f"--id={name}", f"--out={self.folder / name}"]
        command += [f"--listen=127.0.0.1:{self._behind}"] if name == "c" else []
        process = self.daemons[name] = subprocess.Popen(command, stdout=log, stderr=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)

    def state(self):
        """What is on, by agent, and whose call is under way. It checks all that has happened."""
        on, busy, path = {name: set() for name in "abc"}, set(), self.folder / "relays.jsonl"
        for call in map(json.loads, path.read_text().split("\n")[:-1] if path.exists() else ()):
            agent = call["agent"]
            assert (agent in busy) == (call["phase"] == "end"), f"two calls of {agent} overlap"
            busy ^= {agent}
            if call["phase"] == "end":
                on[agent] = on[agent] - set(call["removed"]) | set(call["added"])
                assert busy or sum(map(len, on.values())) <= K, f"{on} are on"
        return on, busy

    def until_on(self, **counts):
        def is_so():
            on, busy = self.state()
            return not busy and {name: len(on[name]) for name in on} == counts

        wait_for(is_so, f"{counts} to be on")

    def until_switching(self, name):
        def is_adding():
            with contextlib.suppress(FileNotFoundError):
                lines = (self.folder / "relays.jsonl").read_text().split("\n")[:-1]
                calls = [call for call in map(json.loads, lines) if call["agent"] == name]
                return calls and calls[-1]["phase"] == "begin" and calls[-1]["added"]

        wait_for(is_adding, f"a call of {name}")


def test_never_more_than_k_are_on_and_k_are_in_the_end(testbed, stack):
    relays, (reader, log) = Relays(testbed, stack), os.pipe()
    for end in (reader, log):
        stack.callback(os.close, end)
    for name in "abc":
        relays.start(name, log if name == "c" else subprocess.DEVNULL)

    relays.until_switching("a")
    relays.daemons["a"].terminate()
    assert relays.daemons["a"].wait(PATIENCE_SECONDS) == 0
    assert relays.state()[0]["a"] == set()
    relays.until_on(a=0, b=2, c=2)

    for end in ("terminate", "kill"):  # The next process starts while a call is under way.
        if end == "kill":
            relays.daemons["a"].terminate()
        relays.start("a")
        if end == "kill":
            wait_for(lambda: not relays.state()[0]["a"], "the release")
        relays.until_switching("a")
        getattr(relays.daemons["a"], end)()
        relays.start("a")
        wait_for(lambda: relays.state()[0]["a"], "the call's end")
        relays.until_on(a=2, b=1, c=1)

    # Nobody reads c's log from here on, and then nothing reaches c.
    with open(f"/proc/self/fd/{log}", "wb", buffering=0) as filler:  # noqa: PTH123
        fcntl.fcntl(filler, fcntl.F_SETFL, os.O_NONBLOCK)
        while filler.write(b"\n"):
            pass
    relays.is_cut = True
    relays.until_on(a=2, b=2, c=0)
    relays.is_cut = False
    relays.until_on(a=2, b=1, c=1)

    disk = psutil.Process(relays.daemons["b"].pid)
    disk.rlimit(resource.RLIMIT_FSIZE, (0, -1))
    relays.until_on(a=2, b=0, c=2)
    disk.rlimit(resource.RLIMIT_FSIZE, (-1, -1))
    relays.until_on(a=2, b=1, c=1)

    relays.daemons["c"].terminate()
    assert relays.daemons["c"].wait(PATIENCE_SECONDS) == 0
    relays.until_on(a=2, b=2, c=0)


def test_the_call_of_a_killed_agent_is_killed_when_its_time_is_up(testbed):
    script = (
        "[ -e first ] && { cat > second; exit; }; cat > /dev/null; echo $$ > first; exec sleep 99"
    )
    testbed.write("a", k=None, run={"on_change": ["sh", "-c", script], "on_change_timeout": 4})
    served, first = testbed.serve("a"), testbed.folder / "first"
    call = psutil.Process(int(wait_for(lambda: first.exists() and first.read_text())))
    served.close()
    served = testbed.serve("a")
    wait_for((testbed.folder / "second").exists)
    wait_for(lambda: not is_running(call), "the first call to be killed")
    served.process.terminate()
    assert served.finish()[0] == 0


@pytest.mark.parametrize("protocol", ["local", "greedy"])
def test_a_robot_that_makes_each_move_that_it_is_told_ends_where_its_agent_is(tmp_path, protocol):
    workload = {"kind": "coverage", "size": [30, 30], "radius": 4, "start": "centre", "steps": 8}
    command = ["sh", "-c", "sleep 0.3; cat >> told.jsonl"]
    outcome = run(
        tmp_path,
        "complete:3",
        protocol,
        workload | {"step_seconds": 0.2},
        None,
        run={"on_change": command},
    )
    calls = list(map(json.loads, (tmp_path / "told.jsonl").read_text().splitlines()))
    offsets = {"north": (0, -1), "south": (0, 1), "west": (-1, 0), "east": (1, 0), "stay": (0, 0)}
    for name, agent in outcome.result["agents"].items():
        start, *moves = (call for call in calls if call["agent"] == name)
        x, y = start["position"]
        for move in moves:
            (added,) = move["added"]
            dx, dy = offsets[added.partition("/")[2]]
            x, y = x + dx, y + dy
            assert move["position"] == [x, y]
        assert (moves[-1]["step"], agent["position"]) == (8, [x, y])
        assert [move["step"] for move in moves] == [
            one["step"] for one in outcome.of("hold", name)
        ][1:]
