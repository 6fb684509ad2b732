"""A quantity that changes in steps through a run, in bounded size."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypedDict

import numpy as np

from agentd.maths.arrays import Floats

SLICES = 240


class Series(TypedDict):
    """A table in columns. Each row has the mean and the least value from its `t` to the next."""

    t: list[float]
    mean: list[float]
    least: list[float]


def rows_of(series: Series) -> Iterator[tuple[float, float, float]]:
    return zip(series["t"], series["mean"], series["least"], strict=True)


def condensed(steps: Sequence[tuple[float, float]], end: float) -> Series:
    """Make a row for each step that changes the value, or for equal slices if there are many."""
    times, values = np.array(steps, float).reshape(-1, 2).T
    is_new = np.diff(values, prepend=np.nan) != 0
    times, means = times[is_new], values[is_new]
    least = means
    if len(times) > SLICES:
        edges = np.linspace(times[0], end, SLICES + 1)
        least, _ = ranges(times, means, edges)
        times, means = edges[:-1], time_averages(times, means, edges)
    return Series(t=times.round(6).tolist(), mean=rounded(means), least=rounded(least))


def time_averages(times: Floats, values: Floats, edges: Floats) -> Floats:
    """Average over time between each two edges. The first value counts from the first edge."""
    ends = np.concatenate([edges[:1], times[1:], [max(edges[-1], times[-1])]])
    areas = np.append(0, np.cumsum(np.diff(ends) * values))
    means: Floats = np.diff(np.interp(edges, ends, areas)) / np.diff(edges)
    return means


def ranges(times: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return each slice's least and greatest value, counting the part that it begins with."""
    firsts = np.searchsorted(times, edges, "right") - 1
    slices = [values[first : last + 1] for first, last in pairwise(firsts)]
    return np.array([part.min() for part in slices]), np.array([part.max() for part in slices])


def rounded(values: Floats) -> list[float]:
    """Drop the last digits, which long sums leave to chance."""
    return [float(f"{value:.10g}") for value in values]
