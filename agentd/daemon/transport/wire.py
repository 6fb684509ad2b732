"""The bytes that an agent has put on the wire, with the headers of Ethernet, IP, TCP and UDP.

For TCP the kernel does the counting, so handshakes, acknowledgements and resent segments are in.
libzmq tells of a connection's end only after closing it, so a copy of each descriptor is kept
open for a last look.
"""

import contextlib
import os
import socket
import struct
from dataclasses import dataclass

ETHERNET_BYTES, UDP_BYTES, TCP_BYTES, TIMESTAMP_BYTES, SYN_BYTES = 14, 8, 20, 12, 40
_HAS_TIMESTAMPS = 1
_COUNTS = struct.Struct("=5xB130xI60xQ")
"""This reads the options, the segments sent and their data bytes from Linux's `struct tcp_info`."""


def frame_header_bytes(ip: str) -> int:
    return ETHERNET_BYTES + (40 if ":" in ip.removeprefix("::ffff:") else 20)


@dataclass
class _Connection:
    copy: socket.socket
    inode: int
    header_bytes: int
    segments: int = 0
    data_bytes: int = 0

    def new_bytes(self) -> int:
        """Return the bytes sent since the last call."""
        info = self.copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _COUNTS.size)
        options, segments, data_bytes = _COUNTS.unpack(info)
        header = self.header_bytes + (TIMESTAMP_BYTES if options & _HAS_TIMESTAMPS else 0)
        new = (segments - self.segments) % 2**32 * header + data_bytes - self.data_bytes
        self.segments, self.data_bytes = segments, data_bytes
        return int(new)


class WireCounter:
    def __init__(self) -> None:
        self.sent_bytes = 0
        """Senders of datagrams add to this themselves."""
        self._connections: dict[int, _Connection] = {}
        """The key is libzmq's descriptor."""

    def follow(self, descriptor: int) -> None:
        """Count this new connection. By now the number may stand for anything else, or nothing."""
        self.drop(descriptor)
        with (
            contextlib.suppress(OSError, AttributeError, struct.error),
            contextlib.ExitStack() as undo,
        ):
            copy = undo.enter_context(
                socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM)
            )
            header_bytes = frame_header_bytes(str(copy.getpeername()[0])) + TCP_BYTES
            new = _Connection(copy, _inode(copy.fileno()), header_bytes)
            if all(known.inode != new.inode for known in self._connections.values()):
                self.sent_bytes += new.new_bytes()
                self._connections[descriptor] = new
                undo.pop_all()

    def drop(self, descriptor: int) -> None:
        """Close our copy of what libzmq has closed. Only now does the other end see the close."""
        if connection := self._connections.pop(descriptor, None):
            self.sent_bytes += connection.new_bytes()
            connection.copy.close()

    def update(self) -> None:
        for descriptor, connection in list(self._connections.items()):
            self.sent_bytes += connection.new_bytes()
            if _inode(descriptor) != connection.inode:  # libzmq closes some with no event.
                self.drop(descriptor)

    def close(self) -> None:
        for descriptor in list(self._connections):
            self.drop(descriptor)


def _inode(descriptor: int) -> int:
    try:
        return os.fstat(descriptor).st_ino
    except OSError:
        return -1
