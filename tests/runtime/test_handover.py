"""A reader of the holding files never sees more than the constraint allows."""

import asyncio
import json
import resource
import threading
import time

import pytest

from agentd.agent.brief import Brief
from agentd.mesh.journal import Journal
from agentd.runtime import actuator
from agentd.runtime.actuator import Actuator
from tests.processes import PATIENCE_SECONDS
from tests.support import document, load
from tests.virtual import Clock

HAND_OVERS = 1000
RESTLESS = """
import agentd

class Restless(agentd.OnlineProtocol):
    async def on_tick(self, live, element):
        if not live.holds(element):
            await live.swap(element, live.random_member(element))
"""


def holders(paths):
    """At one instant: between two passes that agree."""
    while True:
        first, now = [path.read_text() if path.exists() else "{}" for path in paths], time.time()
        if first == [path.read_text() if path.exists() else "{}" for path in paths]:
            files = map(json.loads, first)
            return [one["agent"] for one in files if one.get("elements") and one["expires"] > now]


@pytest.mark.parametrize("has_full_disk", [False, True])
def test_a_thousand_hand_overs_show_no_overlap(testbed, has_full_disk):
    (testbed.folder / "restless.py").write_text(RESTLESS)
    (testbed.folder / "b.csv").write_text("client,a,b,c\nu,1,1,1\n")
    run = {"rate": 100, "lease": 0.5, "holding_file": "{agent}.json"}
    workload = {"kind": "facility", "benefit": "b.csv"}
    testbed.write("abc", protocol="restless.py:Restless", workload=workload, k=1, run=run)
    daemons = {name: testbed.serve(name) for name in "abc"}
    paths = [testbed.folder / f"{name}.json" for name in daemons]

    def leave_room(size):
        pid = daemons["b"].process.pid
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    last, count, deadline = None, 0, time.monotonic() + 2 * PATIENCE_SECONDS
    while count < HAND_OVERS:
        assert len(now := holders(paths)) <= 1
        assert time.monotonic() < deadline
        if now and now != last:
            last, count = now, count + 1
            # The disk fills up while the file names an element.
            if has_full_disk and (now == ["b"] or count % 100 == 0):
                leave_room(0 if count % 100 > 50 else resource.RLIM_INFINITY)
    warnings = [one["message"] for one in daemons["b"].logged("warning")]
    assert any("cannot write" in message for message in warnings) == has_full_disk


class Disk:
    """It takes a write when it is told to."""

    def __init__(self):
        self.turns, self.began, self.is_full = threading.Semaphore(0), threading.Event(), False
        self.files = []

    def write(self, path, content, durable):
        self.began.set()
        assert self.turns.acquire(timeout=PATIENCE_SECONDS)
        if self.is_full:
            raise OSError(28, "No space left on device")
        self.files.append(json.loads(content))


@pytest.fixture
def disk(monkeypatch):
    monkeypatch.setattr(actuator, "write_atomically", (disk := Disk()).write)
    return disk


def actuator_for(path, **run):
    host = Clock()
    host.record = lambda event: None
    return Actuator(Brief.of(load(document(run=run)), 0), path, Journal(host, "0", 0))


def hold(elements, seconds=None, **more):
    expires = seconds and time.monotonic() + seconds
    return {"event": "hold", "elements": elements, "expires": expires, **more}


async def is_waiting(task):
    for _ in range(5):
        await asyncio.sleep(0)
    return not task.done()


def test_a_release_is_flushed_once_it_is_written_and_nothing_else_is_waited_for(tmp_path, disk):
    async def main():
        acting = actuator_for(tmp_path / "h.json")
        acting.observe(hold(["own", "x"], 1e3, unleased=["own"]))
        disk.began.wait()
        acting.observe(hold(["x", "y"], 1e3))
        assert not await is_waiting(asyncio.create_task(acting.flush_releases()))

        acting.observe(hold(["y"], 1e3, settled=["own", "z"], unleased=["own"]))
        assert await is_waiting(flush := asyncio.create_task(acting.flush_releases()))
        disk.turns.release(2)
        await flush
        assert [(one["elements"], one["unleased"]) for one in disk.files] == [
            (["own", "x"], ["own"]),
            (["own", "z"], ["own"]),
        ]
        disk.turns.release()
        acting.close()
        assert disk.files[-1] == {"format": 1, "agent": "0", "elements": ["own"], "expires": None}

    asyncio.run(main())


def test_an_agent_that_cannot_write_a_release_lets_the_lease_in_the_file_run_out(tmp_path, disk):
    async def main():
        acting = actuator_for(tmp_path / "h.json")
        acting.observe(hold(["x"], 0.3))
        disk.turns.release()
        while not disk.files:
            await asyncio.sleep(0)
        disk.is_full = True
        disk.turns.release(100)
        acting.observe(hold(["x", "never written"], 1e3))
        acting.observe(hold([]))
        await asyncio.wait_for(acting.flush_releases(), PATIENCE_SECONDS)
        assert time.time() >= disk.files[0]["expires"]
        acting.close()

    asyncio.run(main())


@pytest.mark.parametrize("is_left", [False, True])
def test_a_file_that_an_earlier_process_left_counts_as_a_lease(tmp_path, disk, is_left):
    async def main():
        if is_left:
            (tmp_path / "h.json").write_text("{}")
        acting = actuator_for(tmp_path / "h.json", lease=1000)
        acting.observe(hold([]))
        assert await is_waiting(flush := asyncio.create_task(acting.flush_releases())) == is_left
        disk.turns.release()
        await flush
        acting.close()

    asyncio.run(main())
