"""Bounds and matroids against brute force in exact arithmetic, at every scale."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import agentd
from agentd.maths import modular
from agentd.maths.fixed import Extent, Scale
from agentd.maths.linear import Linear
from agentd.maths.matroids import Free, Partition, Uniform
from tests import oracles
from tests.matroids import MATROIDS, draw_matroid
from tests.support import document, load, sim, sites, write_benefits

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


@pytest.mark.parametrize("seed", range(40))
def test_each_matroid_agrees_with_brute_force_in_any_order(tmp_path, seed):
    rng = random.Random(seed)
    kind, size = [*MATROIDS, "none"][seed % 6], 6
    constraint, allows = draw_matroid(rng, kind, sites(range(size)), tmp_path)
    workload = write_benefits(tmp_path / "b.csv", [[1] * size])
    matroid = load(document("path:2", workload=workload, constraint=constraint)).matroid
    weights = [rng.choice([-1, 0, 1, 2, 2**62]) for _ in range(size)]
    elements, allowed = np.arange(size), set(filter(allows, oracles.subsets(range(size), size)))

    for one in oracles.subsets(range(size), size):
        assert matroid.allows(rng.sample(one, len(one))) == (one in allowed)
    for one in allowed:
        joiners = [e for e in range(size) if e not in one and tuple(sorted([*one, e])) in allowed]
        assert matroid.additions(rng.sample(one, len(one)), elements).tolist() == joiners
    order, first = rng.sample(range(size), size), []
    for element in order:
        first += [element] * (tuple(sorted([*first, element])) in allowed)
    assert matroid.basis(np.array(order)) == first
    heaviest = max(sum(weights[e] for e in one) for one in allowed)
    assert matroid.heaviest(elements, np.array(weights)) == heaviest


def test_a_view_has_its_share_of_each_shared_part_and_all_of_any_other():
    budget = Partition(np.arange(12) // 6, 5, shared=[1])
    assert (budget.is_shared(0), budget.is_shared(6), budget.spans_agents) == (False, True, True)
    for members, slots in [(1, 1), (2, 2), (3, 4), (4, 5)]:
        shrunk = budget.for_view(members, 4)
        assert shrunk.basis(np.arange(12)) == [*range(5), *range(6, 6 + slots)]
        assert (shrunk.is_shared(6), Uniform(5).for_view(members, 4)) == (True, Uniform(slots))
    assert (Uniform(1).is_shared(0), Free().is_shared(0)) == (True, False)


def rank(vectors):
    rows, found = [[Fraction(x) for x in vector] for vector in vectors], 0
    while rows := [row for row in rows if any(row)]:
        pivot, found = rows.pop(), found + 1
        at = next(n for n, x in enumerate(pivot) if x)
        rows = [
            [x - row[at] / pivot[at] * p for x, p in zip(row, pivot, strict=True)] for row in rows
        ]
    return found


@pytest.mark.parametrize("seed", range(30))
def test_whole_vectors_are_tested_exactly_however_large_or_nearly_parallel(tmp_path, seed):
    rng, first, second = random.Random(seed), modular._prime(1), modular._prime(2)
    large = rng.choice([10**5, 2**53 + 1, 10**98, first, first * second])
    entries = [0, 0, 1, -1, large, large + 1, -large]
    vectors = [[rng.choice(entries) for _ in range(3)] for _ in range(4)]
    vectors.insert(2, [a - 2 * b for a, b in zip(*vectors[:2], strict=True)])
    rows = "".join(f"s{n},{x},{y}.0,{z}\n" for n, (x, y, z) in enumerate(vectors))
    (tmp_path / "vectors.csv").write_text("element,x,y,z\n" + rows)
    constraint = {"kind": "linear", "table": str(tmp_path / "vectors.csv")}
    workload = write_benefits(tmp_path / "b.csv", [[1] * 5])
    matroid = load(document(workload=workload, constraint=constraint)).matroid

    for one in oracles.subsets(range(5), 4):
        is_free = rank([vectors[e] for e in one]) == len(one)
        assert matroid.allows(rng.sample(one, len(one))) == is_free
        joiners = [e for e in range(5) if rank([vectors[n] for n in (*one, e)]) > len(one)]
        assert matroid.additions(one, np.arange(5)).tolist() == joiners
    ranks = [rank(vectors[:n]) for n in range(6)]
    assert matroid.basis(np.arange(5)) == [n for n in range(5) if ranks[n + 1] > ranks[n]]


@pytest.mark.parametrize("unit", ["", "e-3", "e30"])
@pytest.mark.parametrize("order", list(itertools.permutations([10, 9, 8]))[::2])
def test_the_answer_does_not_depend_on_which_vector_is_picked_first(tmp_path, order, unit):
    rows = f"s0,1{unit},0,0\ns1,100000{unit},1{unit},0\ns2,0,100000{unit},1{unit}\n"
    (tmp_path / "vectors.csv").write_text("element,x,y,z\n" + rows)
    constraint = {"kind": "linear", "table": str(tmp_path / "vectors.csv")}
    workload = write_benefits(tmp_path / "b.csv", np.diag(order).tolist())
    result = sim("ring:3", workload=workload, constraint=constraint).result
    assert (result["status"], result["value"], result["bound"]) == ("ok", 27, 27)


@pytest.mark.parametrize("seed", range(30))
def test_rounded_vectors_are_allowed_if_each_is_clear_of_the_others_span(seed):
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(5, 3))
    vectors[1] = vectors[0] + 10.0 ** rng.integers(-12, -2) * vectors[1]
    vectors[2] = vectors[0] - vectors[1] + 10.0 ** rng.integers(-16, -6) * vectors[2]
    vectors[4] *= seed % 2
    scaled = vectors * 10.0 ** rng.choice([-150, 0, 60], (5, 1))
    matroid = Linear(list(enumerate(scaled.tolist())))

    def is_clear(one):
        for member in one:
            rest = vectors[[e for e in one if e != member]].T
            q = np.linalg.qr(rest / np.maximum(np.linalg.norm(rest, axis=0), 1e-300))[0]
            away = vectors[member] - q @ (vectors[member] @ q)
            if np.linalg.norm(away) <= 1e-9 * np.linalg.norm(vectors[member]):
                return False
        return True

    allowed = [one for one in oracles.subsets(range(5), 5) if is_clear(one)]
    for one in oracles.subsets(range(5), 4):
        assert {matroid.allows(order) for order in (one, one[::-1])} == {one in allowed}
        joiners = [e for e in range(5) if e not in one and tuple(sorted([*one, e])) in allowed]
        assert matroid.additions(one, np.arange(5)).tolist() == joiners
    weights = rng.integers(1, 9, 5)
    assert matroid.heaviest(np.arange(5), weights) >= max(weights[[*one]].sum() for one in allowed)


@pytest.mark.parametrize(
    ("vectors", "is_allowed"),
    [
        ([[1.0, 3.0], [1 / 3, 1.0]], False),
        ([[1.0, 3.0], [0.333333333, 1.0]], False),
        ([[1.0, 0.0], [1.0, 6e-17]], False),
        ([[0.9999999, 1.0], [0.9999998, 0.9999999]], True),
    ],
)
def test_only_decimals_that_are_short_count_as_exact(vectors, is_allowed):
    assert Linear(list(enumerate(vectors))).allows([0, 1]) == is_allowed


SCALED = ["greedy", "consensus-greedy", "exchange", "sga", "cdcg", "trial", "dco", "dog"]


@pytest.mark.parametrize("protocol", [*SCALED, "duo", "online-exchange"])
def test_the_answer_does_not_depend_on_the_scale_of_the_numbers(tmp_path, protocol):
    matrix = np.random.default_rng(3).integers(1, 999, (6, 6)).tolist()
    constraint, _ = draw_matroid(random.Random(1), "partition", sites(range(6)), tmp_path)
    limits = {"sga": constraint | {"limit": 1}, "duo": {"kind": "none"}}
    limit = limits.get({"cdcg": "sga"}.get(protocol, protocol), {"kind": "cardinality", "k": 2})
    run = {} if protocol in SCALED[:5] else {"duration": 1}

    def answer(exponent):
        scaled = [[f"{x}e{exponent}" for x in row] for row in matrix]
        workload = write_benefits(tmp_path / "b.csv", scaled)
        result = sim("ring:3", protocol, workload, constraint=limit, run=run).result
        return result["selection"], result["warnings"], round(result["value"] / 10.0**exponent)

    assert answer(-200) == answer(0) == answer(95)


@pytest.mark.parametrize("exponent", [-200, 95])
def test_sensors_are_chosen_alike_in_any_unit(tmp_path, exponent):
    root = np.random.default_rng(1).integers(-9, 9, (5, 5))

    def answer(exponent):
        rows = [",".join(f"{x}e{exponent}" for x in row) for row in (root @ root.T).tolist()]
        (tmp_path / "c.csv").write_text("\n".join(["a,b,c,d,e", *rows]) + "\n")
        workload = {"kind": "sensing", "covariance": str(tmp_path / "c.csv")}
        result = sim("ring:5", workload=workload, k=2).result
        return result["selection"], round(result["value"], 9)

    assert answer(exponent) == answer(0)


@pytest.mark.parametrize("unit", [1e-11, 1e-200, 1e90])
def test_a_spare_agent_costs_no_digits(unit):
    class Risk(agentd.Workload):
        def elements(self):
            return "1234"

        def share(self, agent, selection):
            return 0 if agent == "2" else unit * sum(map(int, selection))

    for topology in ("path:2", "path:3"):
        result = sim(topology, workload={"kind": Risk}, k=2).result
        assert (result["selection"], result["value"] / unit) == (["4", "3"], pytest.approx(14))


@pytest.mark.parametrize(("large", "is_coarse"), [(1e15, True), (1e9, False)])
def test_the_user_is_told_when_large_values_leave_small_ones_no_digits(tmp_path, large, is_coarse):
    matrix = [[large, 0, 0, 0], [0, 0.1, 2, 4], [0, 0.2, 3, 4.5]]
    function = oracles.facility_value(matrix)
    (tmp_path / "r.csv").write_text(f"user,file,count\nu,a,{large:.0f}\nu,b,1\nu,c,4\n")
    for workload, k in (
        (write_benefits(tmp_path / "b.csv", matrix), 2),
        ({"kind": lambda names: function([*map(int, names)]) / large if is_coarse else 0}, 2),
        ({"kind": "caching", "requests": str(tmp_path / "r.csv"), "caches": 1}, None),
    ):
        warnings = sim("path:4", workload=workload, k=k).result["warnings"]
        assert any("precision runs out" in warning for warning in warnings) == is_coarse


def test_whole_numbers_that_fit_are_not_warned_of_and_are_told_apart_online(tmp_path):
    workload = write_benefits(tmp_path / "b.csv", [[10**11, 0, 0, 0], [0, 1, 2, 3]])
    for protocol, run in (("greedy", {}), ("trial", {"duration": 10})):
        result = sim("path:2", protocol, workload, 2, run=run).result
        assert (sorted(result["selection"]), result["warnings"]) == (["s0", "s3"], [])
