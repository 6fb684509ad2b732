"""Plain ZeroMQ sockets on an asyncio loop, which costs half of what zmq.asyncio does."""

import asyncio
import struct
from collections.abc import Callable, Mapping
from socket import SOCK_STREAM, getaddrinfo
from typing import Any

import zmq

from agentd.config.topology import Address
from agentd.daemon.transport.wire import WireCounter
from agentd.memory import raise_malloc_mmap_threshold
from agentd.mesh.codec import LARGEST_FRAME_BYTES

Socket = zmq.Socket[bytes]

# After this many messages in a row, timers and the protocol get a turn.
BATCH_MESSAGES = 64
NOBLOCK = int(zmq.NOBLOCK)
# The last acknowledgements have this long to leave when the agent exits.
LINGER_MS = 200


def look_up(host: str) -> list[str]:
    """List the host's IP addresses, with those of version 4 first. This blocks."""
    try:
        found = getaddrinfo(host, None, type=SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    ips = dict.fromkeys(str(address[0]) for *_, address in found)
    # A link-local address of version 6 cannot be called without its zone.
    return sorted((ip for ip in ips if not ip.startswith("fe80:")), key=lambda ip: ":" in ip)


def milliseconds(seconds: float) -> int:
    """Convert to milliseconds, capped at what a socket option can hold."""
    return min(round(1000 * seconds), 2**31 - 1)


def bind(socket: Socket, address: Address) -> None:
    # Debian resolves a machine's own name to loopback, so a name means every interface.
    socket.set(zmq.IPV6, address.ip is None or ":" in address.ip)
    socket.bind(f"tcp://{Address(address.ip or '*', address.port)}")


class Sockets:
    """A context, with all its sockets and their readers."""

    def __init__(self) -> None:
        raise_malloc_mmap_threshold(LARGEST_FRAME_BYTES)
        self._loop = asyncio.get_running_loop()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 32_768)
        self.wire = WireCounter()
        self._sockets: list[Socket] = []
        self._watched: dict[Socket, Callable[[], None]] = {}

    def open(self, kind: int, options: Mapping[Any, int | bytes] | None = None) -> Socket:
        socket = self._context.socket(kind)
        self._sockets.append(socket)
        for option, value in {zmq.LINGER: 0, **(options or {})}.items():
            socket.set(option, value)
        return socket

    def watch(self, socket: Socket, take: Callable[[], None]) -> None:
        """Call `take` whenever a message waits. It must receive all that message's parts."""
        poll, readable = zmq.zmq_poll, [(socket, int(zmq.POLLIN))]

        def drain() -> None:
            # The descriptor is edge-triggered: it stays silent until the socket has been emptied.
            for _ in range(BATCH_MESSAGES):
                if socket not in self._watched or not poll(readable, 0):
                    return
                take()
            self._loop.call_soon(drain)

        self._watched[socket] = drain
        self._loop.add_reader(socket.fileno(), drain)
        self._loop.call_soon(drain)

    def recheck(self, socket: Socket) -> None:
        """Call this after a send on a watched socket, which may have swallowed the edge."""
        self._loop.call_soon(self._watched[socket])

    def read(self, socket: Socket, handle: Callable[[list[bytes]], None]) -> None:
        self.watch(socket, lambda: handle(socket.recv_multipart()))

    def monitor(self, socket: Socket, events: int, handle: Callable[[int, int], None]) -> None:
        """Call `handle` with each of these events of the socket's connections, and its value."""
        endpoint = f"inproc://monitor.{id(socket)}"
        socket.monitor(endpoint, events)
        pair = self.open(zmq.PAIR)
        pair.connect(endpoint)
        self.read(pair, lambda parts: handle(*struct.unpack("=HI", parts[0])))

    def discard(self, socket: Socket) -> None:
        if self._watched.pop(socket, None):
            self._loop.remove_reader(socket.fileno())
        self._sockets.remove(socket)
        socket.close()

    def close(self) -> None:
        for socket in self._sockets:
            # libzmq blocks on an event for a monitor whose reader is gone.
            socket.monitor(None, 0)
        while self._sockets:
            self.discard(self._sockets[0])
        self._context.term()
        self.wire.close()
