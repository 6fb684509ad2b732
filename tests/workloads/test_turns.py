"""Sensors that take turns, in replays and live in the simulator."""

import itertools

import numpy as np
import pytest

from agentd.errors import InputError
from agentd.results.summary import summary
from agentd.workloads.sensing.checks import Checks
from tests.sensors import (
    EPOCH,
    drifting,
    field,
    intel,
    live,
    molene,
    write_own,
    write_table,
)
from tests.support import document, load, needs_data, sim

FIRST = EPOCH // 60 * 60


def replay(folder, values, topology=None, **keys):
    """Each sensor has its own file. Ten bins pass in a second."""
    rest = {key: keys.pop(key) for key in ("fault", "seed") if key in keys}
    shifts = keys.pop("shifts", ())
    turns = {} if "max_error" in keys else {"period": 4}
    workload = write_own(folder, values, shifts) | {"speedup": 600} | turns | keys
    return sim(topology or f"ring:{values.shape[1]}", "local", workload, None, **rest)


def estimates_of(outcome, shape, first=FIRST, width=60):
    """Return the estimates and the deviations, by bin and sensor."""
    both = np.full((2, *shape), np.nan)
    for event in outcome.of("estimate"):
        at = round((event["time"] - first) / width), list(map(int, event["sensors"]))
        both[0][at], both[1][at] = event["estimates"], event["deviations"]
    return both


def warnings_of(outcome):
    return [event["message"] for event in outcome.of("warning")]


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def test_each_wakes_once_in_a_period_and_neighbours_beat_the_last_reading(tmp_path):
    values = drifting(0, 140, 6)
    outcome = replay(tmp_path, values)
    result, (estimates, deviations) = outcome.result, estimates_of(outcome, values.shape)
    details, is_awake = result["details"], np.isnan(estimates)
    assert (result["status"], result["warnings"], result["notes"]) == ("ok", [], [])
    assert is_awake[:20].all()
    assert (is_awake[20:].reshape(-1, 4, 6).sum(axis=1) == 1).all()
    assert not (is_awake[20:] & np.roll(is_awake[20:], 1, axis=1)).any()  # Neighbours never meet.
    for row in (50, 51, 52, 53):
        assert outcome.held_at((row + 0.5) / 10) == [*map(str, np.flatnonzero(is_awake[row]))]

    errors = (estimates - values)[~is_awake]
    assert details["busiest_share"] == 0.25
    assert details["error"] == pytest.approx(rms(errors), 1e-4)
    within = np.mean(np.abs(errors) <= 2 * deviations[~is_awake])
    assert details["within_two_deviations"] == pytest.approx(within, 1e-4)
    assert within > 0.9
    spread = values[20:].var(axis=0).sum() * 120
    assert result["value"] == pytest.approx(1 - (errors**2).sum() / spread, 1e-5)
    assert details["error"] < 0.8 * details["last_reading_error"]


def test_the_last_reading_is_held_at_the_same_share_and_named_if_it_is_better(tmp_path):
    values = drifting(1, 120, 5, noise=1)
    workload = write_own(tmp_path, values) | {"speedup": 600, "replay": True, "survey": 0}
    result = sim("ring:5", "greedy", workload, 1).result
    squares = [
        (values[at] - values[max(at - (at - phase) % 5, 19)]) ** 2
        for phase in range(5)
        for at in range(20, 120)
        if at % 5 != phase
    ]
    details = result["details"]
    assert details["last_reading_error"] == pytest.approx(np.sqrt(np.mean(squares)), 0.03)
    assert details["busiest_share"] == 1
    assert details["last_reading_error"] < details["error"]
    assert any("the last reading does better" in text for _, text in summary(result))


@pytest.mark.parametrize("keys", [{}, {"max_error": 0.4}])
@pytest.mark.parametrize("fault", [[], [{"kind": "loss", "probability": 0.3}]])
def test_no_reading_that_was_slept_through_changes_any_estimate(tmp_path, keys, fault):
    values = drifting(2, 80, 5)
    before = replay(tmp_path, values, fault=fault, **keys)
    has_slept = ~np.isnan(estimates_of(before, values.shape)[0])
    other = np.where(has_slept, values + np.random.default_rng(0).normal(size=values.shape), values)
    after = replay(tmp_path, other, fault=fault, **keys)
    assert has_slept.sum() > 150
    assert after.of("estimate") == before.of("estimate")
    assert after.result["details"]["error"] > 2 * before.result["details"]["error"]


