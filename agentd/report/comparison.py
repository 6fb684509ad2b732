"""Several runs side by side: what they have in common, and a label for what tells them apart."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from agentd.config.launch import TABLES
from agentd.config.run import Run
from agentd.report.recording import Recording
from agentd.results.csv_file import CsvTable, as_text, flattened
from agentd.results.replay import Mark
from agentd.results.result import COSTS, ResultData, total_costs
from agentd.results.series import Series, condensed, rows_of

FIGURES = (
    *("value", "bound", "mean_value", "settled_value", "held_value", "held_share"),
    *("seconds", "rounds", "messages", "bytes", *COSTS),
)
HELD, READINGS, VALUE = "f of what was held", "readings", "value"
SAME_BASELINE = 1e-3
"""Baselines within this relative difference are the same, since a figure cannot show less."""
SAME_TIME = 0.01
"""Faults within this share of the longest run are the same. Real processes are never exact."""
SAME_FAULT_SECONDS = 0.1
"""Within one run, marks that are further apart are of two faults."""
MOST_LETTERS = 36
_CHOICES = {
    "protocol": "protocol.name",
    "workload": "workload.kind",
    "constraint": "constraint.kind",
}
_ORDER = ("protocol", "workload", "constraint", "topology", "fault", "run", "command", "seed")
_STRENGTHS = {"probability": "", "ms": " ms", "kbit": " kbit/s"}

Facts = Mapping[str, str]
"""These are a run's settings as text, by dotted key."""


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
    """This says what `values` are: HELD, READINGS or VALUE."""
    values: Series
    counts: Series
    decided: float | None
    """An offline run ended with this value."""
    faults: list[Mark]

    @classmethod
    def of(cls, folder: Path, recording: Recording) -> "ComparedRun":
        result, end = recording.result, recording.end
        told = result | total_costs(result["agents"].values())
        figures = {key: _number(told.get(key)) for key in FIGURES}
        if held := recording.held_values:
            columns = np.array([held["t"], held["mean"], held["least"]], float).tolist()
            measure, values = HELD, Series(t=columns[0], mean=columns[1], least=columns[2])
        else:
            measure = READINGS if recording.judge.keeps_changing else VALUE
            values = condensed([point[:2] for point in recording.replay.points], end)
        counts = recording.held_counts
        decided = None if recording.judge.keeps_changing else figures["value"]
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
        """Say why the runs are not of one problem. The list is empty if they are.

        A result has no data, but its baselines follow from them. So they tell whether a seed, a
        path or a way of estimating made another problem.
        """
        posed = [key for key in self.differences if key.startswith(("workload.", "constraint."))]
        is_alike = all(key.startswith("workload.") and key != "workload.kind" for key in posed)
        if is_alike and all(run.baselines for run in self.runs):
            telling = ("greedy", "random") if posed else ("greedy",)
            if all(self._common(name, self.runs, 1e-9) is not None for name in telling):
                return []
        found = [*posed, "seed"] if "seed" in self.differences else posed
        if len({run.agents for run in self.runs}) > 1:
            found = [*found, "the number of agents"]
        # A run that lost agents has the baselines of those that were left.
        whole = [run for run in self.runs if run.status == "ok" and "greedy" in run.baselines]
        if not found and whole and self._common("greedy", whole) is None:
            return ["central greedy's value"]
        return found

    @cached_property
    def baselines(self) -> dict[str, float]:
        """Return the baselines that are the same for all runs that have them."""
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
        """List each fault once. If only some runs had it, its label says how many."""
        met: list[tuple[Mark, set[int]]] = []
        latest: dict[str, tuple[Mark, set[int]]] = {}
        for mark, n in sorted((m, n) for n, run in enumerate(self.runs) for m in run.faults):
            last = latest.get(mark.label)
            within = SAME_FAULT_SECONDS if last and n in last[1] else SAME_TIME * self.end
            if not last or mark.t - last[0].t > within:
                met.append(last := (mark, set()))
                latest[mark.label] = last
            last[1].add(n)
        total = len(self.runs)
        return [
            mark._replace(label=f"{mark.label} ({len(runs)} of {total})")
            if len(runs) < total
            else mark
            for mark, runs in met
        ]

    def tables(self) -> dict[str, CsvTable]:
        named = list(zip(self.labels, self.runs, strict=True))
        kinds = {HELD: "held_value", READINGS: "reading", VALUE: "value"}
        steps = [
            (name, kind, *row)
            for name, run in named
            for kind, series in ((kinds[run.measure], run.values), ("held_count", run.counts))
            for row in rows_of(series)
        ]
        runs = [(name, str(run.folder), run.status, *run.figures.values()) for name, run in named]
        return {
            "comparison": (("run", "series", "t", "mean", "least"), steps),
            "comparison_runs": (("run", "folder", "status", *FIGURES), runs),
        }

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
    """Fail on anything but a number here, where the folder that it came from is still known."""
    return figure if figure is None or isinstance(figure, int) else float(figure)


