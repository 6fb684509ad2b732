"""A testbed's result, from events whose true times are known."""

from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from agentd.events import BeginEvent, Event, StartEvent, ViewEvent, as_dict
from agentd.results.collected import conclude_testbed
from agentd.results.conclusion import violations
from agentd.results.host_faults import placed
from agentd.results.judges import JUDGES
from agentd.results.merge import merge
from agentd.results.replay import Replay
from agentd.testbed.collect import _with_their_causes
from tests.support import document, load, simulate_launch, typed

UPTIMES = {"0": 500.0, "1": 9e5, "2": 77.0}


def on_hosts(run):
    """The agents' events and the hosts' logs, each on its host's clock."""

    def local(event):
        times = (key for key in ("t", "expires") if event.get(key) is not None)
        return event | {key: event[key] + UPTIMES[event["agent"]] for key in times}

    events = typed(local(event) for event in run.events if "clock" in event)
    return events, [
        local(event) | {"name": "launch.1"} for event in run.events if "clock" not in event
    ]


def marks(timeline):
    return [
        (m.label, round(m.t, 2))
        for m in Replay(JUDGES["offline"], timeline).marks
        if m.kind in ("fault", "heal")
    ]


@pytest.mark.long
@pytest.mark.parametrize("kind", ["kill", "pause"])
@pytest.mark.parametrize(("protocol", "until"), [("greedy", 9), ("trial", 9), ("trial", None)])
def test_a_hosts_faults_give_the_simulators_result_and_marks(kind, protocol, until):
    fault = {"kind": kind, "agents": [1], "at": 2} | ({"until": until} if until else {})
    launch = load(document("ring:3", protocol, fault=[fault], run={"duration": 16}))
    true = simulate_launch(launch)
    events, log = on_hosts(true)
    pids = dict.fromkeys(true.result["participants"], 1)
    result, timeline = conclude_testbed(launch, events + placed(log, events), pids)
    for key in ("status", "selection", "participants", "violations", "settings"):
        assert result[key] == true.result[key]
    for key in ("seconds", "held_share"):
        assert result[key] == pytest.approx(true.result[key], abs=0.02)
    assert marks(timeline) == marks(true.timeline) != []


def test_a_log_keeps_what_was_in_force_when_the_agent_started_and_not_what_had_ended():
    def entry(t, event, name):
        return {"t": t, "agent": "0", "event": event, "kind": "loss", "name": name}

    own = [StartEvent(1, t=100.0, agent="0", clock=10**12)]
    log = [entry(1, "fault", "x"), entry(2, "fault", "launch.1"), entry(3, "heal", "launch.1")]
    log += [entry(98, "fault", "launch.1"), entry(103, "heal", "x")]
    merged = merge(own + placed(log, own))
    assert [(e["t"], e["event"], e.get("name")) for e in map(as_dict, merged)] == [
        (0, "fault", "x"),
        (97, "fault", "launch.1"),
        (99, "start", None),
        (102, "heal", "x"),
    ]


def test_a_fault_that_never_began_is_not_listed_and_one_that_was_late_is_named():
    faults = [{"kind": "pause", "agents": [1], "at": 2, "until": 3}]
    true = simulate_launch(load(document("ring:3", fault=faults)))
    faults = [faults[0] | {"at": 1}, {"kind": "loss", "via": "tc", "probability": 0.5}]
    events, log = on_hosts(true)
    result, _ = conclude_testbed(
        load(document("ring:3", fault=faults)), events + placed(log, events), UPTIMES
    )
    assert [fault["kind"] for fault in result["settings"]["fault"]] == ["pause"]
    assert result["warnings"] == [
        "fault.1, a pause fault, began at 2.0 s, and was due at 1 s",
        "fault.2, a loss fault, was not seen to begin, and is left out of the settings",
    ]


def test_what_happens_after_an_online_runs_end_is_no_part_of_its_result():
    launch = load(document("ring:3", "trial", run={"duration": 2}))
    true = simulate_launch(launch)
    events, _ = on_hosts(true)
    last = max((event for event in events if event.agent == "0"), key=lambda e: e.clock)
    view = ViewEvent("9.9", "0", ["1", "2"], [], t=last.t, agent="0", clock=last.clock)
    events.append(later(view, 60))
    result, _ = conclude_testbed(launch, events, {"0": 1})
    assert (result["status"], result["selection"]) == ("ok", true.result["selection"])
    assert result["seconds"] == pytest.approx(true.result["seconds"], abs=0.01)


def test_agents_that_are_read_at_different_moments_show_no_false_overlap():
    launch = load(document("ring:3", "trial", run={"duration": 4}))
    events, links = (
        on_hosts(simulate_launch(launch))[0],
        dict.fromkeys("012", SimpleNamespace(up=True)),
    )
    asked_at = {"0": 2_000_000, "1": 3_000_000, "2": 3_500_000}
    read = [event for event in events if event.clock <= asked_at[event.agent]]
    running = {
        name: SimpleNamespace(links=links, last=lambda _, clock=clock: Event(clock=clock))
        for name, clock in asked_at.items()
    }
    assert violations(launch, merge(read))
    assert not violations(launch, merge(_with_their_causes(read, running)))


def later(event, seconds, /, **changes):
    return replace(event, t=event.t + seconds, clock=event.clock + seconds * 10**6, **changes)


def test_the_heartbeats_of_a_finished_run_do_not_add_to_its_counts():
    launch = load(document("ring:3"))
    events, counts = on_hosts(simulate_launch(launch))[0], []
    last = next(event for event in events if event.tag == "traffic")
    for seconds in (10, 20):
        counts.append(conclude_testbed(launch, events, UPTIMES)[0]["messages"])
        events.append(later(last, seconds, sent=dict.fromkeys(last.sent, 1000 * seconds)))
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize(
    ("missing", "seconds", "status"), [([], 1, "ok"), ([], 500, "failed"), (["2"], 1, "failed")]
)
def test_the_last_decision_stands_while_the_same_agents_decide_again(missing, seconds, status):
    launch = load(document("ring:3"))
    true = simulate_launch(launch)
    events = [event for event in on_hosts(true)[0] if event.tag != "traffic"]
    views = [event for event in events if event.tag == "view"][-3:]
    events += [later(view, 5, view="9.9", missing=missing) for view in views]
    events.append(
        later(BeginEvent(t=views[0].t, agent=views[0].agent, clock=views[0].clock), 5 + seconds)
    )
    result, timeline = conclude_testbed(launch, events, UPTIMES)
    assert result["status"] == status
    assert status != "ok" or result["selection"] == true.result["selection"]
    assert sum(as_dict(event).get("view") == "9.9" for event in timeline) == 3
