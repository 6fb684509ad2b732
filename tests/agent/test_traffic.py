"""What a protocol itself sends, and how little a settled agent does."""

import msgpack
import pytest

import agentd
from tests.support import load, sim, simulate_launch, write_demand

LOSS = [{"kind": "loss", "probability": 0.3}]
CACHES = {"kind": "caching", "caches": 9, "users": 80, "files": 40, "capacity": 3}


def protocol(base, **body):
    return {"name": type("Mine", (base,), body)}


def own(result):
    return result["protocol_messages"], result["protocol_bytes"]


@pytest.mark.parametrize("fault", [[], LOSS])
def test_a_peers_messages_count_once_for_each_receiver_and_nothing_else_does(fault):
    async def run(self, peer):
        peer.send(peer.neighbours[0], "hello", reliable=True)
        peer.send(peer.neighbours[1], [1, 2])
        peer.broadcast(1.5)
        await peer.receive(timeout=3)

    chosen = protocol(agentd.PeerProtocol, run=run, needs_workload=False)
    result = simulate_launch(
        load({"topology": "ring:5", "protocol": chosen, "fault": fault})
    ).result
    size = sum(len(msgpack.packb(message)) for message in ("hello", [1, 2], 1.5, 1.5))
    assert (own(result), own(result["agents"]["3"])) == ((20, 5 * size), (4, size))
    assert result["messages"] > 20


@pytest.mark.parametrize("fault", [[], LOSS])
def test_in_a_view_the_calls_on_the_node_count_and_views_and_leases_do_not(fault):
    async def run(self, node, problem):
        for _ in range(3):
            await node.exchange("hello")
        await node.announce("hello")
        return agentd.Decision([0])

    result = sim("ring:5", protocol(agentd.Protocol, run=run), fault=fault).result
    assert own(result) == (3 * 10 + 4, 34 * 6)


def test_a_message_that_is_relayed_counts_once():
    async def run(self, node, problem):
        await node.in_turn([0, 7] * self.laps, lambda earlier: 0)
        return agentd.Decision([])

    def messages(laps):
        return own(sim("path:8", protocol(agentd.Protocol, run=run, laps=laps)).result)[0]

    assert messages(3) - messages(1) == 4


def test_an_online_protocols_readings_count():
    async def on_tick(self, live, element):
        pass

    idle = sim("ring:3", protocol(agentd.OnlineProtocol, on_tick=on_tick), run={"duration": 2})
    busy = sim("ring:3", "trial", run={"duration": 2})
    assert 0 < 5 * own(idle.result)[0] < own(busy.result)[0]


def two_caches(folder, on_tick, seconds, **more):
    workload = write_demand(folder, [[0, 1]], [[3, 2, 1]])
    chosen = protocol(agentd.LocalProtocol, on_tick=on_tick)
    return sim("overlap", chosen, workload, None, run={"duration": seconds}, **more)


@pytest.mark.parametrize("fault", [[], LOSS])
@pytest.mark.parametrize(("files", "messages"), [([], 0), (["f0"], 2)])
def test_a_local_protocol_pays_for_what_it_changes(tmp_path, fault, files, messages):
    outcome = two_caches(tmp_path, lambda self, local: local.hold(files), 3, fault=fault)
    assert own(outcome.result) == (messages, 4 * messages)


@pytest.mark.parametrize("gap", [2, 10])
def test_a_partner_sees_each_word_in_order(tmp_path, gap):
    told, seen = {0: [], 1: []}, {0: [], 1: []}

    def on_tick(self, local):
        tick = local.memory["tick"] = local.memory.get("tick", 0) + 1
        if tick % gap == 0 and tick < 500:
            local.tell(1 - local.me, tick)
            told[local.me].append(tick)
        for number, partner in local.partners.items():
            if partner.word is not None and [partner.word] != seen[number][-1:]:
                seen[number].append(partner.word)

    outcome = two_caches(tmp_path, on_tick, 70)
    assert seen == told
    assert own(outcome.result)[0] == len(told[0]) + len(told[1]) == 2 * (499 // gap)


def test_of_words_at_every_tick_a_partner_sees_the_latest(tmp_path):
    ticks, lags = {0: 0, 1: 0}, []

    def on_tick(self, local):
        ticks[local.me] += 1
        local.tell(1 - local.me, ticks[local.me])
        lags.extend(
            ticks[n] - partner.word for n, partner in local.partners.items() if partner.word
        )

    two_caches(tmp_path, on_tick, 30)
    assert max(lags) <= 1


def frames(outcome):
    agents = outcome.result["agents"]
    return {(a, b): sent for a in agents for b, sent in agents[a]["sent"].items()}


@pytest.mark.parametrize("workload", [CACHES, {"kind": "targets", "cameras": 8}])
def test_settled_agents_send_at_most_two_and_a_half_frames_a_second_on_a_link(workload):
    early, late = (
        frames(sim("overlap", "local", workload, None, run={"duration": t})) for t in (15, 25)
    )
    assert all(1 < (late[link] - early[link]) / 10 <= 2.5 for link in late)


def test_a_change_after_a_silence_reaches_the_partner_at_once(tmp_path):
    ticks, noticed = [], []

    def on_tick(self, local):
        if local.me == 0 and local.ticks_left < 30:
            local.hold(["f1"])
        elif local.me == 1 and local.partners and not noticed:
            ticks.append(20 - local.ticks_left / 10)
            noticed.extend(local.partners[0].holding)

    (*_, change) = two_caches(tmp_path, on_tick, 20).of("hold", "c0")
    assert ticks[-2] < change["t"] + 0.0011 < ticks[-1] + 0.0011


@pytest.mark.parametrize("at", [10, 10.2, 10.4])
def test_a_death_in_a_silence_is_noticed_within_the_usual_times(tmp_path, at):
    heard = []

    def on_tick(self, local):
        if local.me == 1 and local.partners:
            heard.append(15 - local.ticks_left / 10)

    outcome = two_caches(
        tmp_path, on_tick, 15, fault=[{"kind": "kill", "agents": ["c0"], "at": at}]
    )
    (lost,) = outcome.links_lost()
    assert at < heard[-1] < at + 2.5
    assert at < lost["t"] < at + 1.5


@pytest.mark.parametrize("loss", [0.05, 0.3])
def test_a_lossy_link_is_not_taken_for_a_death(tmp_path, loss):
    present = []
    fault = [{"kind": "loss", "probability": loss, "at": 5}]
    outcome = two_caches(
        tmp_path, lambda _, local: present.append(len(local.partners)), 400, fault=fault
    )
    assert all(present[50:])
    assert len(outcome.links_lost()) <= 2
