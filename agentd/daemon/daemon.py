"""One agent in this process."""

import asyncio
import contextlib
import math
import secrets
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from msgspec.structs import replace

from agentd.agent.agent import Agent
from agentd.agent.config import AgentConfig
from agentd.config.topology import Address
from agentd.daemon.actuator import Actuator
from agentd.daemon.control_server import ControlServer
from agentd.daemon.estimates import EstimatesFile
from agentd.daemon.folder import (
    StateFile,
    StateFolder,
    leave_promises,
    take_keepable,
    take_promises,
)
from agentd.daemon.history import History
from agentd.daemon.keys import Keyring
from agentd.daemon.live_input import LiveInput
from agentd.daemon.program import Program
from agentd.daemon.thinning import Thinning
from agentd.daemon.transport.transport import Transport
from agentd.daemon.transport.udp import ANY_IPV4, is_own_address
from agentd.daemon.usage import Usage, host_facts
from agentd.daemon.volatile import temporary_folder
from agentd.errors import InputError
from agentd.events import BeginEvent, DoneEvent, ErrorEvent, Event, StartEvent, TrafficEvent
from agentd.extras import require_extra
from agentd.mesh.host import Timer
from agentd.mesh.journal import Journal
from agentd.worker import call_in_loop
from agentd.workloads.timeline import Feed

Cause = Literal["finished", "timeout", "failed", "interrupted", "terminated"]


@dataclass(frozen=True)
class MachineConfig:
    """Where an agent runs: what may differ from one machine to the next."""

    listen: Address
    addresses: Mapping[int, Address]
    """These are the addresses of its neighbours, and in a directed topology of its callers too."""
    keyring: Keyring | None
    files: StateFolder
    document: dict[str, Any] = field(default_factory=dict)
    """This is the launch file as this machine has it, for the operator to ask for."""
    rank: int | None = None
    """This is its rank among the agents on this machine, if metrics ports count by that."""


