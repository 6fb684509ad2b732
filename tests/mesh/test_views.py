"""Each rule of `mesh/views.py`."""

import asyncio
import itertools
import random

import networkx as nx
import pytest

from agentd.errors import PeerError
from agentd.mesh.codec import Echo, Explore, Install
from agentd.mesh.identity import Identity
from agentd.mesh.timing import Timing
from agentd.mesh.views import CALM_SECONDS, Views
from tests.virtual import HOP, Clock, Links, in_virtual_time, now

TIMEOUT = 2.0


class Agent:
    def __init__(self, me, topology, deliver=lambda *_: None, draw=lambda: 5, number=0, **more):
        self.links, self.view, self.installed = Links(me, deliver), None, []
        self.links.timing = Timing(TIMEOUT)
        names = list(map(str, range(len(topology))))
        identity = Identity(me, names, topology, {}, self.links.timing, True, **more)
        self.views = Views(Clock(), self.links, self, identity, draw, number)

    def on_view(self, view):
        self.view = view
        self.installed.append(now())

    def on_view_over(self):
        self.view = None

    def said(self):
        sent, self.links.sent = self.links.sent, []
        return [(to, message) for _, to, message in sent]


class Network:
    def __init__(self, graph, seed=0):
        topology, rng = [sorted(graph[one]) for one in sorted(graph)], random.Random(seed)
        self.agents = [
            Agent(me, topology, self._deliver, lambda: rng.randrange(2**32)) for me in sorted(graph)
        ]

    def _deliver(self, sender, receiver, message):
        self.agents[receiver].views.on_message(sender, message)

    async def switch(self, links, is_up):
        for a, b in links:
            self.agents[a].views.on_link(b, is_up)
            self.agents[b].views.on_link(a, is_up)
        await asyncio.sleep(2 * TIMEOUT)


async def middle_of_a_star(**more):
    """Agent 0, which has begun a wave of its own to 1, 2 and 3."""
    agent = Agent(0, [[1, 2, 3], [0], [0], [0]], **more)
    for one in (1, 2, 3):
        agent.views.on_link(one, True)
    await asyncio.sleep(2 * CALM_SECONDS)
    return agent


@pytest.mark.parametrize("seed", range(12))
@in_virtual_time
async def test_the_views_are_the_components_each_with_a_spanning_tree(seed):
    whole = nx.connected_watts_strogatz_graph(9, 4, 0.5, seed=seed)
    network, left = Network(whole, seed), whole.copy()
    await network.switch(whole.edges, True)
    left.remove_edges_from(lost := random.Random(seed).sample(list(whole.edges), seed + 1))
    await network.switch(lost, False)

    for part in nx.connected_components(left):
        views = {me: network.agents[me].view for me in part}
        tree = nx.DiGraph((one.parent, me) for me, one in views.items() if one.parent is not None)
        tree.add_nodes_from(part)
        assert nx.is_arborescence(tree)
        assert all(left.has_edge(*link) for link in tree.edges)
        assert len({view.name for view in views.values()}) == 1
        for me, view in views.items():
            assert (view.me, view.members, view.started) == (me, sorted(part), True)
            assert view.cut == sorted(tuple(sorted(link)) for link in lost if set(link) <= part)
            assert view.graph == {one: sorted(left[one]) for one in part}
            assert (view.neighbours, view.children) == (sorted(left[me]), sorted(tree[me]))
            assert views[view.root].parent is None
            assert view.is_majority == (len(part) >= 5)
            below = nx.descendants(tree, me)
            assert view.below == {one: nx.shortest_path(tree, me, one)[1] for one in below}
            assert view.echoed_at <= network.agents[view.root].installed[-1]
            assert view.echoed_at == network.agents[me].installed[-1] or view.parent is not None


@pytest.mark.parametrize("is_up", [False, True])
@in_virtual_time
async def test_rule_1_a_link_that_changes_ends_the_view_and_a_higher_wave_follows_a_calm(is_up):
    network = Network(nx.complete_graph(3))
    await network.switch([(0, 1), (0, 2), (1, 2)], True)
    agent, changed_at = network.agents[0], now()
    before = agent.view.wave
    agent.said()
    agent.views.on_link(1, is_up)
    assert agent.view is None
    await asyncio.sleep(1.5 * CALM_SECONDS)
    at, _, explore = agent.links.sent[0]
    assert (at, explore.wave[0]) == (pytest.approx(changed_at + CALM_SECONDS), before[0] + 1)


@in_virtual_time
async def test_rule_1_numbers_go_on_from_before_a_restart_and_lots_name_their_root():
    agent = await middle_of_a_star(number=7, draw=lambda: 2**24 + 3)
    assert agent.said() == [(one, Explore((8, 3 * 4), False)) for one in (1, 2, 3)]


@in_virtual_time
async def test_rule_1_a_higher_wave_is_joined_after_the_calm_in_place_of_a_new_one():
    agent = await middle_of_a_star()
    agent.said()
    agent.views.on_link(3, True)
    agent.views.on_message(1, Explore((9, 1), False))
    assert not agent.said()
    await asyncio.sleep(2 * CALM_SECONDS)
    assert agent.said() == [(one, Explore((9, 1), False)) for one in (2, 3)]


