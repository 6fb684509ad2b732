"""Two ends of a link, and a network that does its worst."""

import asyncio
import heapq
import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.errors import PeerError
from agentd.mesh import codec
from agentd.mesh.content import LARGEST_MESSAGE_BYTES
from agentd.mesh.mailbox import MOST_UNREAD_MESSAGES, Mailbox
from agentd.mesh.reliable.session import Session
from agentd.mesh.reliable.stream import (
    MOST_EARLY_PIECES,
    WINDOW_BYTES,
    WINDOW_PIECES,
    Inbox,
    Outbox,
)
from agentd.mesh.timing import Timing


class FrameSender:
    def __init__(self, pair, to, has_datagrams):
        self.pair, self.to, self.has_datagrams = pair, to, has_datagrams

    def emit(self, frame, now, as_datagram=True):
        frame.clock = next(self.pair.clock)
        assert not as_datagram or len(codec.encode_frame(frame)) <= codec.LARGEST_DATAGRAM_BYTES
        self.pair.flying.append((self.to, frame))


class Pair:
    def __init__(self, has_datagrams=False):
        self.now, self.flying, self.delivered = 0.0, [], []
        self.clock = itertools.count(1)
        self.senders = [FrameSender(self, to, has_datagrams) for to in (1, 0)]
        self.ends = [Session((1, 2), Timing(2.0), one, one.emit, 0.0) for one in self.senders]
        self._delayed, self._order = [], itertools.count()

    def step(self, delays=lambda to, frame: [0]):
        """`delays` has an entry for each copy of a frame that is to arrive."""
        self.now += 0.01
        frames, self.flying = self.flying, []
        for to, frame in frames:
            for delay in delays(to, frame):
                heapq.heappush(self._delayed, (self.now + delay, next(self._order), to, frame))
        while self._delayed and self._delayed[0][0] <= self.now:
            *_, to, frame = heapq.heappop(self._delayed)
            self.delivered += self.ends[to].receive(frame, self.now)
        for end in self.ends:
            end.liveness.review(self.now)
            end.poll(self.now)

    def deliver(self, message, delays, seconds):
        """The bytes of datagrams that it took, on the way there."""
        sizes, until, before = [], self.now + seconds, len(self.delivered)
        self.ends[0].send(message, self.now)
        while len(self.delivered) == before and self.now < until:
            there = (frame for to, frame in self.flying if to == 1 and frame.way != codec.TCP)
            sizes += [len(codec.encode_frame(frame)) for frame in there]
            self.step(delays)
        assert self.delivered[before:] == [message]
        return sum(sizes)


class SlowLink:
    """One queue for each direction, which drops what would wait too long."""

    def __init__(self, pair, bytes_per_second, queue_seconds, loss=0.0):
        self.pair, self.rate, self.queue_seconds = pair, bytes_per_second, queue_seconds
        self.loss, self.rng = loss, random.Random(1)
        self.free_at, self.longest_wait = [0.0, 0.0], 0.0

    def __call__(self, to, frame):
        wait = max(self.free_at[to] - self.pair.now, 0)
        if wait > self.queue_seconds or frame.way == codec.TCP or self.rng.random() < self.loss:
            return []
        self.longest_wait = max(self.longest_wait, wait)
        self.free_at[to] = self.pair.now + wait + len(codec.encode_frame(frame)) / self.rate
        return [self.free_at[to] - self.pair.now]


@given(st.lists(st.integers(1, 9000), max_size=20), st.floats(0, 0.6), st.booleans(), st.integers())
def test_messages_arrive_once_and_in_order_whatever_befalls_the_frames_and_the_paths(
    sizes, loss, has_datagrams, seed
):
    pair, rng = Pair(has_datagrams), random.Random(seed)

    def delays(to, frame):
        copies = 0 if rng.random() < loss else rng.choice([1, 1, 2])
        return [rng.choice([0, 0, 0.02, 0.5 * (frame.way == codec.TCP)]) for _ in range(copies)]

    messages = [rng.randbytes(size) for size in sizes]
    for message in messages:
        pair.ends[0].send(message, pair.now)
    while (pair.ends[0].outbox.flying or pair.ends[0].outbox.waiting) and pair.now < 200:
        pair.step(delays)
        if rng.random() < 0.02:
            end = rng.randrange(2)
            pair.senders[end].has_datagrams = rng.random() < 0.5
            pair.ends[end].choose_path(rng.random() < 0.3, pair.now)
    assert pair.delivered == messages


