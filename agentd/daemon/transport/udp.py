"""The agent's UDP port. Nothing here blocks, and a datagram that cannot be sent is lost.

ZeroMQ's DGRAM socket receives. A standard socket on the same address and port sends, because after
any send that fails libzmq closes its descriptor and binds again: that loses what the other
neighbours have sent, and ends the socket for good if the address is gone just then.

Linux delivers to the socket that was bound last. So the standard one also stands in as the receiver
wherever DGRAM does not bind: for IPv6, and in a build of libzmq that lacks it.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable

import zmq

from agentd.config.topology import Address
from agentd.daemon.transport.sealing import LARGEST_SEALED_BYTES
from agentd.daemon.transport.sockets import BATCH_MESSAGES, Sockets

# Datagrams for a neighbour that is slow or gone wait in the buffer that all neighbours share.
BUFFER_BYTES = 1024 * 1024
# libzmq binds in its own thread, and does not say when it has.
SHARING_SECONDS = 1.0

Destination = tuple[str, int]


class UdpPort:
    def __init__(self, sockets: Sockets, address: Address, handle: Callable[[bytes], None]) -> None:
        """Raises OSError if the port is taken, which libzmq would not tell."""
        self._handle = handle
        self._loop = asyncio.get_running_loop()
        self._socket = _bind(address)
        self._loop.add_reader(self._socket.fileno(), self._drain)
        self._share(True)
        self._stop_sharing = self._loop.call_later(SHARING_SECONDS, self._share, False)
        ip = address.ip or "0.0.0.0"
        if ":" not in ip:
            with contextlib.suppress(zmq.ZMQError, AttributeError):
                self._open_dgram(sockets, Address(ip, address.port))

    def destination(self, ip: str, port: int) -> Destination:
        is_mapped = self._socket.family == socket.AF_INET6 and ":" not in ip
        return f"::ffff:{ip}" if is_mapped else ip, port

    def send(self, datagram: bytes, destination: Destination) -> None:
        try:  # noqa: SIM105 (`suppress` is slow, and this is the hottest path)
            self._socket.sendto(datagram, destination)
        except OSError:
            pass

    def close(self) -> None:
        self._stop_sharing.cancel()
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _share(self, is_shared: bool) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_shared)

    def _open_dgram(self, sockets: Sockets, address: Address) -> None:
        dgram = sockets.open(zmq.DGRAM)
        dgram.bind(f"udp://{address}")
        receive, handle = dgram.recv, self._handle

        def take() -> None:
            receive()  # The source address, which proves nothing.
            handle(receive())

        sockets.watch(dgram, take)

    def _drain(self) -> None:
        for _ in range(BATCH_MESSAGES):
            try:
                datagram = self._socket.recv(LARGEST_SEALED_BYTES + 1)
            except OSError:
                return
            self._handle(datagram)


def _bind(address: Address) -> socket.socket:
    """As for TCP, a host name means every interface."""
    ip = address.ip or ("::" if socket.has_dualstack_ipv6() else "0.0.0.0")
    udp = socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        udp.setblocking(False)
        if ":" in ip:
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
        for buffer in (socket.SO_SNDBUF, socket.SO_RCVBUF):
            udp.setsockopt(socket.SOL_SOCKET, buffer, BUFFER_BYTES)
        udp.bind((ip, address.port))
    except OSError:
        udp.close()
        raise
    return udp
