"""A sweep's `repeat.toml`, which has the launch within it and paths that lead from its folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from agentd.config.launch import Launch
from agentd.results.csv_file import as_text
from agentd.results.repeat import Sources

TomlTable = dict[str, Any]


class SweepFile:
    """It is told of each point, and rewrites the values that the point has."""

    def __init__(self, table: TomlTable, base: TomlTable, folder: Path, has_hosts: bool) -> None:
        """`table` has the sweep's keys, with dotted ones in its grid and its series."""
        self._sources = Sources(folder, has_hosts)
        self._table = table
        self._base = base
        self._written: TomlTable = {}
        self._grid: dict[str, dict[str, Any]] = {key: {} for key in table["grid"]}
        self._series: dict[str, TomlTable] = {}
        self._labels: dict[str, tuple[Any, Any]] = {}

    def add(self, launch: Launch, series: str, point: TomlTable, labels: TomlTable) -> None:
        changes = _changes(launch.document, portable := self._sources.portable(launch))
        own = self._table["series"][series]
        self._series[series] = {key: _rewritten(key, own[key], changes) for key in own}
        for key, value in point.items():
            # A series that sets the key hides the grid's value.
            new = _rewritten(key, value, {k: x for k, x in changes.items() if k not in own})
            if self._grid[key].get(as_text(value), value) == value:
                self._grid[key][as_text(value)] = new
            if new != labels[key]:
                self._labels[as_text(new)] = new, labels[key]
        varied = tuple(f"{key}." for key in (*point, *own))
        self._written |= {k: x for k, x in changes.items() if not f"{k}.".startswith(varied)}
        if "keys" in portable.get("run", {}):
            self._base.setdefault("run", {}).setdefault("keys", "")
            self._written.setdefault("run.keys", portable["run"]["keys"])

    def contents(self, by: str, hosts: Iterable[Mapping[str, str]]) -> dict[str, bytes]:
        table = self._table | {
            "launch": {k: _rewritten(k, x, self._written) for k, x in self._base.items()},
            "grid": {key: list(values.values()) for key, values in self._grid.items()},
            "series": {} if list(self._series) == [""] and not self._series[""] else self._series,
        }
        table = {key: value for key, value in table.items() if value not in ({}, [])}
        machines = {host["name"]: {k: x for k, x in host.items() if k != "name"} for host in hosts}
        more = {"labels": list(self._labels.values()), "hosts": machines}
        return self._sources.contents(table, by, **{key: x for key, x in more.items() if x})


def _changes(before: TomlTable, after: TomlTable, prefix: str = "") -> TomlTable:
    """The values that are written otherwise, by dotted key. None is for one that is left out."""
    changes: TomlTable = {}
    for key, value in before.items():
        if isinstance(value, dict):
            changes |= _changes(value, after[key], f"{prefix}{key}.")
        elif after.get(key) != value:
            changes[prefix + key] = after.get(key)
    return changes


def _rewritten(key: str, value: Any, changes: TomlTable) -> Any:
    if isinstance(value, dict):
        return {name: _rewritten(f"{key}.{name}", item, changes) for name, item in value.items()}
    if key.endswith("on_change") and key not in changes:  # No point uses it, and it may be secret.
        return ["true"]
    return changes.get(key) or value