def facts_of(result: ResultData) -> Facts:
    """A fault goes by its kind and not its number, so that lists of other lengths line up."""
    settings = dict(result["settings"], command=result["command"])
    for title, (tag, kinds) in TABLES.items():
        # A result from before a key existed had that key's default.
        if chosen := kinds.get(settings.get(title, {}).get(tag)):
            settings[title] = settings[title] | (chosen.defaults() | settings[title])
    settings["run"] = Run.defaults() | settings.get("run", {})
    faults, seen = {}, Counter[str]()
    for fault in map(dict, settings.pop("fault", [])):
        seen[kind := fault.pop("kind")] += 1
        name = f"{kind}#{seen[kind]}" if seen[kind] > 1 else kind
        strength = [
            _text(fault.pop(key)) + unit for key, unit in _STRENGTHS.items() if key in fault
        ]
        faults[f"fault.{name}"] = " ".join([name, *strength])
        faults |= dict(flattened(fault, f"fault.{name}."))
    return {key: _text(setting) for key, setting in flattened(settings | faults)}


def differing(runs: Sequence[Facts]) -> list[str]:
    """Return the keys that differ, the most important first.

    A protocol's own keys are compared only among its runs, and so are a workload's and a fault's.
    """
    keys = []
    for key in dict.fromkeys(key for run in runs for key in run):
        found, parent = defaultdict(set), _parent(key)
        for run in runs:
            if not parent or parent in run:
                found[run[parent] if parent in _CHOICES.values() else None].add(run.get(key))
        if any(len(values) > 1 for values in found.values()):
            keys.append(key)
    rank = {table: n for n, table in enumerate(_ORDER)}
    return sorted(keys, key=lambda key: (rank.get(key.split(".")[0], 0), bool(_parent(key))))


def labels(runs: Sequence[Facts], folders: Sequence[Path]) -> list[str]:
    """Label each run by all that differs if that is short, by enough of it, or by its folder."""
    keys, names = differing(runs), _names(folders)
    for chosen in (keys, _distinguishing(runs, keys)):
        texts = [", ".join(filter(None, (_word(run, k, keys) for k in chosen))) for run in runs]
        if max(map(len, texts)) <= MOST_LETTERS:
            break
    uses = Counter(texts)
    for n, (text, name) in enumerate(zip(texts, names, strict=True)):
        if not text or len(text) > MOST_LETTERS or uses[text] > 1:
            both = f"{text}, {name}"
            texts[n] = both if text and len(both) <= MOST_LETTERS else _shortened(name)
    if len(set(texts)) < len(texts):
        return [f"{n}: {text}" for n, text in enumerate(texts, start=1)]
    return texts


def _parent(key: str) -> str:
    """Return the key that decides whether this one exists."""
    table, *rest = key.split(".")
    if table == "fault":
        return f"fault.{rest[0]}" if len(rest) > 1 else ""
    return "" if key in _CHOICES.values() else _CHOICES.get(table, "")


def _distinguishing(runs: Sequence[Facts], keys: Sequence[str]) -> list[str]:
    """Keep the keys that tell some runs apart which the earlier keys do not."""
    chosen: list[str] = []
    groups = 1
    for key in keys:
        if (more := len({tuple(map(run.get, [*chosen, key])) for run in runs})) > groups:
            chosen, groups = [*chosen, key], more
    return chosen


def _word(run: Facts, key: str, keys: Sequence[str]) -> str:
    table, _, name = key.partition(".")
    is_fault = table == "fault" and not _parent(key)
    if key not in run:
        return f"no {name}" if is_fault else ""
    text = run[key]
    if "/" in text and not is_fault:
        text = Path(text).name
    if is_fault or key in ("topology", "command", "protocol.variant", *_CHOICES.values()):
        return text
    name = name.replace(".", " ") or table
    is_ambiguous = sum(other.endswith(f".{name}") for other in keys) > 1 and table != "fault"
    return f"{key if is_ambiguous else name}={text}"


def _names(folders: Sequence[Path]) -> list[str]:
    """Name each folder by the shortest end of its path that no other has."""
    paths = [folder.resolve().parts for folder in folders]

    def name(own: tuple[str, ...]) -> str:
        others = [path for path in paths if path != own]
        ends = (own[-n:] for n in range(1, len(own)) if all(p[-n:] != own[-n:] for p in others))
        return str(Path(*next(ends, own)))

    return list(map(name, paths))


def _shortened(name: str) -> str:
    half = MOST_LETTERS // 2
    return name if len(name) <= MOST_LETTERS else f"{name[: half - 1]}…{name[-half:]}"


def _text(setting: object) -> str:
    if isinstance(setting, list | tuple) and all(isinstance(item, str) for item in setting):
        return "+".join(setting)
    return as_text(setting).removesuffix(".0") if isinstance(setting, float) else as_text(setting)
