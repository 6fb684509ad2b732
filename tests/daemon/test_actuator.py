"""When `on_change` is called and with what, in this process. The commands are real."""

import asyncio
import contextlib
import json
import threading
import time
from types import SimpleNamespace

import pytest

import agentd
from agentd.agent.config import AgentConfig
from agentd.config.launch import build_launch
from agentd.daemon import actuator, live_input, on_change
from agentd.daemon.folder import StateFolder
from agentd.files import write_atomically
from agentd.workloads.timeline import Feed
from tests.processes import wait_for
from tests.support import document

NOTE = "cat >> told"


class Acting:
    def __init__(self, folder, script, stack):
        self.folder, self.warnings = folder, []
        content = document("ring:1", run={"on_change": ["sh", "-c", script]})
        config = AgentConfig.of(build_launch(content, folder / "launch.toml"), 0)
        journal = SimpleNamespace(warn=lambda kind, message, *_: self.warnings.append(message))
        files = StateFolder(holding=folder / "holding.json", told=folder / "told.json")
        self.actuator = actuator.Actuator(config, files, journal)
        stack.callback(self.actuator.close)

    def hold(self, elements, lease=None):
        expires = lease and time.monotonic() + lease
        self.actuator.observe({"event": "hold", "elements": list(elements), "expires": expires})

    def told(self):
        path = self.folder / "told"
        calls = map(json.loads, path.read_text().split("\n")[:-1] if path.exists() else [])
        return [("".join(call["added"]), "".join(call["removed"])) for call in calls]

    def holding(self):
        path = self.folder / "holding.json"
        return json.loads(path.read_text()) if path.exists() else {}


async def until(condition):
    await asyncio.to_thread(wait_for, condition)


@pytest.fixture
def act(tmp_path):
    def act(script, events):
        async def main():
            with contextlib.ExitStack() as stack:
                await events(acting := Acting(tmp_path, script, stack))
            return acting

        return asyncio.run(main())

    return act


@pytest.mark.processes
def test_it_is_called_at_the_start_and_when_a_leaseholder_stops_and_not_for_a_renewal(
    act, monkeypatch
):
    monkeypatch.setattr(actuator, "GRACE_SECONDS", 60)

    async def events(acting):
        acting.hold("")
        await until(acting.told)
        for lease in (1000, 2000, 3000):
            acting.hold("a", lease)
            soonest = time.time() + lease - 500
            await until(lambda t=soonest: (acting.holding().get("expires") or 0) > t)
            await until(lambda: acting.told()[1:])

    acting = act(NOTE, events)
    assert acting.told() == [("", ""), ("a", ""), ("", "a")]
    assert acting.holding() == {"format": 1, "agent": "0", "elements": [], "expires": None}


@pytest.mark.processes
def test_what_is_held_without_a_lease_stays_when_the_agent_stops(act):
    async def events(acting):
        acting.hold("a")
        await until(lambda: acting.told() and acting.holding())

    acting = act(NOTE, events)
    assert (acting.told(), acting.holding()["elements"]) == ([("a", "")], ["a"])


@pytest.mark.processes
def test_one_runs_at_a_time_and_changes_that_come_meanwhile_are_merged(act):
    async def events(acting):
        acting.hold("a")
        await until(acting.told)
        for elements in ("ab", "b", "bc"):
            acting.hold(elements)
            await until(lambda e=elements: acting.holding().get("elements") == list(e))
        (acting.folder / "go").touch()
        await until(lambda: acting.told()[1:])

    acting = act(f"{NOTE}; while [ ! -e go ]; do sleep 0.01; done", events)
    assert acting.told() == [("a", ""), ("bc", "a")]


@pytest.mark.processes
def test_changes_count_from_the_last_call_that_succeeded(act):
    async def events(acting):
        for calls, elements in enumerate(("a", "b", "c")):
            acting.hold(elements)
            await until(lambda e=elements: [call for call in acting.told() if call[0] == e])
            await until(lambda n=calls: n != 1 or acting.warnings)

    told = act(f"""{NOTE}; ! tail -n 1 told | grep -q '"b"'""", events).told()
    assert list(dict.fromkeys(told)) == [("a", ""), ("b", "a"), ("c", "a")]


@pytest.mark.processes
def test_a_command_that_takes_too_long_is_killed_with_a_warning(act, monkeypatch):
    monkeypatch.setattr(on_change, "COMMAND_SECONDS", 0.05)

    async def events(acting):
        acting.hold("a")
        await until(lambda: acting.warnings)

    assert "took over 0.05 s" in act("sleep 20; exit 1", events).warnings[0]


@pytest.mark.processes
def test_a_failing_command_is_tried_again_at_intervals_that_grow_to_a_minute(act, monkeypatch):
    pauses = []

    class Hasty(threading.Condition):
        def wait_for(self, predicate, timeout=None):
            if timeout is None or threading.current_thread() is threading.main_thread():
                return super().wait_for(predicate, timeout)
            pauses.append(timeout)
            return predicate()

    threads = SimpleNamespace(**vars(threading) | {"Condition": Hasty})
    monkeypatch.setattr("agentd.daemon.sink.threading", threads)

    async def events(acting):
        acting.hold("a")
        await until(lambda: len(acting.told()) == 9)

    act(f"{NOTE}; [ $(wc -l < told) -ge 9 ]", events)
    assert pauses == [1, 2, 4, 8, 16, 32, 60, 60]


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("full")

    write_atomically(path := tmp_path / "holding.json", b"old")
    with path.open("rb") as reader:
        write_atomically(path, b"new")
        assert reader.read() == b"old"
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="full"):
        write_atomically(path, b"newer")
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"new")


def test_the_simulator_runs_no_command_and_writes_no_holding_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = {"on_change": ["touch", "called"], "holding_file": "{agent}.json"}
    assert agentd.simulate(document("ring:2", run=run)).status == "ok"
    assert list(tmp_path.iterdir()) == []


def test_new_input_makes_an_offline_protocol_decide_again_at_most_every_5_s(monkeypatch):
    now, decisions = 0, []
    loop = SimpleNamespace(time=lambda: now, call_later=lambda *_: None)
    monkeypatch.setattr(live_input, "asyncio", SimpleNamespace(get_running_loop=lambda: loop))

    class Growing(Feed):
        is_behind = False

        def poll(self, complain):
            return now < 19

    following = live_input.LiveInput(Growing(), None)

    def decide():
        decisions.append(now)
        for kind in ("view", "done"):
            following.observe({"event": kind, "t": now})

    for now in range(1, 60):
        following.follow(SimpleNamespace(reconsider=decide)) if now > 1 else decide()
    assert decisions == [1, 7, 13, 19]
