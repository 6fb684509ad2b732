"""The way out: a DEALER socket for one neighbour."""

import asyncio
import contextlib
import ipaddress
import threading
from collections.abc import Callable

import zmq

from agentd.config.topology import Address
from agentd.mesh.journal import Journal
from agentd.mesh.seat import Seat
from agentd.runtime.keys import Keyring
from agentd.runtime.transport.doorway import QUEUED_FRAMES, routing_id
from agentd.runtime.transport.sockets import NOBLOCK, Sockets, look_up

RETRY_SECONDS = 1.0
# Time for the last acknowledgements to leave when the agent exits.
LINGER_MS = 200

_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_WATCHED = (
    _REFUSED
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
)


class Dialler:
    def __init__(
        self,
        sockets: Sockets,
        seat: Seat,
        neighbour: int,
        address: Address,
        home: Address,
        keyring: Keyring | None,
        journal: Journal,
        on_connect: Callable[[], None],
    ) -> None:
        self._on_connect = on_connect
        self._name = seat.names[neighbour]
        self._address = address
        self._home = home
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._endpoint = ""
        self._is_connected = False
        self._hang_ups = 0
        options: dict[int, int | bytes] = {
            zmq.ROUTING_ID: routing_id(seat.name),
            zmq.SNDHWM: QUEUED_FRAMES,
            zmq.LINGER: LINGER_MS,
            # Queue nothing without a connection: it would arrive stale, and links resend anyway.
            zmq.IMMEDIATE: 1,
            # TCP's own back-off can sleep for half a minute after a cable is back.
            zmq.TCP_MAXRT: round(1500 * seat.timing.silence),
            zmq.CONNECT_TIMEOUT: round(500 * seat.timing.silence),
            # A cut in the middle of a handshake would otherwise cost 30 s.
            zmq.HANDSHAKE_IVL: round(1500 * max(seat.timing.silence, 2)),
            zmq.RECONNECT_IVL: 20,
            zmq.RECONNECT_IVL_MAX: 200,
        }
        if keyring:
            options[zmq.CURVE_SERVERKEY] = keyring.public[neighbour].encode()
            options[zmq.CURVE_PUBLICKEY] = keyring.public[seat.me].encode()
            options[zmq.CURVE_SECRETKEY] = keyring.secret.encode()
        self._socket = sockets.open(zmq.DEALER, options)
        sockets.monitor(self._socket, _WATCHED, self._on_event)
        if address.ip:
            self._dial(address.ip)
        else:
            self._look_up()

    def send(self, frame: bytearray) -> None:
        try:  # noqa: SIM105 (`suppress` is slow, and this is the hottest path)
            zmq.backend.Socket.send(self._socket, frame, NOBLOCK)
        except zmq.Again:
            pass

    def _dial(self, ip: str) -> None:
        endpoint = f"tcp://{self._source(ip)}{Address(ip, self._address.port)}"
        if endpoint != self._endpoint:
            self._socket.set(zmq.IPV6, ":" in ip)
            self._reconnect(endpoint)

    def _source(self, ip: str) -> str:
        """Call from the agent's own address, by which tc tells its packets from others'."""
        if self._home.ip is None:
            return ""
        ours, theirs = ipaddress.ip_address(self._home.ip), ipaddress.ip_address(ip)
        alike = (ours.version, ours.is_loopback) == (theirs.version, theirs.is_loopback)
        # Binding costs a port of its own for each link, which agents on 127.0.0.1 can spare.
        is_needed = alike and not ours.is_unspecified and self._home.ip != "127.0.0.1"
        return f"{Address(self._home.ip, 0)};" if is_needed else ""

    def _reconnect(self, endpoint: str) -> None:
        if self._socket.closed or self._is_connected:
            return
        if self._endpoint:
            with contextlib.suppress(zmq.ZMQError):
                self._socket.disconnect(self._endpoint)
        self._endpoint = endpoint
        self._socket.connect(endpoint)

    def _look_up(self) -> None:
        """libzmq would look a name up in its one I/O thread, and stall every link meanwhile."""

        def in_thread() -> None:
            ip = look_up(self._address.host)
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._on_looked_up, ip)

        if self._is_connected:
            self._loop.call_later(RETRY_SECONDS, self._look_up)
        else:
            threading.Thread(target=in_thread, daemon=True).start()

    def _on_looked_up(self, ip: str | None) -> None:
        if self._socket.closed:
            return
        if ip:
            self._dial(ip)
        else:
            self._warn("lookup", f"has the host name {self._address.host}, which does not resolve")
        self._loop.call_later(RETRY_SECONDS, self._look_up)

    def _on_event(self, event: int, detail: int) -> None:
        self._is_connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self._is_connected:
            self._hang_ups = 0
            self._on_connect()
        elif event & _REFUSED:
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                self._warn("key", "does not list this agent's key as a neighbour's")
            else:
                self._warn("key", "and this agent must both have keys, or neither")
            # libzmq gives up after a refusal, but the neighbour may restart with better keys.
            self._loop.call_later(RETRY_SECONDS, self._reconnect, self._endpoint)
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            # Once is a neighbour that died at that moment.
            self._hang_ups += 1
            if self._hang_ups > 2:
                self._warn(
                    "key", "hangs up in the handshake; is its public key here the right one?"
                )

    def _warn(self, kind: str, trouble: str) -> None:
        self._journal.warn(kind, f"{self._name} {trouble}", about=self._name)
