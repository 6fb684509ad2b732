"""Links that fail or turn slow while the graph stays connected, told in the simulator."""

from types import SimpleNamespace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.launcher.simulator import SimFleet
from agentd.mesh import codec, routing
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.reliable.detour import MOST_SEARCHES, Detour
from agentd.mesh.reliable.links import Links
from agentd.mesh.timing import Timing
from tests.outages import cut, flapping, until
from tests.support import document, load, sim


def views(outcome):
    return {view["view"] for view in outcome.of("view")}


@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.parametrize("transport", ["auto", "tcp"])
def test_a_failed_link_that_disconnects_nobody_changes_no_view(one_way, transport):
    faults = [cut([0, 1], until=10, one_way=one_way), until(12)]
    outcome = sim("ring:6", run={"transport": transport}, fault=faults)
    assert (outcome.result["status"], len(views(outcome)), outcome.links_lost()) == ("ok", 1, [])
    assert outcome.result["selection"] == sim("ring:6").result["selection"]
    there, back = outcome.of("detour", "0")
    assert (there["neighbour"], there["via"], back["via"]) == ("1", list("5432"), [])
    assert there["t"] < 1.5
    assert 10 < back["t"] < 10.5


def test_long_messages_take_a_detour_too():
    average = {"name": "average", "size": 5000, "rounds": 5}
    outcome = sim("ring:5", average, fault=[cut([0, 1])])
    assert (outcome.result["status"], outcome.result["rounds"], len(views(outcome))) == ("ok", 5, 1)


def test_relayed_frames_count_as_traffic_on_each_hop():
    average = {"name": "average", "size": 5000, "rounds": 5}
    quiet, cut_off = (sim("ring:5", average, fault=some).result for some in ([], [cut([0, 1])]))
    for relay in "234":
        more = cut_off["agents"][relay]["bytes"] - quiet["agents"][relay]["bytes"]
        assert more > 2 * 5 * 5000 * 8


def test_a_detour_goes_round_failed_links_of_which_its_ends_know_nothing():
    outcome = sim("grid:6x2", fault=[cut([0, 6], [1, 7], [2, 8], [3, 9], at=1), until(8)])
    graph = nx.Graph(map(tuple, outcome.result["topology"]["links"]))
    graph.remove_edges_from([("0", "6"), ("1", "7"), ("2", "8"), ("3", "9")])
    assert ["0", *outcome.of("detour", "0")[-1]["via"], "6"] == nx.shortest_path(graph, "0", "6")
    assert len(views(outcome)) == 1


def test_when_a_link_of_a_detour_fails_another_route_is_found():
    outcome = sim("complete:4", fault=[cut([0, 1]), cut([2, 1], at=4), until(10)])
    assert [one["via"] for one in outcome.of("detour", "0") if one["via"]] == [["2"], ["3"]]
    assert len(views(outcome)) == 1


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 6))]
)
def test_however_links_flap_there_is_one_view_while_the_graph_stays_connected(seed):
    links = load(document("grid:4x4")).topology.named_links()
    lasting = nx.random_spanning_tree(nx.Graph(links), seed=seed)
    flaps = flapping([one for one in links if not lasting.has_edge(*one)], seed, 20, 3.0, 0.3)
    outcome = sim("grid:4x4", "trial", run={"duration": 20}, fault=flaps)
    assert (outcome.result["status"], len(views(outcome))) == ("ok", 1)
    assert outcome.result["held_share"] > 0.9


@pytest.mark.parametrize(
    ("agents", "is_cut"), [(codec.MOST_HOPS + 1, False), (codec.MOST_HOPS + 2, True)]
)
def test_a_link_whose_detour_would_be_too_long_goes_down(agents, is_cut):
    outcome = sim(f"ring:{agents}", fault=[cut([0, 1]), until(5)])
    assert (outcome.result["status"], bool(outcome.of("view")[-1]["cut"])) == ("ok", is_cut)


def test_without_detours_a_cut_link_changes_the_graph():
    outcome = sim("ring:6", run={"detours": False}, fault=[cut([0, 1])])
    assert (outcome.of("view")[-1]["cut"], outcome.of("detour")) == ([["0", "1"]], [])


