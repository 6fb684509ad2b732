"""When a release counts as flushed to the holding file."""

import asyncio
import json
import threading
import time

import pytest

from agentd.agent.config import AgentConfig
from agentd.daemon import actuator
from agentd.daemon.actuator import Actuator
from agentd.daemon.folder import StateFolder
from agentd.events import HoldEvent
from agentd.mesh.journal import Journal
from tests.processes import PATIENCE_SECONDS, wait_for
from tests.support import document, load
from tests.virtual import Clock


class Disk:
    """It takes a write when it is told to."""

    def __init__(self):
        self.turns, self.began, self.is_full = threading.Semaphore(0), threading.Event(), False
        self.files = []

    def write(self, content, is_last):
        self.began.set()
        assert self.turns.acquire(timeout=PATIENCE_SECONDS)
        if self.is_full:
            raise OSError(28, "No space left on device")
        self.files.append(json.loads(content))


@pytest.fixture
def disk(monkeypatch):
    monkeypatch.setattr(actuator.VolatileFile, "write", (disk := Disk()).write)
    return disk


def actuator_for(path, **run):
    host = Clock()
    host.record = lambda event: None
    config = AgentConfig.of(load(document(run=run)), 0)
    return Actuator(config, StateFolder(holding=path), Journal(host, "0", 0))


def hold(elements, seconds=None, **more):
    expires = seconds and time.monotonic() + seconds
    return HoldEvent(elements, expires, **more)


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
        flush = asyncio.create_task(acting.flush_releases())
        assert await is_waiting(flush)
        disk.turns.release(2)
        await flush
        assert [(one["elements"], one["unleased"]) for one in disk.files] == [
            (["own", "x"], ["own"]),
            (["own", "z"], ["own"]),
        ]
        disk.turns.release(2)
        acting.close()
        assert disk.files[-1] == {"format": 1, "agent": "0", "elements": ["own"], "expires": None}

    asyncio.run(main())


@pytest.mark.parametrize("is_hung", [False, True])
def test_an_agent_that_cannot_write_a_release_lets_the_lease_run_out(tmp_path, disk, is_hung):
    async def main():
        acting = actuator_for(tmp_path / "h.json")
        acting.observe(hold(["x"], 0.3))
        disk.turns.release()
        wait_for(lambda: disk.files)
        disk.is_full = True
        if not is_hung:
            disk.turns.release(100)
            acting.observe(hold(["x", "never written"], 1e3))
        acting.observe(hold([]))
        await asyncio.wait_for(acting.flush_releases(), PATIENCE_SECONDS / 2)
        assert time.time() >= disk.files[0]["expires"]
        disk.turns.release(100)
        acting.close()

    asyncio.run(main())


@pytest.mark.parametrize("is_left", [False, True])
def test_a_file_that_an_earlier_process_left_counts_as_a_lease(tmp_path, disk, is_left):
    async def main():
        if is_left:
            (tmp_path / "h.json").write_text("{}")
        acting = actuator_for(tmp_path / "h.json", lease=1000)
        acting.observe(hold([]))
        flush = asyncio.create_task(acting.flush_releases())
        assert await is_waiting(flush) == is_left
        disk.turns.release()
        await flush
        disk.turns.release()
        acting.close()

    asyncio.run(main())