def test_max_error_keeps_the_deviation_down_and_wakes_the_lively_more(tmp_path):
    values = drifting(3, 160, 5) + [0, 0, 0, 0, 1] * drifting(4, 160, 1)
    outcome = replay(tmp_path, values, "complete:5", max_error=0.7)
    deviations = estimates_of(outcome, values.shape)[1][20:]
    shares = np.isnan(deviations).mean(axis=0)
    assert np.nanquantile(deviations, 0.99) <= 0.7 < 1.1 * np.nanmax(deviations) < 0.9
    assert shares[4] > 1.5 * shares[:4].max()
    assert rms(estimates_of(outcome, values.shape)[0] - values) < 0.7
    # Had each counted only on itself, they would have woken about every fifth bin.
    assert shares[:4].mean() < 0.12


def test_under_max_error_twins_count_on_each_others_word(tmp_path):
    values = drifting(15, 120, 2, noise=0.01)
    is_awake = np.isnan(estimates_of(replay(tmp_path, values, max_error=0.2), values.shape)[0])
    assert is_awake[40:].any(axis=1).mean() > 0.8
    assert is_awake[40:].mean(axis=0).max() < 0.9  # Alone, each would never sleep.


def test_under_max_error_a_calm_sensor_still_wakes_and_a_dead_one_is_seldom_tried(tmp_path):
    values = drifting(16, 260, 2, noise=1) * [1e-4, 1]
    values[40:, 1] = np.nan
    outcome = replay(tmp_path, values, max_error=0.1)
    held = [outcome.held_at((row + 0.5) / 10) for row in range(260)]
    assert np.diff([row for row in range(260) if "0" in held[row]]).tolist() == [100, 100]
    assert sum("1" in sensors for sensors in held[60:]) == 20


def test_phases_stay_whoever_dies_and_whatever_is_learned(tmp_path):
    values = drifting(17, 200, 8, noise=0.02)
    values[30:, ::2] = values[30, ::2] + drifting(18, 170, 4, noise=0.02) - 20
    kill = [{"kind": "kill", "agents": ["0", "1", "2"], "at": 4}]
    outcome = replay(tmp_path, values, "complete:8", fault=kill)
    is_awake = np.isnan(estimates_of(outcome, values.shape)[0])[:, 3:]
    assert (is_awake[28:] == is_awake[24:-4]).all()


def test_a_file_that_begins_late_shows_nothing_before_its_time(tmp_path):
    values = drifting(19, 100, 3)
    workload = write_own(tmp_path, values) | {"speedup": 600, "period": 13}
    write_table(tmp_path / "2.csv", ["c"], values[60:, 2:], EPOCH + 60 * np.arange(60, 100))
    outcome = sim("ring:3", "local", workload, None, fault=[{"kind": "delay", "ms": 200}])
    first_turn = next(row for row in range(60, 100) if "2" in outcome.held_at((row + 0.5) / 10))
    has_estimate = ~np.isnan(estimates_of(outcome, values.shape)[0][:, 2])
    assert has_estimate.argmax() == first_turn + 1


@pytest.mark.parametrize("keys", [{}, {"max_error": 0.5}, {"max_error": 0.5, "period": 9}])
def test_no_sensor_is_wanted_before_the_time_that_it_was_told(tmp_path, keys):
    fault = [{"kind": "loss", "probability": 0.3}]
    outcome = replay(tmp_path, drifting(5, 100, 4), fault=fault, **keys)
    for agent in "0123":
        holds = [hold for hold in outcome.of("hold", agent) if hold["t"] > 2]
        assert sum(bool(hold["elements"]) for hold in holds) > 5
        for before, after in itertools.pairwise(holds):
            told = before["t"] + before["wakes_in"]
            if not before["elements"] and after["elements"]:
                assert after["t"] == pytest.approx(told, abs=1e-3)
            elif not before["elements"]:
                assert after["t"] + after["wakes_in"] > told - 1e-3


def test_a_sensor_that_is_killed_changes_only_its_neighbours_and_needs_no_new_warm_up(tmp_path):
    values = drifting(6, 160, 7)
    calm = estimates_of(replay(tmp_path, values), values.shape)
    outcome = replay(
        tmp_path, values, fault=[{"kind": "kill", "agents": ["3"], "at": 5, "until": 10}]
    )
    killed = estimates_of(outcome, values.shape)
    changed = [n for n in range(7) if not np.array_equal(calm[..., n], killed[..., n], True)]
    assert changed == [2, 3, 4]
    assert np.array_equal(np.isnan(calm[0, 106:]), np.isnan(killed[0, 106:]))
    assert rms(killed[0, 106:, 3] - values[106:, 3]) < 1.2 * rms(calm[0, 106:, 3] - values[106:, 3])
    assert {event["agent"] for event in outcome.of("warning")} == {"2", "4"}
    assert "sensor 3 is not heard" in warnings_of(outcome)[0]