def test_the_search_round_a_dead_agent_ends_and_does_not_delay_the_verdict():
    death = [{"kind": "kill", "agents": [0], "at": 1}]
    plain, searching = (
        sim("complete:12", run={"detours": detours}, fault=death) for detours in (False, True)
    )
    assert max(one["t"] for one in searching.links_lost()) < 1 + 2.6
    assert searching.result["messages"] < 1.5 * plain.result["messages"]
    assert not searching.of("detour")


@pytest.mark.long
@pytest.mark.parametrize("transport", ["auto", "tcp"])
@pytest.mark.parametrize("kbit", [300, 10])
def test_a_link_that_turns_slow_under_long_messages_is_not_taken_for_dead(transport, kbit):
    average = {"name": "average", "size": 20_000, "rounds": 6}
    run, slow = {"timeout": 1500, "transport": transport}, {"kind": "rate", "kbit": kbit}
    outcome = sim("path:2", average, run=run, fault=[slow | {"at": 0.004}])
    assert (outcome.result["status"], outcome.links_lost()) == ("ok", [])
    messages = outcome.result["seconds"] / (8 * 20_000 / (125 * kbit))
    assert 1 < messages < 1.5 * 6, "the link turned slow midway, and heartbeats did not fill it"


@pytest.mark.parametrize(("kbit", "size"), [(16, 100), (16, 2000), (10, 2000)])
def test_where_all_links_are_slow_detours_do_not_choke_them(kbit, size):
    average, slow = {"name": "average", "size": size, "rounds": 10}, {"kind": "rate", "kbit": kbit}
    plain, outcome = (
        sim("ring:5", average, run={"timeout": 500, "detours": detours}, fault=[slow])
        for detours in (False, True)
    )
    assert (outcome.result["status"], outcome.links_lost()) == ("ok", [])
    assert outcome.result["seconds"] < 1.2 * plain.result["seconds"]


@pytest.mark.parametrize("at", [3.0, 3.1, 3.2, 3.3, 3.4])
def test_a_sudden_delay_below_the_failure_timeout_raises_no_suspicion(at):
    outcome = sim("ring:4", fault=[{"kind": "delay", "ms": 1950, "at": at, "until": 30}])
    assert (outcome.result["status"], outcome.links_lost()) == ("ok", [])


def test_a_link_comes_back_under_a_long_delay():
    faults = [{"kind": "delay", "ms": 600}, {"kind": "kill", "agents": [0], "at": 1, "until": 6}]
    assert sim("path:2", k=None, fault=faults).result["status"] == "ok"


def test_with_tcp_alone_no_datagram_is_sent(monkeypatch):
    honest, kinds = SimFleet.carry, set()

    def carry(self, sender, is_datagram, *rest):
        kinds.add(is_datagram)
        honest(self, sender, is_datagram, *rest)

    monkeypatch.setattr(SimFleet, "carry", carry)
    sim(run={"transport": "tcp"})
    assert kinds == {False}
    sim()
    assert kinds == {False, True}


class Agent:
    """The links of agent 1, on a square with one diagonal. What they send is kept."""

    TOPOLOGY = ([1, 3], [0, 2, 3], [1, 3], [0, 1, 2])

    def __init__(self):
        self.t, self.sent = 0.0, []
        self.send = self.send_datagram = lambda to, frame: self.sent.append((to, frame))
        self.journal = Journal(self, "1", 0.0)
        identity = Identity(1, "0123", self.TOPOLOGY, {}, Timing(2.0), True)
        self.links = Links(self, self.journal, identity, lambda: 1)
        self.links.on_link = self.links.on_message = lambda *_: None
        for neighbour in self.TOPOLOGY[1]:
            self.receive(neighbour, codec.Data(2, 1, 1, codec.TCP, 1, None))
        self.sent.clear()

    def receive(self, neighbour, frame):
        self.links.receive(neighbour, codec.encode_frame(frame))

    def now(self):
        return self.t

    def call_at(self, when, callback):
        return SimpleNamespace(cancel=lambda: None)

    def record(self, event):
        pass

    def partial_frame_at(self, neighbour):
        return -1e9


