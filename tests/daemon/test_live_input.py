"""A daemon's followed files: when they prompt a decision, and when their silence is named."""

import asyncio
import threading
from types import SimpleNamespace

import pytest

from agentd.daemon import live_input
from agentd.daemon.live_input import LiveInput
from agentd.events import DoneEvent, SurveyEvent, ViewEvent
from agentd.inputs.tail import Tail
from agentd.workloads.timeline import Feed
from tests.daemon.ends import until
from tests.processes import metric, wait_for
from tests.virtual import in_virtual_time, now


class Lines(Feed):
    is_behind, patience_seconds = False, 10

    def __init__(self, path, until=0):
        self.tail, self._until = Tail(path), until
        self.path, self.mark = path, str

    @property
    def followers(self):
        return [self]

    def poll(self, complain):
        return now() < self._until


def saver():
    return SimpleNamespace(state=SimpleNamespace(followed={}), save_soon=lambda: None)


@pytest.fixture
def follow(monkeypatch):
    """In virtual time, and with no thread."""
    monkeypatch.setattr(live_input, "time", SimpleNamespace(monotonic=now))
    monkeypatch.setattr(live_input, "Worker", lambda **_: SimpleNamespace(submit=lambda job: job()))

    def follow(feed, reconsider=None):
        journal = SimpleNamespace(warn=lambda kind, text, *_: follow.warnings.append((now(), text)))
        return LiveInput(feed, journal, reconsider, saver())

    follow.warnings = []
    return follow


@in_virtual_time
async def test_new_input_makes_an_offline_protocol_decide_again_at_most_every_5_s(tmp_path, follow):
    def decide():
        decisions.append(now())
        following.observe(ViewEvent("1.0", "a", [], [], t=now()))
        following.observe(DoneEvent("1.0", t=now()))

    decisions, following = [], follow(Lines(tmp_path / "log", until=14), decide)
    await asyncio.sleep(1)
    decide()
    await asyncio.sleep(60)
    assert decisions == [1, 6.25, 11.5, 16.75]


@pytest.mark.parametrize("is_asleep", [False, True])
@in_virtual_time
async def test_a_silence_is_named_once_unless_the_sensors_sleep(tmp_path, follow, is_asleep):
    (path := tmp_path / "log").touch()
    following = follow(Lines(path, until=5))
    following.observe(SurveyEvent(not is_asleep))
    await asyncio.sleep(100)
    said = (15, f"{path} has gained no line for 10 s. Check what writes it")
    assert (follow.warnings, round(following.age)) == ([] if is_asleep else [said], 95)


def test_a_read_that_hangs_stalls_nothing_and_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(live_input, "REVIEW_SECONDS", 0.01)
    feed, warnings, is_over = Lines(tmp_path / "log"), [], threading.Event()
    feed.tail._read, feed.patience_seconds = lambda: is_over.wait() and b"", 0.05

    async def main():
        LiveInput(feed, SimpleNamespace(warn=lambda *words: warnings.append(words)), None, saver())
        await until(lambda: warnings)

    asyncio.run(main())
    is_over.set()
    assert "has gained no line" in warnings[0][1]


@pytest.mark.long
@pytest.mark.processes
def test_a_wrong_path_gets_a_warning_and_the_inputs_age_is_a_metric(testbed):
    workload, port = (
        {"kind": "caching", "follow": True, "requests": "{agent}.log"},
        testbed.free_port(),
    )
    testbed.write("a", protocol="local", workload=workload, k=None, run={"metrics": port})
    served = testbed.serve("a")
    served.expect("begin")
    assert metric(port, 'warnings_total{kind="input"}') == 0
    served.expect("warning", f"there is no file {testbed.folder / 'a.log'}")
    assert metric(port, "input_age_seconds") > live_input.ABSENT_SECONDS
    (testbed.folder / "a.log").write_text("file\nx\n")
    wait_for(lambda: metric(port, "input_age_seconds") < live_input.ABSENT_SECONDS)