@pytest.mark.parametrize("comes_back", [False, True])
@in_virtual_time
async def test_rule_1_an_offer_ends_with_its_link(comes_back):
    """Its sender would be a parent that never hears the echo, or does not expect it."""
    agent = await middle_of_a_star()
    agent.views.start_without_missing()
    agent.views.on_message(1, Explore((9, 1), True))
    agent.views.on_link(1, False)
    if comes_back:
        agent.views.on_link(1, True)
    agent.said()
    await asyncio.sleep(2 * CALM_SECONDS)
    assert agent.said() == [(one, Explore((2, 20), True)) for one in [1] * comes_back + [2, 3]]


@in_virtual_time
async def test_rules_2_and_3_it_explores_the_other_links_and_echoes_once_all_have_answered():
    agent, wave = await middle_of_a_star(), (9, 1)
    agent.said()
    agent.views.on_message(2, Explore((0, 2), False))
    agent.views.on_message(1, Explore(wave, False))
    assert agent.said() == [(2, Explore(wave, False)), (3, Explore(wave, False))]
    agent.views.on_message(2, Echo((1, 20), False, [2], []))
    agent.views.on_message(3, Echo(wave, True, [3], []))
    assert not agent.said()
    for _ in range(2):
        agent.views.on_message(2, Explore(wave, False))
    assert agent.said() == [(1, Echo(wave, True, [0, 3], []))]


@in_virtual_time
async def test_rule_4_a_view_is_taken_only_from_the_parent_after_the_echo_and_while_it_stands():
    agent, wave = await middle_of_a_star(), (9, 1)
    install = Install(wave, True, [0, 1, 2, 3], [])
    agent.views.on_message(1, Explore(wave, False))
    agent.views.on_message(1, install)
    for one in (2, 3):
        agent.views.on_message(one, Echo(wave, False, [one], []))
    agent.views.on_message(2, install)
    agent.said()
    assert agent.view is None
    agent.views.on_message(1, install)
    assert (agent.view.name, agent.view.root, agent.view.parent) == ("9.1", 1, 1)
    assert agent.said() == [(2, install), (3, install)]
    agent.views.renew()
    agent.views.on_message(1, install)
    assert agent.view is None


@in_virtual_time
async def test_an_agent_that_has_started_says_so_whatever_the_others_say():
    agent, wave = await middle_of_a_star(), (9, 1)
    agent.views.on_message(1, Explore(wave, True))
    for one in (2, 3):
        agent.views.on_message(one, Echo(wave, False, [one], []))
    assert agent.said()[-1] == (1, Echo(wave, True, [0, 2, 3], []))
    agent.views.on_message(1, Install(wave, False, [0, 1, 2, 3], []))
    agent.views.on_message(1, Explore((10, 1), False))
    assert agent.said()[-1] == (3, Explore((10, 1), True))


@pytest.mark.parametrize("members", [[], [1, 4]])
@in_virtual_time
async def test_an_echo_of_nobody_or_of_a_stranger_is_refused(members):
    agent = await middle_of_a_star()
    with pytest.raises(PeerError, match=r"^it lists agents that the topology does not have$"):
        agent.views.on_message(1, Echo(agent.views.wave, False, members, []))


@in_virtual_time
async def test_a_wave_costs_two_messages_a_link_and_one_more_down_the_tree():
    network = Network(graph := nx.petersen_graph())
    await network.switch(graph.edges, True)
    for agent in network.agents:
        agent.said()
    network.agents[0].views.renew()
    await asyncio.sleep(1)
    assert len([*itertools.chain(*(agent.said() for agent in network.agents))]) == 2 * 15 + 9


@in_virtual_time
async def test_a_run_waits_for_its_agents_until_one_of_them_gives_that_up():
    network = Network(nx.path_graph(4))
    await network.switch([(0, 1), (1, 2)], True)
    first, _, third, _ = network.agents
    assert (first.view.members, first.view.started) == ([0, 1, 2], False)
    assert len(first.installed) == 1
    assert first.installed[0] > TIMEOUT

    third.views.renew()
    for _ in range(2):
        first.views.start_without_missing()
        await asyncio.sleep(20 * HOP)
        assert (first.view.started, third.view.started, len(first.installed)) == (True, True, 2)


@in_virtual_time
async def test_a_stopped_agent_begins_no_wave():
    agent = await middle_of_a_star()
    agent.said()
    agent.views.renew()
    agent.views.stop()
    await asyncio.sleep(1)
    assert not agent.said()


@in_virtual_time
async def test_a_run_waits_neither_for_the_absent_nor_for_those_behind_them():
    agent = Agent(0, [[1], [0, 2], [1]], absent=frozenset([1]), uncounted=2)
    agent.views.renew()
    await asyncio.sleep(2 * CALM_SECONDS)
    assert (agent.view.members, agent.view.started, agent.view.is_majority) == ([0], True, True)
