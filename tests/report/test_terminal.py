"""What the screen and the piped line say of outages, faults and phases."""

import pytest

from agentd.report.terminal import line
from tests.report.test_watch import shown_by
from tests.support import recording_of, sim


def until(run, t, *more):
    events = [event for event in run.events if event["t"] <= t]
    return recording_of(run.result | {"status": "running", "seconds": 0}, [*events, *more], t)


@pytest.mark.parametrize("protocol", ["trial", "greedy"])
@pytest.mark.parametrize("show", [line, shown_by])
def test_a_value_is_marked_while_nothing_is_held(show, protocol):
    kill = {"kind": "kill", "agents": [0, 1], "at": 1, "until": 7}
    run = sim("ring:2", protocol, fault=[kill], run={"duration": 8} if protocol == "trial" else {})
    assert "(not held)" not in show(until(run, 0.9))
    assert "(not held)" in show(until(run, 6.9))


def test_an_empty_decision_has_nothing_to_hold():
    decision = {"t": 1, "agent": "0", "event": "decide", "view": None, "selection": [], "value": 4}
    decision |= {"bound": None, "estimates": {}, "details": {}, "rounds": 0}
    assert line(recording_of({"seconds": 0, "kind": "cut"}, [decision])) == "value 4; held: nothing"


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "kill", "agents": [1]},
        {"kind": "pause", "agents": [1]},
        {"kind": "partition", "agents": [1]},
        {"kind": "loss", "probability": 0.1},
        {"kind": "delay", "ms": 5},
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_fault_shows_even_if_it_is_over_and_detours_have_followed(fault):
    run = sim("ring:3", "trial", fault=[fault | {"at": 0.5, "until": 0.7}], run={"duration": 1})
    detour = {"t": 0.9, "agent": "0", "event": "detour", "neighbour": "1"}
    recording = until(run, 0.9, *(detour | {"via": [str(n)]} for n in range(9)))
    kind = fault["kind"]
    assert line(recording).endswith(f"; faults: {kind} at 0.50 s, {kind} ends at 0.70 s")
    assert f"0.50 s  {kind}" in shown_by(recording)


@pytest.mark.parametrize("phase", ["done", "down"])
def test_a_deployments_phase_comes_first(phase):
    recording = recording_of(*sim("ring:2"), phase=phase)
    assert line(recording).startswith(f"{phase}; value")
    assert shown_by(recording).splitlines()[2].split() == ["status", phase]
