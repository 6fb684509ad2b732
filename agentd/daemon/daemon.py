"""One agent in this process."""

import asyncio
import contextlib
import math
import resource
import secrets
import signal
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from agentd.agent.agent import Agent
from agentd.agent.config import AgentConfig
from agentd.config.topology import Address
from agentd.daemon.actuator import Actuator
from agentd.daemon.control_server import ControlServer
from agentd.daemon.estimates import Estimates
from agentd.daemon.folder import StateFolder
from agentd.daemon.handover import leave_promises, take_keepable, take_promises
from agentd.daemon.history import History
from agentd.daemon.keys import Keyring
from agentd.daemon.live_input import LiveInput
from agentd.daemon.notify import feed_watchdog, notify
from agentd.daemon.state_file import StateFile
from agentd.daemon.transport.transport import Transport
from agentd.errors import InputError
from agentd.extras import require_extra
from agentd.mesh.host import Event, Timer
from agentd.mesh.journal import Journal
from agentd.protocols.base import LocalProtocol, OnlineProtocol
from agentd.workloads.timeline import Feed

Cause = Literal["finished", "timeout", "failed", "interrupted", "terminated"]
OWN_DESCRIPTORS, DESCRIPTORS_PER_PEER = 48, 5


@dataclass(frozen=True)
class MachineConfig:
    """Where an agent runs: what may differ from one machine to the next."""

    listen: Address
    addresses: Mapping[int, Address]
    """Of its neighbours, and in a directed topology of its callers too."""
    keyring: Keyring | None
    files: StateFolder
    document: dict[str, Any] = field(default_factory=dict)
    """The launch file as this machine has it, for the operator to ask for."""
    rank: int | None = None
    """Among the agents on this machine, if metrics ports count by that."""


