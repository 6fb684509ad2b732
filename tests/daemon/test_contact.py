"""Sealing, freshness and greetings, in virtual time."""

import contextlib
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from zmq.utils import z85

from agentd.daemon.keys import Keyring, throwaway_keyrings
from agentd.daemon.transport.contact import (
    HEARD,
    KNOWN_IDS,
    WINDOW_DATAGRAMS,
    Contact,
    ReplayWindow,
    StaleError,
)
from agentd.daemon.transport.sealing import OVERHEAD_BYTES, Cipher, claimed_sender
from agentd.errors import PeerError
from agentd.mesh.identity import Identity
from agentd.mesh.timing import Timing

TIMEOUT = 2.0
KEYS = throwaway_keyrings(3)
UDP_HEADERS_BYTES = 42


def cipher(me, other, keys=KEYS):
    identity = Identity(me, "abc", [[1, 2], [0, 2], [0, 1]], {}, Timing(TIMEOUT), True)
    return Cipher.between(identity, other, keys and keys[me])


class Pair:
    """Two ends of a link that has no delay."""

    def __init__(self, loss=0.0, seed=0):
        self.now, self.loss, self.has_tcp = 0.0, loss, False
        self._rng = random.Random(seed)
        self.ends = [Contact(cipher(me, 1 - me), TIMEOUT, 0.0) for me in (0, 1)]
        self.sent = [[], []]
        self.errors = []

    def restart(self, me):
        self.ends[me] = Contact(cipher(me, 1 - me), TIMEOUT, self.now)

    def send(self, me, datagram):
        self.sent[me].append(datagram)
        if self._rng.random() < self.loss:
            return None
        other = self.ends[1 - me]
        try:
            frame = other.receive(datagram, self.now)
        except PeerError as error:
            self.errors.append(type(error))
            return None
        if other.owes_answer:
            self.send(1 - me, other.greeting(self.now))
        return frame

    def tell(self, me, frame):
        return self.send(me, self.ends[me].seal(frame, self.now))

    def run(self, seconds, until=lambda: False):
        """The time that it took."""
        began = self.now
        while not until():
            due, me = min((end.due, me) for me, end in enumerate(self.ends))
            self.now = min(max(due, self.now), began + seconds)
            if due > self.now:
                break
            if greeting := self.ends[me].poll(self.now, self.has_tcp):
                self.send(me, greeting)
        return self.now - began

    def is_open(self):
        return all(end.is_open for end in self.ends)

    def join(self):
        seconds = self.run(60, self.is_open)
        assert self.is_open()
        return seconds


@pytest.fixture
def pair():
    pair = Pair()
    pair.join()
    return pair


@pytest.mark.parametrize("keys", [KEYS, None], ids=["keys", "no keys"])
def test_a_datagram_opens_for_its_receiver_alone(keys):
    datagram = cipher(0, 1, keys).seal(1, 2, 3, 4, b"a secret")
    assert len(datagram) == len(b"a secret") + OVERHEAD_BYTES
    assert b"secret" not in datagram
    assert cipher(1, 0, keys).unseal(datagram) == (1, 2, 3, 4, b"a secret")
    for other in (cipher(0, 1, keys), cipher(2, 0, keys), cipher(1, 0, throwaway_keyrings(3))):
        with pytest.raises(PeerError):
            other.unseal(datagram)


def test_a_public_key_that_gives_no_secret_is_refused():
    keyring = Keyring(KEYS[0].secret, KEYS[0].public | {1: z85.encode(bytes(32)).decode()})
    with pytest.raises(PeerError):
        cipher(0, 1, [keyring])


def test_every_bit_of_a_datagram_is_authenticated(pair):
    datagram = pair.ends[0].seal(b"frame", pair.now)
    for bit in range(8 * len(datagram)):
        forged = (int.from_bytes(datagram) ^ 1 << bit).to_bytes(len(datagram))
        with pytest.raises(PeerError, match="forged"):
            pair.ends[1].receive(forged, pair.now)
    assert pair.send(0, datagram) == b"frame"


@given(st.integers(0, 51), st.binary(max_size=60) | st.binary(min_size=1190, max_size=1300))
def test_any_bytes_are_refused_with_a_peer_error(pair, kept, rest):
    def decode(datagram):
        claimed_sender(datagram)
        pair.ends[1].receive(datagram, pair.now)

    with pytest.raises(PeerError):
        decode(pair.ends[0].seal(b"a longer frame than is kept", pair.now)[:kept] + rest)


NUMBERS = st.integers(0, 30) | st.integers(0, 2**64 - 1)


@given(st.lists(st.tuples(st.integers(0, 255), NUMBERS, st.booleans(), NUMBERS), max_size=60))
def test_contact_recovers_from_any_headers_that_a_neighbour_seals(headers):
    pair = Pair()
    pair.join()
    named_id = cipher(0, 1).unseal(pair.sent[1][-1])[1]
    for flags, sender_id, is_named, counter in headers:
        pair.send(0, cipher(0, 1).seal(flags, sender_id, named_id * is_named, counter, b""))
    pair.run(3 * TIMEOUT)
    assert (pair.tell(0, b"there"), pair.tell(1, b"back")) == (b"there", b"back")


