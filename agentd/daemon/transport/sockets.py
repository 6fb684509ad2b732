"""Plain ZeroMQ sockets on an asyncio loop, which costs half of what zmq.asyncio does."""

import asyncio
import struct
from collections.abc import Callable
from socket import AF_INET, SOCK_STREAM, getaddrinfo

import zmq

from agentd.config.topology import Address
from agentd.memory import reuse_blocks_up_to
from agentd.mesh.codec import LARGEST_FRAME_BYTES

Socket = zmq.Socket[bytes]

# After this many messages in a row, timers and the protocol get a turn.
BATCH_MESSAGES = 64
NOBLOCK = int(zmq.NOBLOCK)


def look_up(host: str) -> str | None:
    """Its IP address, of version 4 if it has one. This blocks."""
    try:
        found = getaddrinfo(host, None, type=SOCK_STREAM)
    except (OSError, UnicodeError):
        return None
    return str(min(found, key=lambda entry: entry[0] != AF_INET)[4][0])


def milliseconds(seconds: float) -> int:
    """As a socket option can hold them."""
    return min(round(1000 * seconds), 2**31 - 1)


def bind(socket: Socket, address: Address) -> None:
    # Debian resolves a machine's own name to loopback, so a name means every interface.
    socket.set(zmq.IPV6, address.ip is None or ":" in address.ip)
    socket.bind(f"tcp://{Address(address.ip or '*', address.port)}")


class Sockets:
    """A context, with all its sockets and their readers."""

    def __init__(self) -> None:
        reuse_blocks_up_to(LARGEST_FRAME_BYTES)
        self._loop = asyncio.get_running_loop()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 32_768)
        self._sockets: list[Socket] = []
        self._descriptors: list[int] = []
        self._is_closed = False

    def open(self, kind: int, options: dict[int, int | bytes] | None = None) -> Socket:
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
                if self._is_closed or not poll(readable, 0):
                    return
                take()
            self._loop.call_soon(drain)

        self._descriptors.append(socket.fileno())
        self._loop.add_reader(socket.fileno(), drain)
        self._loop.call_soon(drain)

    def read(self, socket: Socket, handle: Callable[[list[bytes]], None]) -> None:
        self.watch(socket, lambda: handle(socket.recv_multipart()))

    def monitor(self, socket: Socket, events: int, handle: Callable[[int, int], None]) -> None:
        """Call `handle` with each of these events of the socket's connections, and its value."""
        endpoint = f"inproc://monitor.{len(self._sockets)}"
        socket.monitor(endpoint, events)
        pair = self.open(zmq.PAIR)
        pair.connect(endpoint)
        self.read(pair, lambda parts: handle(*struct.unpack("=HI", parts[0])))

    def close(self) -> None:
        self._is_closed = True
        for descriptor in self._descriptors:
            self._loop.remove_reader(descriptor)
        for socket in self._sockets:
            # libzmq blocks on an event for a monitor whose reader is gone.
            socket.monitor(None, 0)
        for socket in self._sockets:
            socket.close()
        self._context.term()
