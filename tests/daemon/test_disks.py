"""Disks that wear, fill, hang or turn read-only, and boards that lose their power."""

import asyncio
import json
import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from agentd.daemon import thinning, volatile
from agentd.daemon.history import parse_events
from agentd.daemon.thinning import Thinning
from agentd.daemon.volatile import MirroredFile, VolatileFile
from agentd.events import HoldEvent, as_dict, as_lines
from agentd.files import draft_of
from agentd.results.holdings import spans
from tests.commands import invoke
from tests.processes import agentd, wait_for
from tests.support import sim
from tests.testbed.rack import needs_root
from tests.virtual import Clock, in_virtual_time


@pytest.fixture(autouse=True)
def memory(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("AGENTD_MEMORY", str(folder := tmp_path_factory.mktemp("memory")))
    return folder


def holding(path):
    return json.loads(path.read_text()) if path.exists() else {}


def on_disk(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in files}


def renewed(path, times):
    for _ in range(times):
        before = wait_for(lambda: holding(path).get("expires"))
        wait_for(lambda before=before: holding(path)["expires"] > before + 0.05)
    return holding(path)


async def thinned(events, is_local=False, duration=None):
    protocol = SimpleNamespace(needs_views=not is_local)
    config, kept = SimpleNamespace(duration=duration, protocol=protocol), []
    thinner = Thinning(Clock(), kept.append, config)
    for event in events:
        await asyncio.sleep(event.t - Clock().now())
        thinner.observe(event)
    thinner.flush()
    return kept


@pytest.mark.parametrize("protocol", ["greedy", "trial"])
def test_merged_renewals_say_what_was_held_as_exactly_as_all_of_them(protocol, monkeypatch):
    monkeypatch.setattr(thinning, "LONGEST_WAIT_SECONDS", 10)
    faults = [
        {"kind": "delay", "ms": 1800, "at": 15, "until": 30},
        {"kind": "delay", "ms": 1, "at": 50},
    ]
    outcome = sim(
        "ring:3",
        protocol,
        k=20,
        fault=faults,
        run={"duration": 50, "rate": 0.02, "failure_timeout": 9, "lease": 4},
    )
    events = [event for event in outcome.timeline if event.agent == "0"]

    @in_virtual_time
    async def check():
        kept = await thinned(events)
        assert list(spans(kept, 50)) == list(spans(events, 50))
        assert any(not held for start, _, held in spans(kept, 50) if start > 15)
        assert len(kept) < len(events) / 2
        assert [event.clock for event in kept] == sorted(event.clock for event in kept)
        assert await thinned(events, duration=50) == events

    check()


@in_virtual_time
async def test_a_busy_caches_events_keep_to_their_rate_and_end_with_the_last():
    files = [f"a/file-{number}" for number in range(200)]
    events = [HoldEvent([*files, str(t)], None, t=t, clock=t) for t in range(900)]
    kept = await thinned(events, is_local=True)
    assert 0.8 < len(as_lines(kept)) / (900 * thinning.BYTES_PER_SECOND) < 1.2
    assert kept[-1] == events[-1]


def test_routine_changes_outlive_a_crash_in_memory_and_reach_the_disk_at_a_stop(tmp_path, memory):
    def opened():
        return MirroredFile(tmp_path / "state", memory / "copy", pytest.fail)

    file = opened()
    for number in range(100):
        file.write(b"%d" % number, is_routine=True)
        file.writer.finish(60)
    assert int((tmp_path / "state").read_text()) <= volatile.FREE_WRITES + 1
    os.utime(tmp_path / "state", (0, 0))
    assert opened().read() == b"99"
    file.close()
    assert ((tmp_path / "state").read_text(), list(memory.iterdir())) == ("99", [])


def test_a_folder_in_memory_that_is_not_ours_is_not_used(tmp_path, monkeypatch):
    (tmp_path / "strangers").symlink_to(tmp_path)
    monkeypatch.setenv("AGENTD_MEMORY", str(tmp_path / "strangers"))
    VolatileFile(path := tmp_path / "file", 0o644).write(b"content")
    assert (path.is_symlink(), path.read_bytes()) == (False, b"content")


@pytest.mark.long
@pytest.mark.processes
def test_an_idle_daemon_writes_nothing_and_a_crash_loses_none_of_its_renewals(testbed, memory):
    out = testbed.write("a", run={"lease": 1}).folder / "out"
    served, path = testbed.serve("a", "--out", out), out / "a.holding.json"
    served.expect("done")
    wait_for((out / "result.json").exists)
    renewed(path, 3)
    before = on_disk(out)
    invoke("status", testbed.launch)
    last = renewed(path, 10)
    assert on_disk(out) == before

    served.close()
    for target in (path, out / "a.state.json", out / "result.json", out / "a.history/run"):
        draft_of(target).touch()
    served = testbed.serve("a", "--out", out)
    served.expect("done")
    served.process.terminate()
    served.finish()
    lines = b"".join(one.read_bytes() for one in out.glob("a.history/*.jsonl"))
    events = list(map(as_dict, parse_events(lines)))
    restart = [n for n, event in enumerate(events) if event["event"] == "start"][1]
    ends = [event["expires"] for event in events[:restart] if event.get("expires")]
    assert max(ends) > last["expires"] - time.time() + time.monotonic() - 0.3
    assert (path.is_symlink(), holding(path)["elements"]) == (False, [])
    assert (list(out.rglob("*.tmp")), list(memory.iterdir())) == ([], [])


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("has_booted", [False, True])
def test_a_board_that_comes_up_without_its_address_holds_nothing(testbed, memory, has_booted):
    command = ["sh", "-c", "cat >> told.jsonl"]
    out = testbed.write("a", run={"lease": 1000, "on_change": command}).folder / "out"
    served, path, told = (
        testbed.serve("a", "--out", out),
        out / "a.holding.json",
        out / "a.told.json",
    )
    elements = wait_for(lambda: holding(path).get("elements"))
    wait_for(lambda: holding(told).get("elements") == elements)
    served.close()
    if has_booted:
        for file in memory.iterdir():
            file.unlink()
        assert not path.exists()
    # No machine has this address, which is set aside for documentation. It is only bound.
    assert testbed.serve("a", "--out", out, "--listen", "192.0.2.1:7400").finish()[0] == 2
    assert holding(path).get("elements", []) == []
    last = json.loads((testbed.folder / "told.jsonl").read_text().splitlines()[-1])
    assert (last["elements"], last["removed"]) == ([], sorted(elements))


@pytest.mark.long
@pytest.mark.processes
@needs_root
def test_after_a_restart_on_a_read_only_disk_an_agent_relays_and_others_get_its_slots(testbed):
    out = testbed.write("abc", k=9).folder / "b"
    first = testbed.serve("b", "--out", out)
    first.expect("start")
    first.process.terminate()
    first.finish()
    mount = f'mount --bind -o ro {out} {out} && exec "$@"'
    b = testbed.serve(
        "b", "--once", "--out", out, prefix=["unshare", "-m", "sh", "-c", mount, "sh"]
    )
    a, _ = (testbed.serve(name, "--once") for name in "ac")
    b.expect("warning", "Read-only file system")
    status, result = a.finish()
    assert (status, result["missing"], len(result["selection"])) == (3, [], 9)
    assert "without the elements of b" in result["reason"]
    assert not any(hold["elements"] for hold in b.logged("hold"))


HUNG_DISK = """
import builtins, io, os, sys, threading
from agentd.cli import run_command
def hanging(opener):
    def open_unless_hung(path, *args, **kwargs):
        if os.path.exists("hung") and os.path.abspath(str(path)).startswith(os.getcwd() + "/disk"):
            threading.Event().wait()
        return opener(path, *args, **kwargs)
    return open_unless_hung
os.open, builtins.open, io.open = hanging(os.open), hanging(builtins.open), hanging(io.open)
run_command()
"""


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.usefixtures("in_a_folder")
def test_a_disk_that_hangs_stalls_neither_the_agent_nor_its_command(testbed):
    testbed.write("ab", k=20, run={"failure_timeout": 1, "on_change": ["sh", "-c", "cat >> told"]})
    a, b = testbed.serve("a", "--out", "disk", program=["-c", HUNG_DISK]), testbed.serve("b")
    a.expect("done")
    wait_for(lambda: holding(Path("disk/a.told.json")).get("elements"))
    Path("hung").touch()
    b.close()
    a.expect("view", missing=["b"])
    wait_for(lambda: json.loads(Path("told").read_text().split("\n")[-2])["removed"])
    assert (
        json.loads(agentd("status", testbed.launch, "--json").stdout)["agents"]["a"]["holding"]
        == []
    )
