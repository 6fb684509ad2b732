"""`local` with known demand and with robots, and local protocols of users' own."""

import itertools
import math
import random
import statistics

import networkx as nx
import pytest

import agentd
from agentd.agent import contacts
from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.results.conclusion import violations
from agentd.results.summary import summary
from agentd.workloads.caching import known
from tests import oracles
from tests.processes import run
from tests.support import document, load, sim, simulate_launch, typed, write_demand

SIXTEEN = {"kind": "caching", "caches": 16, "users": 200, "files": 60, "capacity": 5}
LOSS = [{"kind": "loss", "probability": 0.3}]


def caches(topology="overlap", workload=SIXTEEN, protocol="local", duration=10, **more):
    more["run"] = {"duration": duration} | more.get("run", {})
    return load(document(topology, protocol, workload, None, **more))


def drawn(seed, folder):
    rng = random.Random(seed)
    reach = [rng.sample(range(5), rng.randint(0, 3)) for _ in range(12)] + [[n] for n in range(5)]
    demand = [[rng.randint(0, 20) + 1 for _ in range(6)] for _ in reach]
    return reach, demand, write_demand(folder, reach, demand)


def worth_at(launch, outcome, t):
    held = list(map(launch.locality.number, outcome.held_at(t)))
    return launch.whole.scale.to_float(launch.whole.value(held))


@pytest.fixture(scope="module")
def ceiling():
    launch = caches()
    return oracles.caching_lp(launch.whole, launch.matroid)


@pytest.mark.long
@pytest.mark.parametrize(("topology", "fault"), [("overlap", []), ("overlap", LOSS), ("ring", [])])
def test_it_comes_close_to_the_linear_programme_and_proves_nearly_that(ceiling, topology, fault):
    result = simulate_launch(caches(topology, fault=fault)).result
    assert (result["status"], result["unheard"], result["warnings"]) == ("ok", {}, [])
    assert 0.98 * ceiling <= result["value"] <= ceiling <= result["bound"]
    assert result["value"] >= result["baselines"]["greedy"]
    assert result["value"] >= (0.95 if fault else 0.97) * result["bound"]


@pytest.mark.parametrize("seed", range(6))
def test_the_value_is_of_what_is_held_and_the_bound_is_above_the_optimum(tmp_path, seed):
    reach, demand, workload = drawn(seed, tmp_path)
    topology = ["overlap", "path:2", "ring:7"][seed % 3]
    outcome = simulate_launch(caches(topology, workload | {"capacity": 2}, duration=6))
    result, optimum = outcome.result, oracles.best_caching(reach, demand, 2)
    assert sorted(result["selection"]) == outcome.held_at_end()
    assert result["value"] == pytest.approx(oracles.served(reach, demand, result["selection"]))
    assert 0.95 * optimum <= result["value"] <= optimum + 1e-12 < result["bound"] < 1.1 * optimum
    last = {event["agent"]: event for event in outcome.of("decide")}.values()
    told = sum(one["share"] for one in last) / sum(one["mass"] for one in last)
    assert told == pytest.approx(result["value"])


@pytest.mark.parametrize("protocol", ["greedy", "exchange"])
def test_prices_tighten_the_bound_of_offline_protocols(ceiling, protocol):
    protocol = {"name": protocol} | ({"trials": 0} if protocol == "exchange" else {})
    bound = sim("path:2", protocol, SIXTEEN, None).result["bound"]
    assert ceiling <= bound <= 1.02 * ceiling


