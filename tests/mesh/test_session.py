"""Two ends of a link, and a network that does its worst."""

import asyncio
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.errors import PeerError
from agentd.mesh import wire
from agentd.mesh.mailbox import MOST_UNREAD_LETTERS, Mailbox
from agentd.mesh.reliable.session import Session
from agentd.mesh.reliable.stream import WINDOW_BYTES, Inbox
from agentd.mesh.timing import Timing


class Pair:
    def __init__(self):
        self.now, self.flying, self.delivered = 0.0, [], []
        self.ends = [
            Session(
                (1, 2), Timing(2.0), lambda frame, _, to=to: self.flying.append((to, frame)), 0.0
            )
            for to in (1, 0)
        ]

    def step(self, copies=lambda: 1, shuffle=lambda frames: None):
        self.now += 0.01
        frames, self.flying = self.flying, []
        shuffle(frames)
        for to, frame in frames:
            for _ in range(copies()):
                self.delivered += self.ends[to].receive(frame, self.now)
        for end in self.ends:
            end.poll(self.now)


@given(st.lists(st.integers(1, 9000), max_size=20), st.floats(0, 0.6), st.integers())
def test_messages_arrive_once_and_in_order_through_loss_duplicates_and_overtaking(
    sizes, loss, seed
):
    pair, rng = Pair(), random.Random(seed)
    messages = [rng.randbytes(size) for size in sizes]
    for message in messages:
        pair.ends[0].send(message, pair.now)
    while pair.ends[0].outbox.flying and pair.now < 60:
        pair.step(lambda: 0 if rng.random() < loss else rng.choice([1, 1, 2]), rng.shuffle)
    assert pair.delivered == messages


def test_a_stalled_reader_causes_no_resends_and_fills_only_the_window():
    pair, message = Pair(), bytes(5 * WINDOW_BYTES)
    pair.ends[0].send(message, 0.0)
    for tenth in range(100):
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


def test_short_messages_carry_few_receipts_and_never_wait_for_the_window():
    pair, receipts = Pair(), 0
    for _ in range(3 * wire.WINDOW_PIECES):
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
    assert pair.ends[0].round_trip == pytest.approx(0.02, abs=1e-4)


def test_a_piece_beyond_the_window_is_refused():
    with pytest.raises(PeerError, match="window"):
        Inbox().accept((wire.WINDOW_PIECES, True, b""))


def test_a_message_that_never_ends_is_refused():
    inbox, piece = Inbox(), bytes(wire.LARGEST_PIECE_BYTES)
    pieces = wire.LARGEST_MESSAGE_BYTES // len(piece)
    for sequence in range(pieces):
        inbox.accept((sequence, False, piece))
    with pytest.raises(PeerError, match="longer than"):
        inbox.accept((pieces, False, piece))


def test_a_neighbour_that_runs_far_ahead_is_refused():
    async def overfill():
        mailbox, letter = Mailbox(), wire.Letter((1, 2), 0, None)
        for _ in range(MOST_UNREAD_LETTERS):
            mailbox.put(1, letter)
        with pytest.raises(PeerError, match="waiting already"):
            mailbox.put(1, letter)

    asyncio.run(overfill())


@pytest.mark.parametrize(
    ("round_trip", "attempts", "seconds"),
    [(0.0, 1, 0.005), (0.1, 1, 0.1), (0.1, 2, 0.14), (0.1, 50, 0.25), (1.0, 50, 2.0)],
)
def test_resends_back_off_gently_and_within_a_limit(round_trip, attempts, seconds):
    assert Timing(2.0).resend_after(round_trip, attempts) == pytest.approx(seconds)
