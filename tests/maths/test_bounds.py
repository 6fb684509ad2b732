"""Bounds against brute force in exact arithmetic, at every scale."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from agentd.maths.fixed import Extent, Scale
from tests import oracles
from tests.matroids import MATROIDS, draw_matroid
from tests.support import document, load, sim, simulate_launch, sites, write_benefits

EXPONENTS = [-200, -120, -30, -9, 0, 15, 40, 98]


def draw_weights(rng, rows, columns):
    """As text, with one to seventeen digits, all near one power of ten or spread over many."""
    top, spread = rng.choice(EXPONENTS), rng.choice([0, 0, 3, 20, 298])
    digits = rng.choice([0, 1, 16])

    def cell():
        exponent = max(top - rng.randint(0, spread), -200)
        return repr(float(f"{rng.choice([0, 1, 1]) * rng.uniform(1, 9):.{digits}f}e{exponent}"))

    return [[cell() for _ in range(columns)] for _ in range(rows)]


def numbers(result):
    return [int(name.lstrip("s")) for name in result["selection"]]


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_is_never_below_the_optimum_or_the_value(tmp_path, seed):
    rng = random.Random(seed)
    matrix, kind = draw_weights(rng, rng.randint(1, 5), 6), rng.choice(MATROIDS)
    constraint, allows = draw_matroid(rng, kind, sites(range(6)), tmp_path)
    protocol = rng.choice(
        ["greedy", {"name": "greedy", "polish": True}, {"name": "exchange", "patience": 1}]
        + ["consensus-greedy"] * 3 * (kind == "cardinality")
    )
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    result = sim("path:3", protocol, workload, constraint=constraint).result
    value = oracles.facility_value([[Fraction(cell) for cell in row] for row in matrix])
    optimum = max(value(one) for one in oracles.subsets(range(6), 6) if allows(one))
    everything = value(range(6))
    assert allows(numbers(result))
    assert optimum <= Fraction(result["bound"]) <= everything * (1 + Fraction(1, 10**11))
    assert abs(Fraction(result["value"]) - value(numbers(result))) <= everything / 10**12


@pytest.mark.parametrize("seed", range(40))
def test_a_bound_without_monotonicity_holds_for_a_function_that_falls(seed):
    rng = random.Random(seed)
    unit, k = 10.0 ** rng.choice(EXPONENTS), rng.randint(1, 6)
    covers = [set(rng.sample(range(8), rng.randint(1, 5))) for _ in range(6)]
    costs = [rng.choice([0, 0.3, 1.7, 2.9]) for _ in covers]

    def profit(chosen):
        covered = set().union(*(covers[int(e)] for e in chosen))
        return unit * (len(covered) - math.fsum(costs[int(e)] for e in chosen))

    name = rng.choice(["greedy", "greedy", "exchange", "consensus-greedy"])
    claims = {"monotone": False} if name == "greedy" and seed % 2 else {}
    workload = {"kind": profit, "elements": 6, "submodular": True, **claims}
    result = sim("path:2", name, workload, k).result
    assert result["bound"] >= max(oracles.brute_force(profit, range(6), k), result["value"])


@pytest.mark.parametrize(
    ("protocol", "monotone", "bound"),
    [
        *(("greedy", claim, bound) for claim, bound in [(None, 14), (False, 14), (True, None)]),
        ("exchange", None, 14),
    ],
)
def test_only_an_outright_claim_is_a_premise_and_a_false_one_is_noticed(protocol, monotone, bound):
    def profit(chosen):
        return 10 * len({int(name) % 2 for name in chosen}) - 3 * len(chosen)

    claims = {"submodular": True} | ({} if monotone is None else {"monotone": monotone})
    result = sim("ring:3", protocol, {"kind": profit, "elements": 6, **claims}, 2).result
    assert (result["value"], result["bound"]) == (14, bound and pytest.approx(bound))
    assert any("Run agentd check" in warning for warning in result["warnings"]) == (not bound)


@pytest.mark.parametrize(("monotone", "k", "bound"), [(True, 2, 3), (None, 2, 3), (None, 1, 2)])
def test_a_function_that_does_not_fall_loses_little_by_not_saying_so(monotone, k, bound):
    def cover(chosen):
        return len(set("".join(chosen)))

    claims = {"submodular": True} | ({"monotone": True} if monotone else {})
    workload = {"kind": cover, "elements": ["ab", "bc", "ca"], **claims}
    assert sim("path:2", "greedy", workload, k).result["bound"] == pytest.approx(bound)


def test_the_bound_allows_for_terms_that_were_rounded_down(tmp_path):
    matrix = [["1.000000000000004"]] * 7
    result = sim("path:2", workload=write_benefits(tmp_path / "b.csv", matrix), k=1).result
    assert result["value"] == 7 < 7 * Fraction(matrix[0][0]) <= result["bound"] < 7 + 1e-12


@pytest.mark.parametrize("exponent", [-200, -23, -8, 0, 14, 36, 37, 98])
@pytest.mark.parametrize("terms", [0, 1, 10**6])
def test_a_scale_is_the_finest_that_fits_and_rounds_outward_by_the_least_step(exponent, terms):
    largest = 3 * 10.0**exponent
    scale = Scale.fitting(Extent(largest, terms, mass=7))
    (units,) = scale.to_units(np.array([largest])).tolist()
    assert units == (3 * 10**11 if terms > 1 else 3 * 10**13)
    for some in range(units, units + 9):
        exact, above = some / Fraction(10) ** scale.decimals / 7, scale.to_float_above(some)
        assert math.nextafter(above, 0) < exact <= above
    values = np.array([0, float(f"3e{exponent}"), float(f"1.00000000000001e{exponent}")])
    is_beyond = abs(scale.decimals) > 22
    assert scale.rounds(values, scale.to_units(values)).tolist() == [False, is_beyond, True]


def test_extents_join_so_that_no_sum_of_all_their_terms_overflows():
    assert Extent(2.0, 30, 1.0, 9.0).joined(Extent(5.0, 4, 2.0)) == Extent(5.0, 34, 3.0, 9.0)


def least_ceiling(value, picks, size, k):
    """Over all prefixes: its value, and the k largest gains there."""
    return min(
        value(one) + sum(sorted(value([*one, e]) - value(one) for e in range(size))[-k:])
        for one in (picks[:n] for n in range(k + 1))
    )


@pytest.mark.parametrize("seed", range(6))
def test_lazily_or_not_the_bound_is_that_of_greedys_best_prefix_or_looser(tmp_path, seed):
    matrix = (np.random.default_rng(seed).integers(0, 10, (12, 90)) ** 3).tolist()
    value, workload = oracles.facility_value(matrix), write_benefits(tmp_path / "b.csv", matrix)
    picks = oracles.greedy(value, range(90), 3)
    best = least_ceiling(value, picks, 90, 3)
    eager, lazy, without = (
        sim("path:2", {"name": "greedy", **keys}, workload).result
        for keys in ({"lazy": False}, {}, {"bound": False})
    )
    assert numbers(eager) == numbers(lazy) == picks
    assert eager["bound"] == min(best, value(range(90))) <= lazy["bound"]
    assert (eager["rounds"], without["bound"]) == (5, None)
    assert lazy["bytes"] < eager["bytes"]


@pytest.mark.parametrize("seed", range(12))
def test_no_prefix_that_greedy_passes_over_has_a_better_bound(tmp_path, seed):
    rng = np.random.default_rng(seed)
    matrix = (rng.integers(1, 99, (40, 24)) * (rng.random((40, 24)) < 0.08)).tolist()
    value, workload = oracles.facility_value(matrix), write_benefits(tmp_path / "b.csv", matrix)
    result = sim("path:2", {"name": "greedy", "lazy": False}, workload, 6).result
    assert result["bound"] == min(least_ceiling(value, numbers(result), 24, 6), value(range(24)))


def test_a_ceiling_that_has_risen_is_taken_again_once_it_may_be_the_least(tmp_path):
    """One site alone, three alike and ten small ones: the ceilings are 28, 37, 22 and 23."""
    matrix = np.diag([10, 0, 0, 0, *[1] * 10])
    matrix[1, 1:4] = 9
    assert sim("path:2", "greedy", write_benefits(tmp_path / "b.csv", matrix)).result["bound"] == 22


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("protocol", ["greedy", {"name": "exchange", "patience": 1}])
def test_prices_bring_a_bound_on_caches_down_to_near_the_linear_programme(protocol, seed):
    workload = {"kind": "caching", "caches": 4, "users": 30, "files": 12, "capacity": 2}
    launch = load(document("ring:4", protocol, workload, None, seed=seed))
    relaxed = oracles.caching_lp(launch.whole, launch.matroid)
    assert relaxed - 1e-7 <= simulate_launch(launch).result["bound"] <= 1.01 * relaxed


@pytest.mark.parametrize("protocol", ["greedy", "consensus-greedy"])
def test_a_function_whose_gains_grow_gets_no_bound_and_no_lazy_evaluation(protocol):
    def together(chosen):
        return sum(99 - int(e) for e in chosen) + 99 * ({"0", "39"} <= chosen)

    result = sim("path:2", protocol, {"kind": together, "elements": 40}, 2).result
    assert (result["selection"], result["bound"]) == (["0", "39"], None)


@pytest.mark.parametrize(("power", "ratio"), [(0.5, 1), (2, 0.3333)])
def test_the_sampled_submodularity_ratio_finds_the_worst_of_few_cases(power, ratio):
    """For |S|², three elements that are added to nothing gain 3 apart and 9 together."""
    workload = {"kind": lambda chosen: len(chosen) ** power, "elements": 9}
    result = sim("path:2", "consensus-greedy", workload, 3).result
    assert result["estimates"] == {"submodularity_ratio": ratio}
