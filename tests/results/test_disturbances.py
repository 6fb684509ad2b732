"""What counts as a disturbance, on made-up events."""

import pytest

from agentd.events import from_dict
from agentd.results.disturbances import disturbances
from agentd.results.result import Setup, build_result
from agentd.results.tracker import Ending, RunTracker
from tests.support import document, load, write_toml

SECONDS = 10


@pytest.fixture
def launch(tmp_path):
    """a has a host to itself, and b and c share one."""
    agents = {
        "a": {"address": "one.invalid:7400", "neighbours": ["b", "c"]},
        "b": {"address": "two.invalid:7400"},
        "c": {"address": "two.invalid:7401"},
    }
    return load(document(str(write_toml(tmp_path / "net.toml", {"agents": agents}))))


def event(t, agent, kind, /, **fields):
    usual = {"starts": 1, "view": "1.0", "root": agent, "cut": []}
    return from_dict({"t": t, "agent": agent, "event": kind, **usual, **fields})


def counts(agent, **fields):
    return event(
        SECONDS, agent, "traffic", sent={}, bytes={}, dropped=0, ticks=0, worst_lateness=0, **fields
    )


def fault(kind, at, until):
    return [event(at, "a", "fault", kind=kind), event(until, "a", "heal", kind=kind)]


def tracked(events):
    tracker = RunTracker("abc", lambda _: None)
    tracker.epoch = 0
    for one in events:
        tracker.observe(one)
    return tracker


@pytest.mark.parametrize(
    ("events", "on_hosts", "words"),
    [
        ([event(4, "a", "start")], True, "a was started again at 4.0 s"),
        ([*fault("kill", 2, 3), event(4, "a", "start")], True, None),
        (
            [*fault("kill", 2, 3), event(4, "a", "start"), event(6, "a", "start")],
            True,
            "again at 6",
        ),
        ([event(11, "a", "start")], True, None),
        ([counts("a", frozen_seconds=0.4)], True, None),
        ([counts("a", frozen_seconds=0.6)], False, "a stood still for 0.6 s"),
        ([*fault("pause", 2, 5), counts("a", frozen_seconds=3.2)], True, None),
        ([*fault("pause", 2, 5), counts("a", frozen_seconds=5)], True, "a stood still for 2.0 s"),
        ([counts("a", queued_seconds=3)], True, "a waited 3.0 s for a processor"),
        ([counts("a", queued_seconds=2)], True, None),
        ([counts("b", queued_seconds=9)], True, None),
        ([counts("a", queued_seconds=9)], False, None),
        ([event(3, "a", "view", missing=["c"])], True, "a lost touch with c at 3.0 s"),
        ([event(-1, "a", "view", missing=["c"])], True, None),
        ([*fault("loss", 0, 9), event(3, "a", "view", missing=["c"])], True, None),
    ],
)
def test_only_what_no_fault_planned_is_a_disturbance(launch, events, on_hosts, words):
    events = [*(event(-2, name, "start") for name in "abc"), *events]
    found = disturbances(launch, tracked(events), events, SECONDS, on_hosts)
    assert [words in sentence for sentence in found] == ([True] if words else [])


def test_the_versions_are_the_hosts_and_not_this_machines(launch):
    host = dict.fromkeys(("name", "agentd", "numpy", "libzmq"), "1")
    starts = [event(0, x, "start", host=host | {"python": f"3.{n}"}) for x, n in ("a8", "b9")]
    result = build_result(Setup.of(launch, "collect"), tracked(starts), Ending("finished", 0, 0))
    assert (result["versions"]["python"], result["versions"]["agentd"]) == ("3.8, 3.9", "1")
    assert result["agents"]["b"]["host"]["python"] == "3.9"
