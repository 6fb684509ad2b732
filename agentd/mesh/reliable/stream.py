"""Whole messages, once and in order, over frames that get lost, repeated and overtaken.

Messages are cut into numbered pieces. A piece is known to be lost when the neighbour has seen the
frame that carried it, or a later one, and still lacks it. So a slow link or a stalled reader
causes no resends, however long the acknowledgement takes.
"""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

from agentd.errors import PeerError
from agentd.mesh.wire import LARGEST_MESSAGE_BYTES, LARGEST_PIECE_BYTES, WINDOW_PIECES

# Nothing else crosses a link while a piece does, so one must take less than the silence that
# means failure. This size does at 16 kbit/s, and it grows as the link proves faster.
FIRST_PIECE_BYTES = 2048
WINDOW_BYTES = 1024 * 1024
BACKLOG_BYTES = 4 * LARGEST_MESSAGE_BYTES


@dataclass(slots=True)
class Piece:
    sequence: int
    is_last: bool
    content: bytes
    frame: int = 0
    sent_at: float = 0.0
    attempts: int = 0


class Outbox:
    def __init__(self, quick_seconds: float) -> None:
        self._quick_seconds = quick_seconds
        self._piece_bytes = FIRST_PIECE_BYTES
        self.waiting: deque[bytes] = deque()
        self._offset = 0
        self._sequence = 0
        self._flying_bytes = 0
        self.flying: list[Piece] = []
        """Sent and not acknowledged, oldest first."""
        self.backlog_bytes = 0

    def is_pressed(self) -> bool:
        """Whether an acknowledgement would let more be sent, or in larger pieces."""
        half_full = self._flying_bytes > WINDOW_BYTES / 2 or len(self.flying) > WINDOW_PIECES / 2
        return half_full or (self._offset > 0 and self._piece_bytes < LARGEST_PIECE_BYTES)

    def put(self, message: bytes) -> None:
        self.waiting.append(message)
        self.backlog_bytes += len(message)

    def cut(self) -> Piece | None:
        """The next piece of what is waiting, if the window has room for it."""
        if self._flying_bytes >= WINDOW_BYTES:
            return None
        if self.flying and self._sequence >= self.flying[0].sequence + WINDOW_PIECES:
            return None
        content = self.waiting[0][self._offset : self._offset + self._piece_bytes]
        self._offset += len(content)
        if self._offset == len(self.waiting[0]):
            self.waiting.popleft()
            self._offset = 0
        piece = Piece(self._sequence, self._offset == 0, content)
        self._sequence += 1
        self._flying_bytes += len(content)
        self.flying.append(piece)
        return piece

    def acknowledge(
        self, expected: int, early: Collection[int], echo: int, now: float
    ) -> list[Piece]:
        """Forget the pieces that have arrived, and return those that never will."""
        flying = []
        for piece in self.flying:
            if piece.sequence >= expected and piece.sequence not in early:
                flying.append(piece)
                continue
            self._flying_bytes -= len(piece.content)
            self.backlog_bytes -= len(piece.content)
            if len(piece.content) == self._piece_bytes:
                self._resize(now - piece.sent_at)
        self.flying = flying
        return [piece for piece in flying if piece.frame <= echo]

    def _resize(self, seconds: float) -> None:
        if seconds < self._quick_seconds:
            self._piece_bytes = min(2 * self._piece_bytes, LARGEST_PIECE_BYTES)
        elif seconds > 3 * self._quick_seconds:
            self._piece_bytes = FIRST_PIECE_BYTES


class Inbox:
    def __init__(self) -> None:
        self.expected = 0
        self.early: dict[int, tuple[bool, bytes]] = {}
        self._unfinished = bytearray()

    def accept(self, sequence: int, is_last: bool, content: bytes) -> list[bytes]:
        """Take a piece, and return the messages that it completes."""
        if sequence == self.expected and is_last and not (self.early or self._unfinished):
            self.expected += 1
            return [content]
        if sequence >= self.expected + WINDOW_PIECES:
            raise PeerError("it is beyond the window")
        if sequence >= self.expected:
            self.early[sequence] = is_last, content

        messages = []
        while self.expected in self.early:
            is_last, content = self.early.pop(self.expected)
            self.expected += 1
            self._unfinished += content
            if len(self._unfinished) > LARGEST_MESSAGE_BYTES:
                raise PeerError(f"its message is longer than {LARGEST_MESSAGE_BYTES:,} bytes")
            if is_last:
                messages.append(bytes(self._unfinished))
                self._unfinished.clear()
        return messages
