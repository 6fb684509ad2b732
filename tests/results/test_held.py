"""`held_value` and `held_share`, against f written out here and sampled at many instants."""

import itertools
import random

import numpy as np
import pytest

from agentd.events import FaultEvent, HoldEvent
from agentd.results import held
from agentd.results.collected import conclude_testbed
from agentd.results.holdings import spans
from agentd.results.series import SLICES, condensed
from agentd.workloads.coverage.hooks import Robots
from agentd.workloads.timeline import Changing
from tests.support import document, load, sim, simulate_launch, typed, write_benefits, write_dimacs

BENEFITS = np.random.default_rng(1).integers(0, 20, (12, 8))
CACHING = {"kind": "caching", "caches": 3, "users": 6, "files": 8, "capacity": 2}


def sampled(run, function, samples=1500):
    """The mean of function(t, what is held), which is found afresh for each instant."""
    told = [e for e in run.events if e["event"] == "hold" or e.get("kind") == "kill"]

    def held_at(t):
        last = {}
        for event in itertools.takewhile(lambda event: event["t"] <= t, told):
            if event["event"] == "hold":
                last[event["agent"]] = event["elements"], event["expires"]
            elif event["event"] == "fault" and last[event["agent"]][1] is None:
                last[event["agent"]] = [], None
        return [e for some, until in last.values() if until is None or t < until for e in some]

    instants = (np.arange(samples) + 0.5) / samples * run.result["seconds"]
    return np.mean([function(t, held_at(t)) for t in instants])


def hold(t, agent, elements, expires=None):
    return HoldEvent(elements, expires, t=t, agent=agent)


def kill(t, agent):
    return FaultEvent("kill", t=t, agent=agent)


def test_a_lease_outlives_its_holder_and_a_holding_without_one_does_not():
    events = [
        hold(-1, "a", ["x"], 2),
        hold(1, "a", ["x"], 4),
        hold(1, "b", ["y"]),
        kill(2, "a"),
        kill(3, "b"),
        hold(5, "a", ["x"], 4.5),
        hold(6, "a", ["z"], 7),
        hold(9, "b", ["y"]),
    ]
    assert list(spans(events, 8)) == [
        (0, 1, {"a": ["x"]}),
        (1, 3, {"a": ["x"], "b": ["y"]}),
        (3, 4, {"a": ["x"]}),
        (4, 6, {}),
        (6, 7, {"a": ["z"]}),
        (7, 8, {}),
    ]


@pytest.mark.parametrize("protocol", ["greedy", "trial"])
def test_outages_and_the_shares_of_the_dead_count(tmp_path, protocol):
    faults = [
        {"kind": "kill", "agents": [1], "at": 5},
        {"kind": "pause", "agents": [0, 2, 3], "at": 8, "until": 20},
    ]
    workload = write_benefits(tmp_path / "b.csv", BENEFITS.tolist())
    timing = {"duration": 30, "rate": 2} if protocol == "trial" else {}
    run = sim("complete:4", protocol, workload, fault=faults, run=timing)

    def f(_, names):
        return BENEFITS[:, [int(name[1:]) for name in names]].max(axis=1, initial=0).sum()

    assert run.result["held_value"] == pytest.approx(sampled(run, f), rel=0.005)
    share = sampled(run, lambda _, names: len(names) / 3)
    assert run.result["held_share"] == pytest.approx(share, rel=0.005)
    assert 0.1 < share < 0.9


def test_an_objective_that_changes_is_taken_as_it_was_at_each_moment():
    faults = [{"kind": "kill", "agents": [1], "at": 3, "until": 5}]
    workload = CACHING | {"shift": 1.7}
    launch = load(document("ring:3", "trial", workload, None, fault=faults, run={"duration": 8}))
    run, timeline = (
        simulate_launch(launch),
        launch.instance.capabilities[Changing].timeline(launch.placement, range(3)),
    )

    def f(t, names):
        now = timeline.at(t)
        return now.scale.to_float(now.value(list(map(launch.instance.elements.index, names))))

    assert run.result["held_value"] == pytest.approx(sampled(run, f), rel=0.005)
    share = sampled(run, lambda _, names: len(names) / 6)
    assert run.result["held_share"] == pytest.approx(share, rel=0.005)


