"""Protocols with no views, as users write them."""

import itertools

import numpy as np
import pytest

import agentd
from agentd.agent.config import AgentConfig
from agentd.mesh import peer_links
from agentd.results.summary import summary
from tests.processes import read_output, run
from tests.support import document, load, sim, simulate_launch, write_benefits, write_toml

LOSS = [{"kind": "loss", "probability": 0.3}]
CACHES = {"kind": "caching", "caches": 3, "capacity": 2}
NUMBERS = """
import agentd

class Numbers(agentd.PeerProtocol):
    needs_workload = False
    reliable: bool

    async def run(self, peer):
        for number in range(100):
            for neighbour in peer.neighbours:
                peer.send(neighbour, number, reliable=self.reliable)
        heard = {neighbour: [] for neighbour in peer.neighbours}
        while sum(map(len, heard.values())) < 100 * len(heard):
            if not (received := await peer.receive(timeout=10)):
                break
            heard[received[0]].append(received[1])
        peer.record(numbers=list(heard.values()), breaks=sum(peer.breaks.values()))
"""


def protocol(run, **traits):
    return {"name": type("Mine", (agentd.PeerProtocol,), {"run": run, **traits})}


def bare(topology, run, /, **rest):
    launch = {"topology": topology, "protocol": protocol(run, needs_workload=False), **rest}
    return simulate_launch(load(launch))


def numbers(folder, reliable):
    (folder / "numbers.py").write_text(NUMBERS)
    return {"name": f"{folder}/numbers.py:Numbers", "reliable": reliable}


@pytest.mark.parametrize("transport", ["auto", "tcp"])
def test_reliable_messages_arrive_once_and_in_order_on_a_bad_network(tmp_path, transport):
    faults = [*LOSS, {"kind": "duplicate", "probability": 0.3}]
    faults.append({"kind": "delay", "ms": 20, "jitter_ms": 20})
    outcome = sim(
        "ring:4", numbers(tmp_path, True), k=None, fault=faults, run={"transport": transport}
    )
    assert (outcome.result["status"], outcome.result["details"]) == ("ok", {"breaks": 0})
    assert [event["numbers"] for event in outcome.of("progress")] == [[[*range(100)]] * 2] * 4


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize(("reliable", "fault"), [(True, LOSS), (False, [])])
def test_real_processes_lose_no_message_that_they_should_not(tmp_path, reliable, fault):
    outcome = run(tmp_path, "ring:3", numbers(tmp_path, reliable), k=None, fault=fault)
    heard = [each for event in outcome.of("progress") for each in event["numbers"]]
    assert (heard if reliable else list(map(sorted, heard))) == [[*range(100)]] * 6


def test_other_messages_are_lost_with_their_frames_and_never_relayed_or_repeated(tmp_path):
    faults = [*LOSS, {"kind": "duplicate", "probability": 1}]
    faults.append({"kind": "loss", "probability": 1, "links": [[0, 1]]})
    outcome = sim("ring:3", numbers(tmp_path, False), k=None, fault=faults)
    heard = {event["agent"]: event["numbers"] for event in outcome.of("progress")}
    assert (heard["0"][0], heard["1"][0]) == ([], [])
    assert all(55 < len(set(each)) == len(each) < 85 for each in heard["2"])
    assert outcome.result["messages"] == 600


@pytest.mark.parametrize(
    ("at", "until", "breaks"), [(1, 1.3, 1), (1, 6, 2), (0, 5, 1), (1, 1.5, 0)]
)
def test_a_break_is_counted_if_messages_may_be_lost_and_later_ones_arrive(at, until, breaks):
    async def talk(self, peer):
        for number in itertools.count():
            await peer.tick()
            if peer.me == 0:
                peer.send(1, number, reliable=True)
                peer.record(sent=number, breaks=peer.breaks[1])
            while heard := await peer.receive(timeout=0):
                peer.record(got=heard[1])

    fault = {"kind": "kill" if breaks else "pause", "agents": [1], "at": at, "until": until}
    outcome = bare("path:2", talk, fault=[fault], run={"duration": 9})
    details, got = (
        outcome.result["details"],
        [event["got"] for event in outcome.of("progress", "1")],
    )
    assert (outcome.result["status"], details["breaks"]) == ("ok", breaks)
    assert got == sorted(set(got))
    assert got[-1] > details["sent"] - 8
    assert (len(got) == got[-1] + 1) == (at == 0 or not breaks)


