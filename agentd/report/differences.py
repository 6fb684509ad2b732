"""What tells runs apart: the settings that differ, and a short label for each run."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from agentd.config.launch import TABLES
from agentd.config.run import Run
from agentd.results.csv_file import as_text
from agentd.results.result import ResultData

MOST_LETTERS = 36
_CHOICES = {
    "protocol": "protocol.name",
    "workload": "workload.kind",
    "constraint": "constraint.kind",
}
_ORDER = ("protocol", "workload", "constraint", "topology", "fault", "run", "command", "seed")
_STRENGTHS = {"probability": "", "ms": " ms", "kbit": " kbit/s"}

Facts = Mapping[str, str]
"""A run's settings as text, by dotted key."""


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, setting in table.items():
        if isinstance(setting, dict):
            yield from flattened(setting, f"{prefix}{key}.")
        else:
            yield prefix + key, setting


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
        name = kind + f"#{seen[kind]}" * (seen[kind] > 1)
        strength = [
            _text(fault.pop(key)) + unit for key, unit in _STRENGTHS.items() if key in fault
        ]
        faults[f"fault.{name}"] = " ".join([name, *strength])
        faults |= dict(flattened(fault, f"fault.{name}."))
    return {key: _text(setting) for key, setting in flattened(settings | faults)}


def differing(runs: Sequence[Facts]) -> list[str]:
    """The keys that differ, the weightiest first.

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
    """All that differs if that is short, or else just enough of it, or else the folder's name."""
    keys, names = differing(runs), _names(folders)
    for chosen in (keys, _enough(runs, keys)):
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
    """The key that decides whether this one exists."""
    table, *rest = key.split(".")
    if table == "fault":
        return f"fault.{rest[0]}" if len(rest) > 1 else ""
    return "" if key in _CHOICES.values() else _CHOICES.get(table, "")


def _enough(runs: Sequence[Facts], keys: Sequence[str]) -> list[str]:
    """Those keys that part some runs which the earlier ones do not."""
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
        return f"no {name}" * is_fault
    text = run[key]
    if "/" in text and not is_fault:
        text = Path(text).name
    if is_fault or key in ("topology", "command", "protocol.variant", *_CHOICES.values()):
        return text
    name = name.replace(".", " ") or table
    is_ambiguous = sum(other.endswith(f".{name}") for other in keys) > 1 and table != "fault"
    return f"{key if is_ambiguous else name}={text}"


def _names(folders: Sequence[Path]) -> list[str]:
    """As much of each path's end as no other has."""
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
    if isinstance(setting, list | tuple) and all(isinstance(one, str) for one in setting):
        return "+".join(setting)
    return as_text(setting).removesuffix(".0") if isinstance(setting, float) else as_text(setting)
