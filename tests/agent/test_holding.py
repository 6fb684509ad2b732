"""What agents hold, and what they tell the world, in whole simulated runs."""

import itertools
import json
import math
import re
from collections import defaultdict

import pytest

from agentd.events import HoldEvent
from agentd.launcher.simulator import MemoryStore, SimProcess
from agentd.mesh.host import sleep_until
from tests.outages import until
from tests.support import document, load, sim, simulate_launch, write_benefits

LEASE = 4.5


@pytest.fixture
def mixed(tmp_path):
    """Agent 0 has s0 and s3, which are a part of their own, and s6, which competes with others."""
    worth = [9, 5, 4, 8, 3, 2, 7]
    rows = [[x * (site == n) for site, x in enumerate(worth)] for n in range(7) for _ in range(3)]
    parts = "".join(f"s{n},{'own' if n in (0, 3) else 'shared'}\n" for n in range(7))
    (tmp_path / "parts.csv").write_text("element,part\n" + parts)
    constraint = {"kind": "partition", "table": str(tmp_path / "parts.csv")}
    workload = write_benefits(tmp_path / "benefit.csv", rows)
    return {"topology": "ring:3", "workload": workload, "constraint": constraint}


def struck(kind, **times):
    return {"kind": kind, "agents": [0], "at": 10, **times}


@pytest.mark.parametrize("protocol", ["greedy", "sga", "trial"])
@pytest.mark.parametrize("kind", ["partition", "pause"])
def test_a_part_of_ones_own_is_held_throughout_while_a_shared_slot_moves_on(mixed, protocol, kind):
    run = {"duration": 34} if protocol == "trial" else {}
    outcome = sim(protocol=protocol, run=run, fault=[struck(kind, until=25)], **mixed)
    assert outcome.result["status"] == "ok"
    assert all({"s0", "s3"} & set(outcome.held_at(t / 20)) for t in range(2, 500))
    assert outcome.held_at_end() == ["s0", "s6"]
    assert "s6" not in outcome.held_at(20)
    assert len(outcome.held_at(20)) == 2
    assert outcome.result["held_share"] > 0.9


def test_the_events_say_what_outlasts_the_lease_and_say_it_again_when_that_ends(mixed):
    holds = sim(fault=[struck("partition"), until(20)], **mixed).of("hold", "0")
    assert [one.get("unleased") for one in holds[:3]] == [None, None, ["s0"]]
    assert (holds[1]["elements"], holds[1]["expires"]) == (["s0"], None)
    assert (holds[-1]["elements"], holds[-1]["expires"]) == (["s0"], None)

    slow = {"kind": "delay", "ms": 3000, "at": 10, "until": 20}
    holds = sim(run={"failure_timeout": 20, "lease": 2}, fault=[slow], **mixed).of("hold", "0")
    ((leased, alone),) = [
        (a, b) for a, b in itertools.pairwise(holds) if a["expires"] and not b["expires"]
    ]
    assert (alone["t"], alone["elements"]) == (leased["expires"], ["s0"])


def test_a_part_of_ones_own_ends_with_its_process_and_comes_back_with_the_next(mixed, monkeypatch):
    stored, honest = [], MemoryStore.load
    monkeypatch.setattr(MemoryStore, "load", lambda me: stored.append(me.content) or honest(me))
    outcome = sim(fault=[struck("kill", until=12), until(14)], **mixed)
    assert json.loads(stored[-1])["holding"] == ["s0"]
    assert next(one for one in outcome.of("hold", "0") if one["t"] >= 12)["elements"] == ["s0"]
    series = outcome.result["held_series"]
    assert [x for t, x in zip(series["t"], series["mean"], strict=True) if 9 < t < 11] == [3 * 7]


def test_a_stored_element_that_needs_a_lease_is_not_taken_up(mixed, monkeypatch):
    monkeypatch.setattr(
        MemoryStore, "load", lambda me: me.content and me.content.replace(b'"s0"', b'"s6"')
    )
    outcome = sim(fault=[struck("kill", until=12)], **mixed)
    assert next(one for one in outcome.of("hold", "0") if one["t"] >= 12)["elements"] == []


def test_an_event_comes_to_less_once_it_has_expired():
    hold = HoldEvent(["a", "b"], 5, settled=["c", "d"], unleased=["a", "d"])
    assert [hold.in_force(t) for t in (4.9, 5)] == [["a", "b"], ["a"]]
    assert [hold.in_force(t, is_settled=True) for t in (4.9, 5)] == [["c", "d"], ["d"]]
    assert HoldEvent(["a"], None).in_force(math.inf, is_settled=True) == ["a"]


