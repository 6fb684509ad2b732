"""Link faults with `via = "agent"`: they act on frames as they leave."""

import math
import random
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from agentd.agent.airtime import PACKET_BYTES, QUEUE_BYTES, SharedAir
from agentd.agent.config import AgentConfig
from agentd.config.faults import Airtime, Delay, Duplicate, Loss, Planned, Range, Rate, TraceFault
from agentd.events import Event, FaultEvent, HealEvent
from agentd.maths.outages import Bursts
from agentd.mesh import codec
from agentd.mesh.host import Host, Timer
from agentd.mesh.journal import Journal
from agentd.workloads.hooks import Place

# Rounding must not put an agent out of range that is exactly at its edge.
REACH_MARGIN = 1 + 1e-9


class FaultyHost:
    """A host whose network is as bad as the launch file asks.

    Bursts and traces go by the run's time, which `elapsed` gives, so both ends of a link agree.
    """

    def __init__(
        self, host: Host, config: AgentConfig, starts: int, elapsed: Callable[[], float]
    ) -> None:
        self._host = host
        self._config = config
        self._me = me = config.identity.me
        self._elapsed = elapsed
        self._beat = config.identity.timing.beat
        self._seed = config.run.network_seed(config.seed)
        self._rng = random.Random(f"{self._seed}/{me}/{starts}")
        self._plan = [
            (planned, neighbours)
            for planned in config.faults
            if planned.fault.via == "agent"
            and (neighbours := [b for b in config.identity.neighbours if (me, b) in planned.arcs])
        ]
        self._active: defaultdict[int, list[Planned]] = defaultdict(list)
        self._free_at: defaultdict[int, float] = defaultdict(float)
        self._bursts: dict[tuple[int, int], Bursts] = {}
        self._air = SharedAir(host, config.identity, self._tell_share)
        self._shown_at: dict[int, float] = {}

    def begin(self, epoch: float, journal: Journal) -> None:
        """Start the schedule, whose times count from `epoch`."""

        def switch(planned: Planned, neighbours: list[int], on: bool) -> None:
            for neighbour in neighbours:
                (list.append if on else list.remove)(self._active[neighbour], planned)
            if isinstance(planned.fault, Airtime):
                faults = (active.fault for active in self._active[neighbours[0]])
                limits = (fault.kbit for fault in faults if isinstance(fault, Airtime))
                self._air.limit_to(min(limits, default=math.inf))
            if isinstance(planned.fault, Range) and on:
                self.call_at(self.now() + self._config.run.failure_timeout, warn_if_nowhere)
            names = [self._config.identity.names[neighbour] for neighbour in neighbours]
            event = FaultEvent if on else HealEvent
            journal.record(event(planned.fault.kind, names, medium=planned.fault.is_medium))

        def warn_if_nowhere() -> None:
            if not self._place():
                problem = "this agent has no position, so the range fault spares its links"
                journal.warn("position", f"{problem}. Observe one, or put it in the topology")

        elapsed = max(self.now() - epoch, 0)
        for planned, neighbours in self._plan:
            if (fault := planned.fault).is_active(elapsed):
                switch(planned, neighbours, True)
            for t, on in ((fault.at, True), (fault.until, False)):
                if t is not None and t > elapsed:
                    self.call_at(epoch + t, partial(switch, planned, neighbours, on))

    def send(self, neighbour: int, frame: bytearray) -> None:
        self._take_air(neighbour, frame, False)

    def send_datagram(self, neighbour: int, frame: bytearray) -> None:
        self._take_air(neighbour, frame, True)

    def on_aired(self, neighbour: int, aired: codec.Aired) -> bytes | None:
        """Only the receiver knows where it is, so it judges the distance."""
        here = self._place() if aired.position else None
        if here and aired.position and math.dist(here, aired.position) > aired.reach * REACH_MARGIN:
            return None
        if isinstance(aired.content, codec.AirShare):
            self._air.hear(neighbour, aired.content)
            return None
        return aired.content

    def _take_air(self, neighbour: int, frame: bytearray, is_datagram: bool) -> None:
        """A frame takes its airtime first, even if another fault then loses it."""
        if self._air.is_in_use:
            on_packet = partial(self._on_packet, neighbour, frame, is_datagram)
            self._air.send(neighbour, len(frame), is_datagram, on_packet)
        else:
            self._carry(neighbour, frame, is_datagram)

    def _on_packet(
        self, neighbour: int, frame: bytearray, is_datagram: bool, is_last: bool
    ) -> None:
        """A frame goes on with its last packet. Until then the neighbour sees it come."""
        if is_last:
            self._carry(neighbour, frame, is_datagram)
        elif (now := self.now()) >= self._shown_at.get(neighbour, -math.inf) + self._beat:
            self._shown_at[neighbour] = now
            self._carry(neighbour, bytearray(codec.PARTIAL_FRAME), False)

    def _carry(self, neighbour: int, frame: bytearray, is_datagram: bool) -> None:
        delays, size = [0.0], len(frame)
        for planned in self._active[neighbour]:
            delays = self._apply(planned, delays, neighbour, size)
        if delays and self._config.has_range:
            frame = self._aired(neighbour, bytes(frame), self._rng.random)
        is_datagram &= len(frame) <= codec.LARGEST_DATAGRAM_BYTES
        send = self._host.send_datagram if is_datagram else self._host.send
        for delay in delays:
            if delay > 0:
                self.call_at(self.now() + delay, partial(send, neighbour, frame))
            else:
                send(neighbour, frame)
        if delays and size > PACKET_BYTES:
            self._trickle(neighbour, size, self.now() + delays[0])

    def _tell_share(self, neighbour: int, share: codec.AirShare) -> None:
        self._host.send(neighbour, self._aired(neighbour, share, fading=lambda: 0))

    def _aired(
        self, neighbour: int, content: bytes | codec.AirShare, fading: Callable[[], float]
    ) -> bytearray:
        """Each frame reaches as far as a draw from the fade, so loss rises evenly across that."""
        reach = self._config.hooks.radio_range or math.inf
        for planned in self._active[neighbour]:
            if isinstance(fault := planned.fault, Range):
                reach = min(reach, fault.reach - (fault.fade and fault.fade * fading()))
        position = self._place() if reach < math.inf else None
        return codec.encode_frame(codec.Aired(position, reach, content))

    def _place(self) -> Place | None:
        fixed = self._config.position
        return self._config.hooks.place() or (fixed and (*fixed, 0.0))

    def _trickle(self, neighbour: int, size: int, whole_at: float) -> None:
        """On a real link that is slow, a long frame is seen to come, packet by packet."""
        faults = (planned.fault for planned in self._active[neighbour])
        if rates := [fault.kbit * 125 for fault in faults if isinstance(fault, Rate)]:
            step = max(PACKET_BYTES / min(rates), self._beat)
            show = partial(self._host.send, neighbour, bytearray(codec.PARTIAL_FRAME))
            for steps in range(1, math.ceil(size / min(rates) / step)):
                self.call_at(whole_at - steps * step, show)

    def _apply(
        self, planned: Planned, delays: list[float], neighbour: int, size: int
    ) -> list[float]:
        """Each copy of a frame is a delay. A fault removes, adds or lengthens them."""
        match planned.fault:
            case Loss(probability=p, burst_seconds=float(seconds)):
                if not (bursts := self._bursts.get(key := (planned.number, neighbour))):
                    link = min(self._me, neighbour), max(self._me, neighbour)
                    seed = f"{self._seed}/bursts/{planned.number}/{link}"
                    bursts = self._bursts[key] = Bursts(seed, p, seconds)
                return [] if bursts.is_out(self._elapsed()) else delays
            case Loss(probability=p):
                return [delay for delay in delays if self._rng.random() >= p]
            case TraceFault(at=at, speedup=speedup):
                assert planned.trace
                t = (self._elapsed() - at) * speedup
                share = planned.trace().delivery((self._me, neighbour), t)
                return [delay for delay in delays if self._rng.random() < share]
            case Range() | Airtime():
                return delays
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