class Daemon:
    """The real host. Make it inside the loop that it is to run on."""

    def __init__(
        self,
        config: AgentConfig,
        machine: MachineConfig,
        record: Callable[[Event], None],
        program: Program | None = None,
    ) -> None:
        self._config = config
        self._program = program
        self._machine = machine
        self._loop = asyncio.get_running_loop()
        self._journal = Journal(self, config.identity.name, time.time())
        self._transport = Transport(self, config.identity, machine.keyring, self._journal)
        self.send, self.send_datagram = self._transport.send, self._transport.send_datagram
        self.partial_frame_at = self._transport.partial_frame_at
        self._keepers = [record]
        """The keepers write events down. Under thinning they get fewer than the observers."""
        self._observers: list[Callable[[Event], None]] = [self._keep]
        self._observers += [program.record] if program else []
        self._thinning = Thinning(self, self._keep, config)
        self._actuator: Actuator | None = None
        self._live_input: LiveInput | None = None
        self._usage = Usage()
        self.ended: asyncio.Future[Cause] = self._loop.create_future()

    now = staticmethod(time.monotonic)

    def call_at(self, when: float, callback: Callable[[], None]) -> Timer:
        # uvloop counts whole milliseconds. Left to round them itself, it would fire early.
        now = self.now()
        milliseconds = math.ceil(1000 * min(max(when, now - 1), now + 1e9)) - math.floor(1000 * now)
        return self._loop.call_later(milliseconds / 1000, callback)

    def record(self, event: Event) -> None:
        match event:
            case StartEvent():
                event = replace(event, host=host_facts())
            case BeginEvent():
                self._usage.begin()
            case TrafficEvent():
                (wire := self._transport.wire).update()
                event = replace(event, wire_bytes=wire.sent_bytes, **self._usage.counts())
        for observe in self._observers:
            observe(event)

    async def flush_releases(self) -> None:
        if self._actuator:
            await self._actuator.flush_releases()

    def observe(self, state: Mapping[str, Any]) -> None:
        """Take an observation in the program's thread. To wake the agent's for each is costly."""
        if self.ended.done():
            raise RuntimeError("the agent has stopped")
        (hooks := self._config.hooks).take_observation(state, is_present=True)
        if not hooks.throttle.is_pending:
            call_in_loop(self._loop, self._on_observed)

    def _on_observed(self) -> None:
        if not self.ended.done():
            self._config.hooks.throttle.request()
        if self._live_input:
            self._live_input.on_observed()

    def end(self, cause: Cause) -> None:
        if not self.ended.done():
            self.ended.set_result(cause)

    @contextlib.contextmanager
    def running(
        self, gated: bool, pulse: Callable[[], None], epoch: float | None = None
    ) -> Iterator[Agent]:
        """`pulse` is called now and then while the stop waits for the user's command."""
        machine, journal = self._machine, self._journal
        config, files = self._config, machine.files
        self._loop.set_exception_handler(self._on_bug)
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._usage.watching())
            store = StateFile(files.state, files.state_copy, journal)
            stack.callback(store.close)
            control = history = None
            if machine.keyring and machine.keyring.operator:
                history = History(files.history or stack.enter_context(temporary_folder()))
                flush, stop = self._thinning.flush, partial(self.end, "terminated")
                control = ControlServer(
                    config, machine.document, history, journal, self._transport, flush, stop
                )
            self._keepers.append((early := list[Event]()).append)
            agent = Agent(config, self, journal, store, secrets.randbits(64), gated)
            actuator = self._actuator = Actuator(
                config, files, journal, store.load(), self._program
            )
            stack.callback(actuator.close, pulse)
            self._listen(agent, actuator, stack)
            self._attach(agent, actuator, stack)
            # All ports are this agent's now, so nothing can refuse its start any more.
            self._keepers.remove(early.append)
            if control and history:
                history.begin(config.settings, config.run_id, machine.document)
                # Faults and the duration count from the run's start, and not from this process's.
                if config.run_id and (config.faults or config.duration):
                    epoch = history.epoch
                for event in early:
                    control.observe(event)
                    control.keep(event)
                self._observers.append(control.observe)
                self._keepers.append(control.keep)
                self._thinning.on_waiting = control.keep_waiting
                stack.callback(control.close)
            if not gated:
                self._observers[0] = partial(self._thin, agent)
                stack.callback(self._thinning.flush)
            take_keepable(files.keepable)  # It was for a process that was no longer there.
            agent.start(epoch, take_promises(files.promises))
            stack.callback(actuator.close, pulse)  # The ports keep a second process away till then.
            stack.callback(self._stop, agent, gated, control)
            stack.callback(actuator.release)  # That must not wait for a disk.
            if control and machine.keyring:
                stack.enter_context(control.open(agent, machine.listen, machine.keyring))
            if files.leave_soon:
                stack.callback(files.leave_soon)
            yield agent

    def _keep(self, event: Event) -> None:
        for keep in self._keepers:
            keep(event)

    def _thin(self, agent: Agent, event: Event) -> None:
        self._thinning.observe(event)
        if isinstance(event, DoneEvent):
            agent.record_traffic()  # These are the run's counts, however long the agent stays up.
            self._thinning.flush()

    def _listen(self, agent: Agent, actuator: Actuator, stack: contextlib.ExitStack) -> None:
        machine, with_datagrams = self._machine, self._config.run.transport != "tcp"
        try:
            stack.enter_context(
                self._transport.open(agent.links, machine.listen, machine.addresses, with_datagrams)
            )
        except InputError:
            # A board may boot without its address. But a port in use may mean that the agent runs.
            if machine.files.state or not is_own_address(machine.listen.ip or ANY_IPV4):
                actuator.release_earlier()
            raise

    def _stop(self, agent: Agent, gated: bool, control: ControlServer | None) -> None:
        files, cause = self._machine.files, self.ended.result() if self.ended.done() else None
        is_over = gated or cause != "terminated" or (control and control.is_over)
        keepable = take_keepable(files.keepable)
        agent.stop(releases=keepable is not None or not is_over, keepable=keepable)
        if files.promises and self._config.matroid.spans_agents:
            leave_promises(files.promises, agent.role.promises())

    def _attach(self, agent: Agent, actuator: Actuator, stack: contextlib.ExitStack) -> None:
        """Attach the metrics, actuators and live input that the launch file asks for."""
        config, journal, rank = self._config, self._journal, self._machine.rank
        estimates = EstimatesFile(config.identity.name, self._machine.files.estimates, journal)
        stack.callback(estimates.close)
        self._observers += estimates.observe, actuator.observe
        actuator.on_able = agent.role.set_able
        actuator.report_to(agent.role.acting)
        if feed := config.capabilities.get(Feed):
            self._live_input = LiveInput(feed, journal, agent.role.reconsider, agent.checkpointer)
            stack.callback(self._live_input.close)
            self._observers.append(self._live_input.observe)
        if address := config.run.metrics_address(config.identity.me if rank is None else rank):
            require_extra("metrics", "run.metrics")
            from agentd.daemon.metrics import Metrics

            metrics = Metrics(
                config.identity, journal, self._transport, estimates, self._live_input, actuator
            )
            stack.enter_context(metrics.serving(agent, address))
            self._observers.append(metrics.observe)

    def _on_bug(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """The mesh may now be in any state, so exit and let a supervisor start afresh."""
        error = context.get("exception") or RuntimeError(context["message"])
        trace = "".join(traceback.format_exception(error))
        self._journal.record(ErrorEvent(f"{type(error).__name__}: {error}", trace))
        self.end("failed")
