"""`required` and `excluded`, under every protocol."""

import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from agentd.agent.config import AgentConfig
from agentd.agent.state import Checkpointer
from agentd.config.loading import build_launch
from agentd.errors import InputError
from agentd.launcher.simulator import MemoryStore
from agentd.maths.restrictions import Restrictions
from tests import oracles
from tests.matroids import MATROIDS, draw_matroid, restricted
from tests.support import document, load, sim, sites, write_benefits, write_demand

OFFLINE = [
    *(("greedy", kind) for kind in ("none", *MATROIDS)),
    *(("exchange", kind) for kind in MATROIDS),
    ("consensus-greedy", "cardinality"),
]
ONLINE = [
    *(("trial", kind) for kind in ("none", "cardinality", "partition")),
    *(("duo", "none"), ("dco", "cardinality"), ("dog", "cardinality")),
    ("online-exchange", "partition"),
]
CACHING = {"kind": "caching", "caches": 3, "capacity": 2, "files": 6}
PINS = {"required": ["c1/f6", "c2/f6"], "excluded": ["c1/f1", "c3/f2"]}


@pytest.mark.parametrize(("name", "kind"), OFFLINE + ONLINE)
def test_they_are_kept_and_the_value_the_bound_and_the_baselines_count_them(tmp_path, name, kind):
    for seed in range(5):
        rng, names = random.Random(f"{seed}{name}{kind}"), sites(range(8))
        matrix = [[rng.randint(0, 9) for _ in names] for _ in range(10)]
        constraint, allows = restricted(rng, *draw_matroid(rng, kind, names, tmp_path), names)
        workload, value = write_benefits(tmp_path / "b.csv", matrix), oracles.facility_value(matrix)
        run = {"duration": 1.5} if (name, kind) in ONLINE else {}
        protocol = {"name": name} | ({"patience": 3} if name == "exchange" else {})
        outcome = sim("ring:3", protocol, workload, constraint=constraint, run=run)

        result, chosen = outcome.result, [int(x[1:]) for x in outcome.result["selection"]]
        values = [value(one) for one in oracles.subsets(range(8), 8) if allows(one)]
        assert (result["status"], result["warnings"]) == ("ok", [])
        assert (allows(chosen), result["value"]) == (True, value(chosen))
        assert all(min(values) <= one <= max(values) for one in result["baselines"].values())
        if run:
            for t in np.arange(0.2, 1.5, 0.01):
                assert set(outcome.held_at(t)) >= set(constraint["required"])
            assert all(one["value"] >= min(values) for one in outcome.of("reading"))
        else:
            assert result["bound"] >= max(values) >= result["value"] >= max(values) / 2
            assert all(one["value"] <= max(values) for one in outcome.of("progress"))
            assert all(one["value"] >= min(values) for one in outcome.of("progress"))


def test_greedy_goes_on_from_the_required_and_its_bound_is_of_that_problem(tmp_path):
    workload = write_benefits(tmp_path / "b.csv", [[9, 1, 0, 0], [0, 0, 7, 0], [0, 0, 0, 5]])
    constraint = {"kind": "cardinality", "k": 2, "required": ["s1"], "excluded": ["s0"]}
    result = sim("ring:3", workload=workload, constraint=constraint).result
    assert (result["selection"], result["value"], result["bound"]) == (["s1", "s2"], 8, 8)
    assert result["baselines"]["greedy"] == 8


@pytest.mark.parametrize("name", ["greedy", "exchange", "trial", "online-exchange", "local"])
def test_caches_keep_pinned_files_and_never_fetch_barred_ones(name):
    run = {} if name in ("greedy", "exchange") else {"duration": 5}
    outcome = sim("ring:3", name, CACHING, constraint=PINS, run=run)
    result, ever = outcome.result, {x for one in outcome.of("hold") for x in one["elements"]}
    assert (result["status"], len(result["selection"])) == ("ok", 6)
    assert set(outcome.held_at_end()) >= set(PINS["required"])
    assert not ever & set(PINS["excluded"])
    assert name == "online-exchange" or result["value"] >= 0.9 * result["baselines"]["greedy"]
    assert (result["bound"] or 1) >= result["value"]


@pytest.mark.parametrize("has_sizes", [False, True])
def test_with_an_open_catalogue_a_required_file_is_held_once_its_size_is_known(tmp_path, has_sizes):
    (tmp_path / "0.csv").write_text("file,count,size\nhot,90,1\nwarm,9,1\nmild,5,1\nrare,1,1\n")
    workload = {"kind": "caching", "requests": str(tmp_path / "{agent}.csv"), "follow": True}
    workload |= {"capacity": 3} | ({"size_column": "size"} if has_sizes else {})
    constraint = {"required": ["0/rare", "0/unseen"], "excluded": ["0/hot"]}
    result = sim("ring:1", "local", workload, constraint=constraint, run={"duration": 2}).result
    last = "0/mild" if has_sizes else "0/unseen"
    assert (result["status"], sorted(result["selection"])) == (
        "ok",
        sorted(["0/rare", "0/warm", last]),
    )
    assert bool(result["warnings"]) == has_sizes


def test_local_caches_do_not_trade_for_ever_for_a_file_that_is_pinned(tmp_path):
    """Each would rather have the other's file."""
    workload = write_demand(tmp_path, [[0], [1], [0, 1]], [[1, 9], [9, 1], [99, 99]])
    constraint, run = {"required": ["c0/f0"]}, {"duration": 20}
    outcome = sim("overlap", "local", workload | {"capacity": 1}, constraint=constraint, run=run)
    assert outcome.held_at_end() == ["c0/f0", "c1/f1"]
    assert not [one for one in outcome.of("hold") if one["t"] > 5]


