"""What an agent tells its actuators, and the account of what each of them may still have."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

FORMAT = 1
MOST_WAITING_MOVES = 10_000


class Setpoint(NamedTuple):
    elements: list[str]
    expires: float | None
    """This is a time of the monotonic clock."""
    unleased: Sequence[str] = ()
    """If only some of the elements expire, these are the others."""
    survey: bool | None = None
    """In a run with surveys, this says whether all the agent's sensors must wake, held or not."""
    step: int | None = None
    position: list[int] | None = None
    goal: list[float] | None = None
    """Only a robot has these: how many moves it has had, where it is, and where the last ends."""
    is_observed: bool = False
    wakes: float | None = None
    """Where sensors take turns, the next one wakes at this time of the monotonic clock."""
    sizes: Sequence[float] | None = None
    elsewhere: Sequence[str] = ()
    """Only a command that reports is told these: the elements' sizes, and what partners hold."""

    @property
    def lapsed(self) -> "Setpoint":
        if not self.expires:
            return self
        return self._replace(elements=list(self.unleased), expires=None, unleased=())

    @property
    def current(self) -> "Setpoint":
        """Return what is left of it by now."""
        return self.lapsed if self.expires and self.expires <= time.monotonic() else self

    @property
    def leases(self) -> dict[str, float]:
        """Map each leased element to the time at which it expires."""
        if not self.expires:
            return {}
        return dict.fromkeys(set(self.elements).difference(self.unleased), self.expires)

    @property
    def unix_expiry(self) -> float | None:
        return _unix_time(self.expires)

    @property
    def next_wake(self) -> float | None:
        return _unix_time(self.wakes)

    def as_json(self, agent: str, **more: Any) -> bytes:
        content = {"format": FORMAT, "agent": agent, "elements": self.elements}
        optional = {
            "unleased": self.unleased or None,
            "survey": self.survey,
            "step": self.step,
            "position": self.position,
            "goal": self.goal,
            "next_wake": self.next_wake,
        }
        given = {key: value for key, value in optional.items() if value is not None}
        return msgspec.json.encode(content | {"expires": self.unix_expiry} | given | more) + b"\n"


def _unix_time(monotonic: float | None) -> float | None:
    """The wall clock is read afresh each time, since it may have been set meanwhile."""
    return monotonic and (time.time() + monotonic - time.monotonic()) * 1e3 // 1 / 1e3


class SetpointQueue:
    """The setpoints that wait for one recipient. The newest wins. The caller holds a lock."""

    def __init__(self, leases: Mapping[str, float], acts: bool, needs_moves: bool) -> None:
        """A recipient that `acts` is not told of renewals, which count all the same."""
        self.waiting: deque[Setpoint] = deque(maxlen=MOST_WAITING_MOVES)
        self.leases = dict(leases)
        """This maps each leased element that the recipient may have to the end of its lease."""
        self._acts, self._needs_moves = acts, needs_moves

    def offer(self, setpoint: Setpoint) -> None:
        if self.waiting and not self.is_move(self.waiting[-1], setpoint):
            self.waiting.pop()
        self.waiting.append(setpoint)
        if self._acts:
            ends = setpoint.leases
            self.leases |= {element: ends[element] for element in ends.keys() & self.leases}

    def take(self) -> Setpoint:
        """From now on, the recipient may have this one or the one before."""
        self.leases = self.leases | (setpoint := self.waiting.popleft()).leases
        return setpoint

    def confirm(self, setpoint: Setpoint) -> None:
        """Note that the recipient has acted on this one, which it took last."""
        self.leases = {element: self.leases[element] for element in setpoint.leases}

    def released_at(self, kept: Collection[str]) -> float:
        """Return when the leases on all but these elements end, unless it releases them sooner."""
        return max((self.leases[element] for element in self.leases.keys() - kept), default=0)

    def is_move(self, before: Setpoint, after: Setpoint) -> bool:
        """A robot that is observed plans from where it is, so it needs only its latest move."""
        return self._needs_moves and before.step != after.step and not after.is_observed


async def until_released(released_at: Callable[[], float], progress: asyncio.Event) -> None:
    """Wait for that time, which may have moved whenever `progress` is set."""
    while (seconds := released_at() - time.monotonic()) > 0:
        progress.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await progress.wait()
