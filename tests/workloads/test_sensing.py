import numpy as np
import pytest

from agentd.errors import InputError
from agentd.workloads.placement import Placement
from agentd.workloads.sensing.workload import Sensing
from tests import oracles
from tests.support import DATA, needs_data, sim

FIELD = np.random.default_rng(0).normal(size=(40, 6)) @ np.random.default_rng(1).random((6, 6))


@pytest.fixture
def saved(tmp_path):
    def save(matrix, header="a,b,c,d,e,f"):
        np.savetxt(tmp_path / "m.csv", matrix, delimiter=",", header=header, comments="")
        return tmp_path / "m.csv"

    return save


def objective(workload):
    f = workload.load(1, "workload").share(Placement(("one",), False, "workload"), [0])
    return lambda chosen: f.value(chosen) / 10**f.scale.decimals


def greedy_five(workload):
    calibration = workload.calibrate(1)
    value = oracles.explained_variance(calibration.covariance)
    chosen = oracles.greedy(value, range(len(calibration.sensors)), 5)
    return calibration, [calibration.sensors[sensor] for sensor in chosen], value(chosen)


@pytest.mark.parametrize("cost", [0.0, 0.05])
def test_values_are_the_oracles(saved, cost):
    value = objective(Sensing(readings=saved(FIELD), cost=cost))
    expected = oracles.explained_variance(np.cov(FIELD.T), cost)
    for chosen in oracles.subsets(range(6), 3):
        assert value(chosen) == pytest.approx(expected(chosen), abs=1e-7)


def test_a_twin_adds_nothing(saved):
    value = objective(Sensing(readings=saved(FIELD[:, [0, 0, 1, 2, 3, 4]])))
    assert value([0, 1]) == value([0]) < value([0, 2]) == value([0, 1, 2])


def test_with_a_few_gaps_the_covariance_is_of_the_complete_rows(saved, notebook):
    field = FIELD.copy()
    field[:3, 1] = np.nan
    calibration = Sensing(readings=saved(field)).calibrate(1)
    assert calibration.covariance == pytest.approx(np.cov(FIELD[3:].T))
    assert "37 of 40 rows are complete" in notebook.notes[0]
    assert calibration.readings.values.shape == (40, 6)


def test_with_no_complete_row_the_covariance_is_of_pairs(saved, notebook):
    field = FIELD.copy()
    field[np.arange(40), np.arange(40) % 6] = np.nan
    calibration = Sensing(readings=saved(field)).calibrate(1)
    assert "each pair's common rows" in notebook.notes[0]
    assert np.linalg.eigvalsh(calibration.covariance)[0] > -1e-9
    truth = np.cov(FIELD.T)
    assert np.linalg.norm(calibration.covariance - truth) < 0.25 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("text", "sensors"),
    [
        ("2,1\n1,2\n", ("0", "1")),
        ("Lake survey\n2;1,0\n1;2\n", ("0", "1")),
        ("a,b\n2,1\n1,2\n", ("a", "b")),
        ("a,2,1\nb,1,2\n", ("a", "b")),
        (",a,b\na,2,1\nb,1,2\n", ("a", "b")),
    ],
)
def test_a_covariance_with_or_without_names(tmp_path, text, sensors):
    (tmp_path / "c.csv").write_text(text)
    calibration = Sensing(covariance=tmp_path / "c.csv").calibrate(1)
    assert (calibration.sensors, calibration.covariance.tolist()) == (sensors, [[2, 1], [1, 2]])


def test_a_gap_in_the_corner_does_not_turn_a_row_into_names(saved):
    with pytest.raises(InputError, match="line 1, column 1: this entry is missing"):
        Sensing(covariance=saved([[np.nan, 0.5], [0.5, 2]], "")).load(1, "workload")