def test_on_a_calm_link_short_messages_are_datagrams_and_long_ones_go_by_tcp():
    pair = Pair(has_datagrams=True)
    for size in (900, 4096):
        pair.ends[0].send(bytes(size), 0.0)
    assert [frame.way for _, frame in pair.flying] == [codec.DATAGRAM, codec.TCP, codec.TCP]


def test_what_went_by_tcp_before_it_had_a_connection_is_sent_again_at_once():
    pair = Pair(has_datagrams=True)
    pair.ends[0].send(bytes(4096), pair.now)
    pair.step(lambda to, frame: [])
    pair.ends[0].on_connect(pair.now)
    for _ in range(5):
        pair.step()
    assert pair.delivered == [bytes(4096)]


def test_a_busy_link_uses_tcp_until_that_stalls_or_the_messages_slow_down():
    pair, ways = Pair(has_datagrams=True), []

    def noted(to, frame, has_tcp=True):
        ways.extend([frame.way] * bool(frame.piece))
        return [0] * (has_tcp or frame.way != codec.TCP)

    for steps_apart, way in ((1, codec.TCP), (4, codec.DATAGRAM), (1, codec.TCP)):
        for _ in range(150):
            pair.deliver(b"short", noted, 1)
            for _ in range(steps_apart - 1):
                pair.step()
        assert set(ways[-50:]) == {way}
    assert set(ways[:32]) == {codec.DATAGRAM}
    began = pair.now
    for _ in range(100):
        pair.deliver(b"short", lambda to, frame: noted(to, frame, has_tcp=False), 1)
    assert pair.now - began < 2


def test_datagrams_that_overtake_tcp_are_no_sign_of_loss():
    pair = Pair(has_datagrams=True)
    for _ in range(100):
        for size in (4096, 100):
            pair.ends[0].send(bytes(size), pair.now)
        pair.step(lambda to, frame: [0.05 * (frame.way == codec.TCP)])
    assert len(pair.delivered) > 150
    assert (pair.ends[0].resends, pair.ends[0].calm_from) == (0, 0)


def test_a_long_message_goes_round_a_stalled_tcp_which_is_used_again_once_it_moves():
    pair = Pair(has_datagrams=True)
    pair.deliver(bytes(50_000), lambda to, frame: [] if frame.way == codec.TCP else [0], seconds=2)
    while pair.now < 15:
        pair.step()
    pair.ends[0].send(bytes(2048), pair.now)
    assert pair.flying[-1][1].way == codec.TCP


@pytest.mark.parametrize(("queue_seconds", "most_copies"), [(60, 1.2), (0.02, 4)])
def test_datagrams_do_not_flood_a_slow_link(queue_seconds, most_copies):
    pair, message = Pair(has_datagrams=True), bytes(200_000)
    link = SlowLink(pair, 8000, queue_seconds)
    assert pair.deliver(message, link, seconds=40) < most_copies * len(message)
    assert link.longest_wait < 1


def test_random_loss_is_not_taken_for_congestion():
    pair = Pair(has_datagrams=True)
    pair.deliver(bytes(200_000), SlowLink(pair, 1e8, 1, loss=0.3), seconds=3)


def test_a_stalled_reader_causes_no_resends_and_fills_only_the_window():
    pair, message = Pair(), bytes(5 * WINDOW_BYTES)
    pair.ends[0].send(message, 0.0)
    for tenth in range(100):
        pair.ends[0].liveness.review(tenth / 10)
        pair.ends[0].poll(tenth / 10)
    assert sum(len(frame.piece[2]) for _, frame in pair.flying if frame.piece) <= WINDOW_BYTES

    pair.now = 10.0
    while not pair.delivered and pair.now < 60:
        pair.step()
    assert (pair.delivered, pair.ends[0].resends) == ([message], 0)


def test_one_long_message_on_a_quick_link_lets_the_next_go_whole():
    pair, message = Pair(), bytes(80_000)
    pair.ends[0].send(message, pair.now)
    assert len(pair.flying) > 30
    pair.step()
    assert len(pair.flying) == 1, "a single receipt"
    pair.step()
    pair.ends[0].send(message, pair.now)
    assert len(pair.flying) == 1


def test_the_window_is_as_wide_after_many_short_messages_as_before():
    pair, widths = Pair(), []
    for _ in range(2):
        pair.ends[0].send(bytes(2 * WINDOW_BYTES), pair.now)
        widths.append(sum(len(frame.piece[2]) for _, frame in pair.flying if frame.piece))
        for _ in range(1500):
            pair.ends[0].send(bytes(900), pair.now)
            pair.step()
        for _ in range(100):
            pair.step()
    assert widths == [WINDOW_PIECES * 2048, WINDOW_BYTES]


