"""Sensors whose agents have only their own readings, and learn the rest through the mesh."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.bins import MOST_BINS, bin_of
from agentd.maths.clocks import Span
from agentd.workloads.capabilities import Capability
from agentd.workloads.placement import Placement

# The rows that a covariance is made from must fit in one message, and so must their times.
MOST_POOLED_READINGS, MOST_POOLED_ROWS = 1_500_000, 100_000
# With no window, the covariance is made from this many of the latest surveys.
REMEMBERED_SURVEYS = 1000


def most_rows(sensors: int) -> int:
    return min(MOST_POOLED_READINGS // max(sensors, 1), MOST_POOLED_ROWS)


class Turns(NamedTuple):
    """A sensor wakes in one bin of `period`, and whenever its deviation would pass `max_error`."""

    period: int | None
    max_error: float | None


@dataclass(frozen=True)
class Surveys:
    """When all sensors wake, under live input or in a replay."""

    bin: float | None
    """This is a bin's width in seconds. A replay may leave it to the files."""
    share: float
    warmup: int
    window: float | None
    speedup: float | None
    """It is None for live input."""
    turns: Turns | None = None
    """With these, the warm-up is the only survey, and no selection stays awake."""

    @property
    def is_live(self) -> bool:
        return self.speedup is None

    def is_due(self, number: int) -> bool:
        """Tell a survey by the bin's number alone, so that the sides of a split keep in step."""
        return math.floor((number + 1) * self.share) > math.floor(number * self.share)

    def remembered(self, numbers: Floats, width: float, sensors: int) -> Floats:
        """Return those of the surveys' bins that the covariance is made from."""
        count = REMEMBERED_SURVEYS
        if self.window and len(numbers):
            count = int(np.count_nonzero(numbers > numbers[-1] - self.window / width))
        return numbers[-min(max(count, self.warmup), MOST_BINS, most_rows(sensors)) :]

    def played(self, span: Span) -> "Played":
        assert self.speedup
        width = self.bin or span.step
        first, last = bin_of(span.first, width), bin_of(span.last, width)
        return Played(range(first, last + 1), width, self.speedup / width)


class Played(NamedTuple):
    """The course of a replay."""

    bins: range
    width: float
    pace: float
    """This many bins pass in each second of the run."""

    @property
    def seconds(self) -> float:
        return len(self.bins) / self.pace


class OwnReadings(Capability):
    """These methods read every agent's file, to check a launch or to judge a run."""

    surveys: Surveys | None

    def known(self, placement: Placement, agents: Collection[int]) -> Ints:
        """Return those of these agents' sensors that have enough readings in finished files."""
        raise NotImplementedError

    def review(self) -> None:
        """Leave the notes that take every agent's file."""

    def check_growing(self) -> None:
        """Refuse growing files where finished ones would be refused. A daemon only warns."""

    def truth(self) -> tuple[Played, Floats]:
        """Return a replay's course, and what every sensor read in each bin, awake or not."""
        raise NotImplementedError


def still_warming(bins: int, needed: int) -> str:
    return (
        f"most sensors have readings in {bins} bins, and the warm-up takes {needed}."
        " See that they write, or lower workload.warmup"
    )
