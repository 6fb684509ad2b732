"""How many bytes may be under way as datagrams, or on a detour.

Half of all packets may be lost on a link that has room to spare, so loss says little. A queue says
more: the window grows while round trips stay near the least, and shrinks when they do not. Loss
shrinks it only once two pieces in three are lost, which stops a flood into a link with no queue.
"""

import math

from agentd.mesh.codec import SHORT_PIECE_BYTES

LEAST_BYTES, FIRST_BYTES, MOST_BYTES = (pieces * SHORT_PIECE_BYTES for pieces in (2, 4, 32))


class Window:
    def __init__(self, queue_seconds: float) -> None:
        self.bytes = FIRST_BYTES
        self._queue_seconds = queue_seconds
        self._least_round_trip = math.inf
        self._is_queueing = False

    def on_round_trip(self, seconds: float) -> None:
        # A delay that the least window does not cure is the path's own.
        if seconds < self._least_round_trip or (self._is_queueing and self.bytes == LEAST_BYTES):
            self._least_round_trip = seconds
        self._is_queueing = seconds > self._least_round_trip + self._queue_seconds

    def on_receipt(self, arrived_bytes: int, lost_bytes: int) -> None:
        """Resize the window. Call this only while it is full, since otherwise it is untested."""
        change = (-arrived_bytes // 2 if self._is_queueing else arrived_bytes) - lost_bytes // 2
        self.bytes = min(max(self.bytes + change, LEAST_BYTES), MOST_BYTES)
