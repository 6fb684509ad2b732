"""greedicolumn, beside the paper."""

import random

import numpy as np
import pytest

from agentd.errors import InputError
from agentd.maths.cuts import Cut, Oracle
from agentd.maths.masters import MinNormPoint
from tests import oracles
from tests.support import DATA, document, load, needs_data, sim, write_dimacs

HARD = {"kind": "mincut", "nodes": 20, "hard": True}


def cut(topology, workload, variant="repaired", **rest):
    return sim(topology, {"name": "greedicolumn", "variant": variant}, workload, None, **rest)


def random_graph(rng, largest):
    size, top = rng.randint(2, largest), rng.choice([1, 1, 5, 1000])
    inner = [(rng.randint(1, size), rng.randint(1, size)) for _ in range(rng.randint(0, 3 * size))]
    ends = [rng.choice([(1, v), (v, size)]) for v in range(2, size)]
    return size, [(a, b, rng.randint(1, top)) for a, b in inner + ends]


@pytest.mark.long
@pytest.mark.parametrize(("variant", "seeds"), [("repaired", 150), ("printed", 25)])
def test_theorem_iv_2_all_agents_reach_the_smallest_minimum_cut(tmp_path, variant, seeds):
    for seed in range(seeds):
        rng = random.Random(seed)
        size, arcs = random_graph(rng, 14)
        topology = rng.choice(["directed-ring", "directed-ring:3", "star", "path:1", "ring:16"])
        loss = [{"kind": "loss", "probability": rng.choice([0, 0.5])}]
        workload = write_dimacs(tmp_path / "graph.max", size, arcs)
        result = cut(topology, workload, variant, seed=seed, fault=loss).result

        value, side = oracles.minimum_cut(size, arcs)
        assert (result["status"], result["value"], result["bound"]) == ("ok", value, value), seed
        assert all(agent["selection"] == side for agent in result["agents"].values()), seed


@needs_data
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("boost_max_flow.max", 13),
        ("boost_max_flow2.max", 5),
        ("boost_max_flow3.max", 387),
        ("boost_max_flow4.max", 0),
        ("mesh_3x3.dmx", 282),
        ("mesh_10x10.dmx", 982),
    ],
)
def test_published_instances(name, value):
    result = cut("ring:8", {"kind": "mincut", "graph": str(DATA / "mincut" / name)}).result
    assert (result["status"], result["value"]) == ("ok", value)


def test_an_agent_evaluates_only_sets_that_hold_one_of_its_elements(monkeypatch):
    asked, through_oracle, directly = [], Oracle.vertex, Cut.vertex
    monkeypatch.setattr(
        Cut, "vertex", lambda self, order: asked.append(None) or directly(self, order)
    )

    def vertex(self, order):
        result = through_oracle(self, order)
        asked[-1] = (order[0], self.own.tolist())
        return result

    monkeypatch.setattr(Oracle, "vertex", vertex)
    for variant in ("repaired", "printed"):
        assert cut("directed-ring", HARD, variant).result["status"] == "ok"
    assert len(asked) > 40
    assert all(own == [first] for first, own in asked)


def test_an_agent_that_asks_about_another_set_fails_the_run(monkeypatch):
    monkeypatch.setattr(MinNormPoint, "order", lambda self, own: np.argsort(self.x))
    result = cut("directed-ring", HARD).result
    assert result["status"] == "failed"
    assert "none of this agent's elements" in result["reason"]


def test_assumption_iv_1_a_graph_that_is_connected_only_over_time_is_enough():
    halves = [[a, (a + 1) % 4] for a in (0, 2)], [[a, (a + 1) % 4] for a in (1, 3)]
    down = {"kind": "loss", "probability": 1, "one_way": True}
    faults = [down | {"links": halves[t % 2], "at": t, "until": t + 1} for t in range(30)]
    outcome = cut("directed-ring:4", HARD, fault=faults)
    assert max(done["t"] for done in outcome.of("done")) < 30
    assert outcome.result["value"] == cut("path:1", HARD).result["value"]


def test_messages_go_only_along_the_links_direction():
    agents = cut("directed-ring:5", HARD).result["agents"]
    assert [list(agent["sent"]) for agent in agents.values()] == [["1"], ["2"], ["3"], ["4"], ["0"]]


def test_without_a_certificate_the_result_gives_the_gap_and_is_not_ok():
    silence = [{"kind": "loss", "probability": 1}]
    large = HARD | {"nodes": 60}
    result = cut("directed-ring", large, "printed", run={"timeout": 0.3}, fault=silence).result
    assert result["status"] == "timeout"
    assert "the gap is" in result["reason"]
    assert "precision has run out: round the capacities" in result["reason"]
    assert result["bound"] <= cut("path:1", large).result["value"] <= result["value"]
    assert result["details"]["gap"] == pytest.approx(result["value"] - result["bound"])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("unit", [1, 10**12])
def test_large_capacities_give_a_certificate(tmp_path, seed, unit):
    rng = random.Random(seed)
    size, arcs = random_graph(rng, 14)
    arcs = [(a, b, unit * rng.randint(10**12 // unit, 2 * 10**12 // unit)) for a, b, _ in arcs]
    result = cut("ring:4", write_dimacs(tmp_path / "g.max", size, arcs), run={"timeout": 9}).result
    assert result["status"] == "ok"
    assert (result["value"], result["selection"]) == oracles.minimum_cut(size, arcs)


@pytest.mark.parametrize("seed", range(10))
def test_capacities_of_very_different_sizes_never_give_a_false_certificate(tmp_path, seed):
    rng = random.Random(seed)
    size, arcs = random_graph(rng, 14)
    arcs = [(a, b, rng.randint(1, 9) * 10 ** rng.randint(0, 12)) for a, b, _ in arcs]
    result = cut("ring:3", write_dimacs(tmp_path / "g.max", size, arcs), run={"timeout": 5}).result
    value, side = oracles.minimum_cut(size, arcs)
    assert result["bound"] <= value <= result["value"]
    assert result["status"] == "timeout" or result["selection"] == side


def test_section_ii_a_the_teams_with_the_most_profit_are_chosen(tmp_path):
    rng = random.Random(1)
    returns = {team: rng.randint(-90, 90) / 10 for team in "abcdefgh"}
    penalties = {tuple(rng.sample(sorted(returns), 2)): rng.randint(1, 40) / 10 for _ in range(12)}
    (tmp_path / "r.csv").write_text(
        "team,return\n" + "".join(f"{t},{r}\n" for t, r in returns.items())
    )
    rows = "".join(f"{a},{b},{p}\n" for (a, b), p in penalties.items())
    (tmp_path / "p.csv").write_text("team,without,penalty\n" + rows)

    def profit(teams):
        lost = sum(p for (a, b), p in penalties.items() if a in teams and b not in teams)
        return sum(returns[team] for team in teams) - lost

    files = {"returns": str(tmp_path / "r.csv"), "penalties": str(tmp_path / "p.csv")}
    result, best = (
        cut("ring", {"kind": "mincut"} | files).result,
        max(oracles.subsets("abcdefgh", 8), key=profit),
    )
    assert result["selection"] == list(best) != []
    assert result["value"] == pytest.approx(sum(max(r, 0) for r in returns.values()) - profit(best))


def test_minimising_and_maximising_are_not_mixed_up():
    with pytest.raises(InputError, match=r"greedy cannot minimise.* use greedicolumn"):
        load(document("ring", "greedy", HARD, None))
    with pytest.raises(InputError, match="needs a mincut workload"):
        load(document("ring", "greedicolumn", k=None))