@pytest.mark.parametrize("way", ["file", "agent"])
def test_a_sensor_that_joins_late_is_named_and_takes_turns_at_once(tmp_path, way):
    values = drifting(7, 260, 5)
    workload = write_own(tmp_path, values) | {"speedup": 600, "period": 4}
    fault = [{"kind": "kill", "agents": ["2"], "at": 0, "until": 6}] * (way == "agent")
    if way == "file":
        write_table(tmp_path / "2.csv", ["c"], values[60:, 2:3], EPOCH + 60 * np.arange(60, 260))
    outcome = sim("ring:5", "local", workload, None, fault=fault)
    estimates = estimates_of(outcome, values.shape)[0]
    assert any("sensor 2 has joined late" in text for text in warnings_of(outcome))
    assert outcome.result["details"]["busiest_share"] < 0.26
    assert np.isnan(estimates[:60, 2]).all()
    assert rms((estimates - values)[160:, 2]) < 1.5 * rms((estimates - values)[160:, 0])


@pytest.mark.parametrize(
    ("trouble", "words"),
    [("dies", "had no reading in 3 bins"), ("sticks", "looks stuck"), ("wild", "That is wild")],
)
def test_a_sensor_with_a_fault_is_named_and_estimated_and_misleads_nobody(tmp_path, trouble, words):
    clean = drifting(8, 260, 5)
    values, rows = clean.copy(), slice(160, 164 if trouble == "wild" else 230)
    values[rows, 2] = {"dies": np.nan, "sticks": clean[160, 2], "wild": clean[160, 2] + 12}[trouble]
    outcome = replay(tmp_path, values, warmup=100, valid=[-50, 90])
    errors = estimates_of(outcome, values.shape)[0] - clean
    assert ["sensor 2 " in text and words in text for text in warnings_of(outcome)] == [True]
    assert not np.isnan(errors[rows, 2][-4:]).any()
    assert rms(errors[160:, [1, 3]]) < 1.5 * rms(errors[100:160, [1, 3]])
    assert np.nanmax(np.abs(errors[160:, 2])) < (2.5 if trouble == "sticks" else 1.5)
    assert rms(errors[240:, 2]) < 0.3


def test_a_real_jump_counts_with_the_reading_that_bears_it_out_and_nobody_is_named(tmp_path):
    values = drifting(8, 200, 5)
    values[160:, 2] += 12
    outcome = replay(tmp_path, values, warmup=100, valid=[-50, 90])
    assert not warnings_of(outcome)
    assert rms((estimates_of(outcome, values.shape)[0] - values)[170:, 2]) < 0.4


