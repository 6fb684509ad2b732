"""What time it is by most of several clocks, and which of them are far off."""

import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from agentd.maths.arrays import Floats

# Readings that are so many bins apart are not of the same moment.
FAR_BINS = 2


def agreed_time(clocks: Sequence[float], tolerance: float) -> float:
    """Return the largest group's median. The latest wins a tie, as a lost clock falls behind."""
    times = np.sort(clocks)
    starts = np.searchsorted(times, times - tolerance)
    stops = np.searchsorted(times, times + tolerance, "right")
    best = len(times) - 1 - int((stops - starts)[::-1].argmax())
    return float(statistics.median_low(times[starts[best] : stops[best]]))


class Span(NamedTuple):
    """The range of the times in a finished file."""

    first: float
    last: float
    step: float
    """This is the median step from one time to the next, or zero if there is only one time."""

    @classmethod
    def of(cls, times: Floats) -> Self:
        step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        # A difference of two large times has lost its last digits.
        return cls(float(times[0]), float(times[-1]), float(f"{step:.5g}"))


def agreed_span(spans: Mapping[int, Span]) -> tuple[Span, dict[int, float]]:
    """Return the span of all files, and how many seconds ahead each file is that it leaves out.

    A file is taken to be shifted if it has no time in common with the usual one, or if both its
    ends are off by the same amount from where most files have theirs.
    """
    first, last = (statistics.median_high(span[end] for span in spans.values()) for end in (0, 1))
    step = statistics.median_low([span.step for span in spans.values() if span.step] or [1.0])
    far = FAR_BINS * step
    offsets = (max(abs(span.first - first), abs(span.last - last)) for span in spans.values())
    usual = sum(offset <= far for offset in offsets)
    shifted = {}
    for agent, span in spans.items():
        ahead, late = span.last - last, span.first - first
        is_moved = 2 * usual > len(spans) and abs(ahead) > far >= abs(ahead - late)
        if is_moved or span.first > last + far or span.last < first - far:
            shifted[agent] = ahead
    kept = [span for agent, span in spans.items() if agent not in shifted]
    return Span(min(span.first for span in kept), max(span.last for span in kept), step), shifted


def far_off(agent: str, ahead: float) -> str:
    seconds = abs(ahead)
    units = (86_400, "days"), (3600, "hours"), (60, "minutes")
    size, unit = next((unit for unit in units if seconds >= 1.9 * unit[0]), (1, "seconds"))
    gap = f"{seconds / size:,.0f} {unit} {'ahead of' if ahead > 0 else 'behind'}"
    return (
        f"the times in {agent}'s readings are {gap} the others', so its sensors are left out."
        " Set its clock, and write times in UTC or with their offset"
    )
