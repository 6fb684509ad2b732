"""Live sensing in virtual time, with sensors that write only while they are awake."""

from functools import partial

import numpy as np
import pytest

from agentd.maths import bins
from agentd.workloads.sensing.surveyor import Estimates
from tests.sensors import EPOCH, live

# Independent sensors, of which the first are the most worth having.
SPREADS = np.array([30, 10, 3, 1, 0.3])
NOISE = np.random.default_rng(0).normal(size=(2000, len(SPREADS))) * SPREADS


def plain(agent, t):
    return NOISE[int(t), agent]


@pytest.fixture
def sense(tmp_path, monkeypatch):
    return partial(live, tmp_path, monkeypatch, topology="ring:5", k=2)


def said(outcome, kind):
    return sorted({one["message"] for one in outcome.of("warning") if one["kind"] == kind})


def bins_read(folder, agent):
    return {
        int(float(x.split(",")[0])) - EPOCH for x in (folder / f"{agent}.csv").read_text().split()
    }


def test_all_wake_for_the_warm_up_and_the_surveys_and_otherwise_the_selection(sense, tmp_path):
    outcome = sense(plain, seconds=80)
    assert (outcome.result["status"], outcome.result["warnings"]) == ("ok", [])
    assert outcome.held_at(19.9) == []
    assert {tuple(outcome.held_at(t / 10)) for t in range(230, 800)} == {("0", "1")}
    assert bins_read(tmp_path, 0) >= set(range(80))
    for sleeper in (2, 3, 4):
        read = bins_read(tmp_path, sleeper)
        assert read >= set(range(20))
        assert read - set(range(23)) == set(range(23, 80, 4))
    assert outcome.result["held_value"] is None
    assert outcome.result["baselines"] == {}


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["greedy", "trial"])
def test_sensors_that_become_alike_stop_being_awake_together(sense, protocol):
    def read(agent, t):
        return plain(0 if agent == 1 and t > 50 else agent, t)

    outcome = sense(read, seconds=170, workload={"window": 60}, protocol=protocol)
    assert outcome.result["status"] == "ok"
    decided = {t: [e for e in outcome.of("decide") if e["t"] < t][-1] for t in (50, 171)}
    assert sorted(decided[50]["selection"]) == ["0", "1"]
    assert sorted(decided[171]["selection"]) in (["0", "2"], ["1", "2"])


def test_a_sleeping_twin_is_estimated_from_the_other_and_a_stranger_by_its_mean(sense):
    outcome = sense(
        lambda agent, t: 5 + plain(0, t) / 9 if agent == 4 else plain(agent, t), seconds=60
    )
    twin, stranger = outcome.of("estimate", "4"), outcome.of("estimate", "2")
    assert len(twin) == len(stranger) > 35
    for event in twin[2:]:
        assert event["estimates"] == pytest.approx([5 + plain(0, event["time"] - EPOCH) / 9])
        assert event["deviations"][0] < 1e-3
    assert 2 < stranger[-1]["deviations"][0] < 6
    assert not [one for one in outcome.of("estimate", "0") if one["t"] > 25]


@pytest.mark.long
@pytest.mark.parametrize("dying", [None, 122.153], ids=["silent", "invalid"])
@pytest.mark.parametrize("protocol", ["greedy", "trial"])
def test_a_sensor_that_dies_is_replaced_and_returns_once_it_reads_again(sense, dying, protocol):
    def read(agent, t):
        return dying if agent == 1 and 40 < t < 70 else plain(agent, t)

    outcome = sense(read, seconds=100, workload={"valid": [-120, 120]}, protocol=protocol)
    assert not any("1" in outcome.held_at(t) for t in range(46, 70))
    if protocol == "greedy":
        assert [outcome.held_at(t) for t in (39, 46)] == [["0", "1"], ["0", "2"]]
    assert sorted(outcome.result["selection"]) == ["0", "1"]
    assert said(outcome, "sensor") == [
        "sensor 1 had no reading in 3 bins in which it was awake. It is left out until it has one"
    ]
    assert [one for one in outcome.of("estimate", "1") if 50 < one["t"] < 70]


def test_gaps_and_input_that_stops_everywhere_are_no_death(sense):
    def read(agent, t):
        return None if (int(t) + agent) % 7 == 0 or t > 61 else plain(agent, t)

    outcome = sense(read, seconds=75)
    assert (sorted(outcome.result["selection"]), outcome.result["warnings"]) == (["0", "1"], [])


