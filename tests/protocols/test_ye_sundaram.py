"""consensus-greedy, beside the paper."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.maths.mixing import Mixing, metropolis, spectrum
from tests import oracles
from tests.support import DATA, matrices, needs_data, sim, topologies, write_benefits

GRAPHS = [nx.path_graph(2), nx.cycle_graph(9), nx.star_graph(6), nx.lollipop_graph(4, 5)]


def weight_matrix(graph):
    matrix = np.zeros((len(graph),) * 2)
    for vertex in graph:
        for other, weight in metropolis(nx.to_dict_of_lists(graph), vertex).items():
            matrix[vertex, other] = weight
    return matrix + np.diag(1 - matrix.sum(axis=1))


@pytest.mark.parametrize("graph", GRAPHS)
def test_assumption_the_weights_are_symmetric_stochastic_and_contract(graph):
    matrix = weight_matrix(graph)
    assert (matrix >= 0).all()
    assert np.array_equal(matrix, matrix.T)
    radius = np.linalg.norm(matrix - 1 / len(graph), 2)
    assert Mixing(*spectrum(nx.to_dict_of_lists(graph)), False).radius == pytest.approx(radius)
    assert radius < 1


@pytest.mark.parametrize("chebyshev", [False, True])
@pytest.mark.parametrize("graph", GRAPHS)
def test_equation_8_bounds_the_error_after_each_round(graph, chebyshev):
    mixing, matrix = Mixing(*spectrum(nx.to_dict_of_lists(graph)), chebyshev), weight_matrix(graph)
    x = before = first = np.random.default_rng(0).random((len(graph), 20))
    for rounds, omega in enumerate(itertools.islice(mixing.momenta(), 40), start=1):
        x, before = omega * (x + mixing.stretch * (matrix @ x - x)) + (1 - omega) * before, x
        error = np.abs(x - first.mean(axis=0)).max()
        assert error <= math.sqrt(len(graph)) * mixing.contraction(rounds) + 1e-12


def test_chebyshev_needs_far_fewer_rounds_on_a_ring():
    ring = spectrum(nx.to_dict_of_lists(nx.cycle_graph(46)))
    assert Mixing(*ring, False).rounds_for(1e-5) > 15 * Mixing(*ring, True).rounds_for(1e-5)


@pytest.mark.long
@settings(max_examples=100)
@given(
    matrices,
    topologies,
    st.integers(0, 5),
    st.sampled_from([{}, {"T": 1}, {"T": 4}]),
    st.sampled_from(["repaired", "printed"]),
)
def test_theorem_1_all_agree_on_a_set_within_the_additive_loss(
    tmp_path, matrix, topology, k, steps, variant
):
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    protocol = {"name": "consensus-greedy", "variant": variant} | steps
    result = sim(topology, protocol, workload, k).result

    optimum = oracles.brute_force(oracles.facility_value(matrix), range(len(matrix[0])), k)
    loss = result["details"]["additive_loss"]
    assert all(agent["selection"] == result["selection"] for agent in result["agents"].values())
    assert len(set(result["selection"])) == min(k, len(matrix[0]))
    assert (1 - 1 / math.e) * optimum - loss <= result["value"] <= optimum <= result["bound"]
    assert steps or loss <= 0.01 * optimum + 1e-6


def test_too_few_rounds_get_a_warning():
    result = sim("ring:12", {"name": "consensus-greedy", "T": 2}).result
    assert result["selection"] == ["s1", "s2", "s3"]
    assert "the guarantee is empty" in result["warnings"][0]


def test_section_5_the_sampled_ratio_tells_sensing_from_a_submodular_function():
    def ratio(workload):
        result = sim("ring:4", "consensus-greedy", workload, 4).result
        return result["estimates"]["submodularity_ratio"]

    assert ratio({"kind": "facility"}) == 1
    assert 0 < ratio({"kind": "sensing", "sensors": 30}) < 1


@needs_data
@pytest.mark.parametrize("topology", ["path:2", "star:10", "ring:10", "grid:4x4"])
@pytest.mark.parametrize(
    ("name", "k", "greedy", "optimum"),
    [("pmed1", 5, 34_109, 34_181), ("pmed2", 10, 35_882, 35_907), ("scp42", 10, 84, 86)],
)
def test_the_defaults_are_within_a_hundredth_of_greedy(topology, name, k, greedy, optimum):
    workload = {"kind": "facility", "benefit": str(DATA / "facility" / f"{name}.csv")}
    result = sim(topology, "consensus-greedy", workload, k).result
    assert result["status"] == "ok"
    assert result["value"] >= 0.99 * greedy
    assert result["bound"] >= optimum