class Daemon:
    """The real host. Make it inside the loop that it is to run on."""

    def __init__(
        self, config: AgentConfig, machine: MachineConfig, record: Callable[[Event], None]
    ) -> None:
        self._config = config
        self._machine = machine
        self._loop = asyncio.get_running_loop()
        self._journal = Journal(self, config.identity.name, time.time())
        self._transport = Transport(self, config.identity, machine.keyring, self._journal)
        self.send, self.send_datagram = self._transport.send, self._transport.send_datagram
        self.partial_frame_at = self._transport.partial_frame_at
        self._observers = [record]
        self._actuator: Actuator | None = None
        self.ended: asyncio.Future[Cause] = self._loop.create_future()

    now = staticmethod(time.monotonic)

    def call_at(self, when: float, callback: Callable[[], None]) -> Timer:
        # uvloop counts whole milliseconds. Left to round them itself, it would ring early.
        now = self.now()
        milliseconds = math.ceil(1000 * min(max(when, now - 1), now + 1e9)) - math.floor(1000 * now)
        return self._loop.call_later(milliseconds / 1000, callback)

    def record(self, event: Event) -> None:
        for observe in self._observers:
            observe(event)

    async def flush_releases(self) -> None:
        if self._actuator:
            await self._actuator.flush_releases()

    def end(self, cause: Cause) -> None:
        if not self.ended.done():
            self.ended.set_result(cause)

    @contextlib.contextmanager
    def running(self, gated: bool, epoch: float | None = None) -> Iterator[Agent]:
        machine, journal, transport = self._machine, self._journal, self._transport
        config, files = self._config, machine.files
        allow_many_files()
        self._loop.set_exception_handler(self._on_bug)
        self._loop.add_signal_handler(signal.SIGTERM, self.end, "terminated")
        with contextlib.ExitStack() as stack:
            store = stack.enter_context(contextlib.closing(StateFile(files.state, journal)))
            control = history = None
            if machine.keyring and machine.keyring.operator:
                folder = files.history or Path(stack.enter_context(tempfile.TemporaryDirectory()))
                control = ControlServer(
                    config,
                    machine.document,
                    history := History(folder),
                    journal,
                    transport,
                    lambda: self.end("terminated"),
                )
            self._observers.append((early := list[Event]()).append)
            agent = Agent(self._config, self, journal, store, secrets.randbits(64), gated)
            with_datagrams = self._config.run.transport != "tcp"
            stack.enter_context(
                transport.open(agent.links, machine.listen, machine.addresses, with_datagrams)
            )
            self._attach(agent, stack, store.load())
            # All ports are this agent's now, so nothing can refuse its start any more.
            self._observers.remove(early.append)
            if control and history:
                history.begin(config.settings, config.run_id, machine.document)
                # Faults and the duration count from the run's start, and not from this process's.
                if config.run_id and (config.faults or config.duration):
                    epoch = history.epoch
                for event in early:
                    control.observe(event)
                self._observers.append(control.observe)
                stack.callback(control.sign_off)
            take_keepable(files.keepable)  # It was for a process that was no longer there.
            agent.start(epoch, take_promises(files.promises))
            stack.callback(self._stop, agent, gated, history)
            if control and machine.keyring:
                stack.enter_context(control.open(agent, machine.listen, machine.keyring))
            yield agent

    def _stop(self, agent: Agent, gated: bool, history: History | None) -> None:
        files, cause = self._machine.files, self.ended.result() if self.ended.done() else None
        is_over = gated or cause != "terminated" or (history and history.is_over)
        keepable = take_keepable(files.keepable)
        agent.stop(releases=keepable is not None or not is_over, keepable=keepable)
        if files.promises and self._config.matroid.spans_agents:
            leave_promises(files.promises, agent.promises())

    def _attach(self, agent: Agent, stack: contextlib.ExitStack, state: bytes | None) -> None:
        """What the launch file asks for beside the protocol: metrics, actuators and live input."""
        config, journal, rank = self._config, self._journal, self._machine.rank
        estimates = Estimates(config.identity.name, self._machine.files.estimates, journal)
        stack.callback(estimates.close)
        self._observers.append(estimates.observe)
        if address := config.run.metrics_address(config.identity.me if rank is None else rank):
            require_extra("metrics", "run.metrics")
            from agentd.daemon.metrics import Metrics

            metrics = Metrics(config.identity, journal, self._transport, estimates)
            stack.enter_context(metrics.serving(agent, address))
            self._observers.append(metrics.observe)
        self._actuator = Actuator(config, self._machine.files, journal, state)
        stack.callback(self._actuator.close)
        self._observers.append(self._actuator.observe)
        if feed := config.capabilities.get(Feed):
            live_input = LiveInput(feed, journal)
            self._observers.append(live_input.observe)
            self._loop.call_soon(live_input.follow, agent)

    def _on_bug(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """The mesh may now be in any state, so exit and let a supervisor start afresh."""
        error = context.get("exception") or RuntimeError(context["message"])
        trace = "".join(traceback.format_exception(error))
        self._journal.record("error", message=f"{type(error).__name__}: {error}", trace=trace)
        self.end("failed")


async def serve(
    config: AgentConfig, machine: MachineConfig, record: Callable[[Event], None], once: bool
) -> Cause:
    """Run until a signal; or, if `once`, until all in the view have the answer."""
    loop = asyncio.get_running_loop()
    is_endless = isinstance(config.protocol, OnlineProtocol | LocalProtocol) and not config.duration

    def observe(event: Event) -> None:
        record(event)
        if once and event["event"] == "begin" and not is_endless:
            due = daemon.now() + (config.duration or 0) + config.run.timeout
            daemon.call_at(due, lambda: daemon.end("timeout"))
        elif once and event["event"] == "done":
            daemon.end("finished")

    daemon = Daemon(config, machine, observe)
    loop.add_signal_handler(signal.SIGINT, daemon.end, "interrupted")
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
        loop.add_signal_handler(signal.SIGHUP, daemon.end, "terminated")
    with daemon.running(gated=False) as agent:
        notify("READY=1")
        feed_watchdog()
        cause = await daemon.ended
        notify("STOPPING=1")
        if cause == "finished":
            agent.leave()
            await agent.drain()
    return cause


def allow_many_files() -> int:
    """Raise the usual limit of 1,024, which a few hundred neighbours use up. Returns the limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return wanted if soft == resource.RLIM_INFINITY else soft


def require_descriptors(peers: int) -> None:
    """Refuse a limit that is too low for so many neighbours or agents, since libzmq would abort."""
    limit = allow_many_files()
    if limit < (needed := OWN_DESCRIPTORS + DESCRIPTORS_PER_PEER * peers):
        problem = f"this process may open {limit:,} files, and needs {needed:,}"
        raise InputError("ulimit -n", problem, "Raise that limit, or LimitNOFILE for a service")
