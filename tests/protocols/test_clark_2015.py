"""exchange and online-exchange, beside the paper."""

import math
import random

import numpy as np
import pytest
from scipy import integrate

from agentd.errors import InputError
from agentd.maths.coverage import Coverage, Covers
from agentd.maths.facility import FacilityLocation
from agentd.maths.functions import SetFunction
from agentd.maths.potential import Sampling, worth_of_copies
from agentd.sweep.measure import measure
from agentd.sweep.plan import load_plan
from tests import oracles
from tests.matroids import MATROIDS, draw_matroid
from tests.support import document, load, sim, sites, write_benefits

MATRIX = np.random.default_rng(2).integers(0, 4, (9, 6)).astype(float)
FUNCTIONS = [
    FacilityLocation(MATRIX),
    Coverage(Covers(*np.nonzero(MATRIX > 1), 6), np.arange(1.0, 10)),
]


def equation_2(function, selection):
    def m(a, b):
        return integrate.quad(
            lambda p: math.exp(p) / (math.e - 1) * p**b * (1 - p) ** (a - b), 0, 1
        )[0]

    subsets = list(oracles.subsets(selection, 9))[1:]
    return sum(m(len(selection) - 1, len(one) - 1) * function.measure(one) for one in subsets)


def test_what_further_copies_are_worth():
    published = [1, 1.418023, 1.672093, 1.852326, 1.991281, 2.104080]
    assert worth_of_copies(6).cumsum() == pytest.approx(published, abs=1e-6)
    assert (np.diff(worth_of_copies(200)) < 0).all()
    assert worth_of_copies(200)[-1] > 0


@pytest.mark.parametrize("function", FUNCTIONS)
def test_equation_2_in_closed_form_and_by_sampling(function):
    base, candidates, sampling = [0, 2, 3], np.array([1, 4, 5]), Sampling(1, 20_000)
    g = equation_2(function, base)
    gains = [equation_2(function, [*base, element]) - g for element in candidates]

    assert function.potential(base, sampling) == pytest.approx(g)
    assert function.potential_gains(base, candidates, sampling) == pytest.approx(gains)
    assert SetFunction.potential(function, base, sampling) == pytest.approx(g, rel=0.03)
    sampled = SetFunction.potential_gains(function, base, candidates, sampling)
    assert sampled == pytest.approx(gains, rel=0.03)


@pytest.fixture
def trap(tmp_path):
    """From {a1, a2}, which is s0 and s1, every single swap makes f worse."""

    def ratio(w, **protocol):
        matrix = [[1, 0, 0, 1], [0, 1, 1, 0], [0, 0, w, 0], [0, 0, 0, w]]
        (tmp_path / "parts.csv").write_text("element,part\ns0,1\ns1,2\ns2,1\ns3,2\n")
        outcome = sim(
            "ring:4",
            {"name": "exchange", "start": ["s0", "s1"]} | protocol,
            write_benefits(tmp_path / "benefit.csv", matrix),
            constraint={"kind": "partition", "table": str(tmp_path / "parts.csv"), "limit": 1},
        )
        return outcome.result["value"] / (2 + 2 * w)

    return ratio


@pytest.mark.parametrize("w", [0.99, 0.7])
def test_search_on_g_escapes_where_search_on_f_is_stuck(trap, w):
    assert trap(w) == pytest.approx(1)
    assert trap(w, trials=0) == pytest.approx(1), "the last sweep does not rely on luck"


@pytest.mark.long
def test_the_printed_estimator_stays_stuck(trap):
    assert trap(0.7, variant="printed", samples=100_000, patience=4) == pytest.approx(
        0.588, abs=1e-3
    )


@pytest.mark.long
@pytest.mark.parametrize("kind", MATROIDS)
def test_theorem_3_on_every_matroid(tmp_path, kind):
    for seed in range(15):
        rng = random.Random(seed)
        matrix = [[rng.choice([0, 0, 1, 5]) for _ in range(8)] for _ in range(8)]
        constraint, allows = draw_matroid(rng, kind, sites(range(8)), tmp_path)
        allowed = [one for one in oracles.subsets(range(8), 6) if allows(one)]
        value, workload = oracles.facility_value(matrix), write_benefits(tmp_path / "b.csv", matrix)
        optimum, worst = (
            max(map(value, allowed)),
            min((one for one in allowed if len(one) == len(allowed[-1])), key=value),
        )

        for protocol, share in (
            ({"name": "exchange", "start": sites(worst)}, 1 - 1 / math.e),
            ({"name": "exchange"}, 1 - 1 / math.e),
            ({"name": "greedy"}, 0.5),
        ):
            result = sim("ring:3", protocol, workload, constraint=constraint, seed=seed).result
            chosen = tuple(sorted(int(name[1:]) for name in result["selection"]))
            assert chosen in allowed
            assert len(chosen) == len(allowed[-1])
            assert share * optimum <= value(chosen) == result["value"] <= optimum <= result["bound"]