@pytest.mark.parametrize("key", ["elements", "settled"])
@pytest.mark.parametrize("protocol", ["greedy", "trial", "dco", "dog"])
@pytest.mark.parametrize("seed", range(2))
def test_holding_files_that_lag_never_overlap(monkeypatch, protocol, key, seed):
    """Each agent's file is written its own while after the event."""
    writes, due, honest = [], defaultdict(float), SimProcess.record

    def record(process, event):
        if event.tag == "hold":
            due[process] = process.now() + [0.1, 0, 0.03, 0][(int(event.agent) + seed) % 4]
            writes.append((due[process], len(writes), event))
        honest(process, event)

    monkeypatch.setattr(SimProcess, "record", record)
    monkeypatch.setattr(SimProcess, "flush_releases", lambda me: sleep_until(me, due[me]))
    faults = [{"kind": "kill", "agents": [n], "at": 1 + 3 * n, "until": 3 + 3 * n} for n in (0, 1)]
    run = {"failure_timeout": 0.5} | ({"duration": 6.2} if protocol != "greedy" else {})
    sim("complete:4", protocol, k=2, seed=seed, run=run, fault=faults)
    files, sizes = {}, set()
    for t, _, hold in sorted(writes):
        files[hold.agent] = hold
        sizes.add(sum(len(one.in_force(t, key == "settled")) for one in files.values()))
    assert max(sizes) == 2


@pytest.mark.parametrize("seconds", [0.25 + n / 50 for n in range(12)])
def test_a_trial_that_the_end_cuts_short_is_released_before_it_is_undone(seconds):
    run, slow = {"duration": seconds, "rate": 200}, [{"kind": "delay", "ms": 4}]
    outcome = sim("path:5", "trial", k=1, run=run, fault=slow)
    assert (outcome.result["status"], outcome.result["violations"]) == ("ok", [])
    assert outcome.held_at_end() == outcome.result["selection"]


@pytest.mark.parametrize("slow", range(3))
def test_a_holder_whose_clock_is_slow_by_a_hundredth_lets_go_in_time(tmp_path, slow):
    rows = [[3 - (site - slow) % 3 for site in range(3)]] * 3
    workload, pause = write_benefits(tmp_path / "b.csv", rows), struck("pause", agents=[slow], at=1)
    launch = load(document("ring:3", workload=workload, k=1, run={"lease": 50}, fault=[pause]))
    outcome = simulate_launch(launch, [1.0 if n == slow else 1.01 for n in range(3)])
    expires = outcome.of("hold", str(slow))[-1]["expires"]
    taken = next(one["t"] for one in outcome.of("hold", str((slow + 1) % 3)) if one["elements"])
    assert expires == pytest.approx(0.99 * 50, abs=0.02)
    assert 0 < taken - expires < 0.05


def slow_ring(protocol, ms, **run):
    run |= {"duration": 20} if protocol == "trial" else {}
    return sim("ring:4", protocol, k=2, run=run, fault=[{"kind": "delay", "ms": ms}])


@pytest.mark.parametrize("protocol", ["greedy", "trial"])
def test_a_selection_that_is_never_held_is_not_ok_and_the_reason_has_the_remedy(protocol):
    outcome = slow_ring(protocol, 500, lease=1.5)
    result = outcome.result
    assert not any(hold["elements"] for hold in outcome.of("hold"))
    assert (result["status"], outcome.of("done")) == ("failed", [])
    assert {result["mean_value"], result["settled_value"]} == {0 if protocol == "trial" else None}
    assert result["seconds"] < 40
    assert "before they arrive" in result["warnings"][0]

    advice = float(
        re.fullmatch("the selection is not held.*run.lease to (.*)", result["reason"])[1]
    )
    again = slow_ring(protocol, 500, lease=advice)
    assert (again.result["status"], again.result["warnings"]) == ("ok", [])
    assert again.held_at_end() == sorted(again.result["selection"])
    assert slow_ring(protocol, 500, lease=advice / 2).result["warnings"]


def test_a_lease_that_lapses_between_renewals_is_warned_of():
    result = slow_ring("greedy", 500).result
    (warning,) = result["warnings"]
    assert (result["status"], "between renewals" in warning) == ("ok", True)
    assert not slow_ring("greedy", 500, lease=float(warning.split()[-1])).result["warnings"]


def test_a_lease_that_is_too_short_for_a_while_costs_only_a_warning():
    outcome = sim("ring:4", run={"lease": 1}, fault=[{"kind": "delay", "ms": 500, "until": 20}])
    assert (outcome.result["status"], outcome.of("lease")[-1]["needed"]) == ("ok", None)
    assert min(done["t"] for done in outcome.of("done")) > 19


def test_nothing_needs_no_lease():
    for protocol, run in (("greedy", {}), ("trial", {"duration": 1})):
        faults = [{"kind": "delay", "ms": 500}]
        assert sim("ring:4", protocol, k=0, run=run | {"lease": 1}, fault=faults).of("done")
