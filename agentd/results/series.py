"""A quantity that changes in steps through a run, in bounded size."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TypedDict

import numpy as np

from agentd.maths.arrays import Floats

SLICES = 240


class Series(TypedDict):
    """Columns. Each row stands from its `t` until the next, with its mean and its least value."""

    t: list[float]
    mean: list[float]
    least: list[float]


def condensed(steps: Sequence[tuple[float, float]], end: float) -> Series:
    """From times and values: a row for each change, or with too many, for equal slices of time."""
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
    """Between each two edges. The first value counts from the first edge."""
    ends = np.concatenate([edges[:1], times[1:], [max(edges[-1], times[-1])]])
    areas = np.append(0, np.cumsum(np.diff(ends) * values))
    means: Floats = np.diff(np.interp(edges, ends, areas)) / np.diff(edges)
    return means


def ranges(times: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value in each slice, counting the one that it begins with."""
    firsts = np.searchsorted(times, edges, "right") - 1
    slices = [values[first : last + 1] for first, last in pairwise(firsts)]
    return np.array([one.min() for one in slices]), np.array([one.max() for one in slices])


def rounded(values: Floats) -> list[float]:
    """Without the last digits, which long sums leave to chance."""
    return [float(f"{value:.10g}") for value in values]