def test_a_slow_link_is_not_asked_for_receipts_that_would_not_make_its_pieces_grow():
    pair, urgent = Pair(), []

    def slowly(to, frame):
        urgent.append(bool(frame.piece and frame.receipt.flags & codec.URGENT))
        return [0.2]

    for _ in range(5):
        pair.deliver(bytes(4000), slowly, 1)
    assert 0 < sum(urgent) <= 2


def test_a_queue_that_only_tcp_has_measured_gives_the_neighbour_longer():
    pair = Pair(has_datagrams=True)
    for _ in range(2):
        pair.deliver(bytes(4000), lambda to, frame: [0.12 * (frame.way == codec.TCP)], 1)
    liveness = pair.ends[0].liveness
    assert liveness.heard_until - liveness.heard_directly_at > Timing(2.0).overdue + 0.1


def test_short_messages_carry_few_receipts_and_never_wait_for_the_window():
    pair, receipts = Pair(), 0
    for _ in range(3 * WINDOW_PIECES):
        for end in pair.ends:
            end.send(b"short", pair.now)
        assert len(pair.flying) == 2
        receipts += sum(frame.receipt is not None for _, frame in pair.flying)
        pair.step()
    assert 0 < receipts < len(pair.delivered) / 10


def test_the_round_trip_is_measured_without_the_wait_for_a_heartbeat():
    pair = Pair()
    for _ in range(200):
        pair.step()
    assert pair.ends[0].path.round_trip == pytest.approx(0.02, abs=1e-4)


def test_the_round_trip_is_known_after_a_few_messages_that_leave_no_room_for_heartbeats():
    pair = Pair(has_datagrams=True)
    for _ in range(4):
        for end in pair.ends:
            end.send(b"short", pair.now)
        pair.step()
    assert all(end.path.round_trip > 0 for end in pair.ends)


def test_a_piece_beyond_the_window_is_refused():
    with pytest.raises(PeerError, match="window"):
        Inbox().accept((2 * WINDOW_BYTES, True, b"piece"))


def test_only_so_many_pieces_are_kept_beyond_a_gap():
    inbox = Inbox()
    for offset in range(1, 2 * MOST_EARLY_PIECES):
        inbox.accept((offset, False, b"x"))
    assert inbox.ranges() == [(1, 1 + MOST_EARLY_PIECES)]


def test_a_message_that_never_ends_is_refused():
    inbox, piece = Inbox(), bytes(codec.LARGEST_PIECE_BYTES)
    pieces = LARGEST_MESSAGE_BYTES // len(piece)
    for sequence in range(pieces):
        inbox.accept((sequence * len(piece), False, piece))
    with pytest.raises(PeerError, match="longer than"):
        inbox.accept((pieces * len(piece), False, piece))


def test_a_neighbour_that_runs_far_ahead_is_refused():
    async def overfill():
        mailbox, message = Mailbox(), codec.ViewMessage((1, 2), 0, None)
        for _ in range(MOST_UNREAD_MESSAGES):
            mailbox.put(1, message)
        with pytest.raises(PeerError, match="waiting already"):
            mailbox.put(1, message)

    asyncio.run(overfill())


@pytest.mark.parametrize(
    ("round_trip", "attempts", "seconds"),
    [(0.0, 1, 0.005), (0.08, 1, 0.1), (0.08, 2, 0.14), (0.08, 50, 0.25), (0.8, 50, 2.0)],
)
def test_resends_back_off_gently_and_within_a_limit(round_trip, attempts, seconds):
    assert Timing(2.0).resend_after(round_trip, attempts) == pytest.approx(seconds)


@pytest.mark.parametrize(("echo", "is_lost"), [(6, False), (7, True), (8, True)])
def test_a_piece_is_lost_once_its_own_frame_or_a_later_one_is_echoed_without_it(echo, is_lost):
    outbox = Outbox(quick_seconds=1)
    outbox.waiting.append(memoryview(b"piece"))
    flight = outbox._cut(100)
    flight.way, flight.frame = codec.DATAGRAM, 7
    receipt = codec.Receipt((99, echo, 99), 0, 0, [], 0)
    assert outbox.acknowledge(receipt, 0) == ([], [flight] if is_lost else [])
