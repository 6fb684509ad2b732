"""Every agent as a process on this machine."""

import asyncio
import contextlib
import errno
import multiprocessing
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import groupby
from multiprocessing.process import BaseProcess
from operator import itemgetter
from pathlib import Path

from agentd.config.faults import refuse_tc
from agentd.config.launch import Launch
from agentd.config.topology import Address
from agentd.daemon.daemon import MachineConfig
from agentd.daemon.descriptors import allow_many_files, require_descriptors
from agentd.daemon.folder import StateFolder, require_own_holding_file
from agentd.daemon.keys import require_curve, throwaway_keyrings
from agentd.daemon.volatile import temporary_folder
from agentd.events import FaultEvent, HealEvent, from_dict
from agentd.extras import require_extra
from agentd.launcher.child import PULSE_SECONDS, Pipe, main
from agentd.launcher.forkserver import start_forkserver
from agentd.launcher.netns import Namespaces
from agentd.launcher.orchestrator import Orchestrator
from agentd.results.lateness import as_planned
from agentd.results.tracker import Ending, RunTracker
from agentd.testbed.host.shell import HostError

# The stop waits this long for the next agent to exit, or to say that it waits for its command.
GRACE_SECONDS = 1.0


@dataclass
class _Child:
    process: BaseProcess
    pipe: Pipe
    exited: asyncio.Future[None]
    heard_at: float = field(default_factory=time.monotonic)
    is_paused: bool = False

    def signal(self, number: int) -> None:
        if self.process.pid and not self.exited.done():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.process.pid, number)


class LocalFleet:
    """With a `network`, each agent has a namespace of its own, where tc faults act on schedule."""

    def __init__(
        self,
        launch: Launch,
        tracker: RunTracker,
        addresses: list[Address],
        states: Path,
        network: Namespaces | None,
    ) -> None:
        self._network = network
        self._launch = launch
        self._tracker = tracker
        self._states = states
        self._addresses = addresses
        self._keyrings = throwaway_keyrings(len(addresses))
        self._children: dict[int, _Child] = {}
        self._loop = asyncio.get_running_loop()
        self._watch = self._loop.call_soon(self._notice_frozen)

    async def start(self, agent: int, epoch: float | None) -> None:
        launch, name = self._launch, self._launch.topology.names[agent]
        addresses = {other: self._addresses[other] for other in launch.topology.neighbours[agent]}
        files = StateFolder(self._states / f"{agent}.json", told=self._states / f"{agent}.told")
        machine = MachineConfig(self._addresses[agent], addresses, self._keyrings[agent], files)
        ours, theirs = socket.socketpair()
        namespace = self._network.namespaces[agent] if self._network else None
        arguments = launch.document, launch.path, agent, name, machine, theirs, epoch, namespace
        process = multiprocessing.get_context("forkserver").Process(None, main, name, arguments)
        with theirs:
            process.start()

        def on_event(stored: object) -> None:
            started.heard_at = time.monotonic()
            self._tracker.observe(from_dict(stored))

        def on_exit() -> None:
            self._tracker.retire(name)
            started.exited.set_result(None)

        pipe = Pipe(ours, on_event, on_exit)
        started = self._children[agent] = _Child(process, pipe, self._loop.create_future())
        self._tracker.members[name].pid = process.pid
        await asyncio.sleep(0)

    def begin(self, epoch: float) -> None:
        if self._launch.protocol.runs_in_rounds:
            pids = [pid for child in self._children.values() if (pid := child.process.pid)]
            use_batch_scheduling(pids)
        for child in self._children.values():
            child.pipe.write(epoch)

    async def kill(self, agent: int) -> None:
        child = self._children.pop(agent)
        child.signal(signal.SIGKILL)
        await child.exited
        child.process.join()

    def freeze(self, agent: int, is_frozen: bool) -> None:
        child = self._children[agent]
        child.is_paused, child.heard_at = is_frozen, time.monotonic()
        child.signal(signal.SIGSTOP if is_frozen else signal.SIGCONT)

    async def stop(self) -> None:
        self._watch.cancel()
        for child in self._children.values():
            child.signal(signal.SIGKILL if child.is_paused else signal.SIGTERM)
        waiting = {child.exited for child in self._children.values()}
        while waiting:
            since = time.monotonic()
            exited, waiting = await asyncio.wait(waiting, timeout=GRACE_SECONDS)
            if not exited and all(child.heard_at < since for child in self._children.values()):
                break
        for agent in list(self._children):
            await self.kill(agent)

    def _notice_frozen(self) -> None:
        """An agent that somebody else has stopped is as absent as one that a fault has paused."""
        limit = 3 * max(self._launch.run.failure_timeout, PULSE_SECONDS)
        # Silence is measured against the others, so that a stalled machine freezes nobody.
        latest = max((child.heard_at for child in self._children.values()), default=0)
        for agent, child in self._children.items():
            member = self._tracker.members[self._launch.topology.names[agent]]
            if member.traffic and not self._tracker.is_closed:
                member.is_frozen = child.is_paused or latest - child.heard_at > limit
        self._watch = self._loop.call_later(PULSE_SECONDS, self._notice_frozen)

    def shape(self, t: float, epoch: float) -> None:
        if not (self._network and self._network.faults):
            return
        try:
            self._network.shape(t)
        except HostError as error:
            self._tracker.errors.append(str(error))
            return
        names = self._launch.topology.names
        for planned in self._network.faults:
            if switch := {planned.fault.at: FaultEvent, planned.fault.until: HealEvent}.get(t):
                for a, arcs in groupby(sorted(planned.arcs), key=itemgetter(0)):
                    neighbours, now = [names[b] for _, b in arcs], self._loop.time()
                    event = switch(planned.fault.kind, neighbours, "tc", t=now, agent=names[a])
                    self._tracker.observe(as_planned(event, planned, t and now - epoch - t))


