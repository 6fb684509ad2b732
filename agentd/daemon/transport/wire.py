"""The bytes that an agent has put on the wire, with the headers of Ethernet, IP, TCP and UDP.

For TCP the kernel does the counting, so handshakes, acknowledgements and resent segments are in.
"""

import struct

from agentd.daemon.transport.arrivals import tcp_info

ETHERNET_BYTES, UDP_BYTES, TCP_BYTES, TIMESTAMP_BYTES, SYN_BYTES = 14, 8, 20, 12, 40
_HAS_TIMESTAMPS = 1
_COUNTS = struct.Struct("=5xB130xI60xQ")
"""In Linux's `struct tcp_info`: the options, the segments sent, and the bytes of data in them."""


def frame_header_bytes(ip: str) -> int:
    return ETHERNET_BYTES + (40 if ":" in ip.removeprefix("::ffff:") else 20)


class WireCounter:
    def __init__(self) -> None:
        self.sent_bytes = 0
        """Senders of datagrams add to this themselves."""
        self._connections: dict[int, tuple[object, int, int]] = {}
        """By descriptor: the two addresses, and the segments and data that have been counted."""

    def follow(self, descriptor: int) -> None:
        """Count this new connection from now on."""
        found, known = tcp_info(descriptor, _COUNTS), self._connections.get(descriptor)
        if found and not (known and known[0] == found.ends):
            self._connections[descriptor] = found.ends, 0, 0

    def update(self) -> None:
        """What a connection sends between the last update and its end is never counted."""
        for descriptor, (ends, old_segments, old_data) in list(self._connections.items()):
            if not (found := tcp_info(descriptor, _COUNTS)) or found.ends != ends:
                del self._connections[descriptor]
                continue
            options, segments, data = found.fields
            header = frame_header_bytes(found.ends[0][0]) + TCP_BYTES
            header += TIMESTAMP_BYTES if options & _HAS_TIMESTAMPS else 0
            self.sent_bytes += (segments - old_segments) % 2**32 * header + data - old_data
            self._connections[descriptor] = ends, segments, data
