"""Sensing where each agent has a finished file of its own, and replays with surveys."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest

import agentd
from agentd.agent.config import AgentConfig
from agentd.config.loading import build_launch
from agentd.errors import InputError
from agentd.maths.gaussian import Gaussian
from agentd.results.running import initial_result
from agentd.workloads.sensing.sampler import OwnSensors
from agentd.workloads.timeline import Feed
from tests import oracles
from tests.sensors import EPOCH, field, write_own, write_table
from tests.support import DATA, document, load, needs_data, recording_of, sim

INTEL = DATA / "sensors/intel_temperature.csv"
REPLAY = {"replay": True, "speedup": 600}
OPENED = []
sys.addaudithook(lambda event, args: OPENED and event == "open" and OPENED[0].append(str(args[0])))


@pytest.fixture
def intel(tmp_path):
    header, *rows = csv.reader(INTEL.read_text().splitlines())
    for column, name in enumerate(header[1:], 1):
        lines = (f"{row[0]},{row[column]}\n" for row in [header, *rows])
        (tmp_path / f"{name}.csv").write_text("".join(lines))
    return {"kind": "sensing", "readings": str(tmp_path / "{agent}.csv")}


def figures(result):
    return result["selection"], result["value"], result["baselines"]


@needs_data
def test_the_intel_table_in_52_files_gives_the_set_and_the_value_of_the_one(intel):
    split = sim("geometric", workload=intel, k=5).result
    whole = sim("geometric", workload=intel | {"readings": str(INTEL)}, k=5).result
    assert figures(split) == figures(whole)
    assert (split["selection"], round(split["value"], 4)) == (
        ["19", "47", "30", "21", "18"],
        0.9721,
    )
    assert len(split["participants"]) == 52


@needs_data
@pytest.mark.parametrize(
    "is_split",
    [pytest.param(True, marks=pytest.mark.slow), pytest.param(False, marks=pytest.mark.long)],
)
def test_replaying_the_intel_table_the_error_is_at_most_nine_tenths_of_a_degree(intel, is_split):
    keys = intel | {"replay": True, "speedup": 6000, "warmup": 144, "survey": 0.1}
    keys |= {} if is_split else {"readings": str(INTEL)}
    details = sim("geometric" if is_split else "ring:3", workload=keys, k=5).result["details"]
    assert details["error"] <= 0.9 < details["random_surveyed_error"]
    assert details["random_error"] == pytest.approx(1.69, abs=0.08)
    assert details["deviation"] == pytest.approx(details["error"], rel=0.2)
    assert details["awake_share"] == pytest.approx(0.2 + 0.8 * (0.1 + 0.9 * 5 / 52), abs=0.005)
    assert details["estimated_share"] == 1


@pytest.mark.parametrize("objective", ["variance", "information"])
@pytest.mark.parametrize("gaps", [0, 0.05, 0.4])
def test_own_files_give_what_one_file_gives(tmp_path, objective, gaps):
    values = field(1, 40, 7)
    values[np.random.default_rng(1).random(values.shape) < gaps] = np.nan
    values[5:, 6] = np.nan
    one = write_table(tmp_path / "all.csv", range(7), values)
    own = write_own(tmp_path, values) | {"objective": objective}
    split, whole = (sim("ring:7", workload=own | x).result for x in ({}, {"readings": one}))
    assert (*figures(split), split["status"]) == (*figures(whole), "ok")
    assert "readings are left out: 6" in split["warnings"][0]


@pytest.mark.parametrize("keys", [{}, REPLAY, {"follow": True, "bin": 60}])
def test_no_agent_opens_anothers_file(tmp_path, keys):
    content = document("ring:4", workload=write_own(tmp_path, field(1, 30, 4)) | keys)
    OPENED.append(opened := [])
    try:
        AgentConfig.of(build_launch(content, Path("launch.toml")), 2)
    finally:
        OPENED.clear()
    assert {Path(one).name for one in opened if str(tmp_path) in one} == {"2.csv"}


def test_a_live_view_needs_none_of_the_files(tmp_path):
    workload = {"kind": "sensing", "readings": str(tmp_path / "{agent}.csv")}
    launch = build_launch(document("ring:3", workload=workload), Path("launch.toml"))
    assert initial_result(launch, "serve")["scene"]["elements"] == ["0", "1", "2"]


def test_without_an_agent_the_rest_have_the_answer_of_their_own_files(tmp_path):
    values, kill = field(2, 50, 5), [{"kind": "kill", "agents": [0], "at": 0}]
    result = sim("ring:5", workload=write_own(tmp_path, values), k=2, fault=kill).result
    value = oracles.explained_variance(np.cov(values[:, 1:].T))
    chosen = oracles.greedy(value, range(4), 2)
    assert result["selection"] == [str(n + 1) for n in chosen]
    assert result["value"] == pytest.approx(value(chosen))
    whole = oracles.explained_variance(np.cov(values.T))
    assert result["baselines"]["greedy"] == pytest.approx(whole(oracles.greedy(whole, range(5), 2)))


@pytest.mark.parametrize("protocol", ["trial", "exchange", "consensus-greedy"])
def test_other_protocols_learn_the_covariance_too(tmp_path, protocol):
    values = field(3, 50, 5)
    run = {"duration": 5} if protocol == "trial" else {}
    result = sim("ring:5", protocol, write_own(tmp_path, values), 2, run=run).result
    value = oracles.explained_variance(np.cov(values.T))
    assert result["value"] == pytest.approx(value(map(int, result["selection"])))
    assert result["value"] > 0.95 * oracles.brute_force(value, range(5), 2)


@pytest.mark.parametrize("keys", [{}, REPLAY])
@pytest.mark.parametrize(
    ("shift", "words"), [(600, "10 minutes ahead of"), (-EPOCH, "19,676 days behind")]
)
def test_a_file_with_shifted_times_is_named_and_changes_nothing_for_the_rest(
    tmp_path, keys, shift, words
):
    values = field(4, 60, 5)
    shifted = sim("star:5", workload=write_own(tmp_path, values, {4: shift}) | keys, k=2).result
    alone = sim("star:4", workload=write_own(tmp_path, values[:, :4]) | keys, k=2).result
    assert (shifted["selection"], shifted["value"]) == (alone["selection"], alone["value"])
    assert shifted["warnings"][0].startswith(f"the times in 4's readings are {words} the others'")


def test_a_catalogue_gives_an_agent_several_sensors_or_none(tmp_path):
    values, names = field(5, 40, 5), list("vwxyz")
    (tmp_path / "sensors.csv").write_text("sensor,agent\nv,0\nw,2\nx,0\ny,2\nz,3\n")
    write_table(tmp_path / "0.csv", ["x", "battery", "v"], values[:, [2, 0, 0]])
    long = (f"{s},{EPOCH + 60 * t},{values[t, names.index(s)]}\n" for t in range(40) for s in "wy")
    (tmp_path / "2.csv").write_text("sensor,time,celsius\n" + "".join(long))
    (tmp_path / "3.csv").write_text(
        "".join(f"{EPOCH + 60 * t} {values[t, 4]}\n" for t in range(40))
    )
    own = {"readings": str(tmp_path / "{agent}.csv"), "catalogue": str(tmp_path / "sensors.csv")}
    one = {"readings": write_table(tmp_path / "all.csv", names, values)}
    split, whole = (sim("ring:4", workload={"kind": "sensing"} | x) for x in (own, one))
    assert figures(split.result) == figures(whole.result)
    followed = sim("ring:4", workload={"kind": "sensing", "follow": True, "bin": 60} | own).result
    assert followed["selection"] == whole.result["selection"]
    assert followed["value"] == pytest.approx(whole.result["value"])


def test_a_growing_file_is_read_through_rotation_torn_lines_and_a_repeated_header(tmp_path):
    (tmp_path / "0.csv.1").write_text("humidity;time;celsius\n50;0;1,5\n")
    (path := tmp_path / "0.csv").write_text("50;10;2,5\n# calibrated\n50;70;7\n50;1")
    keys = {"follow": True, "bin": 60, "value_column": "celsius", "valid": [0, 50]}
    workload = {"kind": "sensing", "readings": str(tmp_path / "{agent}.csv")} | keys
    capabilities = AgentConfig.of(load(document("ring:1", workload=workload)), 0).capabilities
    with path.open("a") as file:
        file.write("30;9\nhumidity;time;celsius\n50;190;85\n50;soon;1\n50;250;\n50;310;4\n")
    capabilities[Feed].poll((complaints := []).append)
    numbers, means = capabilities[OwnSensors].bins.table()
    assert (numbers.tolist(), means.ravel().tolist()) == ([0, 1, 2, 5], [2, 7, 9, 4])
    assert ["line 7, column 2: 'soon' is not a time" in str(one) for one in complaints] == [True]


def replay(folder, values, k=2, **keys):
    return sim(f"ring:{values.shape[1]}", workload=write_own(folder, values) | REPLAY | keys, k=k)


def awake_in(outcome, shape):
    """In the middle of each bin, of a tenth of a second."""
    awake = np.zeros(shape, bool)
    for row, sensor in np.ndindex(shape):
        told = [one for one in outcome.of("survey", str(sensor)) if one["t"] <= (row + 0.5) / 10]
        awake[row, sensor] = told[-1]["on"] or str(sensor) in outcome.held_at((row + 0.5) / 10)
    return awake


def test_a_replay_hides_what_sleeping_sensors_read_and_judges_their_estimates(tmp_path):
    values = field(6, 90, 5)
    first = replay(tmp_path, values)
    awake = awake_in(first, values.shape)
    assert awake[:20].all()
    assert sorted(awake[22:].sum(axis=1)) == [2] * 61 + [5] * 7

    def told(outcome):
        return [(e["time"], e["sensors"], e["estimates"]) for e in outcome.of("estimate")]

    second = replay(tmp_path, np.where(awake, values, values + 100))
    assert told(second) == told(first)
    assert second.result["details"]["error"] == pytest.approx(100, abs=1)

    cells = [((int(t) - EPOCH + 59) // 60, int(x), guess) for t, (x,), (guess,) in told(first)]
    misses = [guess - values[row, x] for row, x, guess in cells if not awake[row, x]]
    details = first.result["details"]
    assert len(misses) == (~awake).sum()
    assert details["error"] == pytest.approx(np.sqrt(np.mean(np.square(misses))), rel=1e-5)
    assert details["awake_share"] == pytest.approx(awake.mean(), rel=1e-5)
    assert details["error"] < details["random_surveyed_error"]
    assert details["error"] < details["random_error"]


def test_a_survey_implies_a_replay_and_a_short_window_still_has_the_warm_ups_rows(tmp_path):
    keys = {"survey": 0.2, "speedup": 600, "window": 120}
    outcome = sim("ring:4", workload=write_own(tmp_path, field(6, 60, 4)) | keys, k=2)
    assert outcome.result["details"]["estimated_share"] == 1
    assert outcome.result["details"]["awake_share"] < 0.8


def test_of_too_many_rows_the_latest_are_taken_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("agentd.workloads.own_readings.MOST_POOLED_READINGS", 60)
    values = field(6, 50, 3)
    result = sim("ring:3", workload=write_own(tmp_path, values), k=1).result
    value = oracles.explained_variance(np.cov(values[-20:].T))
    assert result["value"] == pytest.approx(value(map(int, result["selection"])))
    assert result["warnings"] == ["only the last 20 rows of the readings are used. Raise bin"]


def test_a_replay_that_outruns_its_agents_says_so(tmp_path):
    result = replay(tmp_path, field(6, 60, 4), speedup=1e9).result
    assert "error" not in result["details"]
    assert result["warnings"][-1].startswith("no sensor was estimated in its sleep")


def test_surveys_widen_a_deviation_that_the_field_has_outgrown(tmp_path):
    values = field(6, 200, 4, noise=0.1)
    values[100:, 3] += np.random.default_rng(0).normal(size=100)
    constraint = {"kind": "cardinality", "k": 3, "excluded": [3]}
    workload = write_own(tmp_path, values) | REPLAY | {"warmup": 100, "survey": 0.2}
    outcome = sim("ring:4", workload=workload, constraint=constraint)
    first, *_, last = (one["deviations"][0] for one in outcome.of("estimate", "3"))
    assert first < 0.3
    assert 0.7 < last < 1.3


def test_sensors_of_a_dead_agent_count_as_not_estimated(tmp_path):
    kill = [{"kind": "kill", "agents": [2], "at": 3}]
    workload = write_own(tmp_path, field(6, 120, 5)) | REPLAY
    result = sim("ring:5", workload=workload, k=2, fault=kill).result
    assert result["status"] == "partial"
    assert 0.3 < result["details"]["estimated_share"] < 0.8


def test_a_deviation_covers_the_truth_as_often_as_it_should_with_few_rows():
    rng, misses = np.random.default_rng(0), []
    for seed in range(300):
        values = field(seed, 35, 6, noise=1)
        values[:15][rng.random((15, 6)) < 0.03] = np.nan
        model = Gaussian.fitted(6, np.arange(6), values[:15])
        means, spreads = model.given(np.arange(4), values[15:, :4], np.array([4, 5]))
        misses.append((np.mean((means - values[15:, 4:]) ** 2), np.mean(spreads**2)))
    squared, claimed = np.mean(misses, axis=0)
    assert claimed == pytest.approx(squared, rel=0.15)


def test_a_sensor_with_few_readings_changes_nothing_of_the_others_and_is_itself_learned():
    values = field(7, 200, 8)
    late = np.column_stack([values, np.where(np.arange(200) < 188, np.nan, 2 * values[:, 3])])
    model = Gaussian.fitted(9, np.arange(9), late)
    assert model.covariance[:8, :8] == pytest.approx(np.cov(values.T))
    assert model.covariance[8, :8] == pytest.approx(2 * np.cov(values.T)[3], abs=0.01)


def test_filling_gaps_does_not_make_a_sensor_look_steadier():
    values = np.random.default_rng(0).normal(size=(600, 3))
    values[:500, 2] = np.nan
    assert Gaussian.fitted(3, np.arange(3), values).covariance[2, 2] == pytest.approx(1, abs=0.3)


def test_the_estimates_are_in_the_output_and_in_the_report(tmp_path):
    from agentd.report.publish import publish

    content = document("ring:4", workload=write_own(tmp_path, field(8, 50, 4)) | REPLAY, k=2)
    result = agentd.simulate(content, out=tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out/estimates.csv").read_text().splitlines()))
    last = [one for one in result.events if one["event"] == "estimate"][-1]
    assert len(rows) > 50
    assert [float(rows[-1][key]) for key in ("time", "estimate", "deviation")] == [
        last["time"], *last["estimates"], *last["deviations"]
    ]  # fmt: skip
    names = [
        one.name for one in publish(recording_of(result.data, result.events), tmp_path, ["csv"])
    ]
    assert {"estimates.csv", "errors.csv"} <= set(names)
    page = (tmp_path / "report.html").read_text()
    for words in ("two deviations", "truth", "random sensors with surveys", "random error"):
        assert words in page
    agentd.simulate(document(), out=tmp_path / "out")
    assert not (tmp_path / "out/estimates.csv").exists()


@pytest.mark.parametrize(
    ("keys", "files", "message"),
    [
        ({"follow": True}, {}, "workload.bin: live readings need 0.01 or more"),
        ({"follow": True, "bin": 1}, {"1.csv": "17000000000000,2\n"}, "too far ahead"),
        ({"follow": True, "bin": 1, "replay": True}, {}, "replay: it needs follow = false"),
        ({"follow": True, "bin": 1, "speedup": 2}, {}, "speedup: it needs a replay"),
        ({"follow": True, "bin": 1, "min_present": 0.1}, {}, "min_present: it needs files"),
        ({"follow": True, "bin": 1, "readings": "0.csv"}, {}, "follow: it needs {agent}"),
        ({"warmup": 5}, {}, "warmup: it needs follow or replay"),
        ({"window": 5}, {}, "window: it needs follow or replay"),
        ({"survey": 0.1, "replay": False}, {}, "survey: it needs follow or replay"),
        ({"noise": 2}, {}, 'noise: it needs objective = "information"'),
        ({"estimator": "diffusion"}, {}, "estimator: it needs one covariance"),
        ({"replay": True, "warmup": 30}, {}, "warmup: the readings span 30 bins"),
        ({}, {"1.csv": "time,a,b\n1,2,3\n"}, 'value_column = "b"'),
        (
            {},
            {"1.csv": "celsius\n1\n2\n"},
            "1.csv, line 1: it is not clear which column has the time",
        ),
        (
            {},
            {"1.csv": "1,2,3\n4,5,6\n"},
            "1.csv, line 1: it is not clear which column has the value",
        ),
        ({}, {"1.csv": "time,sensor,value\n1,a,2\n1,b,3\n"}, "'b' is not this agent's a"),
        ({"catalogue": "c.csv"}, {"c.csv": "sensor,agent\na,7\n"}, "the topology has no agent 7"),
        ({}, {f"{n}.csv": f"0.{n},1\n9.{n},2\n" for n in range(3)}, "hardly ever report at the"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, monkeypatch, keys, files, message):
    monkeypatch.chdir(tmp_path)
    workload = write_own(tmp_path, field(1, 30, 3)) | keys
    for name, text in files.items():
        Path(name).write_text(text)
    with pytest.raises(InputError) as caught:
        load(document("ring:3", workload=workload))
    assert message in str(caught.value)