@pytest.mark.parametrize("seed", range(3))
def test_with_sizes_the_capacity_is_in_their_unit(tmp_path, seed):
    reach, demand, workload = drawn(seed, tmp_path)
    sizes, path = [3, 1, 4, 9, 2, 2], tmp_path / "requests.csv"
    header, *rows = path.read_text().split()
    rows = [f"{row},{sizes[int(row.split(',')[1][1:])]}" for row in rows]
    # No cache can hold a file of no known size.
    path.write_text("\n".join([f"{header},bytes", *rows]).replace(",9\n", ",\n"))
    launch = caches(workload=workload | {"capacity": 6, "size_column": "bytes"}, duration=6)
    outcome, optimum = simulate_launch(launch), oracles.best_caching(reach, demand, 6, sizes)
    for hold in outcome.of("hold"):
        assert sum(sizes[int(name[-1])] for name in hold["elements"]) == sum(hold["sizes"]) <= 6
    assert 0.9 * optimum <= outcome.result["value"] <= optimum + 1e-12 < outcome.result["bound"]
    assert 0.75 < outcome.result["held_share"] <= 1
    lie = {"t": 1, "agent": "c0", "event": "hold", "elements": ["c0/f0", "c0/f2"], "sizes": [1, 1]}
    assert violations(launch, typed([lie | {"expires": None}])) == [
        "constraint: at 1.000 s, c0 holds 7 of a capacity of 6"
    ]


def test_files_that_a_home_does_not_tell_of_still_count_in_the_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(known, "MOST_FILES", 1)
    reach, demand = [[0, 1, 2]], [[5, 5, 5, 1]]
    workload = write_demand(tmp_path, reach, demand) | {"capacity": 1}
    result = simulate_launch(caches(workload=workload, duration=3)).result
    assert result["value"] == pytest.approx(10 / 16)
    assert result["bound"] >= oracles.best_caching(reach, demand, 1) == 15 / 16


def test_trades_and_the_bound_can_be_turned_off():
    with_both, without = (
        simulate_launch(caches(protocol={"name": "local", "trades": on, "bound": on}, duration=5))
        for on in (True, False)
    )
    assert without.result["bound"] is None
    assert without.result["value"] < with_both.result["value"]


def test_nothing_changes_until_the_partners_have_echoed_the_last_change():
    slow = [{"kind": "delay", "ms": 300}]
    outcome = simulate_launch(caches("path:2", SIXTEEN | {"caches": 2}, duration=6, fault=slow))
    times = [event["t"] for event in outcome.of("hold", "0") if event["elements"]]
    # A trade's second half needs no echo, so two changes may be close, and three may not.
    assert len(times) > 2
    assert all(later - t > 0.6 for t, later in zip(times, times[2:], strict=False))


def test_each_side_of_a_cut_improves_and_the_value_returns(ceiling):
    half = [f"c{n}" for n in range(1, 9)]
    cut = [{"kind": "partition", "agents": half, "at": 0.3, "until": 6}]
    outcome = simulate_launch(launch := caches("ring", duration=13, fault=cut))
    for side in (half, [f"c{n}" for n in range(9, 17)]):

        def alone(t, side=side):
            held = [one for one in outcome.held_at(t) if one.split("/")[0] in side]
            return launch.whole.value(list(map(launch.locality.number, held)))

        assert alone(6) > 1.02 * alone(0.3)
    assert worth_at(launch, outcome, 6) < 0.98 * ceiling <= outcome.result["value"]


def test_partners_that_are_not_heard_at_the_end_are_named():
    cut = [{"kind": "partition", "agents": ["c1"], "at": 0}]
    result = simulate_launch(caches(workload={"kind": "caching"}, duration=4, fault=cut)).result
    assert result["unheard"] == {"c1": ["c2", "c3"], "c2": ["c1"], "c3": ["c1"]}
    assert result["bound"] is None
    assert "some partners were not heard" in result["warnings"][0]


