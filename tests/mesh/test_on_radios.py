"""agentd's own timers, resends and heartbeats, on links that fade and air that is shared."""

import math
import random
from types import SimpleNamespace

import pytest

from agentd.agent.config import AgentConfig
from agentd.agent.partnership import Partnership
from agentd.mesh.codec import DETOUR, Data, Routed
from agentd.mesh.journal import Journal
from agentd.mesh.pacing import LEAST_BYTES_PER_SECOND, Pacer, Wait
from agentd.mesh.quality import DELIVERY, Quality
from agentd.mesh.reliable.detour import Detour
from agentd.mesh.routing import Router
from agentd.mesh.timing import Timing
from tests.outages import AIRTIME, BURSTS, until
from tests.support import document, load, sim

HEARTBEAT = Data(1, 2, 0, DETOUR, 1, None)


def lossy(probability, *links):
    return {"kind": "loss", "probability": probability, "links": list(links)}


@pytest.mark.parametrize("delivery", [0.9, 0.5, 0.1])
def test_a_links_level_tells_what_it_delivers(delivery):
    rng, quality, gap, told = random.Random(1), Quality(), 0, []
    for _ in range(20_000):
        if rng.random() < delivery:
            quality.on_gap(gap)
            told.append(DELIVERY[quality.inward])
            gap = -1
        gap += 1
    assert sum(told) / len(told) == pytest.approx(delivery, abs=0.04)
    assert quality.is_poor == (delivery < 0.2)


def test_one_burst_leaves_no_link_poor():
    (quality := Quality()).on_gap(1000)
    assert (quality.is_poor, DELIVERY[quality.inward] > 0.7) == (False, True)


def test_a_poor_link_keeps_to_the_detour_that_delivers_most_though_it_is_longer():
    # In a grid of 4 × 2, the link from 1 to 5 has a short way round on each side.
    faults = [lossy(0.9, [1, 5]), lossy(0.6, [0, 4], [2, 6]), until(30)]
    outcome = sim("grid:4x2", fault=faults)
    detours = [one for one in outcome.of("detour", "1") if one["neighbour"] == "5"]
    ends = [one["t"] for one in detours[1:]] + [30]
    best = sum(b - a["t"] for a, b in zip(detours, ends, strict=True) if a["via"] == [*"2376"])
    assert best > 20
    assert not outcome.links_lost()


def test_heartbeats_follow_the_loss():
    def frames_a_second(probability):
        faults = [lossy(probability, [0, 1]), until(60)]
        return sim("path:2", k=None, fault=faults).result["messages"] / 60 / 2

    assert frames_a_second(0.05) < 7 < frames_a_second(0.5) < 25


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["greedy", "trial", "local"])
def test_25_agents_hold_nine_tenths_in_bursts(protocol):
    workload, k = {"kind": "facility", "clients": 50, "sites": 25}, 5
    if protocol == "local":
        workload, k = {"kind": "caching", "caches": 25, "users": 100}, None
    run = {"duration": 120 if protocol == "trial" else 40}
    quiet, rough = (
        sim("grid:5x5", protocol, workload, k, run=run, fault=[fault]).result
        for fault in (BURSTS | {"probability": 0}, BURSTS)
    )
    assert rough["held_value"] >= 0.9 * quiet["held_value"]


def test_a_wait_is_the_delay_beyond_the_least_and_a_lasting_one_is_forgotten():
    wait = Wait()
    for now, delay, seconds in ((1, 0.01, 0), (1.1, 0.3, 0.285), (1.2, 60, 0), (1.3, 0.01, 0)):
        wait.measure(delay, now)
        assert wait.seconds == pytest.approx(seconds)
    for tenths in range(20, 120):
        wait.measure(0.4, tenths / 10)
    assert wait.take() == 0


@pytest.fixture
def limits(monkeypatch):
    """The limit of any agent, each time that it asks what it may send."""
    asked, credit = [], Pacer.credit
    monkeypatch.setattr(Pacer, "credit", lambda *args: asked.append(args[0].limit) or credit(*args))
    return asked


def test_clocks_that_are_seconds_apart_set_no_lasting_limit(monkeypatch, limits):
    def journal(host, agent, wall_seconds):
        return Journal(host, agent, wall_seconds + int(agent))

    monkeypatch.setattr("agentd.launcher.simulator.Journal", journal)
    sim("ring:4", "local", {"kind": "targets"}, None, run={"duration": 12})
    assert set(limits[-100:]) == {math.inf}


