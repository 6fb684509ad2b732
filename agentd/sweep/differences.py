"""Paired differences between series. Pairing by seed takes out the spread between instances."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from agentd.results.csv_file import as_text
from agentd.sweep.estimates import MadeRuns, estimate


class Difference(NamedTuple):
    """The figure of `series` less that of `minus`, over the seeds that both have."""

    measure: str
    point: dict[str, object]
    series: str
    minus: str
    pairs: int
    mean: float | None
    low: float | None
    high: float | None

    def __str__(self) -> str:
        point = "".join(f", {key} = {as_text(value)}" for key, value in self.point.items())
        subject = f"{self.measure}{point}: {self.series} minus {self.minus}"
        if self.mean is None:
            return f"{subject} has no seed for which both have it"
        if self.low is None:
            return f"{subject} is {self.mean:+.4g} (1 pair)"
        interval = f"{self.low:+.4g} to {self.high:+.4g}"
        return f"{subject} is {self.mean:+.4g} ({interval}, {self.pairs:,} pairs)"


def differences(
    measures: Sequence[str], axes: Sequence[str], made: MadeRuns
) -> Iterator[Difference]:
    """Hold each series against each earlier one, at each point of the grid."""
    names = dict.fromkeys(run.labels["series"] for run, _ in made)
    points = defaultdict(list)
    for run, outcome in made:
        points[tuple(as_text(run.labels[axis]) for axis in axes)].append((run, outcome))
    for measure in measures:
        for runs in points.values():
            point = {axis: runs[0][0].labels[axis] for axis in axes}
            means = _means_by_seed(measure, runs)
            for earlier, later in combinations(names, 2) if means else ():
                ours, theirs = means.get(later, {}), means.get(earlier, {})
                sample = [(seed, ours[seed] - theirs[seed]) for seed in ours if seed in theirs]
                figures = estimate(None, sample)[2:] if sample else (None, None, None)
                yield Difference(measure, point, later, earlier, len(sample), *figures)


def _means_by_seed(measure: str, made: MadeRuns) -> dict[str, dict[int, float]]:
    """Repeats share an instance and nothing else, so a seed's are one side of one pair."""
    figures: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run, outcome in made:
        if outcome.is_finished and measure in outcome.numbers:
            figures[run.labels["series"]][run.labels["seed"]].append(outcome.numbers[measure])
    return {
        name: {seed: statistics.fmean(repeats) for seed, repeats in by_seed.items()}
        for name, by_seed in figures.items()
    }