def require_runnable(launch: Launch, in_namespaces: bool = False) -> None:
    """Refuse what this machine cannot run, before anything is started or written."""
    require_curve()
    launch.topology.require_plain_names()
    if not in_namespaces:
        refuse_tc(launch.faults, launch.path)
    if launch.run.metrics:
        require_extra("metrics", "run.metrics")
    allow_many_files()
    require_descriptors(len(launch.topology.names))
    inputs = launch.inputs() if launch.run.holding_file else []
    for name in launch.topology.names:
        require_own_holding_file(launch.run, name, inputs)


def run_locally(
    launch: Launch,
    tracker: RunTracker,
    is_interrupted: Callable[[], bool],
    started_at: float,
    in_namespaces: bool = False,
) -> Ending:
    """Call `require_runnable` before this."""
    allow_many_files()
    start_forkserver()
    with contextlib.ExitStack() as stack:
        states = stack.enter_context(temporary_folder())
        if network := Namespaces(launch, stack) if in_namespaces else None:
            addresses = network.addresses
        else:
            addresses = [Address("127.0.0.1", _reserve_port(stack)) for _ in launch.topology.names]

        async def orchestrate() -> Ending:
            fleet = LocalFleet(launch, tracker, addresses, states, network)
            return await Orchestrator(launch, fleet, tracker, started_at, is_interrupted).run()

        return asyncio.run(orchestrate())


def _reserve_port(stack: contextlib.ExitStack) -> int:
    """Find a port that is free for TCP and UDP. On Linux, TCP's is kept from all but its agent.

    UDP's cannot be kept, for an agent shares that with nobody.
    """
    while True:
        stream = stack.enter_context(socket.socket())
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        stream.bind(("127.0.0.1", 0))  # It does not listen, so it takes no connection.
        address = stream.getsockname()
        try:
            with socket.socket(type=socket.SOCK_DGRAM) as datagrams:
                datagrams.bind(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            continue
        if sys.platform != "linux":
            stream.close()
        return int(address[1])


# An agent that wakes for a heartbeat must not pass for other work.
IDLE_CHECKS, IDLE_CHECK_SECONDS = 10, 0.002


def use_batch_scheduling(pids: Collection[int]) -> None:
    """Where agents share cores, a message that wakes one should not interrupt another.

    Each then finds more waiting when its turn comes. But it would wait for any other busy program
    too, which makes rounds several times slower. So call this while the agents are idle.
    """
    if sys.platform != "linux" or len(pids) <= len(os.sched_getaffinity(0)):
        return
    with contextlib.suppress(OSError):
        for pid in pids if _is_idle() else ():
            for thread in Path(f"/proc/{pid}/task").iterdir():
                os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))


def _is_idle() -> bool:
    for _ in range(IDLE_CHECKS):
        if _running_threads() <= 1:
            return True
        time.sleep(IDLE_CHECK_SECONDS)
    return False


def _running_threads() -> int:
    return int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
