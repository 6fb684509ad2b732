"""Content that is too long for a datagram, repeated as parts until a listener has them all."""

import math
from collections.abc import Hashable

from agentd.errors import PeerError
from agentd.mesh.codec import SHORT_PIECE_BYTES

PARTS_PER_REPEAT = 8
MOST_UNFINISHED = 64


def some_parts(content: bytes, turn: int) -> list[tuple[bytes, int, int]]:
    """Those for this turn, each with its number and the number of all."""
    parts = math.ceil(len(content) / SHORT_PIECE_BYTES)
    burst = min(parts, PARTS_PER_REPEAT)
    # A full queue drops the last of a burst, so the bursts of each lap begin one part later.
    lap, place = divmod(turn, math.ceil(parts / burst))
    starts = [(lap + place * burst + step) % parts * SHORT_PIECE_BYTES for step in range(burst)]
    return [(content[at : at + SHORT_PIECE_BYTES], at // SHORT_PIECE_BYTES, parts) for at in starts]


class Assembly:
    """Puts together one message of each source at a time."""

    def __init__(self, sources: int) -> None:
        self._most = sources + MOST_UNFINISHED
        self._unfinished: dict[Hashable, tuple[object, dict[int, bytes]]] = {}

    def add(
        self, source: Hashable, message: object, content: bytes, part: int, parts: int
    ) -> bytes | None:
        """The whole content, once it has all come."""
        if parts == 1:
            self._unfinished.pop(source, None)
            return content
        if part >= parts or len(content) > SHORT_PIECE_BYTES:
            raise PeerError("it is no part of a message")
        known, come = self._unfinished.pop(source, (None, {}))
        come = (come if known == (message, parts) else {}) | {part: content}
        if len(come) == parts:
            return b"".join(come[part] for part in range(parts))
        self._unfinished[source] = (message, parts), come
        if len(self._unfinished) > self._most:
            del self._unfinished[next(iter(self._unfinished))]
        return None
