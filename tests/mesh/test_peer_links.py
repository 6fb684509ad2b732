"""The best-effort layer, on frames that are handed over, dropped and repeated by hand."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.mesh import codec, peer_links
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.peer_links import PeerLinks
from agentd.mesh.timing import Timing


class Agent:
    def __init__(self, me, topology=([1], [])):
        self.datagrams, self.journal = [], Journal(self, str(me), 0.0)
        identity = Identity(me, "01", topology, {}, Timing(2.0), True)
        self.links = PeerLinks(self, self.journal, identity, 1)

    def now(self):
        return 0.0

    def send(self, neighbour, frame):
        pass

    def send_datagram(self, neighbour, frame):
        self.datagrams.append(frame)

    def record(self, event):
        pass

    def heard(self):
        return [message for _, message in iter(lambda: self.links.take(None), None)]


@pytest.mark.parametrize("size", [10, 2000, 8000, 30_000])
@pytest.mark.parametrize("survivors", [lambda some: some[:1], lambda some: some[::2]])
def test_a_message_that_is_repeated_arrives_whole_and_once(size, survivors):
    teller, listener, content, heard = Agent(0), Agent(1), random.Random(1).randbytes(size), []
    teller.links.on_datagrams(1, True)
    teller.links.broadcast(content, False)
    for _ in range(300):
        for frame in survivors(teller.datagrams):
            listener.links.receive(0, frame)
        heard += listener.heard()
        teller.datagrams.clear()
        teller.links.broadcast(content, False)
    assert heard == [content]


def test_every_repeat_of_a_long_message_is_enough_on_its_own():
    teller, by_tcp = Agent(0), []
    teller.links.senders[1]._send = lambda neighbour, frame: by_tcp.append(frame)
    teller.links.on_datagrams(1, True)
    teller.links.broadcast(bytes(3000), False)
    teller.links.broadcast(bytes(3000), False)
    assert len(by_tcp) == 2
    for frame in by_tcp:
        (listener := Agent(1)).links.receive(0, frame)
        assert listener.heard() == [bytes(3000)]


small = st.integers(0, 3)


@given(st.lists(st.tuples(small, small, st.binary(max_size=3), small, st.integers(1, 3))))
def test_any_parts_are_put_together_or_dropped(parts):
    links = (listener := Agent(1)).links
    for token, number, content, *place in parts:
        posted = codec.Posted(token, number % 2, number, content, *place)
        links.receive(
            0,
            codec.encode_frame(codec.Hop(0, links.short_fingerprint, False, 0, (1, False), posted)),
        )
        assert len(listener.heard()) <= 1


@given(st.lists(st.integers(0, 19)))
def test_single_messages_come_as_their_first_copies_do(arrivals):
    teller, listener = Agent(0), Agent(1)
    teller.links.on_datagrams(1, True)
    for number in range(20):
        teller.links.send_once(1, number)
    for number in arrivals:
        listener.links.receive(0, teller.datagrams[number])
    assert listener.heard() == list(dict.fromkeys(arrivals))


def test_a_newer_broadcast_replaces_one_that_is_unread_and_an_older_one_is_dropped():
    teller, listener = Agent(0), Agent(1)
    teller.links.on_datagrams(1, True)
    for word in ("first", "second", "third"):
        teller.links.broadcast(word, False)
    for number in (0, 2, 1):
        listener.links.receive(0, teller.datagrams[number])
    assert listener.heard() == ["third"]


def test_unread_messages_take_bounded_room(monkeypatch):
    monkeypatch.setattr(peer_links, "MOST_UNREAD_BYTES", 1000)
    teller, listener = Agent(0), Agent(1)
    teller.links.on_datagrams(1, True)
    for number in range(20):
        teller.links.send_once(1, number)
        listener.links.receive(0, teller.datagrams[number])
    assert (listener.heard(), listener.journal.warnings["dropped"]) == ([0, 1, 2, 3, 4], 15)


def test_a_broadcast_is_needed_until_all_are_heard_to_be_done():
    both = [[1], [0]]
    first, second = Agent(0, both), Agent(1, both)
    for agent, other in ((first, 1), (second, 0)):
        agent.links.on_datagrams(other, True)
        agent.links.finish()
        agent.links.broadcast("proof", False)
    assert not first.links.are_drained()
    first.links.receive(1, second.datagrams[0])
    assert (first.links.are_drained(), second.links.are_drained()) == (True, False)