def test_a_late_starter_joins_after_ten_surveys_and_wakes_nobody(sense, tmp_path):
    late = [{"kind": "kill", "agents": [0], "at": 0, "until": 60}]
    outcome = sense(plain, seconds=110, fault=late)
    assert outcome.result["status"] == "ok"
    assert [outcome.held_at(t) for t in (59, 90, 109)] == [["1", "2"], ["1", "2"], ["0", "1"]]
    assert bins_read(tmp_path, 4) - set(range(31)) == set(range(31, 110, 4))
    assert said(outcome, "sensor") == [
        "sensors with readings in too few surveys are left out for now: 0"
    ]


def test_agents_that_all_restart_learn_from_their_files_with_no_new_warm_up(sense):
    crash = [{"kind": "kill", "agents": list(range(5)), "at": 50, "until": 52}]
    outcome = sense(plain, seconds=70, fault=crash)
    assert outcome.held_at(58) == ["0", "1"]
    assert (outcome.result["status"], outcome.result["warnings"]) == ("ok", [])


@pytest.mark.long
@pytest.mark.parametrize(
    ("error", "words"),
    [(-EPOCH, "19,676 days behind"), (7200, "2 hours ahead of"), (-8, "8 seconds behind")],
)
def test_a_clock_that_is_far_off_is_named_and_left_out_until_it_is_set(sense, error, words):
    outcome = sense(
        lambda agent, t: (plain(agent, t), error * (agent == 0 and t < 50)), seconds=110
    )
    (message,) = said(outcome, "clock")
    assert message.startswith(f"the times in 0's readings are {words} the others'")
    assert {one["agent"] for one in outcome.of("warning")} == set("01234")
    assert {tuple(outcome.held_at(t)) for t in range(24, 80)} == {("1", "2")}
    assert sorted(outcome.result["selection"]) == ["0", "1"]


def test_what_a_wrong_clock_wrote_before_the_start_is_not_used(sense, tmp_path):
    """Sensor 4 is 0's twin, but not by the times in its file."""
    for agent in range(5):
        lines = (f"{EPOCH + t - 9 * (agent == 4)},{NOISE[t, agent % 4]}\n" for t in range(-200, 0))
        (tmp_path / f"{agent}.csv").write_text("".join(lines))
    outcome = sense(lambda a, t: (plain(a % 4, t), -9 * (a == 4 and t < 10)), seconds=70)
    assert sorted(outcome.result["selection"]) in (["0", "1"], ["1", "4"])


@pytest.mark.long
def test_a_clock_is_not_proved_right_by_being_alone(sense):
    """Sensor 4 is 0's twin. It begins cut off, and nine seconds behind."""
    alone = [{"kind": "partition", "agents": [4], "at": 0, "until": 200}]

    def read(agent, t):
        return plain(agent % 4, t), -9 * (agent == 4 and t < 210)

    outcome = sense(read, seconds=270, fault=alone, workload={"survey": 0.5})
    assert sorted(outcome.result["selection"]) in (["0", "1"], ["1", "4"])


@pytest.mark.long
@pytest.mark.parametrize("keys", [{"window": 30, "survey": 0.2}, {"window": 30, "survey": 0}])
def test_bins_in_which_a_large_selection_alone_was_awake_are_no_surveys(sense, keys):
    blip = [{"kind": "pause", "agents": [4], "at": 90, "until": 94}]
    outcome = sense(plain, seconds=100, k=3, workload=keys, fault=blip)
    assert (outcome.result["status"], outcome.result["warnings"]) == ("ok", [])
    assert min(outcome.of("estimate", agent)[-1]["t"] for agent in "34") > 98


def test_all_clocks_may_be_set_at_once(sense):
    outcome = sense(lambda agent, t: (plain(agent, t), -1e6 * (t < 40)), seconds=90)
    assert sorted(outcome.result["selection"]) == ["0", "1"]
    assert outcome.of("estimate", "3")[-1]["time"] > EPOCH + 85


def test_times_that_run_ahead_of_the_clock_are_followed_in_leaps(sense):
    def read(agent, t):
        return plain(0 if agent == 1 and t > 30 else agent, 4 * t), 11 * t

    outcome = sense(read, seconds=50, workload={"survey": 1, "window": 100})
    assert outcome.held_at(29) == ["0", "1"]
    assert sorted(outcome.result["selection"]) in (["0", "2"], ["1", "2"])


def test_the_sides_of_a_split_survey_in_the_same_bins_and_hold_no_more_than_k(sense, tmp_path):
    split = [{"kind": "partition", "agents": [0, 4], "at": 30, "until": 60}]
    outcome = sense(plain, seconds=80, fault=split)
    assert (outcome.result["status"], outcome.result["violations"]) == ("ok", [])
    assert [outcome.held_at(t) for t in (55, 79)] == [["1", "2"], ["0", "1"]]
    assert bins_read(tmp_path, 3) - set(range(23)) == bins_read(tmp_path, 4) - set(range(23))