def test_figure_1b_starts_far_from_greedy_so_that_the_exchanges_do_the_work():
    runs = load_plan("caching-capacity", [], "sim").runs
    wanted = {"series": "exchange, repaired", "workload.capacity": 2, "seed": 1}
    outcome = measure(next(run.job for run in runs if run.labels == wanted))
    (_, first), *_, (_, last) = outcome.curves["iteration"]
    greedy = outcome.numbers["baselines.greedy"]
    assert first < 0.8 * greedy < last
    assert outcome.numbers["value"] > 0.95 * greedy


def test_ticks_that_come_at_once_do_not_break_independence():
    slow = [{"kind": "delay", "ms": 30, "jitter_ms": 25}]
    protocol = {"name": "exchange", "start": sites([1, 2, 3])}
    result = sim("grid:3x3", protocol, run={"rate": 1000}, fault=slow).result
    assert (result["status"], len(set(result["selection"]))) == ("ok", 3)


def test_exchange_samples_g_for_sensing():
    workload = {"kind": "sensing", "sensors": 10}
    protocol = {"name": "exchange", "start": [0, 1, 2], "samples": 30}
    result = sim("ring:3", protocol, workload).result
    assert result["value"] >= 0.99 * result["baselines"]["greedy"]
    assert result["bound"] is None


@pytest.mark.parametrize(
    ("start", "complaint"),
    [(["s1", "s99"], "no element 's99'"), (sites([1, 2, 3, 4]), "does not allow")],
)
def test_a_bad_start_is_refused(start, complaint):
    with pytest.raises(InputError, match=complaint):
        load(document(protocol={"name": "exchange", "start": start}))


@pytest.mark.long
def test_theorem_5_fails_as_printed_and_holds_repaired(tmp_path):
    """One element is worth 1, and nine are worth 0.3."""
    workload = write_benefits(tmp_path / "benefit.csv", [[0.3] * 9 + [1]])

    def settled(variant):
        protocol = {"name": "online-exchange", "gain": "f", "variant": variant}
        runs = (
            sim("ring:2", protocol, workload, 1, seed=n, run={"duration": 25}) for n in range(2)
        )
        return np.mean([outcome.result["settled_value"] for outcome in runs])

    assert settled("printed") < 1 - 1 / math.e < 0.85 < settled("repaired")


@pytest.mark.long
def test_on_femtocaching_online_exchange_closes_half_the_gap():
    def closed(seed):
        result = sim("ring", "online-exchange", {"kind": "caching"}, None, seed=seed).result
        floor, optimum = result["baselines"]["random"], result["baselines"]["hindsight"]
        return (result["settled_value"] - floor) / (optimum - floor)

    assert np.mean([closed(seed) for seed in range(3)]) > 0.5


@pytest.mark.parametrize("capacity", [3, 30])
def test_the_guarantee_holds_at_any_rank(tmp_path, capacity):
    """Greedy gets half, and each swap that mends that is a small part of the whole."""
    files = [f"{letter}{n}" for letter in "qp" for n in range(capacity)]
    tables = {
        "reach": "user,cache\nboth,c1\nboth,c2\none,c1",
        "catalogue": "\n".join(["file", *files]),
        "requests": "user,file,count\n"
        + "\n".join(f"both,{x},100" if x[0] == "p" else f"one,{x},99" for x in files),
    }
    workload = {"kind": "caching", "capacity": capacity}
    for key, text in tables.items():
        (tmp_path / key).write_text(text + "\n")
        workload[key] = str(tmp_path / key)
    assert sim("path:2", "greedy", workload, None).result["value"] < 0.51
    protocol = {"name": "exchange", "epsilon": 0.03, "patience": 1}
    assert sim("path:2", protocol, workload, None).result["value"] >= 1 - 1 / math.e - 0.03
