"""The ROUTER socket that receives all TCP traffic, and admits neighbours and nobody else."""

import errno
import math
import os
import secrets
import socket
import struct
from time import monotonic

import zmq
from zmq.utils import z85

from agentd.config.topology import Address
from agentd.daemon.keys import Keyring
from agentd.daemon.transport.handshake import AT_ONCE_SECONDS, HANG_UPS, Timeouts
from agentd.daemon.transport.sockets import Sockets, bind, milliseconds
from agentd.errors import InputError, PeerError
from agentd.mesh.codec import LARGEST_DATAGRAM_BYTES, LARGEST_FRAME_BYTES, VERSION
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer

QUEUED_FRAMES = 256
SECRET_LENGTH = 32
# The decoder drops and counts a frame that is too large. Far beyond that, libzmq hangs up.
HANG_UP_BYTES = 2 * LARGEST_FRAME_BYTES
FIRST_FRAME = bytes([VERSION, 0xC0])  # msgpack's nil, which is no frame of the mesh.
"""This opens each connection, to show whose it is even if a long frame is slow to follow."""
# The kernel counts in ticks of up to 10 ms.
CLEARLY_LATER_SECONDS = 0.025

_WATCHED = (
    zmq.EVENT_ACCEPTED
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)
_SRCFD = int(zmq.SRCFD)
_LAST_DATA_RECV = struct.Struct("=52xI")
"""This reads the milliseconds since data last came from Linux's `struct tcp_info`."""


def routing_id(name: str) -> bytes:
    """Make an id. With keys it is the link's secret; without, its name says who is calling."""
    return secrets.token_hex(SECRET_LENGTH // 2).encode() + name.encode()[:200]


class ArrivalTimes:
    """The times at which a neighbour's bytes last came. ZeroMQ shows only whole frames.

    The descriptor is libzmq's, which may close it and reuse its number for anything else. So it is
    trusted only while it has the two addresses that it had when a frame came on it.
    """

    def __init__(self) -> None:
        self.whole_frame_at = -math.inf
        self._descriptor = -1
        self._ends: object = None

    def follow(self, descriptor: int, is_first: bool) -> None:
        """Note that a frame has come on this descriptor."""
        if is_first or descriptor != self._descriptor:
            self._descriptor = descriptor
            self._ends, _ = _inspect(descriptor)

    def partial_frame_at(self) -> float:
        ends, data_at = _inspect(self._descriptor)
        is_partial = ends == self._ends and data_at > self.whole_frame_at + CLEARLY_LATER_SECONDS
        return data_at if is_partial else -math.inf


def _inspect(descriptor: int) -> tuple[object, float]:
    """Return a connection's two addresses, and the time at which data last came on it."""
    try:
        # The copy cannot change under these calls. Its family matters to none of them.
        with socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM) as copy:
            info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECV.size)
            data_at = monotonic() - _LAST_DATA_RECV.unpack(info)[0] / 1000
            return (copy.getsockname(), copy.getpeername()), data_at
    except (OSError, AttributeError, struct.error):
        return None, -math.inf


