"""Several runs side by side: what is kept of each, and what they have in common."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from agentd.report.differences import Facts, differing, facts_of, labels
from agentd.report.recording import Recording
from agentd.results.csv_file import CsvRow
from agentd.results.replay import Mark
from agentd.results.result import COSTS, total_costs
from agentd.results.series import Series, condensed

FIGURES = (
    *("value", "bound", "mean_value", "settled_value", "held_value", "held_share"),
    *("seconds", "rounds", "messages", "bytes", *COSTS),
)
HELD, READINGS, VALUE = "f of what was held", "readings", "value"
SAME_BASELINE = 1e-3
"""Relative. A figure cannot show less."""
SAME_TIME = 0.01
"""Of the longest run. Real processes never meet a fault at quite the same time."""
ECHO_SECONDS = 0.1
"""Within one run, marks that are further apart are of two faults."""


@dataclass(frozen=True)
class ComparedRun:
    """All that a comparison needs. It has no events, so that many runs fit in memory."""

    folder: Path
    facts: Facts
    agents: int
    status: str
    figures: dict[str, float | None]
    baselines: dict[str, float]
    end: float
    measure: str
    """What `values` are: HELD, READINGS or VALUE."""
    values: Series
    counts: Series
    decided: float | None
    """The value that an offline run ended with."""
    faults: list[Mark]

    @classmethod
    def of(cls, folder: Path, recording: Recording) -> "ComparedRun":
        result, end = recording.result, recording.end
        told = result | total_costs(result["agents"])
        figures = {key: _number(told.get(key)) for key in FIGURES}
        if held := recording.held_values:
            columns = np.array([held["t"], held["mean"], held["least"]], float).tolist()
            measure, values = HELD, Series(t=columns[0], mean=columns[1], least=columns[2])
        else:
            measure = READINGS if recording.judge.keeps_changing else VALUE
            values = condensed([point[:2] for point in recording.replay.points], end)
        counts, decided = (
            recording.held_counts,
            None if recording.judge.keeps_changing else figures["value"],
        )
        if decided is not None and result["status"] == "ok":
            # It ends in the instant that all is held, which a series of stretches leaves out.
            values = _ending(values, end, decided)
            counts = _ending(counts, end, len(recording.replay.moment(end).held))
        return cls(
            folder=folder,
            facts=facts_of(result),
            agents=len(recording.agents),
            status="disturbed" if result.get("disturbed") else str(result["status"]),
            figures=figures,
            baselines={name: float(level) for name, level in result["baselines"].items()},
            end=end,
            measure=measure,
            values=values,
            counts=counts,
            decided=decided,
            faults=recording.faults,
        )


@dataclass(frozen=True)
class Comparison:
    runs: Sequence[ComparedRun]

    @cached_property
    def labels(self) -> list[str]:
        return labels([run.facts for run in self.runs], [run.folder for run in self.runs])

    @cached_property
    def differences(self) -> list[str]:
        return differing([run.facts for run in self.runs])

    @property
    def end(self) -> float:
        return max(run.end for run in self.runs)

    @cached_property
    def problem_differences(self) -> list[str]:
        """Why the runs are not of one problem. Empty if they are.

        A result has no data, but its baselines follow from them. So they tell whether a seed, a
        path or a way of estimating made another problem.
        """
        posed = [key for key in self.differences if key.startswith(("workload.", "constraint."))]
        is_alike = all(key.startswith("workload.") and key != "workload.kind" for key in posed)
        if is_alike and all(run.baselines for run in self.runs):
            telling = ("greedy", "random") if posed else ("greedy",)
            if all(self._common(name, self.runs, 1e-9) is not None for name in telling):
                return []
        found = posed + ["seed"] * ("seed" in self.differences)
        found += ["the number of agents"] * (len({run.agents for run in self.runs}) > 1)
        # A run that lost agents has the baselines of those that were left.
        whole = [run for run in self.runs if run.status == "ok" and "greedy" in run.baselines]
        if not found and whole and self._common("greedy", whole) is None:
            return ["central greedy's value"]
        return found

    @cached_property
    def baselines(self) -> dict[str, float]:
        """Those that are the same for all runs that have them."""
        names = dict.fromkeys(name for run in self.runs for name in run.baselines)
        if self.problem_differences:
            return {}
        levels = {n: self._common(n, [r for r in self.runs if n in r.baselines]) for n in names}
        if levels.get("greedy") is not None and "hindsight" in levels:
            # Each run searched the same f from its own selection, and some found a better set.
            levels["hindsight"] = max(
                run.baselines.get("hindsight", -math.inf) for run in self.runs
            )
        return {name: level for name, level in levels.items() if level is not None}

    @cached_property
    def faults(self) -> list[Mark]:
        """Each once. The label of one that only some runs had says how many."""
        met: list[tuple[Mark, set[int]]] = []
        latest: dict[str, tuple[Mark, set[int]]] = {}
        for mark, n in sorted((m, n) for n, run in enumerate(self.runs) for m in run.faults):
            last = latest.get(mark.label)
            within = ECHO_SECONDS if last and n in last[1] else SAME_TIME * self.end
            if not last or mark.t - last[0].t > within:
                met.append(last := (mark, set()))
                latest[mark.label] = last
            last[1].add(n)
        total = len(self.runs)
        return [
            mark._replace(label=mark.label + f" ({len(some)} of {total})" * (len(some) < total))
            for mark, some in met
        ]

    def tables(self) -> Iterator[tuple[str, tuple[str, ...], Sequence[CsvRow]]]:
        """Each one's name, columns and rows."""
        named = list(zip(self.labels, self.runs, strict=True))
        kinds = {HELD: "held_value", READINGS: "reading", VALUE: "value"}
        steps = [
            {"run": name, "series": kind, "t": t, "mean": mean, "least": least}
            for name, run in named
            for kind, series in ((kinds[run.measure], run.values), ("held_count", run.counts))
            for t, mean, least in zip(series["t"], series["mean"], series["least"], strict=True)
        ]
        yield "comparison", ("run", "series", "t", "mean", "least"), steps
        rows = [
            {"run": name, "folder": str(run.folder), "status": run.status, **run.figures}
            for name, run in named
        ]
        yield "comparison_runs", ("run", "folder", "status", *FIGURES), rows

    @staticmethod
    def _common(
        name: str, runs: Sequence[ComparedRun], tolerance: float = SAME_BASELINE
    ) -> float | None:
        levels = [run.baselines[name] for run in runs if name in run.baselines]
        is_common = len(levels) == len(runs) and math.isclose(
            min(levels), max(levels), rel_tol=tolerance
        )
        return max(levels) if is_common else None


def _ending(series: Series, t: float, last: float) -> Series:
    if series["mean"][-1:] == [last]:
        return series
    t = round(t, 6)
    return Series(t=[*series["t"], t], mean=[*series["mean"], last], least=[*series["least"], last])


def _number(figure: float | None) -> float | None:
    """Anything else fails here, where the folder that it came from is still known."""
    return figure if figure is None or isinstance(figure, int) else float(figure)
