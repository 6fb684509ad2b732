"""The course of a run under churn or on a medium: what it waits for, marks and refuses."""

import itertools
import math
import statistics

import pytest

from agentd.errors import InputError
from agentd.report.recording import Recording
from tests.outages import AIRTIME, BURSTS, placed
from tests.support import document, load, sim, simulate_launch


def test_churn_has_exponential_times_up_and_down_for_the_chosen_agents():
    churn = {"kind": "churn", "up_seconds": 2, "down_seconds": 0.5, "agents": [1, 2], "until": 600}
    launch = load(document(fault=[churn]))
    assert {agent for kill in launch.schedule for agent in kill.agents} == {1, 2}
    downs = [kill.fault.until - kill.fault.at for kill in launch.schedule]
    pairs = itertools.pairwise(launch.schedule)
    ups = [b.fault.at - a.fault.until for a, b in pairs if a.agents == b.agents]
    for times, mean in ((ups, 2), (downs, 0.5)):
        figures = statistics.fmean(times), statistics.stdev(times)
        assert figures == pytest.approx((mean, mean), rel=5 / math.sqrt(len(times)))
    assert load(document(fault=[churn], seed=2)).schedule != launch.schedule
    assert load(document(fault=[churn], run={"repeat": 2})).schedule != launch.schedule


def test_churn_kills_on_schedule_and_has_one_mark():
    launch = load(
        document(fault=[{"kind": "churn", "up_seconds": 4, "down_seconds": 1, "until": 9}])
    )
    outcome = simulate_launch(launch)
    due = sorted((round(kill.fault.at, 3), str(*kill.agents)) for kill in launch.schedule)
    assert [(round(kill["t"], 3), kill["agent"]) for kill in outcome.of("fault")] == due
    assert len(outcome.of("start")) == 5 + len(due) > 10
    assert (outcome.result["status"], outcome.result["value"]) == ("ok", sim().result["value"])
    assert [mark.label for mark in Recording(outcome.result, outcome.timeline).faults] == ["churn"]


@pytest.mark.parametrize("fault", [BURSTS, AIRTIME, {"kind": "range", "reach": 2}], ids=str)
def test_a_run_waits_for_a_mediums_beginning_and_the_duration_but_not_for_its_end(fault):
    faults = [fault | {"at": 1, "until": 100}]
    result = sim("geometric:6", fault=faults).result
    assert (result["status"], result["warnings"]) == ("ok", [])
    assert 1 <= result["seconds"] < 5
    longer = sim("geometric:6", fault=faults, run={"duration": 8, "timeout": 5}).result
    assert (longer["status"], longer["seconds"]) == ("ok", pytest.approx(8))


def test_a_run_ends_with_the_split_that_a_medium_leaves(tmp_path):
    fault = {"kind": "range", "reach": 2, "at": 1}
    result = sim(placed(tmp_path, 0, 1, 2, 9), fault=[fault]).result
    assert (result["status"], result["missing"]) == ("partial", ["3"])
    assert result["seconds"] < 15


def test_a_medium_has_one_mark_however_many_detours_it_brings():
    outcome = sim("grid:3x3", run={"duration": 10}, fault=[BURSTS])
    marks = Recording(outcome.result, outcome.timeline).replay.marks
    assert len(outcome.of("detour")) > 20
    assert [mark.label for mark in marks if mark.kind != "view"] == ["loss"]


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (BURSTS | {"probability": 1}, "burst_seconds: with a probability of 1"),
        ({"kind": "range", "reach": 1, "fade": 2}, "fade: the fade would begin"),
        ({"kind": "range", "reach": 1, "via": "tc"}, "via: tc cannot follow positions"),
        ({"kind": "trace", "file": "x", "via": "tc"}, "via: tc cannot play a trace"),
        (AIRTIME | {"via": "tc"}, "via: tc cannot share a channel"),
        ({"kind": "churn", "up_seconds": 1, "down_seconds": 1, "via": "tc"}, "tc cannot kill"),
        ({"kind": "churn", "up_seconds": 0.001, "down_seconds": 0.001}, "limit of 100,000"),
    ],
)
def test_what_cannot_be_done_is_refused(fault, complaint):
    with pytest.raises(InputError, match=complaint):
        load(document(fault=[fault]))


def test_airtime_needs_links_both_ways():
    with pytest.raises(InputError, match='Put "undirected:" before its name'):
        load(document("directed-ring:3", fault=[AIRTIME]))
