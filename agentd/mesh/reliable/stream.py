"""Whole messages, once and in order, over frames that get lost, repeated and overtaken.

Messages are cut into pieces, each known by its offset in the stream, so that a long one can be cut
again for a datagram. A piece is known to be lost when the neighbour has seen the frame that carried
it, or a later one on the same path, and still lacks it. So a slow link or a stalled reader causes
no resends, however long the acknowledgement takes.
"""

from collections import deque
from collections.abc import Container

import msgspec

from agentd.errors import PeerError
from agentd.mesh.codec import LARGEST_PIECE_BYTES, MOST_RANGES, SHORT_PIECE_BYTES, Piece, Receipt
from agentd.mesh.content import LARGEST_MESSAGE_BYTES

# A lost frame on TCP costs its whole piece. So pieces start small, and grow if the link is quick.
FIRST_PIECE_BYTES = 2048
WINDOW_BYTES = 1024 * 1024
WINDOW_PIECES = 128
_FEW_PIECES = WINDOW_PIECES // 2
MOST_EARLY_PIECES = 2 * WINDOW_PIECES
BACKLOG_BYTES = 4 * LARGEST_MESSAGE_BYTES


class Flight(msgspec.Struct, gc=False):
    """A piece, and how it was last sent."""

    piece: Piece
    way: int = 0
    frame: int = 0
    sent_at: float = 0.0
    attempts: int = 0
    is_lost: bool = False

    @property
    def size(self) -> int:
        return len(self.piece[2])


class Outbox:
    def __init__(self, quick_seconds: float) -> None:
        self._quick_seconds = quick_seconds
        self._piece_bytes = FIRST_PIECE_BYTES
        self._next_offset = 0
        self.waiting: deque[memoryview] = deque()
        self.flying: list[Flight] = []
        """These pieces are sent and not acknowledged. They are in the stream's order."""
        self.needs_receipt = False
        """This is true if a receipt would let more be sent, or in larger pieces."""
        self._is_midway = False
        self._may_grow = True

    def is_overfull(self) -> bool:
        return sum(map(len, self.waiting)) > BACKLOG_BYTES

    def bytes_on(self, way: int) -> int:
        flying = self.flying
        return sum(flight.size for flight in flying if flight.way == way and not flight.is_lost)

    def pass_whole(self, message: memoryview, way: int, frame: int, now: float) -> Piece | None:
        """Return the message as a single piece, if it fits and the window is far from full."""
        size = len(message)
        if size > self._piece_bytes or len(self.flying) >= _FEW_PIECES or self.waiting:
            return None
        if size > SHORT_PIECE_BYTES and 2 * (self._window_used + size) > WINDOW_BYTES:
            return None
        self.flying.append(Flight(piece := (self._next_offset, True, message), way, frame, now, 1))
        self._next_offset += size
        return piece

    def next_piece(self, is_short: bool, failed_ways: Container[int]) -> Flight | None:
        """Return a piece that is lost or whose way has failed, or a new one if there is room."""
        size = SHORT_PIECE_BYTES if is_short else self._piece_bytes
        for index, flight in enumerate(self.flying):
            if flight.is_lost or flight.way in failed_ways:
                return self._split(index, size)
        return self._cut(size) if self.waiting else None

    def acknowledge(self, receipt: Receipt, now: float) -> tuple[list[Flight], list[Flight]]:
        """Return the pieces that have arrived, and those that are now known to be lost."""
        flights, self.flying = self.flying, []
        if receipt.expected >= self._next_offset:
            self._resize(flights, now)
            return flights, []
        arrived, lost, expected, early = [], [], receipt.expected, receipt.early
        # Beyond its last range, a receipt that is full says nothing.
        known = early[-1][1] if len(early) == MOST_RANGES else self._next_offset
        for flight in flights:
            start, _, content = flight.piece
            end = start + len(content)
            if end <= expected or any(a <= start and end <= b for a, b in early):
                arrived.append(flight)
                continue
            self.flying.append(flight)
            if flight.frame <= receipt.echoes[flight.way] and start < known and not flight.is_lost:
                flight.is_lost = True
                lost.append(flight)
        self._resize(arrived, now)
        return arrived, lost

    @property
    def _window_used(self) -> int:
        return self._next_offset - self.flying[0].piece[0] if self.flying else 0

    def _cut(self, size: int) -> Flight | None:
        used, room = self._window_used, min(WINDOW_BYTES, WINDOW_PIECES * size)
        if used >= room or len(self.flying) >= WINDOW_PIECES:
            return None
        message = self.waiting.popleft()
        if not (is_last := len(message) <= size):
            self.waiting.appendleft(message[size:])
        self.flying.append(flight := Flight((self._next_offset, is_last, message[:size])))
        self._next_offset += flight.size
        self.needs_receipt = (
            2 * (used + flight.size) > room
            or len(self.flying) > _FEW_PIECES
            or (is_last and self._is_midway and self._may_grow)
        )
        self._is_midway = not is_last
        return flight

    def _split(self, index: int, size: int) -> Flight:
        flight = self.flying[index]
        offset, is_last, content = flight.piece
        if len(content) > size:
            rest = msgspec.structs.replace(flight, piece=(offset + size, is_last, content[size:]))
            self.flying.insert(index + 1, rest)
            flight.piece = offset, False, content[:size]
        return flight

    def _resize(self, arrived: list[Flight], now: float) -> None:
        full = [flight.sent_at for flight in arrived if len(flight.piece[2]) == self._piece_bytes]
        if not full:
            return
        if (seconds := now - min(full)) < self._quick_seconds:
            self._piece_bytes = min(2 * len(full) * self._piece_bytes, LARGEST_PIECE_BYTES)
        elif seconds > 3 * self._quick_seconds:
            self._piece_bytes = FIRST_PIECE_BYTES
        self._may_grow = seconds < self._quick_seconds and self._piece_bytes < LARGEST_PIECE_BYTES