@pytest.mark.parametrize(
    ("key", "matrix", "rest", "message"),
    [
        ("covariance", [[2, 1], [1, np.nan]], {}, "line 3, column 2: this entry is missing"),
        ("covariance", [[2, 1], [0, 2]], {}, "mirror image"),
        ("covariance", [[2, 1], [1, 2]], {"bin": 5.0}, "readings alone"),
        ("readings", [[1, 2], [1, 2]], {}, "no sensor varies"),
        ("readings", [[1, 2], [3, 4]], {"valid": (9.0, 0.0)}, "range is empty"),
        ("readings", [[1, 2], [3, 4]], {"valid": (8.0, 9.0)}, "no sensor has two readings"),
    ],
)
def test_refusals(saved, key, matrix, rest, message):
    with pytest.raises(InputError, match=message):
        Sensing(**{key: saved(matrix, "a,b")}, **rest).load(1, "workload")


def test_agents_pick_what_the_oracle_picks_from_the_valid_readings(saved):
    field = FIELD.copy()
    field[0, 5] = 122
    workload = {"kind": "sensing", "readings": str(saved(field)), "valid": [-40, 40]}
    result = sim("ring", workload=workload, k=2).result
    value = oracles.explained_variance(np.cov(FIELD[1:].T))
    assert set(result["selection"]) == {"abcdef"[s] for s in oracles.greedy(value, range(6), 2)}


@needs_data
def test_intel_ten_minute_means(notebook):
    _, picks, value = greedy_five(Sensing(readings=DATA / "sensors/intel_temperature.csv"))
    assert (picks, round(value, 4)) == (["19", "47", "30", "21", "18"], 0.9721)
    assert "broken" not in " ".join(notebook.notes)


@pytest.mark.long
@needs_data
def test_intel_raw_with_a_valid_range(notebook):
    workload = Sensing(readings=DATA / "sensors/intel_raw.txt.gz", valid=(0, 40))
    calibration, _, value = greedy_five(workload)
    assert calibration.readings.values.shape == (720, 52)
    assert value >= 0.965
    assert "are left out: 65407" in " ".join(notebook.notes)


@needs_data
def test_intel_raw_warns_of_the_dying_mote(notebook):
    Sensing(readings=DATA / "sensors/intel_raw_small.txt").load(1, "workload")
    assert any("look broken" in note and ": 18 (" in note for note in notebook.notes)


@needs_data
def test_molene_in_long_form():
    path = DATA / "sensors/molene_long.csv.gz"
    workload = Sensing(readings=path, sensor_column="numer_sta", value_column="t")
    assert workload.calibrate(1).readings.values.shape == (744, 51)


@needs_data
def test_merced_covariance():
    calibration, _, value = greedy_five(Sensing(covariance=DATA / "sensors/merced_sigma.csv"))
    assert (len(calibration.sensors), round(value, 4)) == (86, 0.5663)


def test_a_covariance_with_its_totals_is_refused(tmp_path):
    (tmp_path / "c.csv").write_text(",a,b,Total\na,2,1,3\nb,1,2,3\nTotal,3,3,6\n")
    with pytest.raises(InputError, match="'Total' looks like a sum"):
        Sensing(covariance=tmp_path / "c.csv").load(1, "workload")


def test_a_covariance_without_names_has_the_same_limit(saved, monkeypatch):
    monkeypatch.setattr("agentd.inputs.covariance.MOST_SENSORS", 2)
    assert Sensing(covariance=saved(np.eye(2), "")).load(1, "workload").elements == ("0", "1")
    with pytest.raises(InputError, match="3 sensors are more than the limit"):
        Sensing(covariance=saved(np.eye(3), "")).load(1, "workload")


def test_negative_eigenvalues_are_taken_as_zero_with_a_note(saved, notebook):
    calibration = Sensing(covariance=saved([[1, 2], [2, 1]], "a,b")).calibrate(1)
    assert calibration.covariance == pytest.approx(np.full((2, 2), 1.5))
    assert "negative eigenvalues" in notebook.notes[0]
