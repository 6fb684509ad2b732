"""duo, dco and dog beside the paper, and the diffusion estimator."""

import networkx as nx
import numpy as np
import pytest

from agentd.maths.bandits import Ewa
from agentd.maths.diffusion import Diffusion, sparse_precision
from tests import oracles
from tests.support import sim, write_benefits


def gap_closed(protocol, workload, k, seconds=50):
    """How far the second half of a run is from a random selection towards the best fixed one."""

    def closed(seed):
        result = sim("ring:2", protocol, workload, k, seed=seed, run={"duration": seconds}).result
        floor, best = result["baselines"]["random"], result["baselines"]["hindsight"]
        return (result["settled_value"] - floor) / (best - floor)

    return np.mean([closed(seed) for seed in range(2)])


def test_algorithm_1_finds_the_better_action_and_its_weights_do_not_overflow():
    ewa, memory, rng = Ewa(3, eta=1, beta=0.03, gamma=0.05), {}, np.random.default_rng(0)
    draws = []
    for _ in range(3000):
        draws.append(ewa.draw(memory, rng.random()))
        ewa.learn(memory, 50.0 * (draws[-1] == 1))
    assert np.isfinite(list(memory.values())).all()
    assert np.mean(np.array(draws) == 1) == pytest.approx(1 - 0.05 * 2 / 3, abs=0.02)


@pytest.mark.long
def test_duo_learns_and_as_printed_does_not():
    workload = {"kind": "sensing", "sensors": 16, "cost": 0.12}
    assert gap_closed("duo", workload, None) > 0.7
    assert gap_closed({"name": "duo", "variant": "printed"}, workload, None, seconds=20) < 0.3


@pytest.mark.long
def test_dco_and_dog_learn_and_dco_as_printed_does_not(tmp_path):
    workload = write_benefits(tmp_path / "benefit.csv", np.diag([1] * 10 + [9] * 2).tolist())
    assert gap_closed("dco", workload, 2) > 0.7
    assert gap_closed("dog", workload, 2) > 0.7
    assert gap_closed({"name": "dco", "variant": "printed"}, workload, 2, seconds=20) < 0.3


def ring_field(size=6):
    """A Gaussian field whose precision is as sparse as a ring."""
    adjacent = nx.to_numpy_array(nx.cycle_graph(size)) > 0
    return np.linalg.inv(np.eye(size) - 0.45 * adjacent), adjacent


def test_the_fitted_precision_is_sparse_definite_and_keeps_the_neighbours_covariances():
    points = np.random.default_rng(0).random(6)
    covariance, adjacent = (
        np.exp(-(np.subtract.outer(points, points) ** 2)) + 0.1 * np.eye(6),
        ring_field()[1],
    )
    precision, known = sparse_precision(covariance, adjacent), adjacent | np.eye(6, dtype=bool)
    assert not precision[~known].any()
    assert np.linalg.eigvalsh(precision)[0] > 0
    assert np.linalg.inv(precision)[known] == pytest.approx(covariance[known], abs=1e-4)


def test_diffusion_estimates_the_conditional_variance_without_bias():
    covariance, adjacent = ring_field()
    diffusion = Diffusion(
        sparse_precision(covariance, adjacent), np.arange(6), np.random.default_rng(0)
    )
    diffusion.observe([0])
    left = np.trace(covariance) * (1 - oracles.explained_variance(covariance)([0]))
    assert np.mean([diffusion.step([]) for _ in range(30_000)]) == pytest.approx(left, rel=0.03)


def test_agents_take_readings_by_diffusion_with_their_neighbours(tmp_path):
    covariance, _ = ring_field()
    np.savetxt(tmp_path / "field.csv", covariance, delimiter=",")
    workload = {
        "kind": "sensing",
        "covariance": str(tmp_path / "field.csv"),
        "estimator": "diffusion",
        "diffusion_rounds": 500,
    }
    outcome = sim("ring", "dco", workload, 1, run={"duration": 4})
    # By symmetry every single sensor is worth the same, so only noise moves the readings.
    readings, exact = (
        [one["value"] for one in outcome.of("reading")],
        oracles.explained_variance(covariance)([0]),
    )
    assert outcome.result["value"] == pytest.approx(exact)
    assert np.std(readings) > 1e-3
    assert np.mean(readings) == pytest.approx(exact, abs=0.04)


def test_dog_is_the_same_in_both_variants():
    repaired, printed = (
        sim("ring:3", {"name": "dog", "variant": variant}, run={"duration": 1}).of("reading")
        for variant in ("repaired", "printed")
    )
    assert repaired == printed != []
