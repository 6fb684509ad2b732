"""The means of runs, with their confidence intervals or standard deviations."""

import math
import statistics
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy.special import stdtrit

from agentd.results.csv_file import as_text
from agentd.sweep.measure import CLOCKS, Outcome, ValueCurve
from agentd.sweep.plan import PlannedRun, Plot

CONFIDENCE = 0.95

MadeRuns = Sequence[tuple[PlannedRun, Outcome]]


class Estimate(NamedTuple):
    x: Any
    runs: int
    mean: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Panel:
    """A plot, at one value of each key of the grid that is not its x."""

    plot: Plot
    fixed: dict[str, str]
    series: dict[str, list[Estimate]]
    baselines: dict[str, list[Estimate]]


def estimate(x: Any, sample: Sequence[tuple[int, float]], bars: str = "interval") -> Estimate:
    """`sample` has each run's seed and figure. One run gives no bars.

    The interval is Student's. Repeats of a seed share their instance, so where there are several
    seeds, it is taken over the seeds' means.
    """
    by_seed = defaultdict(list)
    for seed, figure in sample:
        by_seed[seed].append(figure)
    figures = [figure for _, figure in sample]
    units = [*map(statistics.fmean, by_seed.values())] if len(by_seed) > 1 else figures
    n, mean = len(units), statistics.fmean(units)
    if n < 2:
        return Estimate(x, len(figures), mean, None, None)
    reach = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2)) * statistics.stdev(units) / math.sqrt(n)
    reach = statistics.stdev(figures) if bars == "sd" else reach
    return Estimate(x, len(figures), mean, mean - reach, mean + reach)


def panels(plots: Sequence[Plot], axes: Sequence[str], made: MadeRuns) -> Iterator[Panel]:
    for plot in plots:
        others = [axis for axis in axes if axis != plot.x]
        facets = defaultdict(list)
        for run, outcome in made:
            if outcome.is_finished:
                facets[tuple(as_text(run.labels[axis]) for axis in others)].append((run, outcome))
        for values, facet in facets.items():
            yield _panel(plot, dict(zip(others, values, strict=True)), facet)


def _panel(plot: Plot, fixed: dict[str, str], made: MadeRuns) -> Panel:
    names = dict.fromkeys(run.labels["series"] for run, _ in made)
    groups = {name: [pair for pair in made if pair[0].labels["series"] == name] for name in names}
    series = {
        name: _along(plot, group) if plot.x in CLOCKS else _across(plot.x, plot.y, group, plot.bars)
        for name, group in groups.items()
    }
    # All series meet the same instances, so counting each would overstate the sample.
    first = next(iter(groups.values()))
    x = None if plot.x in (*CLOCKS, "series") else plot.x
    baselines = {
        str(name): _across(x, f"baselines.{name}", first, plot.bars) for name in plot.baselines
    }
    return Panel(plot, fixed, series, baselines)


def _across(axis: str | None, measure: str, made: MadeRuns, bars: str) -> list[Estimate]:
    samples = defaultdict(list)
    for run, outcome in made:
        if measure in outcome.numbers:
            x = run.labels[axis] if axis else None
            is_plain = x is None or type(x) in (int, float)
            point = x if is_plain else as_text(x)
            samples[point].append((run.labels["seed"], outcome.numbers[measure]))
    return [estimate(x, sample, bars) for x, sample in samples.items()]


def _along(plot: Plot, made: MadeRuns) -> list[Estimate]:
    """A run that has ended keeps its last value, so that the mean is always of the same runs."""
    seeded = ((run.labels["seed"], outcome.curves) for run, outcome in made)
    curves = [(seed, by_clock[plot.x]) for seed, by_clock in seeded if plot.x in by_clock]
    times = sorted({time for _, curve in curves for time, _ in curve})
    return [
        estimate(t, [(seed, _at(t, curve)) for seed, curve in curves], plot.bars) for t in times
    ]


def _at(time: float, curve: ValueCurve) -> float:
    return curve[max(bisect_right(curve, (time, math.inf)) - 1, 0)][1]
