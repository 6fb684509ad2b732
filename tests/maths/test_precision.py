"""Answers at every scale of the numbers, and the warning where precision runs out."""

import random

import numpy as np
import pytest

import agentd
from tests import oracles
from tests.matroids import draw_matroid
from tests.support import sim, sites, write_benefits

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
