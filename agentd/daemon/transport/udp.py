"""The agent's UDP port. Nothing here blocks, and a datagram that cannot be sent is lost.

ZeroMQ's DGRAM sockets carry IPv4. One receives, and each neighbour has another that only sends.
After a send that fails, libzmq closes its descriptor and binds again. That would lose what others
have sent to a shared socket, and one slow neighbour would fill its buffer for all.

A standard socket stands in where libzmq cannot serve: for IPv6, and in a build without DGRAM.
"""

import asyncio
import contextlib
import errno
import socket
from collections.abc import Callable

import zmq

from agentd.config.topology import Address
from agentd.daemon.transport.sealing import LARGEST_SEALED_BYTES
from agentd.daemon.transport.sockets import BATCH_MESSAGES, LINGER_MS, NOBLOCK, Socket, Sockets
from agentd.daemon.transport.wire import UDP_BYTES, WireCounter, frame_header_bytes

# A standard socket's buffer is shared by all neighbours, also those that are slow or gone.
BUFFER_BYTES = 1024 * 1024
QUEUED_DATAGRAMS = 256
ANY_IPV4, ANY_IPV6 = "0.0.0.0", "::"

_send = zmq.backend.Socket.send
_MORE = int(zmq.SNDMORE) | NOBLOCK


class DgramSender:
    def __init__(self, sockets: Sockets, source: str, destination: Address) -> None:
        self._sockets = sockets
        self._destination = str(destination).encode()
        self._wire, self._header_bytes = sockets.wire, _header_bytes(destination)
        options = {zmq.SNDHWM: QUEUED_DATAGRAMS, zmq.RCVHWM: 1, zmq.LINGER: LINGER_MS}
        self._socket = sockets.open(zmq.DGRAM, options)
        self._socket.bind(f"udp://{source}:0")

    def send(self, datagram: bytes) -> None:
        try:
            _send(self._socket, self._destination, _MORE)
            _send(self._socket, datagram, NOBLOCK)
            self._wire.sent_bytes += self._header_bytes + len(datagram)
        except zmq.Again:
            pass

    def close(self) -> None:
        self._socket.set(zmq.LINGER, 0)
        self._sockets.discard(self._socket)


class StandardSender:
    def __init__(self, udp: socket.socket, destination: Address, wire: WireCounter) -> None:
        self._wire, self._header_bytes = wire, _header_bytes(destination)
        self._socket = udp
        self._destination = destination

    def send(self, datagram: bytes) -> None:
        try:
            self._socket.sendto(datagram, self._destination)
            self._wire.sent_bytes += self._header_bytes + len(datagram)
        except OSError:
            pass

    def close(self) -> None:
        """Do nothing, since the socket belongs to the port."""


UdpSender = DgramSender | StandardSender


class UdpPort:
    def __init__(self, sockets: Sockets, address: Address, handle: Callable[[bytes], None]) -> None:
        """Raise OSError if the port is taken. As for TCP, a host name means every interface."""
        self._sockets = sockets
        self._handle = handle
        self._loop = asyncio.get_running_loop()
        self._dgram: Socket | None = None
        self._standard: dict[bool, socket.socket] = {}
        """The key is True for the socket of IPv6, and False for that of IPv4."""
        ip = address.ip or (ANY_IPV6 if socket.has_dualstack_ipv6() else ANY_IPV4)
        self._ipv4 = Address(ANY_IPV4 if ip == ANY_IPV6 else ip, address.port)
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            if ":" in ip:
                self._open_standard(Address(ip, address.port))
            if ":" not in self._ipv4.host:
                _bind(self._ipv4).close()  # libzmq would not tell that the port is taken.
                try:
                    self._open_dgram()
                except (zmq.ZMQError, AttributeError):
                    self._open_standard(self._ipv4)
            undo.pop_all()

    def sender(self, destination: Address) -> UdpSender | None:
        """Return None if the agent has no address of the destination's IP version."""
        is_ipv6 = ":" in destination.host
        if self._dgram and not is_ipv6:
            return DgramSender(self._sockets, self._ipv4.host, destination)
        udp = self._standard.get(is_ipv6)
        return StandardSender(udp, destination, self._sockets.wire) if udp else None

    def restore(self) -> None:
        """Listen again if libzmq has lost the port, as it does when the address is gone a while."""
        if self._dgram:
            with contextlib.suppress(OSError):
                _bind(self._ipv4).close()
                self._sockets.discard(self._dgram)
                self._open_dgram()

    def close(self) -> None:
        for udp in self._standard.values():
            self._loop.remove_reader(udp.fileno())
            udp.close()

    def _open_dgram(self) -> None:
        dgram = self._sockets.open(zmq.DGRAM)
        dgram.bind(f"udp://{self._ipv4}")
        self._dgram, receive, handle = dgram, dgram.recv, self._handle

        def take() -> None:
            receive()  # Skip the source address, which proves nothing.
            handle(receive())

        self._sockets.watch(dgram, take)

    def _open_standard(self, address: Address) -> None:
        udp = self._standard[":" in address.host] = _bind(address)
        self._loop.add_reader(udp.fileno(), self._drain, udp)

    def _drain(self, udp: socket.socket) -> None:
        for _ in range(BATCH_MESSAGES):
            try:
                datagram = udp.recv(LARGEST_SEALED_BYTES + 1)
            except OSError:
                return
            self._handle(datagram)


def is_own_address(ip: str) -> bool:
    """Say whether this machine has the address now."""
    try:
        _bind(Address(ip, 0)).close()
    except OSError as error:
        return error.errno != errno.EADDRNOTAVAIL
    return True


def _header_bytes(destination: Address) -> int:
    return frame_header_bytes(destination.host) + UDP_BYTES


def _bind(address: Address) -> socket.socket:
    is_ipv6 = ":" in address.host
    udp = socket.socket(socket.AF_INET6 if is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        udp.setblocking(False)
        if is_ipv6:
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
        for buffer in (socket.SO_SNDBUF, socket.SO_RCVBUF):
            udp.setsockopt(socket.SOL_SOCKET, buffer, BUFFER_BYTES)
        udp.bind(address)
    except OSError:
        udp.close()
        raise
    return udp