BEAT = codec.Data(2, 1, 1, codec.DETOUR, 1, None)
LONG = codec.Data(2, 1, 1, codec.DETOUR, 1, (0, True, bytes(codec.SHORT_PIECE_BYTES + 1)))


@pytest.mark.parametrize(
    ("route", "content"),
    [
        ([3, 1, 2], BEAT),
        ([0, 1, 2, 1, 3], BEAT),
        ([0, 1, 9], BEAT),
        ([2, 0, 1, 3], BEAT),
        ([0, 3], BEAT),
        ([0, 1, 2], LONG),
        ([0, 1], codec.Blocked(2)),
    ],
)
def test_a_frame_with_a_false_route_is_counted_and_goes_no_further(route, content):
    agent = Agent()
    agent.receive(0, codec.Routed(1, route, content))
    assert (agent.sent, agent.journal.warnings["dropped"]) == ([], 1)


def test_a_relay_gives_each_neighbour_a_limited_share():
    agent = Agent()
    for _ in range(routing.MOST_RELAYED_PER_SECOND + 100):
        agent.receive(0, codec.Routed(1, [0, 1, 2], BEAT))
    agent.receive(3, codec.Routed(1, [3, 1, 2], BEAT))
    agent.t = 1.0
    agent.receive(0, codec.Routed(1, [0, 1, 2], BEAT))
    assert len(agent.sent) == routing.MOST_RELAYED_PER_SECOND + 2


def test_an_agent_that_has_finished_stays_while_it_is_a_relay():
    agent = Agent()
    assert agent.links.are_drained()
    agent.receive(0, codec.Routed(1, [0, 1, 2], BEAT))
    assert not agent.links.are_drained()


numbers = st.integers(0, 4) | st.sampled_from([960, 2**20, 2**62])
receipts = st.builds(
    codec.Receipt,
    st.tuples(numbers, numbers, numbers),
    numbers,
    numbers,
    st.lists(st.tuples(numbers, numbers), max_size=codec.MOST_RANGES),
    st.integers(0, 7),
)
pieces = st.tuples(numbers, st.booleans(), st.binary(max_size=4))
data = st.builds(
    codec.Data,
    st.sampled_from([2, 2, 2, 3]),
    st.just(1),
    st.integers(0, 99),
    st.integers(0, 2),
    numbers,
    st.none() | pieces,
    st.none() | receipts,
)
routes = st.sampled_from([[0, 1], [2, 3, 0, 1], [3, 0, 1], [0, 1, 2]]) | st.lists(numbers)
frames = data | st.builds(
    codec.Routed, st.just(1), routes, data | st.builds(codec.Blocked, numbers)
)


@settings(max_examples=200)
@given(st.lists(frames, max_size=12), st.randoms())
def test_no_sequence_of_frames_breaks_the_links_or_sends_one_to_a_stranger(frames, rng):
    agent = Agent()
    for frame in frames:
        agent.links.send([0, 3], codec.ViewMessage((1, 1), 0, bytes(rng.choice([1, 3000]))))
        agent.links.on_datagrams(0, rng.random() < 0.5)
        agent.receive(0, frame)
        agent.t += rng.choice([0, 0.1, 0.8])
        for link in agent.links.by_neighbour.values():
            assert link.poll(agent.t, 0) > agent.t
    assert {to for to, _ in agent.sent} <= {0, 2, 3}


def test_a_search_that_is_never_answered_pauses_and_one_that_is_goes_on():
    searches = []
    router = SimpleNamespace(
        me=0,
        is_clear=lambda *_: False,
        delivery=lambda _: 1,
        find=lambda *_: searches.append(1) or [0, 2, 1],
    )
    detour = Detour(1, router, Timing(2.0))
    for rounds in (1, 2):
        for _ in range(2 * MOST_SEARCHES):
            detour.find_route(0, 0, False, False)
        assert len(searches) == rounds * MOST_SEARCHES
        detour.on_reached([1, 2, 0])