class Listener:
    def __init__(
        self,
        sockets: Sockets,
        identity: Identity,
        keyring: Keyring | None,
        journal: Journal,
        links: LinkLayer,
    ) -> None:
        self._identity = identity
        self._journal = journal
        self._links = links
        self._wire = sockets.wire
        self._owners = {key: agent for agent, key in keyring.public.items()} if keyring else {}
        self._by_name = {
            routing_id(identity.names[caller])[SECRET_LENGTH:]: caller
            for caller in identity.callers
        }
        self._known: dict[bytes, int] = {}
        """This caches the agent behind each routing id, since asking libzmq is slow."""
        self._accepted_at_by_descriptor: dict[int, float] = {}
        self._handshake_error: int | None = None
        self.arrivals = {caller: ArrivalTimes() for caller in identity.callers}
        self.called_from: dict[int, str] = {}
        """This holds the IP address of each caller's latest connection."""
        self._router = sockets.open(
            zmq.ROUTER,
            {
                # Without this, a neighbour that reconnects after a silent cut is ignored.
                zmq.ROUTER_HANDOVER: 1,
                zmq.RCVHWM: QUEUED_FRAMES,
                zmq.MAXMSGSIZE: HANG_UP_BYTES,
                zmq.BACKLOG: 1024,
                # The caller gives up first, so it never takes a slow handshake for a hang-up.
                zmq.HANDSHAKE_IVL: milliseconds(3 * Timeouts.of(identity.timing.silence).handshake),
                # This socket never sends, so nothing else would clear away dead connections.
                zmq.TCP_KEEPALIVE: 1,
                zmq.TCP_KEEPALIVE_IDLE: 60,
            },
        )
        self._receive = self._router.recv
        if keyring:
            self._zap = sockets.open(zmq.REP)
            self._zap.bind("inproc://zeromq.zap.01")
            sockets.read(self._zap, self._authenticate)
            self._router.set(zmq.CURVE_SERVER, 1)
            self._router.set(zmq.CURVE_SECRETKEY, keyring.secret.encode())
        self._has_keys = keyring is not None
        sockets.monitor(self._router, _WATCHED, self._on_event)
        sockets.watch(self._router, self._take)

    def listen(self, address: Address) -> None:
        try:
            bind(self._router, address)
        except zmq.ZMQError as error:
            remedy = "Give an address of this machine, in the topology or with --listen"
            if error.errno == errno.EADDRINUSE:
                remedy = f"If another daemon has the name {self._identity.name}, stop one of them"
            problem = f"cannot listen on {address} ({os.strerror(error.errno or 0)})"
            raise InputError(f"agent {self._identity.name}", problem, remedy) from None

    def _take(self) -> None:
        caller, part = self._receive(), self._receive(0, False)
        if (neighbour := self._known.get(caller)) is None:
            neighbour = self._identify(caller, part)
        surplus = len(self._router.recv_multipart()) if part.more else 0
        if neighbour is None:
            self._refuse("stranger", "it does not give a neighbour's name")
        elif surplus:
            self._links.reject(neighbour, PeerError(f"it has {1 + surplus} parts, not one"))
        else:
            content, arrivals = part.buffer, self.arrivals[neighbour]
            arrivals.whole_frame_at = monotonic()
            is_first = (size := len(content)) == len(FIRST_FRAME) and content == FIRST_FRAME
            if is_first or size > LARGEST_DATAGRAM_BYTES:
                arrivals.follow(int(part.get(_SRCFD)), is_first)
            if is_first:
                self.called_from[neighbour] = str(part.get("Peer-Address")).removeprefix("::ffff:")
            else:
                self._links.receive(neighbour, content)

    def _identify(self, caller: bytes, part: zmq.Frame) -> int | None:
        if not self._has_keys:
            return self._by_name.get(caller[SECRET_LENGTH:])
        self._known[caller] = int(part.get("User-Id"))
        return self._known[caller]

    def _authenticate(self, parts: list[bytes]) -> None:
        """Answer libzmq's question about a new connection (ZAP, RFC 27)."""
        version, request, _, address, _, _, key = parts
        self._known.clear()  # A new connection may take over a routing id.
        agent = self._owners.get(z85.encode(key).decode())
        if agent in self._identity.callers:
            self._zap.send_multipart([version, request, b"200", b"", str(agent).encode(), b""])
            return
        self._zap.send_multipart([version, request, b"400", b"not a neighbour", b"", b""])
        if agent is None:
            self._refuse("unlisted", f"its key is not listed (it calls from {address.decode()})")
        else:
            self._refuse(
                agent, f"its key is that of {self._identity.names[agent]}, not a neighbour"
            )

    def _on_event(self, event: int, detail: int) -> None:
        if event == zmq.EVENT_ACCEPTED:
            self._accepted_at_by_descriptor[detail] = monotonic()
            self._wire.follow(detail)
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._on_bad_handshake(detail)
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._handshake_error = detail  # The next event says on which connection.
        else:
            self._wire.drop(detail)
            seconds = monotonic() - self._accepted_at_by_descriptor.pop(detail, 0.0)
            if self._handshake_error is not None:
                self._on_broken_handshake(self._handshake_error, seconds)
            self._handshake_error = None

    def _on_broken_handshake(self, error: int, seconds: float) -> None:
        if error in HANG_UPS and seconds < AT_ONCE_SECONDS:
            # A client whose keys do not match may notice first, and never call again.
            mismatch = "no key" if self._has_keys else "keys, which this agent lacks"
            self._refuse("hung up", f"it left at once; it has {mismatch}, or is not an agent")
        else:
            message = f"a client's handshake broke off after {seconds:.1f} s"
            self._journal.warn("handshake", f"{message}; its link may be slow or cut")

    def _on_bad_handshake(self, detail: int) -> None:
        if detail == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
            self._refuse("wrong key", "it has the wrong public key for this agent")
        elif detail != zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            self._refuse("malformed", "its handshake is malformed")
        elif self._has_keys:
            self._refuse("no key", "it has no key")
        else:
            self._refuse("has key", "it uses keys, and this agent has none")

    def _refuse(self, about: object, why: str) -> None:
        self._journal.warn("refused", f"refused a client: {why}", about)
