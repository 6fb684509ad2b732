"""The DEALER socket that sends to one neighbour by TCP.

It never gives up, though libzmq does after a refusal or an answer that it cannot read. A handshake
that fails is logged with its cause, and the keys are blamed only if ZeroMQ is what answers, and
refuses or hangs up.
"""

import asyncio
import contextlib
import ipaddress
import math
import os
from collections.abc import Callable
from time import monotonic

import zmq

from agentd.config.topology import Address
from agentd.daemon.keys import Keyring
from agentd.daemon.transport.handshake import HANG_UPS, Timeouts, speaks_zeromq
from agentd.daemon.transport.listener import FIRST_FRAME, QUEUED_FRAMES, routing_id
from agentd.daemon.transport.sockets import LINGER_MS, NOBLOCK, Sockets, milliseconds
from agentd.daemon.transport.wire import SYN_BYTES, frame_header_bytes
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal, WarningKind

RETRY_SECONDS = 1.0
PROBE_INTERVAL_SECONDS = 30.0

_WATCHED = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)
_send = zmq.backend.Socket.send
_KEYS_OR_NONE = "and this agent must both have keys, or neither"


class Dialler:
    def __init__(
        self,
        sockets: Sockets,
        identity: Identity,
        neighbour: int,
        listen: Address,
        keyring: Keyring | None,
        journal: Journal,
        on_connect: Callable[[], None],
    ) -> None:
        self._on_connect = on_connect
        self._name = identity.names[neighbour]
        self._listen = listen
        self._has_keys = keyring is not None
        self._journal = journal
        self._wire = sockets.wire
        self._timeouts = Timeouts.of(identity.timing.silence)
        self._loop = asyncio.get_running_loop()
        self._address = Address("", 0)
        self._endpoint = ""
        self._timer: asyncio.TimerHandle | None = None
        self._probe: asyncio.Task[None] | None = None
        self._probed_at = -math.inf
        self._hang_ups = 0
        self._descriptor: int | None = None
        self.is_in_handshake = False
        self.is_connected = False
        options: dict[int, int | bytes] = {
            zmq.ROUTING_ID: routing_id(identity.name),
            zmq.SNDHWM: QUEUED_FRAMES,
            zmq.LINGER: LINGER_MS,
            # Queue nothing without a connection: it would arrive stale, and links resend anyway.
            zmq.IMMEDIATE: 1,
            zmq.TCP_MAXRT: milliseconds(self._timeouts.acknowledgement),
            zmq.CONNECT_TIMEOUT: milliseconds(self._timeouts.connection),
            # We time the handshake, since libzmq's timer stops for a peer it takes for ZeroMQ 2.
            zmq.HANDSHAKE_IVL: 0,
            zmq.RECONNECT_IVL: 20,
            zmq.RECONNECT_IVL_MAX: 200,
        }
        if keyring:
            options[zmq.CURVE_SERVERKEY] = keyring.public[neighbour].encode()
            options[zmq.CURVE_PUBLICKEY] = keyring.public[identity.me].encode()
            options[zmq.CURVE_SECRETKEY] = keyring.secret.encode()
        self._socket = sockets.open(zmq.DEALER, options)
        sockets.monitor(self._socket, _WATCHED, self._on_event)

    def send(self, frame: bytes | bytearray) -> None:
        try:  # noqa: SIM105 (`suppress` is slow, and this is a hot path)
            _send(self._socket, frame, NOBLOCK)
        except zmq.Again:
            pass

    def dial(self, address: Address) -> None:
        """Call this IP address from now on, unless there is a connection."""
        if address != self._address and not self.is_connected:
            self._address = address
            self._redial()

    def close(self) -> None:
        for pending in (self._timer, self._probe):
            if pending:
                pending.cancel()

    def _source(self) -> str | None:
        """Return the address to call from, by which tc tells this agent's packets from others'."""
        if self._listen.ip is None:
            return None
        ours, theirs = map(ipaddress.ip_address, (self._listen.ip, self._address.host))
        alike = (ours.version, ours.is_loopback) == (theirs.version, theirs.is_loopback)
        # Binding costs a port of its own for each link, which agents on 127.0.0.1 can spare.
        is_needed = alike and not ours.is_unspecified and self._listen.ip != "127.0.0.1"
        return self._listen.ip if is_needed else None

    def _redial(self) -> None:
        self._cancel_timer()
        self.is_in_handshake = False
        self._drop_connection()
        if self._endpoint:
            with contextlib.suppress(zmq.ZMQError):
                self._socket.disconnect(self._endpoint)
        source = f"{Address(ip, 0)};" if (ip := self._source()) else ""
        self._endpoint = f"tcp://{source}{self._address}"
        self._socket.set(zmq.IPV6, ":" in self._address.host)
        self._socket.connect(self._endpoint)

    def _drop_connection(self) -> None:
        if self._descriptor is not None:
            self._wire.drop(self._descriptor)
            self._descriptor = None

    def _after(self, seconds: float, act: Callable[[], None]) -> None:
        """Call `act` unless an event comes first. An event that a stall held up still counts."""

        def expire() -> None:
            self._timer = self._loop.call_later(0.01, act)

        self._timer = self._loop.call_later(seconds, expire)

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _on_event(self, event: int, detail: int) -> None:
        if event == zmq.EVENT_CONNECT_RETRIED:
            self._wire.sent_bytes += frame_header_bytes(self._address.host) + SYN_BYTES
            return
        self._cancel_timer()
        was_in_handshake = self.is_in_handshake
        self.is_in_handshake = event == zmq.EVENT_CONNECTED
        self.is_connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self.is_in_handshake:
            self._wire.follow(detail)
            self._descriptor = detail
            self._after(self._timeouts.handshake, self._on_slow_handshake)
        elif self.is_connected:
            self._hang_ups, self._probed_at = 0, -math.inf
            self._socket.get(zmq.EVENTS)  # This makes the socket notice its connection.
            self.send(FIRST_FRAME)
            self._on_connect()
        else:
            self._drop_connection()
            self._after(RETRY_SECONDS, self._redial)
            if was_in_handshake:
                self._explain(event, detail)

    def _on_slow_handshake(self) -> None:
        self._warn(
            "handshake",
            f"has not finished a handshake in {self._timeouts.handshake:g} s: the link is slow or "
            f"cut, the agent is frozen, or another program listens on {self._address}",
        )
        self._redial()

    def _explain(self, event: int, detail: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._warn("key", "does not list this agent's key as a neighbour's")
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._on_broken_handshake(detail)
        elif (event, detail) == (
            zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL,
            zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH,
        ):
            self._warn("key", _KEYS_OR_NONE)
        else:
            self._warn_of_stranger()

    def _on_broken_handshake(self, error: int) -> None:
        if error not in HANG_UPS:
            self._warn("handshake", f"was cut off in the handshake ({os.strerror(error)})")
            return
        self._hang_ups += 1
        # A single hang-up may be a neighbour that died at that moment.
        if self._hang_ups > 2 and monotonic() - self._probed_at > PROBE_INTERVAL_SECONDS:
            self._probed_at = monotonic()
            if not self._probe or self._probe.done():
                self._probe = self._loop.create_task(self._explain_hang_ups())

    async def _explain_hang_ups(self) -> None:
        """To libzmq, an agent that cannot read its handshake looks like any other who hangs up."""
        is_zeromq = await speaks_zeromq(self._address, self._source(), self._timeouts)
        if is_zeromq is None or self.is_connected:
            return
        if not is_zeromq:
            self._warn_of_stranger()
        elif self._has_keys:
            self._warn("key", "hangs up in the handshake; is its public key here the right one?")
        else:
            self._warn("key", _KEYS_OR_NONE)

    def _warn_of_stranger(self) -> None:
        self._warn("stranger", f"is not what answers on {self._address}: another program does")

    def _warn(self, kind: WarningKind, trouble: str) -> None:
        self._journal.warn(kind, f"{self._name} {trouble}", about=self._name)
