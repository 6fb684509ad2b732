"""What the events say about each agent."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

from agentd.events import (
    DecideEvent,
    DoneEvent,
    ErrorEvent,
    Event,
    HoldEvent,
    LeaseEvent,
    PositionEvent,
    ReadyEvent,
    StartEvent,
    TrafficEvent,
    ViewEvent,
    WaitingEvent,
    WarmupEvent,
    WarningEvent,
)

MOST_WARNINGS, MOST_ERRORS = 100, 10


@dataclass
class AgentStatus:
    pid: int | None = None
    host: dict[str, str] | None = None
    is_alive: bool = True
    is_frozen: bool = False
    has_joined: bool = False
    """It has a view, or needs none and is ready."""
    view: ViewEvent | None = None
    decision: DecideEvent | None = None
    """Only a decision that was made in that view counts."""
    done_at: float | None = None
    lease: LeaseEvent | None = None
    """This is its latest report on leases in that view."""
    warmup: WarmupEvent | None = None
    position: list[int] | None = None
    held: list[str] = field(default_factory=list)
    earlier_traffic: list[TrafficEvent] = field(default_factory=list)
    """These are the last counts of each of its processes that has ended."""
    traffic: TrafficEvent | None = None

    @property
    def is_present(self) -> bool:
        return self.is_alive and not self.is_frozen

    @property
    def counts(self) -> list[TrafficEvent]:
        """List the last traffic counts of each of its processes."""
        return [*self.earlier_traffic, *([self.traffic] if self.traffic else [])]

    def enter(self, view: ViewEvent | None) -> None:
        self.view, self.has_joined = view, view is not None
        self.decision, self.done_at, self.lease = None, None, None

    def observe(self, event: Event) -> None:
        match event:
            case StartEvent():
                self.host = event.host or self.host
                self.enter(None)
            case WaitingEvent():
                self.enter(None)
            case ViewEvent():
                self.enter(event)
            case ReadyEvent():
                self.has_joined = True
            case LeaseEvent():
                self.lease = event
            case WarmupEvent():
                self.warmup = event
            case DecideEvent():
                self.decision = event
            case PositionEvent():
                self.position = event.position
            case HoldEvent():
                self.position, self.held = event.position or self.position, event.elements
            case DoneEvent():
                self.done_at = event.t

    def sent(self) -> Counter[str]:
        """Count its frames by neighbour."""
        return sum((Counter(counts.sent) for counts in self.counts), Counter())

    def bytes_sent(self) -> int:
        return sum(sum(counts.bytes.values()) for counts in self.counts)


class RunTracker:
    """The state of all agents. It passes on the events that belong in the run's record."""

    def __init__(self, names: Iterable[str], keep: Callable[[Event], None]) -> None:
        self.members = {name: AgentStatus() for name in names}
        self.epoch: float | None = None
        """This is the protocol's time zero, on the events' clock."""
        self.errors: list[str] = []
        self.warnings: dict[str, None] = {}
        self.is_closed = False
        """Once the run is over, its outcome no longer changes."""
        self.keep = keep
        self._advice = 0.0, ""
        """This is the longest lease that any agent has asked for, and its warning."""
        self._reserves: dict[str, str] = {}

    def observe(self, event: Event) -> None:
        member = self.members[event.agent]
        if isinstance(event, TrafficEvent):
            member.traffic = event
            return
        self.keep(event)
        if self.is_closed and not isinstance(event, PositionEvent):  # A robot may arrive late.
            return
        member.observe(event)
        match event:
            case StartEvent():
                self._lift_reserve(event.agent)
            case ErrorEvent():
                latest = self.errors[1 - MOST_ERRORS :]
                self.errors = [*latest, f"agent {event.agent}: {event.message}"]
            case WarningEvent() if len(self.warnings) < MOST_WARNINGS:
                self._warn(event)

    def _warn(self, warning: WarningEvent) -> None:
        """Of the advice on leases only the longest counts, since that one does for all."""
        if warning.needed:
            if self._advice[0] >= warning.needed:
                return
            self.warnings.pop(self._advice[1], None)
            self._advice = warning.needed, warning.message
        if warning.kind == "reserve":
            self._reserves[warning.agent] = warning.message
        self.warnings[warning.message] = None

    def _lift_reserve(self, agent: str) -> None:
        """Withdraw an earlier process's warning of a reserve, since each process gives its own."""
        if (message := self._reserves.pop(agent, "")) not in self._reserves.values():
            self.warnings.pop(message, None)

    def retire(self, name: str) -> None:
        """Note that an agent's process has ended, so its counts are final."""
        member = self.members[name]
        if member.traffic:
            self.keep(member.traffic)
            member.earlier_traffic.append(member.traffic)
            member.traffic = None
        if not self.is_closed:
            member.is_alive = member.is_frozen = False
            member.enter(None)


@dataclass(frozen=True)
class Ending:
    cause: Literal["finished", "timeout", "failed", "interrupted"]
    startup_seconds: float
    seconds: float
