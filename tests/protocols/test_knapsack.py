"""`greedy` under a budget, against brute force."""

import random
import statistics

import numpy as np
import pytest

from agentd.errors import InputError
from tests import oracles
from tests.matroids import draw_matroid, restricted
from tests.support import document, load, sim, sites, write_benefits


def write_costs(folder, costs, budget):
    rows = (f"s{n},{cost}\n" for n, cost in enumerate(costs))
    (folder / "costs.csv").write_text("element,cost\n" + "".join(rows))
    return {"kind": "knapsack", "table": str(folder / "costs.csv"), "budget": budget}


def solve(folder, matrix, costs, budget, topology="ring:3", **protocol):
    workload, constraint = (
        write_benefits(folder / "b.csv", matrix),
        write_costs(folder, costs, budget),
    )
    return sim(topology, {"name": "greedy", **protocol}, workload, constraint=constraint)


def shares_of_the_optimum(folder, seeds, polish, is_restricted):
    for seed in seeds:
        rng = random.Random(seed)
        size, density = rng.randint(3, 10), rng.choice([0.2, 0.5, 1])
        matrix = [
            [rng.randint(1, 20) * (rng.random() < density) for _ in range(size)] for _ in range(12)
        ]
        constraint, allows = draw_matroid(rng, "knapsack", sites(range(size)), folder)
        if is_restricted:
            constraint, allows = restricted(rng, constraint, allows, sites(range(size)))
        workload, value = write_benefits(folder / "b.csv", matrix), oracles.facility_value(matrix)
        protocol = {"name": "greedy", "polish": polish, "lazy": seed % 2 == 0}
        result = sim(f"ring:{seed % 3 + 1}", protocol, workload, constraint=constraint).result

        chosen = [int(name[1:]) for name in result["selection"]]
        optimum = max(value(one) for one in oracles.subsets(range(size), size) if allows(one))
        assert (result["status"], allows(chosen), result["value"]) == ("ok", True, value(chosen))
        assert result["bound"] >= optimum >= result["baselines"]["random"]
        assert polish or result["value"] == result["baselines"]["greedy"]
        yield result["value"] / optimum if optimum else 1


@pytest.mark.long
@pytest.mark.parametrize("is_restricted", [False, True])
@pytest.mark.parametrize(("polish", "mean"), [(False, 0.5), (True, 0.97)])
def test_never_under_half_and_with_polish_nearly_all(tmp_path, polish, mean, is_restricted):
    shares = list(shares_of_the_optimum(tmp_path, range(60), polish, is_restricted))
    assert min(shares) >= 0.5
    assert statistics.mean(shares) >= mean


def test_a_cheap_element_does_not_shut_out_a_dear_one_and_the_rest_is_spent(tmp_path):
    outcome = solve(tmp_path, np.diag([30, 1000, 5]).tolist(), [2, 99, 1], 100)
    assert (outcome.result["selection"], outcome.result["value"]) == (["s1", "s2"], 1005)
    assert outcome.result["bound"] == pytest.approx(30 + 1000 * 98 / 99)


def test_many_cheap_elements_beat_the_best_one(tmp_path):
    result = solve(tmp_path, np.diag([11, *[10] * 10]).tolist(), [10, *[1] * 10], 10).result
    assert result["value"] == result["bound"] == 100


@pytest.mark.parametrize(
    ("costs", "budget", "chosen"),
    [
        ([0.1, 0.2, 5], 0.3, 2),
        ([1 / 3, 9, 9], 1 / 3, 1),
        ([1e20, 1e-20, 1e-20], 1e20, 2),
        ([0, 0, 1], 0, 2),
        ([2, 2, 2], 1, 0),
    ],
)
def test_costs_add_up_as_decimals(tmp_path, costs, budget, chosen):
    result = solve(tmp_path, np.eye(3, dtype=int).tolist(), costs, budget).result
    assert (result["status"], len(result["selection"])) == ("ok", chosen)


def test_nothing_is_bought_that_gains_nothing(tmp_path):
    assert solve(tmp_path, [[5, 4, 0]], [1, 1, 1], 3).result["selection"] == ["s0"]


@pytest.mark.parametrize("seed", range(3))
def test_lazy_evaluation_picks_the_same_for_fewer_bytes(tmp_path, seed):
    rng = np.random.default_rng(seed)
    matrix, costs = (
        rng.integers(0, 99, (40, 300)) * (rng.random((40, 300)) < 0.05),
        rng.integers(1, 30, 300),
    )
    lazy, eager = (
        solve(tmp_path, matrix.tolist(), costs, 40, lazy=x).result for x in (True, False)
    )
    assert lazy["selection"] == eager["selection"]
    assert lazy["value"] == lazy["baselines"]["greedy"]
    assert lazy["bytes"] < eager["bytes"]


def test_lazy_evaluation_is_not_misled_by_many_cheap_twins(tmp_path):
    matrix = [[50, *[0] * 101], [0, 8, *[0] * 100], [0, 0, *[9] * 100]]
    result = solve(tmp_path, matrix, [10, 1, *[1] * 100], 12).result
    assert result["selection"] == ["s2", "s1", "s0"]


def test_the_budget_is_leased_and_held_share_counts_costs(tmp_path):
    workload = write_benefits(tmp_path / "b.csv", np.diag([9, 1, 1, 8, 1]).tolist())
    split = [{"kind": "partition", "agents": [0, 1], "at": 1, "until": 200}]
    constraint, run = write_costs(tmp_path, [6, 9, 9, 6, 9], 10), {"timeout": 300}
    outcome = sim("ring:5", workload=workload, constraint=constraint, fault=split, run=run)
    assert [outcome.held_at(t) for t in (0.9, 20)] == [["s0"], ["s3"]]
    assert (outcome.result["status"], outcome.result["violations"]) == ("ok", [])
    assert outcome.result["held_share"] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize(
    ("protocol", "costs", "message"),
    [
        ("greedy", [1, -2], "line 3, column 2: '-2' is not a cost"),
        ("greedy", [1, ""], "line 3, column 2: '' is not a cost"),
        ("greedy", [1], "it lacks s1"),
        *(
            (name, [1, 2], f"{name} cannot honour a knapsack. Change that, or use greedy.")
            for name in ("exchange", "consensus-greedy", "trial", "dco", "sga")
        ),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, protocol, costs, message):
    workload, constraint = (
        write_benefits(tmp_path / "b.csv", [[1, 2]]),
        write_costs(tmp_path, costs, 3),
    )
    with pytest.raises(InputError) as caught:
        load(document("ring:2", protocol, workload, constraint=constraint))
    assert message in str(caught.value)
