"""The daemon's end of the control protocol. It admits the operator's key and no other."""

import asyncio
import contextlib
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import msgspec
import zmq
from zmq.utils import z85

import agentd
from agentd.agent.agent import Agent
from agentd.agent.config import AgentConfig
from agentd.config.topology import Address
from agentd.daemon.control import (
    VERSION,
    ControlRequest,
    LinkStatus,
    Page,
    Refusal,
    Reply,
    Status,
    control_address,
    reserved_by,
)
from agentd.daemon.history import Cursor, History
from agentd.daemon.keys import Keyring
from agentd.daemon.transport.sockets import Sockets, bind
from agentd.daemon.transport.transport import Transport
from agentd.events import (
    BeginEvent,
    Event,
    HoldEvent,
    Latest,
    StartEvent,
    StopEvent,
    WaitingEvent,
    as_dict,
)
from agentd.mesh.identity import fingerprint
from agentd.mesh.journal import Journal
from agentd.results.tracker import AgentStatus
from agentd.worker import Worker, call_in_loop

LARGEST_REQUEST_BYTES = 4096
# The counts of a process that crashes are at most this old: in an experiment, and in the long run.
PROMPT_TRAFFIC_SECONDS, TRAFFIC_SECONDS = 1.0, 30.0
# This gives the reply to `stop` time to leave.
LINGER_MS = 500
REBIND_SECONDS = 2.0
MOST_UNWRITTEN_EVENTS = 10_000


