"""cdcg and sga, beside the paper."""

import itertools
import math
import random

import numpy as np
import pytest

from agentd.errors import InputError
from agentd.maths.multilinear import CoverageGradient, SampledGradient
from agentd.workloads.coverage.motion import GridMotion
from tests import oracles
from tests.matroids import draw_matroid
from tests.support import document, load, sim, sites, write_benefits


def robots(topology, protocol, seed=1, fault=(), **workload):
    return sim(
        topology, protocol, {"kind": "coverage"} | workload, None, seed=seed, fault=list(fault)
    )


def starts(outcome):
    return [outcome.of("position", name)[0]["position"] for name in outcome.result["agents"]]


@pytest.mark.parametrize("seed", range(4))
def test_on_the_two_agent_instance_sga_gets_half_and_cdcg_gets_all(tmp_path, seed):
    workload = write_benefits(tmp_path / "benefit.csv", [[1.01, 0, 1.01], [0, 1, 0]])
    (tmp_path / "parts.csv").write_text("element,part\ns0,first\ns1,first\ns2,second\n")
    constraint = {"kind": "partition", "table": str(tmp_path / "parts.csv"), "limit": 1}
    sga, cdcg = (
        sim("path:2", name, workload, constraint=constraint, seed=seed).result
        for name in ("sga", "cdcg")
    )
    assert (sga["value"], cdcg["value"]) == (1.01, 2.01)
    assert min(sga["bound"], cdcg["bound"]) >= 2.01


def test_the_block_gradient_is_an_expected_gain_in_closed_form_and_by_sampling():
    motion = GridMotion({}, 1, 0, None, np.ones((4, 5), bool), robots=3, radius=1)
    function = motion.function({0: (1, 1), 1: (2, 2), 2: (3, 1)})
    blocks, rng = np.arange(15) // 5, np.random.default_rng(0)
    y = np.concatenate([rng.dirichlet(np.ones(5)), [0, 1, 0, 0, 0], rng.dirichlet(np.ones(5))])
    expected = [
        sum(
            y[a] * y[b] * (function.measure([a, b, e]) - function.measure([a, b]))
            for a, b in itertools.product(range(5, 10), range(10, 15))
        )
        for e in range(5)
    ]
    assert CoverageGradient(function, blocks, 1, rng)(y, np.arange(5)) == pytest.approx(expected)
    sampled = SampledGradient(function, blocks, 5000, rng)(y, np.arange(5))
    assert sampled * function.scale.to_float(1) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_theorem_3_holds_for_a_function_with_no_closed_form(tmp_path, seed):
    rng = random.Random(seed)
    matrix = [[rng.randint(0, 9) for _ in range(7)] for _ in range(6)]
    while (drawn := draw_matroid(rng, "partition", sites(range(7)), tmp_path))[0]["limit"] != 1:
        pass
    (constraint, allows), value = drawn, oracles.facility_value(matrix)
    optimum = max(value(one) for one in oracles.subsets(range(7), 3) if allows(one))
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    for protocol, share in (({"name": "cdcg", "T": 20}, 1 - 1 / math.e), ("sga", 0.5)):
        result = sim("ring:3", protocol, workload, constraint=constraint).result
        assert allows([int(name[1:]) for name in result["selection"]])
        assert share * optimum <= result["value"] <= optimum <= result["bound"]


@pytest.mark.long
def test_one_step_is_near_the_optimum_and_the_repairs_matter():
    def ratios(protocol):
        for seed in range(8):
            outcome = robots("ring:12", protocol, seed)
            optimum = oracles.best_step(starts(outcome))
            assert outcome.result["bound"] >= optimum
            yield outcome.result["value"] / optimum

    printed = np.mean([*ratios({"name": "cdcg", "variant": "printed"})])
    assert np.mean([*ratios("cdcg")]) >= 0.985 > 0.95 > printed


def test_no_robot_can_do_better_alone_after_the_polish():
    outcome = robots("ring:12", {"name": "cdcg", "T": 1, "polish": True})
    ends = [agent["position"] for agent in outcome.result["agents"].values()]
    for robot, (x, y) in enumerate(starts(outcome)):
        for a, b in [(x, y), (x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]:
            other = [*ends[:robot], (min(max(a, 0), 9), min(max(b, 0), 9)), *ends[robot + 1 :]]
            assert oracles.cells_seen(other, 10, 10) <= outcome.result["value"]


@pytest.mark.long
def test_robots_that_start_together_part_and_cdcg_ends_ahead_of_sga():
    cdcg, sga = (robots("ring:12", one, steps=15, start="centre").result for one in ("cdcg", "sga"))
    assert cdcg["value"] >= 90 > sga["value"] > 60


def test_the_others_go_on_when_a_robot_dies_and_it_resumes_where_it_was():
    fault = {"kind": "kill", "agents": [1], "at": 2.5, "until": 8}
    outcome = robots("ring:4", "sga", steps=12, step_seconds=1, fault=[fault])
    before, after = (
        [one for one in outcome.of("position", "1") if (one["t"] > 5) == late]
        for late in (False, True)
    )
    assert (after[0]["step"], after[0]["position"]) == (3, before[-1]["position"])
    assert after[1]["step"] > 5
    ends = [agent["position"] for agent in outcome.result["agents"].values()]
    assert outcome.result["value"] == oracles.cells_seen(ends, 10, 10)


def test_a_workload_that_keeps_its_data_apart_is_refused(tmp_path):
    (tmp_path / "files.csv").write_text("a\nb\n")
    (tmp_path / "reach.csv").write_text("user,cache\nu,c\n")
    paths = {"requests": "{agent}.csv", "catalogue": "files.csv", "reach": "reach.csv"}
    workload = {"kind": "caching", "capacity": 1} | {k: str(tmp_path / v) for k, v in paths.items()}
    with pytest.raises(InputError, match="needs the whole function"):
        load(document("ring", "cdcg", workload, None))


@pytest.mark.parametrize("protocol", ["sga", {"name": "cdcg", "T": 3}])
@pytest.mark.parametrize("kind", ["kill", "partition"])
def test_ties_fall_after_a_fault_that_healed_as_they_do_without_it(tmp_path, protocol, kind):
    workload = write_benefits(tmp_path / "benefit.csv", [[1] * 12])
    (tmp_path / "t.csv").write_text(
        "element,part\n" + "".join(f"s{n},{n % 3}\n" for n in range(12))
    )
    constraint = {"kind": "partition", "table": str(tmp_path / "t.csv")}
    calm, healed = (
        sim("ring:3", protocol, workload, constraint=constraint, fault=faults).result
        for faults in ([], [{"kind": kind, "agents": [2], "at": 1, "until": 5}])
    )
    assert healed["selection"] == calm["selection"] != sites(range(3))