@given(st.lists(st.integers(0, 20) | st.integers(WINDOW_DATAGRAMS - 5, WINDOW_DATAGRAMS + 20)))
def test_the_window_admits_each_recent_counter_once(counters):
    window, seen = ReplayWindow(), set()
    for counter in counters:
        is_new = counter not in seen and counter > max(seen, default=0) - WINDOW_DATAGRAMS
        with contextlib.nullcontext() if is_new else pytest.raises(PeerError):
            window.admit(counter)
        seen.add(counter)


@pytest.mark.parametrize("restarts", [[], [0], [1], [0, 1], [0] * (2 * KNOWN_IDS + 1)])
def test_nothing_that_was_ever_sent_counts_again(pair, restarts):
    pair.tell(0, b"first")
    for me in restarts:
        pair.restart(me)
        pair.run(TIMEOUT / 2)
        assert pair.tell(0, b"later") == b"later"
    pair.run(TIMEOUT)
    assert set(pair.errors) <= {StaleError}

    receiver, due = pair.ends[1], pair.ends[1].due
    for datagram in pair.sent[0] + pair.sent[1]:
        with pytest.raises(PeerError):
            receiver.receive(datagram, pair.now)
    assert (receiver.owes_answer, receiver.due) == (False, due)
    assert (pair.tell(0, b"there"), pair.tell(1, b"back")) == (b"there", b"back")


def test_replays_neither_open_contact_nor_keep_the_neighbour_out(pair):
    for _ in range(8):
        pair.restart(0)
        pair.run(TIMEOUT / 2)
        pair.tell(0, b"old")
    pair.restart(1)
    receiver = pair.ends[1]
    for datagram in pair.sent[0]:
        with contextlib.suppress(PeerError):
            assert receiver.receive(datagram, pair.now) == b""
        assert (receiver.is_open, receiver.owes_answer, receiver.due) == (False, False, pair.now)
    assert pair.join() < TIMEOUT


def test_a_late_datagram_of_a_dead_process_does_not_displace_its_successor(pair):
    late = pair.ends[0].seal(b"late", pair.now)
    pair.restart(0)
    pair.join()
    assert pair.send(0, late) is None
    assert pair.tell(1, b"back") == b"back"


def test_a_greeting_that_is_overtaken_at_the_start_is_no_error():
    pair = Pair()
    overtaken = pair.ends[0].greeting(0.0)
    pair.join()
    assert pair.send(0, overtaken) == b""


def test_ends_join_through_heavy_loss_and_count_nothing():
    pairs = [Pair(loss=0.5, seed=seed) for seed in range(100)]
    seconds = sorted(pair.join() for pair in pairs)
    assert seconds[50] < 0.4
    assert seconds[-1] < 2
    assert not any(pair.errors for pair in pairs)


def test_frames_that_wait_in_a_slow_links_queue_set_off_no_burst_of_greetings(pair):
    pair.tell(1, b"frame")
    pair.loss, before = 1, len(pair.sent[0])
    pair.run(0.9 * TIMEOUT)
    assert len(pair.sent[0]) - before <= 3
    assert pair.ends[0].is_open


def test_keepalives_alone_hold_contact_through_loss(pair):
    pair.loss = 0.3
    assert pair.run(300, lambda: not pair.is_open()) == pytest.approx(300)


def test_contact_that_works_one_way_is_not_open(pair):
    talker, deaf = pair.ends[1], pair.ends[0]
    for step in range(1, 100):
        now = pair.now + step * TIMEOUT / 40
        talker.receive(deaf.greeting(now), now)
        if now >= talker.due:
            talker.poll(now, False)
    assert not talker.is_open


def test_a_cut_closes_contact_costs_little_and_its_end_is_soon_noticed(pair):
    pair.loss = 1
    assert pair.run(60, lambda: not pair.is_open()) == pytest.approx(TIMEOUT)
    pair.sent[0].clear()
    pair.run(60)
    assert 8 * sum(len(one) + UDP_HEADERS_BYTES for one in pair.sent[0]) / 60 < 16_000 / 4
    pair.loss = 0
    assert pair.join() < 0.3


def test_heartbeats_leave_no_need_for_keepalives(pair):
    before = len(pair.sent[0])
    for _ in range(40):
        pair.run(Timing(TIMEOUT).calm_beat)
        for me in (0, 1):
            pair.tell(me, b"beat")
    assert len(pair.sent[0]) == before + 40


def test_where_only_tcp_works_udp_counts_as_blocked_and_is_tried_seldom():
    pair = Pair(loss=1)
    pair.run(60)
    assert not pair.ends[0].is_blocked
    pair.has_tcp = True
    assert 2 * TIMEOUT < pair.run(60, lambda: pair.ends[0].is_blocked) < 4 * TIMEOUT
    pair.sent[0].clear()
    pair.run(10 * TIMEOUT)
    assert len(pair.sent[0]) <= 10
    pair.loss = 0
    pair.join()
    assert not pair.ends[0].is_blocked


def test_a_stall_of_this_process_does_not_close_contact(pair):
    greeting = pair.ends[0].poll(pair.now + 10 * TIMEOUT, False)
    assert pair.ends[0].is_open
    assert cipher(1, 0).unseal(greeting)[0] & HEARD
