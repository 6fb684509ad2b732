"""Link faults with `via = "agent"`: they act on frames as they leave."""

import math
import random
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from agentd.agent.config import AgentConfig
from agentd.config.faults import Delay, Duplicate, Fault, Loss, Rate
from agentd.events import Event, FaultEvent, HealEvent
from agentd.mesh.codec import PARTIAL_FRAME
from agentd.mesh.host import Host, Timer
from agentd.mesh.journal import Journal

# Like a router, a slow link drops what would overfill its queue.
QUEUE_BYTES = 2 * 1024 * 1024
PACKET_BYTES = 1500


class FaultyHost:
    """A host whose network is as bad as the launch file asks."""

    def __init__(self, host: Host, config: AgentConfig, starts: int) -> None:
        self._host = host
        self._names = config.identity.names
        self._beat = config.identity.timing.beat
        seed = config.run.network_seed(config.seed)
        self._rng = random.Random(f"{seed}/{config.identity.me}/{starts}")
        self._plan = [
            (planned.fault, neighbours)
            for planned in config.faults
            if planned.fault.via == "agent"
            and (
                neighbours := [
                    b for b in config.identity.neighbours if (config.identity.me, b) in planned.arcs
                ]
            )
        ]
        self._active: defaultdict[int, list[Fault]] = defaultdict(list)
        self._free_at: defaultdict[int, float] = defaultdict(float)

    def begin(self, epoch: float, journal: Journal) -> None:
        """Start the schedule, whose times count from `epoch`."""

        def switch(fault: Fault, neighbours: list[int], on: bool) -> None:
            for neighbour in neighbours:
                (list.append if on else list.remove)(self._active[neighbour], fault)
            names = [self._names[neighbour] for neighbour in neighbours]
            journal.record((FaultEvent if on else HealEvent)(fault.kind, names))

        elapsed = max(self.now() - epoch, 0)
        for fault, neighbours in self._plan:
            if fault.is_active(elapsed):
                switch(fault, neighbours, True)
            for t, on in ((fault.at, True), (fault.until, False)):
                if t is not None and t > elapsed:
                    self.call_at(epoch + t, partial(switch, fault, neighbours, on))

    def send(self, neighbour: int, frame: bytearray) -> None:
        self._carry(self._host.send, neighbour, frame)

    def send_datagram(self, neighbour: int, frame: bytearray) -> None:
        self._carry(self._host.send_datagram, neighbour, frame)

    def _carry(
        self, send: Callable[[int, bytearray], None], neighbour: int, frame: bytearray
    ) -> None:
        delays = [0.0]
        for fault in self._active[neighbour]:
            delays = self._apply(fault, delays, neighbour, len(frame))
        for delay in delays:
            if delay > 0:
                self.call_at(self.now() + delay, partial(send, neighbour, frame))
            else:
                send(neighbour, frame)
        if delays and len(frame) > PACKET_BYTES:
            self._trickle(neighbour, len(frame), self.now() + delays[0])

    def _trickle(self, neighbour: int, size: int, whole_at: float) -> None:
        """On a real link that is slow, a long frame is seen to come, packet by packet."""
        rates = [fault.kbit * 125 for fault in self._active[neighbour] if isinstance(fault, Rate)]
        if rates:
            step = max(PACKET_BYTES / min(rates), self._beat)
            show = partial(self._host.send, neighbour, bytearray(PARTIAL_FRAME))
            for steps in range(1, math.ceil(size / min(rates) / step)):
                self.call_at(whole_at - steps * step, show)

    def _apply(self, fault: Fault, delays: list[float], neighbour: int, size: int) -> list[float]:
        """Each copy of a frame is a delay. A fault removes, adds or lengthens them."""
        match fault:
            case Loss(probability=p):
                return [delay for delay in delays if self._rng.random() >= p]
            case Duplicate(probability=p):
                return delays + [delay for delay in delays[:1] if self._rng.random() < p]
            case Delay(ms=ms, jitter_ms=jitter):
                return [d + max(ms + self._rng.uniform(-jitter, jitter), 0) / 1e3 for d in delays]
            case Rate(kbit=kbit):
                wait = max(self._free_at[neighbour] - self.now(), 0)
                if wait * kbit * 125 > QUEUE_BYTES:
                    return []
                wait += len(delays) * size / (kbit * 125)
                self._free_at[neighbour] = self.now() + wait
                return [delay + wait for delay in delays]
            case _:
                return []

    def partial_frame_at(self, neighbour: int) -> float:
        return self._host.partial_frame_at(neighbour)

    def now(self) -> float:
        return self._host.now()

    def call_at(self, when: float, callback: Callable[[], None]) -> Timer:
        return self._host.call_at(when, callback)

    def record(self, event: Event) -> None:
        self._host.record(event)

    async def flush_releases(self) -> None:
        await self._host.flush_releases()
