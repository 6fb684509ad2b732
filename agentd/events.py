"""What happens in a run. docs/output.md describes each event as it is stored.

Inside agentd an event is one of the classes here. In files, on the control socket and in
`Result.events` it is the dict that `as_dict` makes of it.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from typing import Any, ClassVar, TypeVar, cast

import msgspec
from msgspec import UNSET, UnsetType


class Event(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="event"):
    """A field that has its default is left out when the event is stored."""

    t: float = 0.0
    agent: str = ""
    clock: int = 0
    """This is the hybrid logical clock, which only an agent's own events have."""

    @property
    def tag(self) -> str:
        return str(self.__struct_config__.tag)


class StartEvent(Event, frozen=True, tag="start"):
    starts: int
    host: dict[str, str] | None = None


class BeginEvent(Event, frozen=True, tag="begin"):
    """This is the protocol's time zero."""


class StopEvent(Event, frozen=True, tag="stop"):
    """The operator has ended the run."""


class SilentEvent(Event, frozen=True, tag="silent"):
    """Nothing came from the agent's process after this."""


class LinkEvent(Event, frozen=True, tag="link"):
    neighbour: str
    up: bool
    reason: str | None = None


class DetourEvent(Event, frozen=True, tag="detour"):
    neighbour: str
    via: list[str]


class WaitingEvent(Event, frozen=True, tag="waiting"):
    missing: list[str]


class ViewEvent(Event, frozen=True, tag="view"):
    view: str
    root: str
    missing: list[str]
    cut: list[list[str]]
    unable: list[str] = []


class ReadyEvent(Event, frozen=True, tag="ready"):
    """An agent that has no views can begin."""

    local: bool = False


class DecideEvent(Event, frozen=True, tag="decide"):
    view: str | None
    selection: list[str]
    value: float | None
    bound: float | None
    estimates: dict[str, Any]
    details: dict[str, Any]
    rounds: int
    step: int | str | UnsetType | None = UNSET
    """Only a decision that is not final has a step. Agents agree at each."""
    # Online protocols add these.
    mean_value: float | None = None
    settled_value: float | None = None
    witnessed: float | None = None
    # Local protocols add these.
    share: float | UnsetType | None = UNSET
    mass: float | None = None
    unheard: list[str] | None = None
    ceilings: list[float] | UnsetType | None = UNSET
    heard: list[str] | None = None


class HoldEvent(Event, frozen=True, tag="hold"):
    elements: list[str]
    expires: float | None
    settled: list[str] | None = None
    unleased: list[str] = []
    step: int | None = None
    position: list[int] | None = None
    sizes: list[int | float] | None = None
    picks: bytes | None = None
    """Under a `LocalWorkload`, this has the elements' descriptions, packed as they travel."""
    goal: list[int | float] | None = None
    """A robot's move ends here, if that is not its `position`."""
    observed: bool = False
    """It was chosen in a state that a program had observed."""
    wakes_in: float | None = None
    """Where sensors take turns, the next of this agent's wakes after so many seconds."""

    def in_force(self, t: float, is_settled: bool = False) -> list[str]:
        """Return what is still held at a later time, or what of that is not on trial."""
        elements = self.settled if is_settled and self.settled is not None else self.elements
        if self.expires is None or self.expires > t:
            return list(elements)
        return [element for element in elements if element in self.unleased]


class LeaseEvent(Event, frozen=True, tag="lease"):
    needed: float | None


class DoneEvent(Event, frozen=True, tag="done"):
    view: str | None


class ReadingEvent(Event, frozen=True, tag="reading"):
    view: str
    value: float


class ProgressEvent(Event, frozen=True, tag="progress"):
    view: str | None
    figures: dict[str, Any]
    """The protocol names these. They are stored beside the other keys."""


class PositionEvent(Event, frozen=True, tag="position"):
    step: int
    position: list[int]


class SurveyEvent(Event, frozen=True, tag="survey"):
    on: bool


class WarmupEvent(Event, frozen=True, tag="warmup"):
    bins: int
    needed: int


