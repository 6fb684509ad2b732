"""Matroids against brute force in exact arithmetic."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

from agentd.maths import linear
from agentd.maths.independence import NamedParts, Transversal
from agentd.maths.linear import Linear
from agentd.maths.matroids import Capacities, Free, Partition, Uniform
from tests import oracles
from tests.matroids import MATROIDS, draw_matroid
from tests.support import document, load, sim, sites, write_benefits


def first_fit(allows, order):
    taken = []
    for element in order:
        taken += [element] if allows([*taken, element]) else []
    return taken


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
    order = rng.sample(range(size), size)
    assert matroid.basis(np.array(order)) == first_fit(allows, order)
    heaviest = max(sum(weights[e] for e in one) for one in allowed)
    assert matroid.heaviest(elements, np.array(weights)) == heaviest


@pytest.mark.parametrize("seed", range(24))
def test_beside_given_members_a_matroid_allows_what_it_allows_with_them(tmp_path, seed):
    rng = random.Random(seed)
    constraint, allows = draw_matroid(rng, [*MATROIDS, "none"][seed % 6], sites(range(7)), tmp_path)
    workload = write_benefits(tmp_path / "b.csv", [[1] * 7])
    matroid = load(document("path:2", workload=workload, constraint=constraint)).matroid
    order, weights = rng.sample(range(7), 7), [rng.randint(-1, 9) for _ in range(7)]
    given = first_fit(allows, order)[: rng.randint(1, 2)]
    rest, others = matroid.given(given), np.array([e for e in order if e not in given])
    allowed = [one for one in oracles.subsets(others.tolist(), 7) if allows([*given, *one])]

    assert rest.basis(others) == first_fit(lambda one: allows(given + one), others.tolist())
    for one in allowed:
        joiners = [e for e in others if e not in one and allows([*given, *one, e])]
        assert rest.additions(one, others).tolist() == joiners
    heaviest = max(sum(weights[e] for e in one) for one in allowed)
    assert rest.heaviest(others, np.array(weights)[others]) == heaviest
    assert matroid.basis(np.array(order)) == first_fit(allows, order)


@pytest.mark.parametrize("seed", range(10))
def test_files_with_sizes_fill_each_cache_up_to_its_capacity_exactly(seed):
    rng = np.random.default_rng(seed)
    parts, sizes, order = rng.integers(3, size=8), rng.integers(1, 9, 8) / 2, rng.permutation(8)
    caches = Capacities(parts, 4, sizes).for_view(1, 3)

    def fits(one):
        return all(sum(sizes[e] for e in one if parts[e] == part) <= 4 for part in range(3))

    taken = first_fit(fits, order.tolist())
    assert caches.basis(order) == taken == caches.heaviest_set(order, np.arange(8, 0, -1))
    assert caches.given(taken[:1]).basis(order[1:]) == taken[1:]
    for one in filter(fits, oracles.subsets(range(8), 3)):
        joiners = [e for e in order if e not in one and fits([*one, e])]
        assert caches.additions(one, order).tolist() == joiners
        assert caches.still_open(one, order).tolist() == joiners


@pytest.mark.parametrize("seed", range(30))
def test_a_partitions_short_cuts_give_what_going_through_all_elements_gives(seed):
    rng = np.random.default_rng(seed)
    parts, weights = rng.integers(3, size=30), rng.integers(-2, 6, 24)
    matroid = Partition(parts, rng.integers(1, 4), shared=[0]).for_view(rng.integers(1, 3), 5)
    elements, room, best = rng.permutation(30)[:24], matroid.limits.tolist(), {}
    for weight, element in sorted(zip(weights, elements, strict=True), key=lambda x: -x[0]):
        if weight > 0 and room[parts[element]]:
            room[parts[element]], best[element] = room[parts[element]] - 1, weight
    assert matroid.heaviest_set(elements, weights) == list(best)
    assert matroid.heaviest(elements, weights) == sum(best.values())
    selection, candidates = [], matroid.additions([], elements)
    while len(candidates):
        selection.append(rng.choice(candidates))
        candidates = matroid.still_open(selection, candidates)
        assert candidates.tolist() == matroid.additions(selection, elements).tolist()


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_parts_of_one_size_give_their_heaviest_in_any_order_and_leave_the_weights(is_shuffled):
    rng = np.random.default_rng(0)
    weights, elements = (
        rng.integers(-9, 50, 24),
        (rng.permutation if is_shuffled else np.arange)(24),
    )
    best = np.sort(weights.reshape(3, 8))[:, -2:].sum()
    assert Partition(np.arange(24) // 8, 2).heaviest(elements, given := weights[elements]) == best
    assert given.tolist() == weights[elements].tolist()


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
    rng, first, second = random.Random(seed), linear._prime(1), linear._prime(2)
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


def test_a_part_is_shared_if_its_rows_say_so_also_among_those_of_a_view():
    rows = [(0, ["a", False]), (2, ["b", True]), (3, ["b", True]), (4, ["a", False])]
    whole = NamedParts(rows, 1, spans_agents=True)
    some = whole.from_attributes(whole.attributes([0, 3, 4]))
    assert [some.is_shared(element) for element in (0, 3)] == [False, True]
    assert (some.spans_agents, some.basis(np.array([4, 3, 0]))) == (True, [4, 3])
    assert whole.from_attributes([]).allows([])


def test_a_newcomer_moves_members_along_a_chain_of_groups():
    groups = Transversal(list(enumerate(["ab", "bc", "cd", "a", "b", "dz"])))
    assert groups.basis(np.arange(6)) == [0, 1, 2, 3, 5]


def test_a_gain_of_nothing_is_taken_only_to_fill_a_constraint():
    assert [Uniform(1).worth_taking(gain) for gain in (-1, 0, 1)] == [False, True, True]
    assert [Free().worth_taking(gain) for gain in (-1, 0, 1)] == [False, False, True]


@pytest.mark.parametrize("k", [0, 1, 7, 999, 1000, 1001])
def test_the_heaviest_k_of_many(k):
    weights = np.random.default_rng(k).integers(-99, 9999, 1000)
    expected = sum(sorted(weights[weights > 0])[::-1][:k])
    assert Uniform(k).heaviest(np.arange(1000), weights) == expected


def test_vectors_that_only_one_prime_tells_apart_are_independent():
    first, second = linear._prime(1), linear._prime(2)
    others = [[second], [first], [0], [2**63 + 1]]
    assert linear.outside_span([], others).tolist() == [True, True, False, True]
    assert linear.outside_span([], [[first * second], [linear._prime(3)], [0]])[:2].all()
    assert linear.first_basis([[2**63 + 1, 1], [2**63 + 2, 1]]) == [0, 1]


@pytest.mark.parametrize(("gap", "is_allowed"), [(1.2e-9, True), (0.8e-9, False)])
def test_a_member_that_is_barely_clear_stays_so_beside_a_third(gap, is_allowed):
    third = 1 / 3
    matroid = Linear([(0, [third, 0.0, 0.0]), (1, [third, gap * third, 0.0]), (2, [0.0, 0.0, 1.0])])
    assert matroid.additions([0, 1], np.arange(3)).tolist() == [2] * is_allowed
