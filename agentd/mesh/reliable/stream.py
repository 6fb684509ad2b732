"""Whole messages, once and in order, over frames that get lost, repeated and overtaken.

Messages are cut into numbered pieces. A piece is known to be lost when the neighbour has seen the
frame that carried it, or a later one, and still lacks it. So a slow link or a stalled reader
causes no resends, however long the acknowledgement takes.
"""

from collections import deque

import msgspec

from agentd.errors import PeerError
from agentd.mesh.wire import (
    LARGEST_MESSAGE_BYTES,
    LARGEST_PIECE_BYTES,
    WINDOW_PIECES,
    Piece,
    Receipt,
)

# Nothing else crosses a link while a piece does, so one must take less than the silence that
# means failure. This size does at 16 kbit/s, and it grows as the link proves faster.
FIRST_PIECE_BYTES = 2048
WINDOW_BYTES = 1024 * 1024
_FEW_PIECES = WINDOW_PIECES // 2
BACKLOG_BYTES = 4 * LARGEST_MESSAGE_BYTES


class Flight(msgspec.Struct, gc=False):
    """A piece, and when it was last sent."""

    piece: Piece
    frame: int = 0
    sent_at: float = 0.0
    attempts: int = 0


class Outbox:
    def __init__(self, quick_seconds: float) -> None:
        self._quick_seconds = quick_seconds
        self._piece_bytes = FIRST_PIECE_BYTES
        self._sequence = 0
        self._expected = 0
        """The first piece that the neighbour is not known to have."""
        self._flying_bytes = 0
        self._offset = 0
        self.waiting: deque[memoryview] = deque()
        self.flying: list[Flight] = []
        """Sent and not acknowledged, oldest first."""
        self.is_pressed = False
        """Whether a receipt would let more be sent, or in larger pieces."""

    def is_overfull(self) -> bool:
        return sum(map(len, self.waiting)) > BACKLOG_BYTES

    def pass_whole(self, message: memoryview, frame: int, now: float) -> Piece | None:
        """The message as one piece in this frame, if it is short and the window far from full."""
        sequence, size = self._sequence, len(message)
        if size > FIRST_PIECE_BYTES or sequence - self._expected >= _FEW_PIECES or self.waiting:
            return None
        self._sequence = sequence + 1
        self._flying_bytes += size
        self.flying.append(Flight(piece := (sequence, True, message), frame, now, 1))
        return piece

    def cut(self) -> Flight | None:
        """The next piece of what is waiting, if the window has room for it."""
        in_window = self._sequence - self._expected
        if self._flying_bytes >= WINDOW_BYTES or in_window >= WINDOW_PIECES:
            return None
        message, start = self.waiting[0], self._offset
        if is_last := len(message) <= start + self._piece_bytes:
            self.waiting.popleft()
            self._offset = 0
        else:
            self._offset += self._piece_bytes
        content = message[start : start + self._piece_bytes]
        self.flying.append(flight := Flight((self._sequence, is_last, content)))
        self._sequence += 1
        self._flying_bytes += len(content)
        self.is_pressed = (
            2 * self._flying_bytes > WINDOW_BYTES
            or in_window >= _FEW_PIECES
            or (is_last and start > 0 and self._piece_bytes < LARGEST_PIECE_BYTES)
        )
        return flight

    def acknowledge(self, receipt: Receipt, now: float) -> list[Flight]:
        """Forget the pieces that have arrived, and return those that never will."""
        flights, self.flying, full = self.flying, [], []
        for flight in flights:
            sequence, _, content = flight.piece
            if sequence >= receipt.expected and sequence not in receipt.early:
                self.flying.append(flight)
                continue
            self._flying_bytes -= len(content)
            if len(content) == self._piece_bytes:
                full.append(flight)
        self._expected = self.flying[0].piece[0] if self.flying else self._sequence
        if full:
            self._resize(len(full), now - min(flight.sent_at for flight in full))
        return [flight for flight in self.flying if flight.frame <= receipt.echo]

    def _resize(self, pieces: int, seconds: float) -> None:
        if seconds < self._quick_seconds:
            self._piece_bytes = min(2 * pieces * self._piece_bytes, LARGEST_PIECE_BYTES)
        elif seconds > 3 * self._quick_seconds:
            self._piece_bytes = FIRST_PIECE_BYTES


class Inbox:
    def __init__(self) -> None:
        self.expected = 0
        self.early: dict[int, tuple[bool, bytes]] = {}
        self._unfinished = bytearray()

    def accept(self, piece: Piece) -> list[memoryview]:
        """Take a piece, and return the messages that it completes."""
        sequence, is_last, content = piece
        if sequence == self.expected and is_last and not (self.early or self._unfinished):
            self.expected += 1
            return [content]
        if sequence >= self.expected + WINDOW_PIECES:
            raise PeerError("it is beyond the window")
        if sequence >= self.expected:
            self.early[sequence] = is_last, bytes(content)

        messages = []
        while self.expected in self.early:
            is_last, part = self.early.pop(self.expected)
            self.expected += 1
            self._unfinished += part
            if len(self._unfinished) > LARGEST_MESSAGE_BYTES:
                raise PeerError(f"its message is longer than {LARGEST_MESSAGE_BYTES:,} bytes")
            if is_last:
                messages.append(memoryview(self._unfinished))
                self._unfinished = bytearray()
        return messages
