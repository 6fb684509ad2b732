"""Objectives that change while an online protocol runs."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from agentd.errors import InputError
from agentd.inputs.follower import Follower
from agentd.inputs.notes import leave_note
from agentd.maths.arrays import Floats
from agentd.maths.functions import SetFunction
from agentd.workloads.capabilities import Capability
from agentd.workloads.placement import Placement


class Timeline(Capability):
    """Some agents' terms of f, at each time of the protocol."""

    span = (math.inf, -math.inf)
    """The data spans these times. Agents widen the span to their view's, to keep in step."""
    is_steady = False
    """A steady timeline changes only between views."""

    def at(self, t: float) -> SetFunction:
        raise NotImplementedError

    def at_start(self) -> SetFunction | None:
        """Return the share to begin with, if it is not the instance's. This starts no window."""
        return None


@dataclass(frozen=True)
class Changing(Capability):
    """An objective that changes. Unless it is live, offline protocols use the shares."""

    timeline: Callable[[Placement, Collection[int]], Timeline]
    is_live: bool = False

    def kept_by(self, placement: Placement, agent: int) -> Sequence[Timeline]:
        return [self.timeline(placement, [agent])]


class Feed(Capability):
    """Files that a daemon reads as they grow."""

    first_complaint: InputError | None = None
    """This is the first fault in the lines that were there at the start."""
    poll_seconds = 0.25
    patience_seconds = 600.0
    """A longer silence gets a warning."""
    prompts_decision = True
    """If this is set, an offline protocol decides again when there is new input."""

    def start(self) -> None:
        """This is called once the agent's hooks are attached."""

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        """Read a little of what is new, and say whether there was any. Bad lines are skipped."""
        raise NotImplementedError

    @property
    def followers(self) -> Sequence[Follower[object]]:
        raise NotImplementedError

    def served(self) -> tuple[float, float] | None:
        """Count the hits and all requests since the start, if the lines are requests."""
        return None

    @property
    def is_behind(self) -> bool:
        return any(follower.is_behind for follower in self.followers)

    def read_all(self) -> bool:
        """Read all that is there, and say whether there was any. The first complaint is kept."""

        def keep_first(complaint: InputError) -> None:
            self.first_complaint = self.first_complaint or complaint

        has_data = self.poll(keep_first)
        while self.is_behind:
            has_data |= self.poll(keep_first)
        return has_data

    def caught_up(self) -> Self:
        """Read all that is there. A file with nothing but bad lines is refused."""
        if not self.read_all() and self.first_complaint:
            raise self.first_complaint
        if self.first_complaint:
            leave_note(None, f"bad lines are skipped, such as {self.first_complaint.brief}")
        return self


class LiveTimeline(Timeline, Feed):
    def at_start(self) -> SetFunction:
        raise NotImplementedError


class SlidingWindow(Timeline):
    """A window that slides over timed rows, from the first until it holds the last.

    `times` are sorted, and `build` makes the function of a range of the rows.
    """

    def __init__(
        self, times: Floats, window: float, speedup: float, build: Callable[[int, int], SetFunction]
    ) -> None:
        self._times = times
        self._window = window
        self._speedup = speedup
        self._build = lru_cache(maxsize=1)(build)
        if len(times):
            self.span = float(times[0]), float(times[-1])

    def at(self, t: float) -> SetFunction:
        first, last = self.span
        end = min(first + self._window + self._speedup * t, last)
        start = np.searchsorted(self._times, end - self._window, side="left")
        return self._build(int(start), int(np.searchsorted(self._times, end, side="right")))


class Periods(Timeline):
    """A timeline that has a new function every so many seconds."""

    def __init__(self, seconds: float, build: Callable[[int], SetFunction]) -> None:
        self._seconds = seconds
        self._build = lru_cache(maxsize=1)(build)

    def at(self, t: float) -> SetFunction:
        return self._build(int(max(t, 0) // self._seconds))
