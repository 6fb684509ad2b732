"""A result says what happened: its status, its averages and its warnings."""

import numpy as np
import pytest

from agentd.events import DecideEvent, DoneEvent, ViewEvent
from agentd.results.judges.views import OfflineJudge
from agentd.results.tracker import Ending, RunTracker
from tests.outages import cut
from tests.support import sim


def everybody(kind, at, until):
    return [{"kind": kind, "agents": [0, 1, 2, 3], "at": at, "until": until}]


def test_the_means_are_time_averages_of_the_readings():
    outcome = sim("ring:4", "dco", run={"duration": 6})
    readings, times = outcome.of("reading"), np.linspace(0, outcome.result["seconds"], 20_000)
    values = np.array([0, *(one["value"] for one in readings)])[
        np.searchsorted([one["t"] for one in readings], times)
    ]
    for figures in (outcome.result, outcome.of("decide")[-1]):
        assert figures["mean_value"] == pytest.approx(values.mean(), rel=0.002)
        assert figures["settled_value"] == pytest.approx(values[10_000:].mean(), rel=0.002)


@pytest.mark.parametrize("kind", ["pause", "kill"])
def test_the_means_cover_the_whole_run_and_count_nothing_while_nothing_is_held(kind):
    outcome = sim("ring:4", "trial", k=2, run={"duration": 40}, fault=everybody(kind, 5, 35))
    result = outcome.result
    # Five seconds at each end, and the last lease. Learning costs a little of that.
    assert result["mean_value"] / result["value"] == pytest.approx(14 / 40, abs=0.04)
    assert result["settled_value"] / result["value"] == pytest.approx(5 / 20, abs=0.04)
    assert result["mean_value"] == pytest.approx(result["held_value"], rel=0.03)
    if kind == "pause":
        assert outcome.of("decide")[-1]["mean_value"] == pytest.approx(result["mean_value"], 0.02)


@pytest.mark.parametrize(("kind", "share"), [("pause", 1), ("kill", 0.4)])
def test_caches_hold_while_they_are_frozen_and_not_while_they_are_dead(kind, share):
    workload, faults = {"kind": "caching", "caches": 4}, everybody(kind, 2, 8)
    result = sim("ring:4", "trial", workload, None, run={"duration": 10}, fault=faults).result
    assert result["mean_value"] / result["value"] == pytest.approx(share, abs=0.08)


def test_the_reading_of_a_view_that_is_over_does_not_stand_for_a_frozen_cache():
    workload, pause = {"kind": "caching", "caches": 4}, {"kind": "pause", "agents": [0], "at": 1}
    outcome = sim("ring:4", "trial", workload, None, run={"duration": 12}, fault=[pause])
    own = outcome.of("decide", "1")[-1]["settled_value"]
    assert outcome.result["settled_value"] == pytest.approx(own, rel=0.001)


def test_a_split_that_heals_is_ok_with_a_warning_and_a_death_is_no_split():
    splits = [{"kind": "partition", "agents": [0, 1], "at": t, "until": t + 6} for t in (1, 11)]
    result = sim(fault=splits).result
    assert result["status"] == "ok"
    (warning,) = result["warnings"]
    assert warning.startswith("the network split 2 times, first at 3.")
    assert "; for 7." in warning
    for kind in ("kill", "pause"):
        assert not sim(fault=[{"kind": kind, "agents": [0], "at": 1, "until": 9}]).result[
            "warnings"
        ]


@pytest.mark.parametrize("detours", [False, True])
@pytest.mark.parametrize("topology", ["ring:6", "path:6"])
def test_a_cut_that_heals_just_after_the_duration_is_no_timeout(topology, detours):
    faults = [{"kind": "delay", "ms": 5}, cut([0, 1], at=4.5, until=5.002)]
    result = sim(topology, "trial", run={"duration": 5, "detours": detours}, fault=faults).result
    assert (result["status"], result["warnings"]) == ("ok", [])
    assert result["seconds"] < 6


def test_views_that_a_bad_link_keeps_apart_for_good_have_finished_all_the_same():
    hopeless = [{"kind": "delay", "ms": 1e6, "links": [[0, 1]]}]
    result = sim("path:4", run={"timeout": 20}, fault=hopeless).result
    assert (result["status"], result["missing"]) == ("partial", ["0"])
    assert result["seconds"] < 10


@pytest.mark.parametrize("times", [{"at": 200}, {"until": 200}])
def test_a_fault_beyond_the_timeout_is_not_waited_for_and_that_is_said(times):
    result = sim(fault=[{"kind": "delay", "ms": 1, **times}]).result
    assert result["status"] == "ok"
    assert "at 200 s, and the run does not wait for it; raise run.timeout" in result["warnings"][0]


def test_a_daemon_that_is_stopped_between_deciding_and_holding_is_not_ok():
    tracker, judge = RunTracker("a", lambda event: None), OfflineJudge()

    def verdict():
        answer = judge.answer("a", tracker.members)
        return judge.verdict(tracker, Ending("finished", 0, 1), answer, [])

    tracker.observe(ViewEvent("1.0", "a", [], [], agent="a"))
    tracker.observe(DecideEvent("1.0", [], 0, None, {}, {}, 0, agent="a"))
    assert verdict() == ("failed", "a did not yet hold the selection")
    tracker.observe(DoneEvent("1.0", t=1, agent="a"))
    assert verdict() == ("ok", None)
