"""The operator's end of the control protocol. All agents are asked at once."""

import contextlib
import struct
import time
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import msgspec
import zmq

from agentd.config.launch import Whereabouts
from agentd.config.topology import Address
from agentd.daemon.control import (
    VERSION,
    ControlRequest,
    Page,
    Refusal,
    Reply,
    Status,
    control_address,
)
from agentd.daemon.descriptors import DESCRIPTORS_PER_PEER, OWN_DESCRIPTORS, allow_many_files
from agentd.daemon.history import BEGINNING, parse_events
from agentd.daemon.keys import Keyring, operator_keyring
from agentd.daemon.transport.sockets import look_up
from agentd.events import Event

TIMEOUT_SECONDS = 3.0
MOST_AT_ONCE = 128
LARGEST_REPLY_BYTES = 64 * 1024 * 1024

T = TypeVar("T")
Ask = Callable[[ControlRequest], Reply]

_FAILURES: dict[int, str] = {
    zmq.EVENT_CONNECT_RETRIED: "nothing listens on {}",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not admit this operator's key",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "what listens on {} is not its control socket",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "{} hangs up; is its public key here the right one?",
}


class NoAnswerError(Exception):
    """Why an agent did not answer. It is returned in the answer's place."""

    def __init__(self, reason: str, is_port_open: bool = False) -> None:
        super().__init__(reason)
        self.is_port_open = is_port_open


def statuses(
    launch: Whereabouts, timeout: float = TIMEOUT_SECONDS, skipped: Container[str] = ()
) -> dict[str, Status | NoAnswerError]:
    """Ask each agent how it is doing."""

    def exchange(name: str, ask: Ask) -> Status:
        status = _expect(Status, ask(ControlRequest(VERSION, "status")))
        return msgspec.structs.replace(status, received_at=time.monotonic())

    return _ask_all(launch, exchange, timeout, skipped)


def epoch_of(answers: Mapping[str, Status | NoAnswerError], run: str) -> float | None:
    """Return when this run's first agent began the protocol, on this machine's monotonic clock."""
    starts = (
        status.received_at - status.seconds
        for status in answering(answers).values()
        if status.run == run and status.seconds is not None
    )
    return min(starts, default=None)


def answering(answers: Mapping[str, Status | NoAnswerError]) -> dict[str, Status]:
    return {name: answer for name, answer in answers.items() if isinstance(answer, Status)}


def stop_agents(launch: Whereabouts, skipped: Container[str]) -> dict[str, Status | NoAnswerError]:
    """End the run, and return each agent's last status."""
    request = ControlRequest(VERSION, "stop")
    return _ask_all(launch, lambda _, ask: _expect(Status, ask(request)), skipped=skipped)


class EventFeed:
    """The agents' events, each once. Times are their own; `results.merge` makes them comparable."""

    def __init__(self, launch: Whereabouts) -> None:
        self._launch = launch
        self._cursors = dict.fromkeys(launch.topology.names, BEGINNING)

    def fetch(
        self, timeout: float = TIMEOUT_SECONDS, skipped: Container[str] = ()
    ) -> dict[str, list[Event] | NoAnswerError]:
        """Fetch the events that are new since each agent last answered."""
        return _ask_all(self._launch, self._read_on, timeout, skipped)

    def _read_on(self, name: str, ask: Ask) -> list[Event]:
        cursor, events = self._cursors[name], []
        while (page := _expect(Page, ask(ControlRequest(VERSION, "events", cursor)))).lines:
            cursor = page.cursor
            events += parse_events(page.lines)
        self._cursors[name] = cursor
        return events


def _ask_all(
    launch: Whereabouts,
    exchange: Callable[[str, Ask], T],
    timeout: float = TIMEOUT_SECONDS,
    skipped: Container[str] = (),
) -> dict[str, T | NoAnswerError]:
    keyring, topology = operator_keyring(launch), launch.topology
    # A socket that finds no descriptor would make its agent look as if it were down.
    room = (allow_many_files() - OWN_DESCRIPTORS) // DESCRIPTORS_PER_PEER

    def call(agent: int) -> T | NoAnswerError:
        if topology.names[agent] in skipped:
            return NoAnswerError("it was not asked")
        address = control_address(topology.address(agent))
        failure = NoAnswerError(f"{address.host} does not resolve")
        for ip in [address.ip] if address.ip else look_up(address.host):
            try:
                with _connected(address, ip, keyring, agent, timeout) as ask:
                    return exchange(topology.names[agent], ask)
            except NoAnswerError as error:
                if (failure := error).is_port_open:
                    break
        return failure

    with ThreadPoolExecutor(min(max(room, 1), MOST_AT_ONCE)) as pool:
        return dict(zip(topology.names, pool.map(call, topology.numbers.values()), strict=True))


@contextlib.contextmanager
def _connected(
    address: Address, ip: str, keyring: Keyring, agent: int, timeout: float
) -> Iterator[Ask]:
    def ask(request: ControlRequest) -> Reply:
        dealer.send(msgspec.json.encode(request))
        ready, event, is_open = dict(poller.poll(round(timeout * 1000))), 0, False
        while monitor in ready and (event := _next_event(monitor)) == zmq.EVENT_CONNECTED:
            ready, is_open = dict(poller.poll(round(timeout * 1000))), True
        if dealer in ready:
            try:
                reply: Reply = msgspec.json.decode(dealer.recv(), type=Reply)
            except (msgspec.DecodeError, UnicodeDecodeError):
                raise NoAnswerError("its reply is not understood; deploy this version") from None
            return reply
        if monitor in ready:
            raise NoAnswerError(_FAILURES[event].format(address), is_open)
        raise NoAnswerError(f"no answer from {address} in {timeout:g} s", is_open)

    # libzmq closes descriptors in the background, and only the end of a context waits for that.
    context: zmq.Context[zmq.Socket[bytes]]
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.set(zmq.LINGER, 0)
        dealer.set(zmq.IPV6, ":" in ip)
        dealer.set(zmq.MAXMSGSIZE, LARGEST_REPLY_BYTES)
        dealer.set(zmq.CURVE_SERVERKEY, keyring.public[agent].encode())
        dealer.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(keyring.secret.encode()))
        dealer.set(zmq.CURVE_SECRETKEY, keyring.secret.encode())
        with dealer.get_monitor_socket(sum(_FAILURES) | zmq.EVENT_CONNECTED) as monitor:
            poller = zmq.Poller()
            poller.register(dealer, zmq.POLLIN)
            poller.register(monitor, zmq.POLLIN)
            dealer.connect(f"tcp://{Address(ip, address.port)}")
            try:
                yield ask
            finally:
                dealer.disable_monitor()


def _next_event(monitor: zmq.Socket[bytes]) -> int:
    return int(struct.unpack_from("=H", monitor.recv_multipart()[0])[0])


def _expect(kind: type[T], reply: Reply) -> T:
    if isinstance(reply, kind):
        return reply
    reason = reply.reason if isinstance(reply, Refusal) else "it gave the wrong reply"
    raise NoAnswerError(reason, is_port_open=True)