class EstimateEvent(Event, frozen=True, tag="estimate"):
    time: float
    sensors: list[str]
    estimates: list[float]
    deviations: list[float]


class FaultSwitch(Event, frozen=True):
    """A fault begins or ends."""

    begins: ClassVar[bool]

    kind: str
    neighbours: list[str] | None = None
    via: str | None = None
    name: str | None = None
    """Only a fault that a testbed's host has logged has a name."""
    cause: str | None = None
    """This is `churn` for one of the kills of such a fault."""
    medium: bool = False
    late: float | None = None
    number: int | None = None
    """If it came late, these are by how many seconds, and its place in the launch file."""


class FaultEvent(FaultSwitch, frozen=True, tag="fault"):
    begins = True


class HealEvent(FaultSwitch, frozen=True, tag="heal"):
    begins = False


class WarningEvent(Event, frozen=True, tag="warning"):
    message: str
    kind: str = ""
    count: int = 0
    needed: float | None = None
    private: str = ""
    """This replaces the message for the operator's own eyes, and is never shared."""


class ErrorEvent(Event, frozen=True, tag="error"):
    message: str
    trace: str = ""


class TrafficEvent(Event, frozen=True, tag="traffic"):
    sent: dict[str, int]
    bytes: dict[str, int]
    dropped: int
    ticks: int
    worst_lateness: float
    protocol_messages: int | None = None
    protocol_bytes: int | None = None
    """Releases before 0.3.0 did not count these."""
    # Real processes add these.
    wire_bytes: int | None = None
    cpu_seconds: float | None = None
    peak_rss_bytes: int | None = None
    frozen_seconds: float | None = None
    queued_seconds: float | None = None


Trouble = WarningEvent | ErrorEvent
E = TypeVar("E", bound=Event)
FIXED_KEYS = frozenset({"t", "agent", "event", "view", "clock"})
"""A figure of a `ProgressEvent` cannot have one of these names."""
_ANY_EVENT: Any = reduce(or_, {*Event.__subclasses__(), FaultEvent, HealEvent} - {FaultSwitch})


class Latest:
    """The last event of each kind."""

    def __init__(self) -> None:
        self._events: dict[type[Event], Event] = {}

    def observe(self, event: Event) -> None:
        self._events[type(event)] = event

    def get(self, kind: type[E]) -> E | None:
        return cast("E | None", self._events.get(kind))

    def __iter__(self) -> Iterator[Event]:
        return iter(self._events.values())


def only(kind: type[E], events: Iterable[Event]) -> Iterator[E]:
    return (event for event in events if isinstance(event, kind))


def message_of(event: Trouble) -> str:
    """Return the words for the operator's own eyes, which may say more than is ever shared."""
    return (isinstance(event, WarningEvent) and event.private) or event.message


def is_death(event: Event) -> bool:
    is_kill = isinstance(event, FaultEvent) and event.kind == "kill"
    return is_kill or isinstance(event, SilentEvent)


def as_dict(event: Event) -> dict[str, Any]:
    fields = {"t": event.t, "agent": event.agent, **msgspec.to_builtins(event, enc_hook=_plain)}
    figures = fields.pop("figures", {})
    return {**fields, **figures}


def from_dict(stored: object) -> Event:
    """Raises `msgspec.ValidationError` if it is no event. Keys of later releases are left out."""
    match stored:
        case {"event": "progress", **fields}:
            figures = {key: fields[key] for key in fields if key not in FIXED_KEYS}
            stored = {"event": "progress", **fields, "figures": figures}
    event: Event = msgspec.convert(stored, _ANY_EVENT)
    return event


def as_lines(events: Iterable[Event]) -> bytes:
    return b"".join(msgspec.json.encode(as_dict(event)) + b"\n" for event in events)


def from_lines(lines: bytes) -> list[Event]:
    """Raises `msgspec.DecodeError` if a line is damaged."""
    return [from_dict(msgspec.json.decode(line)) for line in lines.split(b"\n") if line.strip()]


def _plain(value: Any) -> object:
    """A protocol's figures may be numpy's numbers."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