def test_a_dead_caches_files_count_for_nothing_and_its_partners_take_them_over(tmp_path):
    workload = write_demand(tmp_path, [[0, 1]] * 2, [[9, 5]] * 2) | {"capacity": 1}
    holder = simulate_launch(caches(workload=workload, duration=2)).result["selection"]
    dead = next(name[:2] for name in holder if name.endswith("f0"))
    kill = [{"kind": "kill", "agents": [dead], "at": 2}]
    result = simulate_launch(caches(workload=workload, duration=6, fault=kill)).result
    assert (result["status"], result["missing"], result["bound"]) == ("partial", [dead], None)
    assert result["value"] == pytest.approx(9 / 14)
    assert min(result["held_series"]["least"][3:]) == pytest.approx(5 / 14)


@pytest.mark.parametrize("kind", ["kill", "pause"])
def test_a_cache_that_comes_back_keeps_its_files_and_the_bound_stands(kind):
    fault = [{"kind": kind, "agents": ["c1"], "at": 5, "until": 6}]
    outcome = simulate_launch(caches(workload={"kind": "caching"}, fault=fault))
    assert {tuple(outcome.held_at(t / 10)) for t in range(49, 100)} == {tuple(outcome.held_at(10))}
    assert outcome.result["bound"] >= outcome.result["value"] > 0.98 * outcome.result["bound"]


def test_a_cut_link_is_gone_round():
    cut = [{"kind": "loss", "probability": 1, "links": [["c1", "c2"]], "at": 0}]
    outcome = simulate_launch(caches(workload={"kind": "caching"}, duration=6, fault=cut))
    assert [event["via"] for event in outcome.of("detour", "c1")] == [["c3"]]
    assert (outcome.result["unheard"], outcome.result["bound"] is None) == ({}, False)


def test_demand_that_shifts_is_followed_and_has_no_bound():
    workload = {"kind": "caching", "shift": 3}
    result = simulate_launch(caches(workload=workload, duration=9)).result
    assert (result["value"] > 0.68, result["bound"]) == (True, None)
    assert result["held_value"] > result["baselines"]["greedy"]


def test_what_an_agent_keeps_and_sends_does_not_grow_with_the_network(tmp_path):
    def measured(count):
        reach = [[n, (n + 1) % count] for n in range(count)]
        workload = write_demand(tmp_path, reach, [[5, 3, 2, 1]] * count) | {"capacity": 1}
        result = simulate_launch(launch := caches(workload=workload, duration=3)).result
        config, ticks = (
            AgentConfig.of(launch, 1),
            sum(a["ticks"] for a in result["agents"].values()),
        )
        assert (config.elements, list(config.sites.terms[0].partners())) == ((), [0, 2])
        return result["messages"] / ticks, result["bytes"] / ticks

    assert measured(48) == pytest.approx(measured(6), rel=0.15)


def test_long_news_arrives_through_loss(monkeypatch):
    monkeypatch.setattr(contacts, "MOST_RESEND_TICKS", 3)
    workload = {"kind": "caching", "users": 4, "caches": 2, "files": 3000}
    result = simulate_launch(caches(workload=workload, fault=LOSS)).result
    assert result["value"] >= 0.97 * result["bound"]


def test_overlap_links_partners_and_the_fewest_more(tmp_path):
    reach = [[0, 1, 2], [2, 3], [4, 5], [6]]
    topology = caches(workload=write_demand(tmp_path, reach, [[1]] * 4)).topology
    shared = {pair for ones in reach for pair in itertools.combinations(ones, 2)}
    assert shared <= set(topology.links)
    assert len(topology.links) == len(shared) + 2
    assert nx.is_connected(nx.Graph(topology.links))


def robots(seed=1, fault=(), topology="overlap", **keys):
    workload = {"kind": "coverage", "steps": 25, "start": "centre", "radio_range": 4.5} | keys
    workload = {key: x for key, x in workload.items() if x is not None}
    return sim(topology, "local", workload, None, seed=seed, fault=list(fault))


