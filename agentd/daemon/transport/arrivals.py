"""When bytes last came on a neighbour's TCP connection. ZeroMQ shows only frames that are whole.

The descriptor is libzmq's, which may close it and get its number again for anything else. So it is
believed only while it has the two addresses that it had when a frame came on it.
"""

import math
import socket
import struct
from time import monotonic

# The kernel counts in ticks of up to 10 ms.
CLEARLY_LATER_SECONDS = 0.025
_LAST_DATA_RECV = struct.Struct("=52xI")
"""In Linux's `struct tcp_info`: milliseconds since data came."""


class Arrivals:
    def __init__(self) -> None:
        self.whole_frame_at = -math.inf
        self._descriptor = -1
        self._ends: object = None

    def follow(self, descriptor: int, is_first: bool) -> None:
        """A frame has come on this descriptor."""
        if is_first or descriptor != self._descriptor:
            self._descriptor = descriptor
            self._ends, _ = _inspect(descriptor)

    def partial_frame_at(self) -> float:
        ends, data_at = _inspect(self._descriptor)
        is_partial = ends == self._ends and data_at > self.whole_frame_at + CLEARLY_LATER_SECONDS
        return data_at if is_partial else -math.inf


def _inspect(descriptor: int) -> tuple[object, float]:
    """A connection's two addresses, and when data last came on it."""
    try:
        # The copy cannot change under these calls. Its family matters to none of them.
        with socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM) as copy:
            info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECV.size)
            data_at = monotonic() - _LAST_DATA_RECV.unpack(info)[0] / 1000
            return (copy.getsockname(), copy.getpeername()), data_at
    except (OSError, AttributeError, struct.error):
        return None, -math.inf
