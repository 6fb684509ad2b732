import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests import oracles
from tests.support import DATA, matrices, needs_data, sim, sites, topologies, write_benefits


@pytest.mark.long
@settings(max_examples=150)
@given(matrices, topologies, st.none() | st.integers(0, 9), st.booleans())
@example([[0, 0, 0]], "ring:3", 2, True)
@example([[1, 2], [2, 1]], "path:1", 5, True)
@example([[1, 2], [2, 1]], "star:4", 0, True)
def test_the_set_is_central_greedys_and_the_bound_holds(tmp_path, matrix, topology, k, lazy):
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    result = sim(topology, {"name": "greedy", "lazy": lazy}, workload, k).result

    value, elements = oracles.facility_value(matrix), range(len(matrix[0]))
    chosen = oracles.greedy(value, elements, k)
    assert result["status"] == "ok"
    assert all(agent["selection"] == sites(chosen) for agent in result["agents"].values())
    assert result["value"] == value(chosen)
    assert result["bound"] >= oracles.brute_force(value, elements, 9 if k is None else k)


@pytest.mark.parametrize("seed", range(5))
def test_lazy_evaluation_keeps_ties_and_saves_bytes(tmp_path, seed):
    matrix = (np.random.default_rng(seed).random((60, 300)) < 0.05).astype(int).tolist()
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    lazy, eager = (
        sim("ring:4", {"name": "greedy", "lazy": lazy}, workload, 6).result
        for lazy in (True, False)
    )
    assert lazy["selection"] == eager["selection"]
    assert lazy["selection"] == sites(oracles.greedy(oracles.facility_value(matrix), range(300), 6))
    assert lazy["bytes"] < eager["bytes"]


@pytest.mark.long
@settings(max_examples=60)
@given(matrices, st.integers(1, 4))
def test_no_swap_improves_a_polished_set(tmp_path, matrix, k):
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    result = sim("ring:3", {"name": "greedy", "polish": True}, workload, k).result
    value, chosen = oracles.facility_value(matrix), {int(s[1:]) for s in result["selection"]}
    swaps = [chosen - {out} | {new} for out in chosen for new in range(len(matrix[0]))]
    assert result["value"] == value(chosen) >= max(map(value, swaps), default=0)


def test_sums_of_awkward_decimals_do_not_depend_on_the_topology(tmp_path):
    matrix = np.random.default_rng(3).lognormal(0, 4, (50, 12)).tolist()
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    results = [sim(shape, workload=workload).result for shape in ("path:1", "ring:7", "star:12")]
    assert len({(result["value"], result["bound"]) for result in results}) == 1
    optimum = oracles.brute_force(oracles.facility_value(matrix), range(12), 3)
    assert results[0]["bound"] >= optimum


def test_a_saturated_objective_still_gives_distinct_elements(tmp_path):
    workload = write_benefits(tmp_path / "benefit.csv", [[1, 1, 1, 1], [0, 0, 0, 0]])
    for protocol in ("greedy", "consensus-greedy"):
        assert sim("ring:3", protocol, workload).result["selection"] == sites([0, 1, 2])


def test_nothing_is_proved_about_sensing():
    assert sim("ring", workload={"kind": "sensing", "sensors": 6}).result["bound"] is None


@needs_data
@pytest.mark.parametrize("topology", ["ring:10", "star:10", "grid:4x4"])
@pytest.mark.parametrize(
    ("name", "k", "plain", "polished", "optimum"),
    [
        ("pmed1", 5, 34_109, 34_181, 34_181),
        ("pmed2", 10, 35_882, 35_895, 35_907),
        ("scp42", 10, 84, 86, 86),
    ],
)
def test_the_or_library_instances(topology, name, k, plain, polished, optimum):
    workload = {"kind": "facility", "benefit": str(DATA / "facility" / f"{name}.csv")}
    for polish, value in ((False, plain), (True, polished)):
        result = sim(topology, {"name": "greedy", "polish": polish}, workload, k).result
        assert result["value"] == value
        assert result["bound"] >= optimum