def test_two_waits_in_a_row_set_a_limit_and_calm_lifts_it():
    pacer = Pacer()
    pacer.on_sent(10_000, 0)
    for wait in (0.2, 0, 0.2):
        pacer.on_heard(50, wait, 0)
    assert pacer.credit(0) == math.inf
    pacer.on_heard(50, 0.2, 0)
    assert (pacer.limit, pacer.credit(0)) == (pytest.approx(0.7 * 40_000), 0)
    for _ in range(2):
        pacer.on_heard(10, 1e15, 0.1)
    pacer.on_heard(10, 1e15, 3)
    assert pacer.limit == LEAST_BYTES_PER_SECOND
    assert [pacer.credit(t) == math.inf for t in (12, 14)] == [False, True]


def test_a_pause_is_not_taken_for_a_full_channel(limits):
    pause = {"kind": "pause", "agents": [1], "at": 1, "until": 2}
    sim("ring:4", "local", {"kind": "targets"}, None, run={"duration": 4}, fault=[pause])
    assert set(limits) == {math.inf}


def test_caches_that_would_overfill_the_air_slow_down_and_lose_little():
    tables = "overlap", "local", {"kind": "caching", "caches": 12, "users": 48}, None
    free, limited = (
        sim(*tables, run={"duration": 20}, fault=faults).result
        for faults in ([], [AIRTIME | {"kbit": 100}])
    )
    assert (limited["status"], limited["warnings"]) == ("ok", [])
    assert limited["value"] > 0.95 * free["value"]
    assert limited["bytes"] < 0.6 * free["bytes"]


@pytest.mark.long
def test_45_robots_on_250_kbit_cover_nearly_all_that_they_do_with_no_limit():
    workload = {"kind": "coverage", "size": [20, 20], "robots": 45, "steps": 50, "start": "centre"}
    free, limited = (
        sim("overlap", "local", workload | {"radio_range": 4.5}, None, fault=faults).result
        for faults in ([], [AIRTIME])
    )
    assert limited["value"] >= 0.95 * free["value"]


@pytest.mark.parametrize("protocol", ["greedy", "local"])
def test_idle_agents_on_a_grid_use_under_a_tenth_of_the_air(protocol):
    workload, k = ({"kind": "targets"}, None) if protocol == "local" else (None, 3)
    early, late = (
        sim("grid:3x3", protocol, workload, k, run={"duration": seconds}, fault=[AIRTIME]).result
        for seconds in (20, 30)
    )
    # All nine together send more than any one neighbourhood.
    assert (late["bytes"] - early["bytes"]) / 10 < 0.1 * 250 * 125


def test_a_partner_that_lacks_the_notes_which_still_hold_asks_for_them(monkeypatch):
    take_turns, unheard = Partnership.take_turns, []

    def forgetful(self, on_tick):
        if 20 < (t := self._context.elapsed()) < 21:
            self._received.clear()
        take_turns(self, on_tick)
        unheard.extend(self._unheard() if t > 20 else ())

    monkeypatch.setattr(Partnership, "take_turns", forgetful)
    result = sim("path:2", "local", {"kind": "targets"}, None, run={"duration": 30}).result
    assert (result["status"], unheard) == ("ok", [])


def router_in_a_grid():
    """That of agent 1 in a grid of 4 × 2, and the routes that it sends on."""
    routes, identity = [], AgentConfig.of(load(document("grid:4x2")), 1).identity
    outlet = SimpleNamespace(emit=lambda frame, *_, **__: routes.append(frame.route))
    journal, outlets = SimpleNamespace(stamp=lambda _: 0), dict.fromkeys([0, 2, 5], outlet)
    return Router(identity, journal, outlets, lambda neighbour: neighbour != 5), routes


def test_a_frame_tells_what_the_links_behind_it_lose_for_a_minute():
    router, _ = router_in_a_grid()
    for route in ([5, 4, 0, 1], [5, 6, 2, 1]):
        router.receive(route[-2], Routed(0, route, HEARTBEAT, [0, 9, 0]), 0)
    assert router.find(5, 59) == [1, 2, 3, 7, 6, 5]
    assert len(router.find(5, 61)) == 4


@pytest.mark.parametrize(("is_rough", "tried"), [(False, 1), (True, 2)])
def test_after_losses_both_short_ways_round_are_tried_at_once(is_rough, tried):
    router, routes = router_in_a_grid()
    detour = Detour(5, router, Timing(2.0))
    detour.find_route(0, 0, False, is_rough)
    detour.emit(HEARTBEAT, 0)
    assert len({tuple(route) for route in routes if len(route) == 4}) == tried
    detour.on_reached(routes[-1][::-1])
    detour.emit(HEARTBEAT, 0)
    assert routes[-1] == routes[-2]
