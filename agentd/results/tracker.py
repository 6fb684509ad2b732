"""What the events say about each agent."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

from agentd.mesh.host import Event


@dataclass
class AgentStatus:
    pid: int | None = None
    host: dict[str, str] | None = None
    is_alive: bool = True
    is_frozen: bool = False
    view: Event | None = None
    """Or `ready`, for an agent that needs none."""
    decision: Event | None = None
    """Made in that view."""
    done_at: float | None = None
    short_lease: Event | None = None
    """Its last `lease` event in that view, if that asks for a longer one."""
    warmup: Event | None = None
    position: list[int] | None = None
    held: list[str] = field(default_factory=list)
    """By its last `hold` event."""
    earlier_traffic: list[Event] = field(default_factory=list)
    """The last counts of each of its processes that has ended."""
    traffic: Event | None = None

    @property
    def is_present(self) -> bool:
        return self.is_alive and not self.is_frozen

    def enter(self, view: Event | None) -> None:
        self.view, self.decision, self.done_at, self.short_lease = view, None, None, None

    def observe(self, event: Event) -> None:
        match event["event"]:
            case "start" | "waiting":
                self.host = event.get("host", self.host)
                self.enter(None)
            case "view" | "ready":
                self.enter(event)
            case "lease":
                self.short_lease = event if event["needed"] else None
            case "warmup":
                self.warmup = event
            case "decide":
                self.decision = event
            case "position" | "hold":
                self.position = event.get("position", self.position)
                self.held = event.get("elements", self.held)
            case "done":
                self.done_at = event["t"]

    def total(self, key: str) -> float:
        return sum(self.each(key))

    def each(self, key: str) -> list[float]:
        """One count for each process. The simulator's and an earlier release's lack some keys."""
        return [counts[key] for counts in self._counts() if key in counts]

    def by_neighbour(self, key: str) -> Counter[str]:
        return sum((Counter(counts[key]) for counts in self._counts()), Counter())

    def _counts(self) -> list[Event]:
        return [*self.earlier_traffic, *([self.traffic] if self.traffic else [])]


class RunTracker:
    """Follows a run's events, and passes on those that belong in its record."""

    def __init__(self, names: Iterable[str], keep: Callable[[Event], None]) -> None:
        self.members = {name: AgentStatus() for name in names}
        self.epoch: float | None = None
        """The protocol's time zero, on the events' clock."""
        self.errors: list[str] = []
        self.warnings: dict[str, None] = {}
        self.is_closed = False
        """Once the run is over, its outcome no longer changes."""
        self.keep = keep
        self._advice: Event = {}
        self._reserves: dict[str, str] = {}

    def observe(self, event: Event) -> None:
        member = self.members[event["agent"]]
        if event["event"] == "traffic":
            member.traffic = event
            return
        self.keep(event)
        if self.is_closed:
            return
        member.observe(event)
        match event["event"]:
            case "start":
                self._lift_reserve(event["agent"])
            case "error":
                self.errors = [*self.errors[-9:], f"agent {event['agent']}: {event['message']}"]
            case "warning" if len(self.warnings) < 100:
                self._warn(event)

    def _warn(self, warning: Event) -> None:
        """Of the advice on leases only the longest counts, since that one does for all."""
        if "needed" in warning:
            if self._advice and self._advice["needed"] >= warning["needed"]:
                return
            self.warnings.pop(self._advice.get("message", ""), None)
            self._advice = warning
        if warning.get("kind") == "reserve":
            self._reserves[warning["agent"]] = warning["message"]
        self.warnings[warning["message"]] = None

    def _lift_reserve(self, agent: str) -> None:
        """Each process warns of its own, so that of an earlier one no longer stands."""
        if (message := self._reserves.pop(agent, "")) not in self._reserves.values():
            self.warnings.pop(message, None)

    def retire(self, name: str) -> None:
        """An agent's process has ended, so its counts are final."""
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