@pytest.mark.long
@pytest.mark.parametrize("survey", [0, 0.5])
def test_an_agent_keeps_a_bounded_number_of_bins_and_never_drops_the_warm_up_for_others(
    sense, monkeypatch, survey
):
    monkeypatch.setattr(bins, "MOST_BINS", 30)
    sizes, add = [], bins.Bins.add
    monkeypatch.setattr(
        bins.Bins, "add", lambda x, *y: (add(x, *y), sizes.append(len(x.table()[0])))
    )
    blip = [{"kind": "pause", "agents": [4], "at": 140, "until": 144}]
    workload = {"survey": survey, "window": 40}
    outcome = sense(plain, seconds=150, workload=workload, fault=blip, topology="star:5")
    assert 20 <= max(sizes) <= 25 + 33
    assert outcome.held_at(149) == ["0", "1"]
    assert [one["bins"] for one in outcome.of("warmup", "0")][-1:] == [20]


def test_a_required_sensor_stays_held_when_it_dies(sense):
    constraint = {"kind": "cardinality", "k": 2, "required": [4]}
    outcome = sense(
        lambda a, t: None if a == 4 and t > 25 else plain(a, t), seconds=40, constraint=constraint
    )
    assert said(outcome, "sensor")
    assert (outcome.result["status"], outcome.held_at_end()) == ("ok", ["0", "4"])


def test_no_estimate_rests_on_a_model_that_has_seen_its_bin(sense, monkeypatch):
    seen, keep, make = {}, bins.Bins.keep, Estimates.make

    def note(own, surveys, since):
        seen[own] = max(surveys := list(surveys))
        keep(own, surveys, since)

    def check(estimates, number, *rest):
        assert number > seen.get(estimates._own.bins, 0)
        make(estimates, number, *rest)

    monkeypatch.setattr(bins.Bins, "keep", note)
    monkeypatch.setattr(Estimates, "make", check)
    outcome = sense(plain, seconds=30, workload={"survey": 1})
    assert (outcome.result["status"], len(seen)) == ("ok", 5)


def test_a_run_whose_sensors_never_write_says_so(sense):
    result = sense(lambda agent, t: None, seconds=5).result
    assert result["status"] == "failed"
    assert "most sensors have readings in 0 bins, and the warm-up takes 20" in result["reason"]


def in_a_room(agent, t):
    return 20 + plain(agent, t) / 60


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"missing": []}], ids=["its own file", "the others' too"])
@pytest.mark.parametrize(
    ("agent", "at"), [(4, 5), (4, 31), (0, 41)], ids=["warm-up", "survey", "held"]
)
def test_one_wild_reading_takes_no_slot_and_spoils_no_estimate(sense, agent, at, keys):
    def read(a, t):
        return 65535 if (a, int(t)) == (agent, at) else in_a_room(a, t)

    outcome = sense(read, seconds=60, workload=keys)
    named = ["sensors that look broken have wild readings left out: 4 (65535)"]
    named = named if keys and agent == 4 else []
    assert {tuple(outcome.held_at(t)) for t in range(23, 60)} == {("0", "1")}
    for event in outcome.of("estimate"):
        assert abs(event["estimates"][0] - 20) < 2 > event["deviations"][0]
    assert said(outcome, "sensor") == named


def test_what_all_sensors_read_at_once_is_not_wild(sense):
    outcome = sense(
        lambda a, t: in_a_room(a, t) + 100 * (int(t) == 31), seconds=40, workload={"missing": []}
    )
    assert outcome.result["warnings"] == []


def test_no_estimate_is_made_while_all_input_has_stopped(sense):
    outcome = sense(lambda a, t: None if 40 < t < 80 else plain(a, t), seconds=90)
    times = {one["time"] - EPOCH for one in outcome.of("estimate")}
    assert (times & set(range(45, 79)), times >= set(range(82, 87))) == (set(), True)


def test_estimates_go_on_when_all_clocks_step_back(sense):
    outcome = sense(lambda a, t: (plain(a, t), -6 * (t > 40)), seconds=60)
    assert max(np.diff([one["t"] for one in outcome.of("estimate", "3")])) < 3.1
    assert any("have stepped back by 6 s" in message for message in said(outcome, "clock"))


@pytest.mark.parametrize(("error", "words"), [(1.5, "ahead of"), (-1.5, "behind"), (0.9, None)])
def test_a_clock_that_is_off_by_over_a_bin_is_named(sense, error, words):
    outcome = sense(lambda a, t: (plain(a, t), error * (a == 3)), seconds=30)
    named = f"the times in 3's readings are 1.5 bins {words} the others'"
    assert [one[: len(named)] for one in said(outcome, "clock")] == ([named] if words else [])