def test_what_waits_for_a_link_is_bounded(monkeypatch):
    async def flood(self, peer):
        for _ in range(10):
            peer.send(1, bytes(1000), reliable=True)
        peer.record(breaks=peer.breaks[1])

    monkeypatch.setattr(peer_links, "LARGEST_MESSAGE_BYTES", 5000)
    result = bare("path:2", flood, fault=[{"kind": "kill", "agents": [1]}]).result
    assert (result["status"], result["details"]) == ("partial", {"breaks": 2})


def test_an_agent_that_has_returned_goes_on_acknowledging():
    async def late(self, peer):
        if peer.me:
            assert await peer.receive(timeout=3) is None
            peer.send(0, "late", reliable=True)
            await peer.receive(timeout=5)
            peer.record(breaks=peer.breaks[0], seconds=peer.time)

    outcome = bare("path:2", late)
    assert outcome.result["details"] == {"breaks": 0, "seconds": pytest.approx(8)}
    assert [event["t"] for event in outcome.of("done")] == pytest.approx([0, 8])


@pytest.mark.parametrize(("urgent", "latest"), [(True, 0.01), (False, 1000)])
def test_an_urgent_broadcast_ends_the_wait_for_a_tick(urgent, latest):
    async def wait(self, peer):
        if peer.me == 0:
            peer.broadcast(np.arange(3), urgent)
        else:
            await peer.tick()
            peer.record(heard=(await peer.receive())[1].sum())

    result = bare("directed-ring:2", wait, run={"rate": 0.1}).result
    assert (result["details"], latest / 1000 < result["seconds"] < latest) == ({"heard": 3}, True)


@pytest.mark.parametrize(
    ("traits", "run", "seconds"), [({}, {"duration": 3}, 3), ({"is_timed": True}, {}, 60)]
)
def test_a_protocol_that_never_returns_ends_with_the_time(traits, run, seconds):
    async def count(self, peer):
        for tick in itertools.count(1):
            await peer.tick()
            peer.record(ticks=tick, own=peer.me)

    result = sim("ring:3", protocol(count, **traits), k=None, run=run).result
    assert (result["status"], result["seconds"], result["kind"]) == ("ok", seconds, "peer")
    own = [agent["details"] for agent in result["agents"].values()]
    assert [figures["own"] for figures in own] == [0, 1, 2]
    assert result["details"] == {"ticks": max(figures["ticks"] for figures in own), "own": 2}


def test_the_result_is_f_of_all_that_is_held(tmp_path):
    async def best_alone(self, peer):
        best = max(peer.choices, key=lambda name: peer.value([peer.choices[name]]))
        peer.hold([best])
        peer.record(alone=peer.value([best]))

    sites = write_benefits(tmp_path / "b.csv", [[5, 4, 1, 0], [1, 3, 2, 2]])
    result = sim("path:2", protocol(best_alone, needs_whole=True), sites, None).result
    assert (result["selection"], result["value"], result["details"]) == (
        ["s0", "s1"],
        8,
        {"alone": 7},
    )
    assert dict(summary(result))["status"] == "ok: 2 of 2 agents took part"