@pytest.mark.parametrize("name", ["cdcg", "sga"])
def test_a_part_with_a_required_element_has_no_choice_left(tmp_path, name):
    (tmp_path / "parts.csv").write_text("element,part\ns0,a\ns1,a\ns2,b\ns3,b\ns4,b\n")
    workload = write_benefits(tmp_path / "b.csv", [[9, 5, 0, 6, 0], [0, 0, 9, 0, 2]])
    constraint = {"kind": "partition", "table": str(tmp_path / "parts.csv")}
    constraint |= {"required": ["s1"], "excluded": ["s2"]}
    result = sim("ring:3", name, workload, constraint=constraint).result
    assert (result["selection"], result["value"]) == (["s1", "s4"], 7)


def test_a_view_with_few_slots_gives_them_to_the_required_first():
    constraint = {"kind": "cardinality", "k": 3, "required": ["s19", "s20"]}
    split = [{"kind": "partition", "agents": [3, 4], "at": 1, "until": 15}]
    outcome = sim("ring:5", "trial", constraint=constraint, fault=split, run={"duration": 20})
    assert (outcome.result["status"], outcome.result["violations"]) == ("ok", [])
    assert all("s19" in outcome.held_at(t / 10) for t in range(5, 200))
    assert "s20" not in outcome.held_at(14)
    assert "s20" in outcome.held_at_end()


def test_a_side_that_must_let_go_keeps_the_required_throughout(tmp_path):
    """Agent 0 has s0 and s5, and its side gets one slot."""
    workload = write_benefits(tmp_path / "b.csv", np.diag([9, 9, 0, 0, 0, 1]).tolist())
    constraint, run = {"kind": "cardinality", "k": 3, "required": ["s5"]}, {"duration": 15}
    split = [{"kind": "partition", "agents": [0, 4], "at": 3, "until": 12}]
    outcome = sim("ring:5", "trial", workload, constraint=constraint, fault=split, run=run)
    assert "s0" not in outcome.held_at(11)
    assert all("s5" in one["elements"] for one in outcome.of("hold", "0")[1:])


def test_what_was_held_before_it_was_excluded_is_not_taken_up_at_a_restart():
    def recalled(constraint):
        config = AgentConfig.of(
            load(document("ring:3", "greedy", CACHING, constraint=constraint)), 0
        )
        return Checkpointer(store, config, SimpleNamespace(now=lambda: 0))

    store = MemoryStore()
    (first := recalled({})).state.holding = ["c1/f1", "c1/f2"]
    first.save()
    assert recalled({"excluded": ["c1/f1"]}).state.holding == ["c1/f2"]


def test_a_required_element_whose_agent_is_dead_is_named():
    constraint = {"kind": "cardinality", "k": 2, "required": ["s1"]}
    result = sim(constraint=constraint, fault=[{"kind": "kill", "agents": [0], "at": 0}]).result
    assert (result["status"], len(result["selection"])) == ("partial", 2)
    assert result["warnings"] == ["the selection lacks s1, which the constraint requires"]


@pytest.mark.parametrize("key", ["required", "excluded"])
@pytest.mark.parametrize("name", ["greedy", "trial"])
def test_agents_that_ignore_them_break_an_invariant(tmp_path, monkeypatch, key, name):
    workload = write_benefits(tmp_path / "b.csv", [[9, 0, 0]])
    constraint = {"kind": "cardinality", "k": 1, key: ["s0" if key == "excluded" else "s1"]}
    honest = AgentConfig.of

    def of(launch, me):
        config = honest(launch, me)
        object.__setattr__(config, "restrictions", Restrictions())
        return config

    monkeypatch.setattr(AgentConfig, "of", of)
    run = {"duration": 3} if name == "trial" else {}
    result = sim("ring:3", name, workload, constraint=constraint, run=run).result
    assert (result["status"], result["violations"][0][:12]) == ("failed", "restrictions")


@pytest.mark.parametrize(
    ("protocol", "workload", "constraint", "message"),
    [
        (
            "greedy",
            None,
            {"required": ["s21"]},
            "required: there is no element 's21'. Did you mean",
        ),
        ("greedy", None, {"excluded": [7]}, "excluded: there is no element '7'"),
        ("greedy", None, {"required": ["s1"], "excluded": ["s1"]}, "requires and excludes s1"),
        ("greedy", None, {"kind": "cardinality", "k": 1, "required": ["s1", "s2"]}, "s2 together"),
        ("local", CACHING, {"required": ["c1/f1", "c1/f2", "c1/f3"]}, "c1/f3 together"),
        (
            "average",
            None,
            {"required": ["s1"]},
            "cannot honour required or excluded elements."
            " Change that, or use greedy, exchange, trial, duo.",
        ),
        ("greedicolumn", {"kind": "mincut"}, {"excluded": [2]}, "greedicolumn cannot honour"),
        ("sga", {"kind": "coverage"}, {"excluded": ["0/north"]}, "robots choose anew"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_a_daemon_too(
    protocol, workload, constraint, message
):
    with pytest.raises(InputError) as caught:
        build_launch(document("ring:3", protocol, workload, constraint=constraint), Path("x.toml"))
    assert message in str(caught.value)


def test_a_start_for_exchange_may_not_have_what_is_excluded():
    protocol = {"name": "exchange", "start": ["s2"]}
    with pytest.raises(InputError, match="the constraint excludes s2"):
        load(document("ring:3", protocol, constraint={"excluded": ["s2"]}))
