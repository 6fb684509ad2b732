"""Gossip where TCP has stalled, and only datagrams get through."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.mesh import codec
from agentd.mesh.gossip import Gossip
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.timing import Timing


class Agent:
    def __init__(self, me):
        self.datagrams, self.journal = [], Journal(self, str(me), 0.0)
        identity = Identity(me, "01", [[1], []], {}, Timing(2.0), True)
        self.gossip = Gossip(self, self.journal, identity, 1)

    def now(self):
        return 0.0

    def send(self, neighbour, frame):
        pass

    def send_datagram(self, neighbour, frame):
        self.datagrams.append(frame)

    def record(self, event):
        pass


@pytest.mark.parametrize("size", [10, 2000, 8000, 30_000])
@pytest.mark.parametrize("survivors", [lambda some: some[:1], lambda some: some[::2]])
def test_a_message_that_is_repeated_arrives_whole_and_once(size, survivors):
    teller, listener, content, heard = Agent(0), Agent(1), random.Random(1).randbytes(size), []
    teller.gossip.on_datagrams(1, True)
    teller.gossip.tell(content, False)
    for _ in range(300):
        for frame in survivors(teller.datagrams):
            listener.gossip.receive(0, frame)
        heard += listener.gossip.heard()
        teller.datagrams.clear()
        teller.gossip.repeat()
    assert heard == [content]


def test_every_repeat_of_a_long_message_is_enough_on_its_own():
    teller, by_tcp = Agent(0), []
    teller.gossip.senders[1]._send = lambda neighbour, frame: by_tcp.append(frame)
    teller.gossip.on_datagrams(1, True)
    teller.gossip.tell(bytes(3000), False)
    teller.gossip.repeat()
    assert len(by_tcp) == 2
    for frame in by_tcp:
        (listener := Agent(1)).gossip.receive(0, frame)
        assert listener.gossip.heard() == [bytes(3000)]


small = st.integers(0, 3)


@given(st.lists(st.tuples(small, small, st.binary(max_size=3), small, st.integers(1, 3))))
def test_any_parts_are_put_together_or_dropped(parts):
    gossip = Agent(1).gossip
    for token, number, content, *place in parts:
        frame = codec.GossipFrame(token, number, 0, gossip.fingerprint, b"", False, content, *place)
        gossip.receive(0, codec.encode_frame(frame))
        assert len(gossip.heard()) <= 1
