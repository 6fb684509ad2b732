"""Simulated processes, and the network between them.

One seed gives one run, byte for byte. Frames go through the real codec.
"""

import asyncio
import math
import random
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from msgspec.structs import replace

from agentd.agent.agent import Agent
from agentd.agent.config import AgentConfig
from agentd.config.faults import refuse_tc
from agentd.config.launch import Launch
from agentd.events import Event, HoldEvent
from agentd.launcher.orchestrator import Orchestrator
from agentd.launcher.virtual_time import Agenda, VirtualLoop
from agentd.memory import fewer_collections
from agentd.mesh.host import Timer
from agentd.mesh.journal import Journal
from agentd.results.tracker import Ending, RunTracker

# A hop takes this long, give or take a tenth, so that seeds differ in their interleavings.
HOP_SECONDS = 0.001
# The sockets of a frozen process hold this many frames, and drop the rest.
BUFFERED_FRAMES = 4096


@dataclass
class MemoryStore:
    content: bytes | None = None

    def load(self) -> bytes | None:
        return self.content

    def save(self, content: bytes, is_routine: bool) -> None:
        self.content = content

    def set_aside(self, reason: str) -> None:
        self.content = None


class _Call:
    """A timer of a process. It can still be cancelled while the process is frozen."""

    __slots__ = ("callback",)

    def __init__(self, callback: Callable[[], None]) -> None:
        self.callback: Callable[[], None] | None = callback

    def cancel(self) -> None:
        self.callback = None


class SimProcess:
    """The host of one start of one agent."""

    def __init__(self, fleet: "SimFleet", config: AgentConfig, incarnation: int) -> None:
        self._agenda = fleet.agenda
        self.held: deque[_Call] | None = None
        """These calls wait while the process is frozen. It is None otherwise."""
        self._is_dead = False
        self._observe = fleet.tracker.observe
        self.rate = fleet.clock_rates[config.identity.me]
        self.send = partial(fleet.carry, config.identity.me, False)
        self.send_datagram = partial(fleet.carry, config.identity.me, True)
        journal = Journal(self, config.identity.name, wall_seconds=self.now())
        store = fleet.stores[config.identity.me]
        self.agent = Agent(config, self, journal, store, incarnation, gated=True)

    def now(self) -> float:
        return self._agenda.now * self.rate

    def call_at(self, when: float, callback: Callable[[], None]) -> Timer:
        if (due := when / self.rate) * self.rate < when:
            due = math.nextafter(due, math.inf)
        self._agenda.add(due, self.run, call := _Call(callback))
        return call

    def record(self, event: Event) -> None:
        """Record in true time, so that leases on different clocks can be compared."""
        if self.rate != 1:
            event = replace(event, t=self._agenda.now)
            if isinstance(event, HoldEvent) and event.expires is not None:
                event = replace(event, expires=event.expires / self.rate)
        self._observe(event)

    async def flush_releases(self) -> None:
        """There is no holding file."""

    def partial_frame_at(self, neighbour: int) -> float:
        """Frames cross whole."""
        return -math.inf

    def run(self, call: _Call) -> None:
        if self.held is not None:
            self.held.append(call)
        elif call.callback and not self._is_dead:
            call.callback()

    def freeze(self, is_frozen: bool) -> None:
        held, self.held = self.held, deque() if is_frozen else None
        for call in held or ():
            self.run(call)

    def end(self) -> None:
        self._is_dead, self.held = True, None
        self.agent.crash()


class SimFleet:
    def __init__(
        self, launch: Launch, tracker: RunTracker, agenda: Agenda, clock_rates: Sequence[float]
    ) -> None:
        self.clock_rates = clock_rates or [1.0] * len(launch.topology.names)
        self.agenda = agenda
        self.tracker = tracker
        self.stores: defaultdict[int, MemoryStore] = defaultdict(MemoryStore)
        self.processes: dict[int, SimProcess] = {}
        self._launch = launch
        self._rng = random.Random(launch.run.network_seed(launch.seed))
        self._last_arrival = [
            [defaultdict[int, float](float) for _ in range(2)] for _ in launch.topology.names
        ]

    async def start(self, agent: int, epoch: float | None) -> None:
        config = AgentConfig.of(self._launch, agent)
        process = self.processes[agent] = SimProcess(self, config, self._rng.getrandbits(64))
        process.agent.start(epoch and epoch * process.rate)
        for neighbour in config.identity.neighbours:
            if config.run.transport == "auto":
                process.agent.links.on_datagrams(neighbour, True)
            else:
                process.agent.links.on_connect(neighbour)

    def begin(self, epoch: float) -> None:
        for process in self.processes.values():
            process.run(_Call(partial(process.agent.begin, epoch * process.rate)))

    def shape(self, t: float, epoch: float) -> None:
        """There is no kernel."""

    async def kill(self, agent: int) -> None:
        self.processes.pop(agent).end()
        self.tracker.retire(self._launch.topology.names[agent])

    def freeze(self, agent: int, is_frozen: bool) -> None:
        self.processes[agent].freeze(is_frozen)

    async def stop(self) -> None:
        for agent in sorted(self.processes):
            await self.kill(agent)

    def carry(self, sender: int, is_datagram: bool, receiver: int, frame: bytearray) -> None:
        """TCP's frames stay in order, and so do datagrams, but one kind may overtake the other."""
        arrival = self.agenda.now + HOP_SECONDS * (0.9 + 0.2 * self._rng.random())
        last = self._last_arrival[sender][is_datagram]
        if arrival > last[receiver]:
            last[receiver] = arrival
        self.agenda.add(last[receiver], self._arrive, sender, receiver, frame)

    def _arrive(self, sender: int, receiver: int, frame: bytearray) -> None:
        if (process := self.processes.get(receiver)) is None:
            return
        if process.held is None:
            process.agent.links.receive(sender, frame)
        elif len(process.held) < BUFFERED_FRAMES:
            process.run(_Call(partial(process.agent.links.receive, sender, frame)))


def simulate(
    launch: Launch,
    tracker: RunTracker,
    is_interrupted: Callable[[], bool] = lambda: False,
    clock_rates: Sequence[float] = (),
) -> Ending:
    """`clock_rates` has, for each agent, the seconds that its clock counts in a true one."""
    refuse_tc(launch.faults, launch.path)

    def on_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        tracker.errors.append(f"{context['message']}: {context.get('exception')!r}")
        loop.default_exception_handler(context)

    async def main() -> Ending:
        fleet = SimFleet(launch, tracker, loop.agenda, clock_rates)
        return await Orchestrator(launch, fleet, tracker, 0.0, is_interrupted).run()

    loop = VirtualLoop()
    loop.set_exception_handler(on_error)
    with fewer_collections(), asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(main())
