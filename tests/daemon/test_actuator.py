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
from agentd.config.loading import build_launch
from agentd.daemon import actuator
from agentd.daemon.folder import StateFolder
from agentd.errors import InputError
from agentd.events import HoldEvent
from agentd.files import write_atomically
from tests.processes import wait_for
from tests.support import document, load

NOTE = "cat >> told"


class Acting:
    def __init__(self, folder, script, stack, **run):
        self.folder, self.warnings = folder, []
        content = document("ring:1", run={"on_change": ["sh", "-c", script], **run})
        config = AgentConfig.of(build_launch(content, folder / "launch.toml"), 0)
        journal = SimpleNamespace(
            warn=lambda kind, message, *_, **__: self.warnings.append(message)
        )
        files = StateFolder(holding=folder / "holding.json", told=folder / "told.json")
        self.actuator = actuator.Actuator(config, files, journal)
        stack.callback(self.actuator.close)

    def hold(self, elements, lease=None, **more):
        expires = lease and time.monotonic() + lease
        self.actuator.observe(HoldEvent(list(elements), expires, **more))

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
    def act(script, events, **run):
        async def main():
            with contextlib.ExitStack() as stack:
                await events(acting := Acting(tmp_path, script, stack, **run))
            return acting

        return asyncio.run(main())

    return act


@pytest.mark.processes
def test_it_is_called_at_the_start_and_when_a_leaseholder_stops_and_not_for_a_renewal(act):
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
def test_changes_count_from_the_last_call_that_succeeded_and_undo_one_that_failed(act):
    async def events(acting):
        for calls, elements in enumerate(("a", "b", "c")):
            acting.hold(elements)
            await until(lambda e=elements: [call for call in acting.told() if call[0] == e])
            await until(lambda n=calls: n != 1 or acting.warnings)

    told = act(f"""{NOTE}; ! tail -n 1 told | grep -q '"b"'""", events).told()
    assert list(dict.fromkeys(told)) == [("a", ""), ("b", "a"), ("c", "ab")]


@pytest.mark.processes
def test_a_command_that_takes_too_long_is_killed_with_a_warning(act):
    async def events(acting):
        acting.hold("a")
        await until(lambda: acting.warnings)

    assert "took over 0.05 s" in act("sleep 20; exit 1", events, on_change_timeout=0.05).warnings[0]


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


GATED = f"{NOTE}; while [ ! -e go ]; do sleep 0.01; done; echo >> ended"


@pytest.mark.processes
def test_a_stop_lets_a_call_end_and_then_tells_the_release(act):
    async def events(acting):
        acting.hold("a", lease=1000)
        await until(acting.told)
        pulses = []
        acting.actuator.close(
            lambda: pulses.append(1) or len(pulses) < 8 or (acting.folder / "go").touch()
        )

    acting = act(GATED, events)
    assert acting.told() == [("a", ""), ("", "a")]
    assert (acting.folder / "ended").read_text() == "\n\n"


@pytest.mark.processes
def test_a_release_is_flushed_only_once_the_command_has_done_it(act):
    async def events(acting):
        acting.hold("a", lease=0.2)
        await until(acting.told)
        acting.hold("a", lease=1000)
        acting.hold("")
        flush = asyncio.create_task(acting.actuator.flush_releases())
        await asyncio.wait([flush], timeout=0.5)
        assert not flush.done()
        (acting.folder / "go").touch()
        await flush
        assert (acting.folder / "ended").read_text() == "\n\n"

    act(GATED, events)


@pytest.mark.processes
def test_a_release_that_the_command_fails_at_is_waited_for_until_the_lease_has_run_out(act):
    async def events(acting):
        ends_at = time.monotonic() + 1
        acting.hold("a", lease=1)
        await until(acting.told)
        acting.hold("")
        await acting.actuator.flush_releases()
        assert time.monotonic() >= ends_at - 0.002

    act(f"{NOTE}; exit 1", events)


@pytest.mark.processes
def test_a_slow_command_hears_every_move_of_a_robot_and_one_that_fails_hears_it_again(act):
    async def events(acting):
        acting.hold("", step=0, position=[0, 0])
        for step in (1, 2, 3):
            acting.hold("n", step=step, position=[0, step])
        await until(lambda: len(acting.told()) == 5)

    acting = act(f"{NOTE}; [ $(wc -l < told) != 3 ]", events)
    calls = map(json.loads, (acting.folder / "told").read_text().splitlines())
    moves = [(call["step"], call["position"][1], call["added"]) for call in calls]
    assert moves == [(0, 0, []), *((step, step, ["n"]) for step in (1, 2, 2, 3))]


@pytest.mark.processes
def test_a_command_runs_with_no_room_for_a_file_and_lgpio_gets_a_folder_to_write(act, monkeypatch):
    def full(**_):
        raise FileNotFoundError(2, "No usable temporary directory")

    async def events(acting):
        acting.hold("a")

    monkeypatch.setattr("tempfile.TemporaryFile", full)
    acting = act('echo "$LG_WD" > folder', events)
    assert (acting.folder / "folder").read_text() == f"{acting.folder}\n"


def test_a_timeout_for_no_command_is_refused():
    with pytest.raises(InputError, match="on_change_timeout: there is no command"):
        load(document(run={"on_change_timeout": 5}))