class Inbox:
    def __init__(self) -> None:
        self.expected = 0
        """This is the offset of the first byte that has not arrived."""
        self._early: dict[int, tuple[bool, bytes]] = {}
        self._unfinished = bytearray()
        self.is_empty = True
        """This is true if all that has arrived has been handed on."""

    def accept(self, piece: Piece) -> list[memoryview]:
        """Take a piece, and return the messages that it completes."""
        offset, is_last, content = piece
        if offset == self.expected and is_last and self.is_empty:
            self.expected += len(content)
            return [content]
        # Short messages pass the sender's window, which therefore has some slack.
        if offset >= self.expected + 2 * WINDOW_BYTES:
            raise PeerError("it is beyond the window")
        has_room = offset <= self.expected or len(self._early) < MOST_EARLY_PIECES
        if has_room and len(content) > len(self._early.get(offset, (False, b""))[1]):
            self._early[offset] = is_last, bytes(content)
        messages = self._assemble() if offset <= self.expected else []
        self.is_empty = not (self._early or self._unfinished)
        return messages

    def ranges(self) -> list[tuple[int, int]]:
        """Return the first few ranges that have arrived beyond a gap."""
        ranges: list[tuple[int, int]] = []
        for start in sorted(self._early):
            end = start + len(self._early[start][1])
            if ranges and start <= ranges[-1][1]:
                ranges[-1] = ranges[-1][0], max(end, ranges[-1][1])
            else:
                ranges.append((start, end))
        return ranges[:MOST_RANGES]

    def _assemble(self) -> list[memoryview]:
        messages = []
        for offset in sorted(self._early):
            if offset > self.expected:
                break
            is_last, content = self._early.pop(offset)
            if not (new := content[self.expected - offset :]):
                continue
            self.expected += len(new)
            self._unfinished += new
            if len(self._unfinished) > LARGEST_MESSAGE_BYTES:
                raise PeerError(f"its message is longer than {LARGEST_MESSAGE_BYTES:,} bytes")
            if is_last:
                messages.append(memoryview(self._unfinished))
                self._unfinished = bytearray()
        return messages
