"""Changing a rack, and seeing from its hosts' own files what that does."""

import contextlib
import io
import json
import subprocess
import tarfile
import threading
import time

from tests.processes import agentd, wait_for
from tests.support import REPOSITORY
from tests.testbed.rack import WHEELS

NOTE = '#!/bin/sh\ncat >> "$1"\n'
RELEASES = {"0.1.0": "312ac18", "0.2.0": "6dfac67"}


def deploy_release(rack, version):
    """As that release does it, from the repository's history."""
    archive = subprocess.check_output(["git", "archive", RELEASES[version]], cwd=REPOSITORY)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old := rack.folder / version, filter="data")
    where = {"prefix": rack.laptop.prefix, "env": rack.environment, "cwd": old}
    done = agentd("deploy", rack.launch, "--wheels", WHEELS, **where)
    assert done.returncode == 0, done.stderr


def on(hosts):
    return {name: (name, 7400) for name in hosts}


def write_caches(rack, hosts, capacity=2, **run):
    """Each host is a cache of its own name."""
    reach = "".join(f"u{name}{n},{name}\n" for name in hosts for n in range(2))
    (rack.folder / "reach.csv").write_text(f"user,cache\n{reach}")
    workload = {"kind": "caching", "reach": "reach.csv", "capacity": capacity}
    rack.write(on(hosts), protocol="trial", workload=workload, k=None, run=run)


def write_script(path, text=NOTE):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)


def replayed(path):
    """What a command has, if it only ever follows `added` and `removed`."""
    has = set()
    for call in map(json.loads, path.read_text().split("\n")[:-1] if path.exists() else []):
        assert not has & set(call["added"])
        assert has >= set(call["removed"])
        has = has - set(call["removed"]) | set(call["added"])
        assert has == set(call["elements"])
    return has


def holdings(rack):
    """By host, as a reader that honours leases finds them."""
    found = {}
    for name, machine in rack.machines.items():
        with contextlib.suppress(FileNotFoundError):
            path = machine.home / f".local/share/agentd/state/{name}/{name}.holding.json"
            file = json.loads(path.read_text())
            found[name] = file["elements"] * ((file["expires"] or float("inf")) > time.time())
    return found


def total(held):
    return sum(map(len, held.values()))


@contextlib.contextmanager
def watching(rack):
    """Yields a list that fills with times and holdings."""
    samples, is_over = [], threading.Event()

    def watch():
        while not is_over.wait(0.005):
            # Files are read one after another, so only what both passes find was held together.
            first, second = holdings(rack), holdings(rack)
            if first == second:
                samples.append((time.monotonic(), first))

    (thread := threading.Thread(target=watch)).start()
    try:
        yield samples
    finally:
        is_over.set()
        thread.join()


def until_held(rack, count):
    wait_for(lambda: total(holdings(rack)) == count, f"{count} to be held")


def set_cable(rack, name, is_in):
    rack.switch.run(f"ip link set to-{name} {'master hub' if is_in else 'nomaster'}")
    rack.laptop.run("ip neighbour flush dev eth0")


def state_of(rack, name):
    path = rack.machines[name].home / f".local/share/agentd/state/{name}/{name}.state.json"
    return json.loads(path.read_text())


def pids(rack):
    return {
        name: one.get("pid") for name, one in rack.json("status", status=None)["agents"].items()
    }
