import numpy as np
import pytest

from tests import oracles
from tests.support import DATA, needs_data, sim

INFORMATION = {"kind": "sensing", "objective": "information"}


@needs_data
def test_greedy_picks_the_reference_set_of_the_intel_lab():
    workload = INFORMATION | {"readings": str(DATA / "sensors/intel_temperature.csv")}
    result = sim("ring:4", workload=workload, k=5).result
    assert result["selection"] == ["25", "44", "18", "36", "21"]
    assert result["value"] == pytest.approx(5.1788, abs=5e-5)


@pytest.mark.parametrize("seed", range(40))
def test_the_value_is_the_determinants_and_the_bound_is_never_below_brute_force(tmp_path, seed):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(7, rng.integers(1, 9))) * 10.0 ** rng.integers(-2, 3)
    if seed % 4 == 0:  # With independent sensors the bound has no slack.
        factors = np.diag(factors[:, 0])
    np.savetxt(path := tmp_path / "c.csv", covariance := factors @ factors.T, delimiter=",")
    noise, cost, k = 10.0 ** int(rng.integers(-3, 2)), float(rng.choice([0, 0, 0.3])), seed % 5 + 1

    def value(chosen):
        inner = np.eye(len(chosen)) + covariance[np.ix_(chosen, chosen)] / noise
        return np.log(np.linalg.eigvalsh(inner)).sum() / 2 - cost * len(chosen)

    protocol = "greedy" if cost else str(rng.choice(["greedy", "exchange", "consensus-greedy"]))
    workload = INFORMATION | {"covariance": str(path), "noise": noise, "cost": cost}
    result = sim(f"ring:{seed % 6 + 1}", protocol, workload, k).result
    optimum = oracles.brute_force(value, range(7), k)
    assert result["value"] == pytest.approx(value([*map(int, result["selection"])]), 1e-6, 1e-9)
    assert result["bound"] >= optimum
    assert cost or result["value"] >= 0.63 * result["bound"]