def test_robots_are_worth_what_they_see_from_where_they_are():
    workload = {"kind": "coverage", "steps": 6, "step_seconds": 1, "radius": 1}
    faults = [{"kind": "kill", "agents": [2], "at": 2.5}]
    launch = load(document("complete:3", "sga", workload, None, fault=faults))
    run, free = (
        simulate_launch(launch),
        np.argwhere(launch.instance.capabilities[Robots].motion.free.T),
    )
    owners = dict(zip(launch.instance.elements, launch.instance.owners, strict=True))

    def f(t, moves):
        where = {e["agent"]: e["position"] for e in run.of("position") if e["t"] <= t}
        near = (np.abs(free - where[owners[move]]).max(axis=1) <= 1 for move in moves)
        return np.count_nonzero(sum(near))

    assert run.result["held_value"] == pytest.approx(sampled(run, f), rel=0.005)


def test_a_cut_is_worth_its_capacity(tmp_path):
    arcs = [(1, 2, 9), (1, 3, 8), (2, 3, 1), (3, 2, 4), (2, 4, 2), (3, 4, 3)]
    launch = load(document("ring:2", "greedicolumn", write_dimacs(tmp_path / "g", 4, arcs), None))
    events = [hold(1, "0", ["2"]), hold(2, "1", ["3"])]
    assert held.held_value(launch, events, 4)["held_series"]["mean"] == [17, 11, 5]
    assert held.held_value(launch, events, 4)["held_value"] == (17 + 11 + 5 + 5) / 4
    assert held.held_share(launch, events, 4) is None


def test_with_no_objective_or_with_live_input_there_is_no_value(tmp_path):
    average = {"topology": "ring:2", "protocol": {"name": "average", "rounds": 2}}
    result = simulate_launch(load(average)).result
    assert (result["held_value"], result["held_share"]) == (None, None)

    tables = {"catalogue": "file\nf\n", "reach": "user,cache\nu,0\n", "0": "user,file\nu,f\n"}
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    paths = {key: str(tmp_path / f"{key}.csv") for key in ("catalogue", "reach")}
    live = {"kind": "caching", "requests": f"{tmp_path}/{{agent}}.csv", "follow": True}
    result = sim("ring:1", "trial", live | paths, None, run={"duration": 2}).result
    assert result["held_value"] is None
    assert result["held_share"] > 0


def test_f_is_worked_out_once_for_each_set(monkeypatch):
    launch, asked = load(document("ring:2", k=1)), []
    kind = type(launch.share([0]))
    value = kind.value
    monkeypatch.setattr(kind, "value", lambda f, some: asked.append(some) or value(f, some))
    events = [hold(t, "0", [f"s{1 + t // 2 % 2}"], t + 2) for t in range(2000)]
    assert len(held.held_value(launch, events, 2000)["held_series"]["t"]) == SLICES
    assert len(asked) == 2


def test_a_condensed_series_keeps_the_mean_and_the_shortest_outage():
    rng = random.Random(1)
    steps = [(t, 0 if t == 5000 else rng.uniform(1, 2)) for t in range(10_000)]
    series = condensed(steps, 10_000)
    assert np.mean(series["mean"]) == pytest.approx(np.mean([value for _, value in steps]))
    assert min(series["least"]) == 0 < 1 < min(series["mean"])


@pytest.fixture(scope="module")
def caches():
    """A launch, its true run, and what a testbed would have of that: no word of the kill."""
    faults = [{"kind": "kill", "agents": [1], "at": 2, "until": 4}]
    launch = load(document("ring:3", "trial", CACHING, None, fault=faults, run={"duration": 6}))
    run = simulate_launch(launch)
    return launch, run, [event for event in run.events if "clock" in event]


def test_collect_gives_the_same_figures_though_it_sees_no_kill(caches):
    launch, run, events = caches
    result, _ = conclude_testbed(launch, typed(events), dict.fromkeys("012", 1))
    for key in ("held_value", "held_share"):
        assert result[key] == pytest.approx(run.result[key], rel=0.01)


@pytest.mark.parametrize(
    "is_lost",
    [
        lambda e: e["agent"] == "2",
        lambda e: e["agent"] == "2" and e["t"] < 3,
        lambda e: e["agent"] == "2" and e["t"] < 3 and e["event"] not in ("start", "begin"),
        lambda e: e["agent"] == "1" and e["t"] < 3,
    ],
    ids=["an agent", "a beginning", "all but what still stands", "a whole process"],
)
def test_collect_gives_no_figure_from_part_of_the_events(caches, is_lost):
    launch, _, events = caches
    kept = list(itertools.filterfalse(is_lost, events))
    result, _ = conclude_testbed(launch, typed(kept), dict.fromkeys("012", 1))
    assert (result["held_value"], result["held_share"]) == (None, None)