class ControlServer:
    """Follows the agent's events, keeps them, and answers questions about them."""

    def __init__(
        self,
        config: AgentConfig,
        document: dict[str, Any],
        history: History,
        journal: Journal,
        transport: Transport,
        flush: Callable[[], None],
        stop: Callable[[], None],
    ) -> None:
        """`flush` passes the events that are held back to `keep`."""
        self._config = config
        self._document = document
        self._history = history
        self._journal = journal
        self._transport = transport
        self._stop = stop
        self._member = AgentStatus()
        self._latest = Latest()
        self._flush = flush
        self._loop = asyncio.get_running_loop()
        self._disk = Worker(MOST_UNWRITTEN_EVENTS)
        """Once the agent runs, only this worker touches the history."""
        self._is_stopped = False
        # A board with no battery clock may wake up in the past, and events must not.
        journal.witness(history.last_clock, time.monotonic())

    def observe(self, event: Event) -> None:
        self._member.observe(event)
        self._latest.observe(event)

    def keep(self, event: Event) -> None:
        if not self._disk.submit(partial(self._append, event)):
            self._loop.call_soon(self._complain, "the disk does not keep up")

    def keep_waiting(self, events: list[Event]) -> None:
        self._disk.submit(partial(self._history.keep_waiting, events))

    @property
    def is_over(self) -> bool:
        """Say whether the operator has ended the run, here or through ssh."""
        return self._is_stopped or self._history.is_over

    @contextlib.contextmanager
    def open(self, agent: Agent, listen: Address, keyring: Keyring) -> Iterator[None]:
        # A context has one authenticator, so with its own no neighbour's key can pass here.
        with contextlib.closing(Sockets()) as sockets:
            router, address = self._open_router(sockets, agent, keyring), control_address(listen)
            tasks = [asyncio.create_task(self._record_traffic(agent))]
            if not self._bind(router, address, warns=True):
                tasks.append(asyncio.create_task(self._retry_bind(router, address)))
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()

    def close(self) -> None:
        """After the agent's last event, mark an end that the operator asked for."""
        if self.is_over:
            self._journal.record(StopEvent())
        self._flush()
        self._disk.submit(self._history.close)
        self._disk.finish()

    def _append(self, event: Event) -> None:
        if isinstance(event, BeginEvent) and self._history.epoch is None:
            self._history.keep_epoch(event.t)
        try:
            self._history.append(event)
        except OSError as error:
            call_in_loop(self._loop, partial(self._complain, error.strerror))

    def _complain(self, why: str | None) -> None:
        self._journal.warn("history", f"cannot keep events for `agentd collect` ({why})")

    def _open_router(self, sockets: Sockets, agent: Agent, keyring: Keyring) -> zmq.Socket[bytes]:
        def authenticate(parts: list[bytes]) -> None:
            version, request, *_, key = parts
            status = b"200" if z85.encode(key).decode() == keyring.operator else b"400"
            zap.send_multipart([version, request, status, b"", b"", b""])

        def answer(parts: list[bytes]) -> None:
            self._answer(parts[-1], agent, partial(send, parts[0]))

        def send(caller: bytes, reply: Reply) -> None:
            if not router.closed:
                router.send_multipart([caller, msgspec.json.encode(reply)])
                sockets.recheck(router)

        zap = sockets.open(zmq.REP)
        zap.bind("inproc://zeromq.zap.01")
        sockets.read(zap, authenticate)
        router = sockets.open(
            zmq.ROUTER,
            {
                zmq.CURVE_SERVER: 1,
                zmq.CURVE_SECRETKEY: keyring.secret.encode(),
                zmq.MAXMSGSIZE: LARGEST_REQUEST_BYTES,
                zmq.SNDHWM: 4,
                zmq.LINGER: LINGER_MS,
                zmq.TCP_KEEPALIVE: 1,
            },
        )
        sockets.read(router, answer)
        return router

    def _bind(self, router: zmq.Socket[bytes], address: Address, warns: bool = False) -> bool:
        try:
            bind(router, address)
        except zmq.ZMQError as error:
            if warns:
                problem = f"cannot listen on {address} ({os.strerror(error.errno or 0)})"
                self._journal.warn("control", f"{problem}, so `agentd status` will not work")
            return False
        return True

    async def _retry_bind(self, router: zmq.Socket[bytes], address: Address) -> None:
        while True:
            await asyncio.sleep(REBIND_SECONDS)
            if self._bind(router, address):
                return

    async def _record_traffic(self, agent: Agent) -> None:
        prompt_until = time.monotonic() + TRAFFIC_SECONDS + (self._config.duration or 0)
        while True:
            is_prompt = time.monotonic() < prompt_until
            await asyncio.sleep(PROMPT_TRAFFIC_SECONDS if is_prompt else TRAFFIC_SECONDS)
            agent.record_traffic()

    def _answer(self, content: bytes, agent: Agent, send: Callable[[Reply], None]) -> None:
        try:
            request = msgspec.json.decode(content, type=ControlRequest)
        except (msgspec.DecodeError, UnicodeDecodeError):
            request = None
        if request is None or request.version != VERSION:
            send(Refusal(f"it runs agentd {agentd.__version__}, with control protocol {VERSION}"))
        elif request.ask == "events":
            self._flush()
            self._disk.submit(
                lambda: call_in_loop(self._loop, partial(send, self._page(request.cursor)))
            )
        elif request.ask == "stop" and self._config.run_id and (who := reserved_by()):
            send(Refusal(f"{who} has reserved its host"))
        else:
            if request.ask == "stop":
                self._is_stopped = True
                self._disk.submit(self._history.end_run)
                self._stop()
            send(self._status(agent))

    def _page(self, cursor: Cursor) -> Reply:
        try:
            return Page(*self._history.read(cursor))
        except (OSError, ValueError, OverflowError) as error:
            return Refusal(f"it cannot read its events ({error})")

    def _status(self, agent: Agent) -> Status:
        agent.record_traffic()
        member, events = self._member, self._latest
        # An online agent records a decision only for a new selection, while its value moves on.
        current = agent.role.current_decision()
        decision, view = current or member.decision, member.view or events.get(WaitingEvent)
        hold, start, has_begun = (
            events.get(HoldEvent),
            events.get(StartEvent),
            events.get(BeginEvent),
        )
        latest = {event.tag: as_dict(event) for event in [*events, current] if event}
        return Status(
            agent=self._config.identity.name,
            state="done" if member.done_at else "running" if has_begun else "waiting",
            view=member.view.view if member.view else None,
            missing=view.missing if view else [],
            selection=decision.selection if decision else [],
            value=decision.value if decision else None,
            holding=hold.in_force(time.monotonic()) if hold else [],
            links=msgspec.convert(agent.links.report(), dict[str, LinkStatus]),
            seconds=agent.elapsed() if has_begun else None,
            pid=os.getpid(),
            starts=start.starts if start else 0,
            version=agentd.__version__,
            launch=fingerprint(settings := self._config.settings.values),
            settings=dict(settings),
            latest=latest,
            udp_blocked=self._transport.udp_blocked(),
            udp_outside_zeromq=self._transport.udp_outside_zeromq(),
            run=self._config.run_id,
            document=self._document,
            reserve=str(self._config.reserve) if self._config.reserve.holders else "",
        )