def test_what_was_held_outlives_a_restart_and_a_dead_agent_counts_for_nothing():
    async def first(self, peer):
        await peer.receive(timeout=1)
        peer.hold([min(peer.choices)])

    kills = [
        {"kind": "kill", "agents": [0], "at": 2, "until": 3},
        {"kind": "kill", "agents": [1], "at": 2},
    ]
    outcome = sim("ring:3", protocol(first), CACHES, None, fault=kills)
    assert (outcome.result["status"], outcome.result["selection"]) == (
        "partial",
        ["c1/f1", "c3/f1"],
    )
    assert [(hold["t"], hold["elements"]) for hold in outcome.of("hold", "0")[1:]] == [
        (1, ["c1/f1"]),
        (3, ["c1/f1"]),
    ]


@pytest.mark.parametrize(
    ("mistake", "reason"),
    [
        (lambda peer: peer.hold(peer.choices), "the constraint does not allow"),
        (lambda peer: peer.hold(["c9/f1"]), "Choose from peer.choices"),
        (lambda peer: peer.send(peer.me, 1), "Choose from peer.neighbours"),
        (lambda peer: peer.send(peer.neighbours[0], 1, reliable=True), "is one-way"),
        (lambda peer: peer.broadcast(bytes(10**6)), "the limit is 1,000,000"),
        (lambda peer: peer.record(t=1), "every event has a key 't'"),
        (lambda peer: peer.record(text="x" * 2**16), "Record fewer"),
        (lambda peer: peer.value([]), "Set needs_whole = True"),
        (lambda peer: peer.cut, "Set minimises = True"),
        (lambda peer: peer.decide([], 0, 0, True), "Set minimises = True"),
    ],
)
def test_a_mistake_fails_the_run_with_its_remedy_and_nothing_is_held(mistake, reason):
    async def wrong(self, peer):
        mistake(peer)

    outcome = sim("directed-ring:3", protocol(wrong), CACHES, None)
    assert (outcome.result["status"], outcome.held_at_end()) == ("failed", [])
    assert reason in outcome.result["reason"]


@pytest.mark.parametrize(
    ("workload", "rest", "message"),
    [
        (None, {"k": 3}, "cannot keep a constraint that spans agents"),
        ({"kind": "coverage"}, {}, "has no views, which this workload needs"),
        ({"kind": "mincut"}, {}, "cannot minimise"),
        (CACHES, {"constraint": {"required": ["c1/f1"]}}, "cannot honour required"),
    ],
)
def test_refusals(workload, rest, message):
    with pytest.raises(agentd.InputError, match=message):
        load(document("ring:3", protocol(None), workload, **{"k": None} | rest))


def test_beside_one_way_links_those_that_work_both_ways_are_reliable(tmp_path):
    async def ask(self, peer):
        if peer.me == 0:
            peer.send(1, "hello", reliable=True)
        peer.record(heard=await peer.receive(timeout=5) is not None)

    arcs = {"a": ["b"], "b": ["a", "c"], "c": ["a"]}
    agents = {name: {"neighbours": others} for name, others in arcs.items()}
    net = write_toml(tmp_path / "net.toml", {"directed": True, "agents": agents})
    result = bare(str(net), ask, fault=LOSS).result
    assert [agent["details"]["heard"] for agent in result["agents"].values()] == [
        False,
        True,
        False,
    ]
    assert (result["warnings"], list(result["agents"]["b"]["sent"])) == ([], ["a"])


def test_a_run_that_times_out_says_what_was_held():
    async def stuck(self, peer):
        peer.hold([min(peer.choices)])
        await peer.receive()

    result = sim("ring:3", protocol(stuck), CACHES, None, run={"timeout": 1}).result
    assert (result["status"], result["selection"]) == ("timeout", ["c1/f1", "c2/f1", "c3/f1"])
    assert result["value"] == pytest.approx(result["held_value"])


def test_a_daemons_duration_does_not_end_a_protocol_that_goes_on_until_it_is_done(monkeypatch):
    async def slow(self, peer):
        await peer.receive(timeout=3)

    honest = AgentConfig.of
    monkeypatch.setattr(AgentConfig, "of", lambda launch, me: honest(launch, me, endless=True))
    result = sim("path:2", protocol(slow, is_timed=False), k=None, run={"duration": 1}).result
    assert (result["status"], result["seconds"]) == ("ok", 3)


