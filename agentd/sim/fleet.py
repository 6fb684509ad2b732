"""Simulated processes, and the network between them."""

import random
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from agentd.agent.brief import Brief
from agentd.agent.life import Agent
from agentd.config.launch import Launch
from agentd.director.roster import Roster
from agentd.mesh.host import Timer
from agentd.mesh.journal import Journal
from agentd.sim.loop import Agenda

# A hop takes this long, give or take a tenth, so that seeds differ in their interleavings.
HOP_SECONDS = 0.001
# What the sockets of a frozen process hold before they drop.
BUFFERED_FRAMES = 4096


@dataclass
class MemoryStore:
    content: bytes | None = None

    def load(self) -> bytes | None:
        return self.content

    def save(self, content: bytes) -> None:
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

    def __call__(self) -> None:
        if self.callback:
            self.callback()


class SimProcess:
    """The host of one start of one agent. Nothing reaches the agent except through `run`."""

    def __init__(self, fleet: "SimFleet", brief: Brief, incarnation: int) -> None:
        self._agenda = fleet.agenda
        self._held: deque[Callable[[], None]] | None = None
        self._is_dead = False
        self.now = partial(getattr, self._agenda, "now")
        self.record = fleet.roster.observe
        self.send = partial(fleet.carry, brief.seat.me)
        journal = Journal(self, brief.seat.name, wall_seconds=self.now())
        store = fleet.stores[brief.seat.me]
        self.agent = Agent(brief, self, journal, store, incarnation, gated=True)

    def call_at(self, when: float, callback: Callable[[], None]) -> Timer:
        self._agenda.add(when, self.run, call := _Call(callback))
        return call

    def run(self, callback: Callable[[], None]) -> None:
        if self._held is not None:
            self._held.append(callback)
        elif not self._is_dead:
            callback()

    def deliver(self, sender: int, frame: bytes) -> None:
        if self._held is None:
            self.agent.links.receive(sender, frame)
        elif len(self._held) < BUFFERED_FRAMES:
            self._held.append(partial(self.agent.links.receive, sender, frame))

    def freeze(self, is_frozen: bool) -> None:
        held, self._held = self._held, deque() if is_frozen else None
        for callback in held or ():
            self.run(callback)

    def end(self) -> None:
        self._is_dead, self._held = True, None
        self.agent.crash()


class SimFleet:
    def __init__(self, launch: Launch, roster: Roster, agenda: Agenda) -> None:
        self.agenda = agenda
        self.roster = roster
        self.stores: defaultdict[int, MemoryStore] = defaultdict(MemoryStore)
        self.processes: dict[int, SimProcess] = {}
        self._launch = launch
        self._rng = random.Random(launch.seed)
        self._last_arrival: defaultdict[tuple[int, int], float] = defaultdict(float)

    async def start(self, agent: int, epoch: float | None) -> None:
        brief = Brief.of(self._launch, agent)
        self.processes[agent] = SimProcess(self, brief, self._rng.getrandbits(64))
        self.processes[agent].agent.start(epoch)

    def begin(self, epoch: float) -> None:
        for process in self.processes.values():
            process.run(partial(process.agent.begin, epoch))

    async def kill(self, agent: int) -> None:
        self.processes.pop(agent).end()
        self.roster.retire(self._launch.topology.names[agent])

    def freeze(self, agent: int, is_frozen: bool) -> None:
        self.processes[agent].freeze(is_frozen)

    async def stop(self) -> None:
        for agent in sorted(self.processes):
            await self.kill(agent)

    def carry(self, sender: int, receiver: int, frame: bytes) -> None:
        """Like TCP, a link keeps its frames in order."""
        arrival = self.agenda.now + HOP_SECONDS * (0.9 + 0.2 * self._rng.random())
        link = sender, receiver
        arrival = self._last_arrival[link] = max(arrival, self._last_arrival[link])
        self.agenda.add(arrival, self._arrive, sender, receiver, frame)

    def _arrive(self, sender: int, receiver: int, frame: bytes) -> None:
        if process := self.processes.get(receiver):
            process.deliver(sender, frame)