@pytest.mark.long
@pytest.mark.parametrize(("radio", "fault"), [(4.5, []), (4.5, LOSS), (None, [])])
def test_robots_part_from_the_centre_one_move_at_a_time(radio, fault):
    outcomes = [robots(seed, fault, radio_range=radio) for seed in (1, 2)]
    assert statistics.fmean(one.result["value"] for one in outcomes) >= 93
    for outcome in outcomes:
        positions = [agent["position"] for agent in outcome.result["agents"].values()]
        assert outcome.result["value"] == oracles.cells_seen(positions, 10, 10)
        path = outcome.of("position", "3")
        assert [event["step"] for event in path] == list(range(26))
        assert [event["t"] for event in path] == pytest.approx([n / 2 for n in range(26)])
        assert all(
            math.dist(a["position"], b["position"]) <= 1 for a, b in itertools.pairwise(path)
        )


@pytest.mark.parametrize(("radio", "is_heard"), [(5, True), (4.9, False)])
def test_a_link_carries_frames_only_within_the_range(radio, is_heard):
    outcome = robots(positions=[[0, 0], [3, 4]], steps=1, step_seconds=2, radio_range=radio)
    assert any(event["up"] and event["t"] < 2 for event in outcome.of("link")) == is_heard


def test_links_go_as_robots_part():
    outcome = robots(robots=2, size=[20, 20], radius=2, radio_range=4)
    assert outcome.of("link")[0]["up"]
    assert outcome.links_lost()


class Favourites(agentd.LocalProtocol):
    def on_tick(self, local):
        local.hold(local.best(local.gains(without=local.partners)))
        for partner, heard in local.partners.items():
            local.tell(partner, {"to": partner, "from": local.me})
            assert heard.word in (None, {"to": local.me, "from": partner})
            if heard.word:
                local.hold([])


def test_a_users_protocol_hears_its_partners_words():
    outcome = simulate_launch(caches(protocol={"name": Favourites}, duration=2))
    assert (outcome.result["status"], outcome.result["selection"]) == ("ok", [])
    assert outcome.of("hold", "c1")[1]["elements"] == [f"c1/f{n}" for n in range(1, 6)]


async def waits(self, local): ...


@pytest.mark.parametrize(
    ("on_tick", "reason"),
    [
        (lambda self, local: local.hold(local.gains()), "more than fits"),
        (lambda self, local: local.hold(["nonsense"]), "chose 'nonsense'"),
        (waits, "Remove `async`"),
    ],
)
def test_a_users_mistake_fails_the_run_and_nothing_of_it_is_held(on_tick, reason):
    kind = type("Wrong", (agentd.LocalProtocol,), {"on_tick": on_tick})
    outcome = simulate_launch(caches(protocol={"name": kind}))
    assert (outcome.result["status"], outcome.held_at_end()) == ("failed", [])
    assert reason in outcome.result["reason"]


@pytest.mark.parametrize(
    ("topology", "protocol", "workload", "message"),
    [
        ("ring", "local", {"kind": "facility"}, "needs a caching, coverage or targets workload"),
        ("overlap", "greedy", {"kind": "facility"}, "overlap needs a caching, coverage or"),
        ("overlap:4", "local", {"kind": "caching"}, "with no size"),
        ("ring", "sga", {"kind": "coverage", "radio_range": 3}, "radio_range.*use local"),
    ],
)
def test_refusals(topology, protocol, workload, message):
    with pytest.raises(InputError, match=message):
        load(document(topology, protocol, workload, None))


@pytest.mark.long
@pytest.mark.processes
def test_real_processes_on_a_path(tmp_path):
    reach, demand, workload = drawn(1, tmp_path)
    settings = {"duration": 2, "rate": 40}
    result = run(tmp_path, "path:3", "local", workload, None, run=settings).result
    assert result["value"] == pytest.approx(oracles.served(reach, demand, result["selection"]))
    assert result["value"] <= oracles.best_caching(reach, demand, 3) + 1e-12 < result["bound"]
    assert dict(summary(result))["status"] == "ok: 3 of 3 agents took part"