@pytest.mark.long
@pytest.mark.processes
def test_a_daemon_that_is_done_stays_until_a_late_neighbour_has_its_messages(testbed):
    code = NUMBERS.replace("while sum(", "while peer.me and sum(")
    (testbed.folder / "numbers.py").write_text(code)
    chosen = {"name": "numbers.py:Numbers", "reliable": True}
    testbed.write("ab", protocol=chosen, k=None, run={"failure_timeout": 0.3, "join_timeout": 8})
    early = testbed.serve("a", "--once")
    early.expect("done")
    late = testbed.serve("b", "--once", "--log-level", "debug")
    assert late.expect("progress")["numbers"] == [[*range(100)]]
    assert [daemon.finish()[0] for daemon in (early, late)] == [0, 0]


def test_waiting_for_one_sender_leaves_the_others_messages_in_their_order():
    async def run(self, peer):
        if peer.me:
            for number in range(2):
                for _ in range(10 * peer.me * number):
                    await peer.tick()
                peer.send(0, number, reliable=True)
        else:
            heard = [await peer.receive(sender=2) for _ in range(3)]
            peer.record(heard=[*heard, *[await peer.receive(timeout=0) for _ in range(3)]])

    (progress,) = bare("star:3", run).of("progress")
    assert progress["heard"] == [[2, 0], [2, 1], None, [1, 0], [1, 1], None]


@pytest.mark.parametrize("fault", [{"at": 0}, {"at": 1}, {"at": 1, "until": 1.1}])
def test_the_wait_for_one_sender_ends_if_it_dies(fault):
    async def run(self, peer):
        if peer.me:
            await peer.receive(timeout=20)
        else:
            peer.record(heard=await peer.receive(sender=1))

    (progress,) = bare("path:2", run, fault=[{"kind": "kill", "agents": [1], **fault}]).of(
        "progress"
    )
    assert progress["heard"] is None
    assert fault["at"] < progress["t"] <= 5.01


def test_a_restarted_agent_does_not_wait_for_what_its_last_process_was_sent():
    async def run(self, peer):
        if peer.me:
            peer.record(heard=await peer.receive(sender=0), breaks=peer.breaks[0])
        else:
            peer.send(1, "once", reliable=True)
        await peer.receive(timeout=20)

    outcome = bare("path:2", run, fault=[{"kind": "kill", "agents": [1], "at": 1, "until": 2}])
    first, second = outcome.of("progress")
    assert (first["heard"], first["breaks"]) == ([0, "once"], 0)
    assert (second["heard"], second["breaks"]) == (None, 1)
    assert second["t"] < 3


def test_a_timeout_names_the_agents_that_had_returned():
    async def run(self, peer):
        if peer.me:
            await peer.receive()

    reason = bare("path:3", run, run={"timeout": 2}).result["reason"]
    assert reason.startswith("1, 2 had not finished after 2 s, and 0 had returned")


@pytest.mark.long
@pytest.mark.processes
def test_a_daemon_begins_once_it_has_reached_its_neighbours(testbed):
    testbed.write("ab", protocol=numbers(testbed.folder, False), k=None)
    early = testbed.serve("a", "--once", "--out", testbed.folder / "a")
    early.expect("start")
    late = testbed.serve("b", "--once", "--out", testbed.folder / "b")
    assert [daemon.finish()[0] for daemon in (early, late)] == [0, 0]
    for name in "ab":
        (progress,) = read_output(testbed.folder / name).of("progress")
        assert sorted(progress["numbers"][0]) == [*range(100)]


async def returns(self, peer):
    return ["a"]


@pytest.mark.parametrize(
    ("run", "remedy"), [(returns, "Call peer.hold"), (lambda self, peer: None, "Write async def")]
)
def test_a_run_that_returns_its_answer_or_is_no_coroutine_is_told_so(run, remedy):
    assert remedy in bare("path:2", run).result["reason"]