def test_a_coarse_sensor_that_always_repeated_itself_is_not_stuck():
    checks, said = Checks(), []
    for number in range(400):
        said.append(checks.judge(number // 25 % 3, number // 25 % 3 + 0.1, 0.04, True))
    assert not any(said[25:])  # Of its first value, it could not yet know that.


def test_it_goes_on_learning_when_neighbours_turn_against_each_other(tmp_path):
    values = drifting(9, 420, 2)
    values[60:, 1] = 2 * values[60, 1] - values[60:, 1]
    errors = {
        window: estimates_of(replay(tmp_path, values, "path:2", **dict(window)), values.shape)[0]
        - values
        for window in ((), (("window", 3000),))
    }
    slow, quick = errors.values()
    assert rms(slow[60:100]) > 1.4 * rms(slow[340:])
    assert rms(quick[120:200]) < 0.95 * rms(slow[120:200])


def test_agents_with_several_sensors_or_none_replay_one_file(tmp_path):
    values = drifting(10, 80, 6)
    workload = {"kind": "sensing", "readings": write_table(tmp_path / "all.csv", range(6), values)}
    for topology in ("path:1", "ring:3", "ring:8"):
        keys = {"period": 3, "speedup": 600, "assign": "order"}
        result = sim(topology, "local", workload | keys, None).result
        assert (result["status"], result["warnings"]) == ("ok", [])
        assert result["details"]["busiest_share"] == pytest.approx(1 / 3, abs=0.01)
        assert result["details"]["estimated_share"] == 1
        assert result["details"]["error"] < 0.7 * result["details"]["last_reading_error"]


def test_a_shifted_file_is_named_and_moves_nobody(tmp_path):
    values = drifting(11, 80, 6)
    outcome = replay(tmp_path, values, shifts={0: -86_400 * 3})
    assert any("0's readings are 3 days behind" in text for text in warnings_of(outcome))
    assert outcome.result["seconds"] < 9
    assert rms((estimates_of(outcome, values.shape)[0] - values)[:, 1:]) < 0.3


def test_each_sensor_sends_as_much_in_a_large_field_as_in_a_small_one(tmp_path):
    runs = [replay(tmp_path, drifting(12, 50, size)).result for size in (6, 60)]
    small, large = (result["bytes"] / len(result["agents"]) for result in runs)
    assert large == pytest.approx(small, 0.2)


@pytest.mark.parametrize("keys", [{"period": 4}, {"max_error": 0.6}])
def test_followed_sensors_take_turns_and_a_wrong_clock_is_named(tmp_path, monkeypatch, keys):
    values = drifting(13, 101, 6)

    def read(agent, t):
        return values[int(t), agent], -86_400 * 3 * (agent == 5)

    outcome = live(tmp_path, monkeypatch, read, "complete:6", None, 100, keys, "local")
    estimates = estimates_of(
        outcome._replace(events=outcome.of("estimate", "0")), (101, 6), EPOCH, 1
    )
    assert 0.05 < np.isnan(estimates[0, 24:96, 0]).mean() <= 0.25
    assert rms(estimates[0] - values) < 0.45
    assert [text[:44] for text in warnings_of(outcome)] == [
        "the times in 5's readings are 3 days behind "
    ]
    assert outcome.result["status"] == "ok"


def test_lines_from_bins_in_which_a_sensor_should_sleep_do_not_count(tmp_path, monkeypatch):
    values, keys = drifting(14, 61, 3), {"period": 4}

    def read(agent, t):
        return values[int(t), agent]

    outcome = live(
        tmp_path, monkeypatch, read, "ring:3", None, 60, keys, "local", never_sleeps=True
    )
    assert (~np.isnan(estimates_of(outcome, values.shape, EPOCH, 1)[0][24:56])).mean() == 0.75


def test_a_live_sensor_that_never_reads_sleeps_by_its_neighbours_time(tmp_path, monkeypatch):
    values = drifting(14, 61, 4)

    def read(agent, t):
        return values[int(t), agent] if agent else None

    outcome = live(tmp_path, monkeypatch, read, "ring:4", None, 60, {"period": 4}, "local")
    assert [survey["on"] for survey in outcome.of("survey", "0")] == [True, False]
    assert sum("0" in outcome.held_at(t + 0.5) for t in range(28, 60)) == 8


@pytest.mark.parametrize(
    ("keys", "rest", "words"),
    [
        ({"survey": 0.2}, {}, "survey: it needs a selection"),
        ({"cost": 0.1}, {}, "cost: it needs a selection"),
        ({"replay": False}, {}, "period: it needs follow or replay"),
        ({"period": 1001}, {}, "period"),
        ({"readings": None}, {}, "period: it applies to readings alone"),
        ({"period": None}, {}, "sensing with a period or max_error"),
        ({}, {"k": 2}, "limited by period and max_error alone"),
        ({}, {"constraint": {"required": ["1"]}}, "limited by period and max_error alone"),
        ({}, {"protocol": "greedy"}, "sensors take turns. Change that, or use local"),
        ({}, {"topology": "overlap"}, "overlap needs a caching"),
    ],
)
def test_what_would_do_nothing_is_refused(tmp_path, keys, rest, words):
    workload = write_own(tmp_path, field(0, 30, 3)) | {"period": 3} | keys
    workload = {key: value for key, value in workload.items() if value is not None}
    settings = {"topology": "ring:3", "protocol": "local", "k": None} | rest
    with pytest.raises(InputError, match=words):
        load(document(workload=workload, **settings))


def test_files_with_different_steps_need_a_bin(tmp_path):
    workload = write_own(tmp_path, values := drifting(0, 60, 3)) | {"period": 3}
    write_table(tmp_path / "1.csv", ["c"], values.repeat(2, 0)[:, :1], EPOCH + 30 * np.arange(120))
    with pytest.raises(InputError, match="Set bin = 60"):
        load(document("ring:3", "local", workload, None))


@pytest.mark.long
@needs_data
@pytest.mark.parametrize(("data", "most"), [(intel, 0.42), (molene, 1.1)])
def test_real_fields_are_estimated_far_better_than_by_the_last_reading(tmp_path, data, most):
    topology, workload = data(tmp_path)
    details = sim(topology, "local", workload | {"period": 5}, None).result["details"]
    assert details["error"] <= most < 0.8 * details["last_reading_error"]
    assert details["busiest_share"] <= 0.21
    assert 0.93 <= details["within_two_deviations"] <= 0.99
