"""The sweep file, the runs that it asks for, and the `repeat.toml` that makes them again."""

import contextlib
import copy
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

import agentd
from agentd.config.bundled import find
from agentd.config.document import parse_override, read_document
from agentd.config.faults import refuse_tc
from agentd.config.launch import Launch
from agentd.config.loading import build_launch, change_launch, read_launch
from agentd.config.plugins import code_files, code_of_launch, comparable
from agentd.config.repeat import Made, follow_made, sha256
from agentd.errors import InputError, listing, suggestion
from agentd.inputs.text import read_bytes
from agentd.launcher.processes import require_runnable
from agentd.maths.arrays import digest
from agentd.results.csv_file import as_text, flattened
from agentd.results.repeat import Sources
from agentd.settings import NonNegative, Settings, parse, path_from
from agentd.sweep.columns import MEASURES, UserMeasure, is_built_in
from agentd.sweep.measure import CLOCKS, Job, World

MOST_RUNS = 100_000
TomlTable = dict[str, Any]


class Plot(Settings, frozen=True):
    """A `[[plot]]` table."""

    x: str = "series"
    y: str = "value"
    baselines: tuple[Literal["greedy", "random", "hindsight"], ...] = ()
    log: Literal["", "x", "y", "xy"] = ""
    bars: Literal["interval", "sd"] = "interval"
    title: str = ""
    xlabel: str | None = None
    ylabel: str | None = None


class _SweepFile(Settings, frozen=True):
    launch: str | dict[str, Any]
    seeds: Annotated[int, Meta(ge=1, le=MOST_RUNS)] = 5
    repeats: Annotated[int, Meta(ge=1, le=MOST_RUNS)] = 1
    retries: Annotated[int, Meta(ge=0, le=100)] = 2
    host_timeout: NonNegative = 1800.0
    measure: str | None = None
    grid: dict[str, Any] | None = None
    series: dict[str, dict[str, Any]] | None = None
    plot: tuple[dict[str, Any], ...] = ()


class RepeatFile:
    """A sweep's `repeat.toml`, which has the launch within it and paths that lead from its folder.

    It is told of each point, and rewrites the values that the point has.
    """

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
            new = _rewritten(key, value, {k: changes[k] for k in changes if k not in own})
            if self._grid[key].get(as_text(value), value) == value:
                self._grid[key][as_text(value)] = new
            if new != labels[key]:
                self._labels[as_text(new)] = new, labels[key]
        varied = tuple(f"{key}." for key in (*point, *own))
        self._written |= {k: changes[k] for k in changes if not f"{k}.".startswith(varied)}
        if "keys" in portable.get("run", {}):
            self._base.setdefault("run", {}).setdefault("keys", "")
            self._written.setdefault("run.keys", portable["run"]["keys"])

    def add_measure(self, measure: UserMeasure) -> None:
        self._table["measure"] = self._sources.add_code(measure.chosen, measure.sweep.parent)

    def contents(self, by: str, hosts: Iterable[Mapping[str, str]]) -> dict[str, bytes]:
        table = self._table | {
            "launch": {key: _rewritten(key, self._base[key], self._written) for key in self._base},
            "grid": {key: list(values.values()) for key, values in self._grid.items()},
            "series": {} if list(self._series) == [""] and not self._series[""] else self._series,
        }
        table = {key: value for key, value in table.items() if value not in ({}, [])}
        machines = {host["name"]: {k: host[k] for k in host if k != "name"} for host in hosts}
        more = {"labels": list(self._labels.values()), "hosts": machines}
        return self._sources.contents(table, by, **{key: more[key] for key in more if more[key]})


def _changes(before: TomlTable, after: TomlTable, prefix: str = "") -> TomlTable:
    """Return the values that are written otherwise, by dotted key. A dropped value is None."""
    changes: TomlTable = {}
    for key, value in before.items():
        if isinstance(value, dict):
            changes |= _changes(value, after[key], f"{prefix}{key}.")
        elif key == "fault" and not prefix:
            changes |= _changes(_numbered(value), _numbered(after[key]), f"{key}.")
        elif after.get(key) != value:
            changes[prefix + key] = after.get(key)
    return changes


def _numbered(faults: Sequence[Any]) -> TomlTable:
    return {str(number): fault for number, fault in enumerate(faults, start=1)}


def _rewritten(key: str, value: Any, changes: TomlTable) -> Any:
    if isinstance(value, dict):
        return {name: _rewritten(f"{key}.{name}", item, changes) for name, item in value.items()}
    if key == "fault" and isinstance(value, list):
        return [*_rewritten(key, _numbered(value), changes).values()]
    if key.endswith("on_change") and key not in changes:  # No point uses it, and it may be secret.
        return ["true"]
    return changes.get(key) or value


@dataclass(frozen=True)
class PlannedRun:
    labels: dict[str, Any]
    """These are its series, its point of the grid, its seed, and with repeats its number."""
    job: Job
    key: str
    """This is equal for runs that have the same settings, data and code."""


@dataclass(frozen=True)
class Plan:
    axes: tuple[str, ...]
    plots: tuple[Plot, ...]
    runs: tuple[PlannedRun, ...]
    has_hosts: bool
    """Some topology puts agents on other machines."""
    inputs: frozenset[Path]
    """Its launches and its `measure` read these files."""
    retries: int
    host_timeout: float
    by: str
    """This command makes it."""
    repeat: RepeatFile
    notes: tuple[str, ...]


def load_plan(spec: str, overrides: Sequence[str], world: World, out: Path = Path()) -> Plan:
    """Every point of the grid is checked here, before anything runs."""
    path = find(spec, "launch/sweeps", "sweep")
    made = follow_made(table := read_document(path), path)
    file, by = parse(_SweepFile, table, path), "sweep" if world == "sim" else f"sweep --{world}"
    grid, series = dict(flattened(file.grid or {})), file.series or {"": {}}
    _check_grid(grid, len(series) * file.seeds * file.repeats, path)
    plots = [parse(Plot, table, path, f"plot.{n}.") for n, table in enumerate(file.plot, start=1)]
    for number, plot in enumerate(plots, start=1):
        _check_plot(plot, list(grid), f"{path}: plot.{number}", file.measure is not None)

    base, base_path = _base(file.launch, path)
    change_launch(base, list(map(parse_override, overrides)), base_path)
    for key in (override.partition("=")[0].strip() for override in overrides):
        if key in grid or any(key in dict(flattened(own)) for own in series.values()):
            raise InputError(f"--set {key}", f"{path} varies this key", "Change it there")

    dotted = {"grid": grid, "series": {name: dict(flattened(own)) for name, own in series.items()}}
    repeat = RepeatFile(table | dotted, copy.deepcopy(base), out, world == "testbed")
    runs, has_hosts, inputs, code = [], False, set[Path](), [_code_digest()]
    measure, measure_files = None, []
    if file.measure is not None:
        (measure := UserMeasure(file.measure, path.absolute(), tuple(grid))).check()
        repeat.add_measure(measure)
        code.append(comparable(file.measure, path.parent))
        measure_files = list(code_files(file.measure, path.parent).items())
    for values, (name, own) in itertools.product(itertools.product(*grid.values()), series.items()):
        point, document = dict(zip(grid, values, strict=True)), copy.deepcopy(base)
        changes, absolute = copy.deepcopy([*point.items(), *flattened(own)]), base_path.absolute()
        with contextlib.chdir(path.parent):  # Paths among the changes are relative to this file.
            change_launch(document, changes, absolute)
        labels = {key: _label(key, value, grid[key], made) for key, value in point.items()}
        launch = _checked(document, base_path, {"series": name} | labels if name else labels, world)
        repeat.add(launch, name, point, labels)
        has_hosts |= any(entry.ssh for entry in launch.topology.entries) or any(
            not launch.topology.address(agent).is_loopback
            for agent in launch.topology.numbers.values()
        )
        if world == "testbed" and launch.duration:  # A daemon would otherwise go on for ever.
            document["run"] = document.get("run", {}) | {"duration": launch.duration}
        modules = *code_of_launch(document, base_path.parent), *measure_files
        digests = {module.path: sha256(module.path) for _, module in modules}
        inputs.update(launch.inputs(), digests)
        made_from = _fingerprint(launch), world, *code
        for more, changed in _repetitions(document, launch, file):
            job = Job(changed, absolute, world, measure=measure, code=digests)
            key = digest(json.dumps(job.document, sort_keys=True, default=str), *made_from)
            runs.append(PlannedRun({"series": name, **labels, **more}, job, key))
    return Plan(
        axes=tuple(grid),
        plots=tuple(plots or [Plot(x=next(iter(grid), "series"))]),
        runs=tuple(runs),
        has_hosts=has_hosts,
        inputs=frozenset(inputs),
        retries=file.retries,
        host_timeout=file.host_timeout,
        by=by,
        repeat=repeat,
        notes=tuple(_notes(table, made, by)),
    )


def _repetitions(
    document: dict[str, Any], launch: Launch, file: _SweepFile
) -> Iterator[tuple[dict[str, int], dict[str, Any]]]:
    """Yield the further labels and the document of each run of one point."""
    seeds = range(launch.seed, launch.seed + file.seeds)
    for seed, number in itertools.product(seeds, range(file.repeats)):
        labels = {"seed": seed} | ({"repeat": number + 1} if file.repeats > 1 else {})
        run = document.get("run", {}) | {"repeat": launch.run.repeat + number}
        yield labels, document | {"seed": seed} | ({"run": run} if number else {})


def _notes(table: Mapping[str, Any], made: Made, by: str) -> Iterator[str]:
    if made.by not in ("", by):
        yield f"the file was made by `agentd {made.by}`, and this is `agentd {by}`"
    if made.agentd not in ("", agentd.__version__):
        yield f"the file was made by agentd {made.agentd}, and this is {agentd.__version__}"
    if (idle := sorted(table.keys() & {"retries", "host_timeout"})) and "testbed" not in by:
        yield f"only --testbed uses {listing(idle)}"


def _label(key: str, value: Any, values: Sequence[Any], made: Made) -> Any:
    """Return what the tables call a value of the grid. A command's arguments may be secret."""
    if "on_change" in key or (key == "run" and "on_change" in as_text(value)):
        return f"command {values.index(value) + 1}"
    return next((label for written, label in made.labels if written == value), value)


def _base(launch: str | dict[str, Any], path: Path) -> tuple[dict[str, Any], Path]:
    if isinstance(launch, dict):
        return launch, path
    is_bare_name = not (Path(launch).suffix or "/" in launch)
    return read_launch(launch if is_bare_name else str(path_from(path.parent, launch)))


def _check_grid(grid: Mapping[str, Any], repeats: int, path: Path) -> None:
    for key, values in grid.items():
        place = f"{path}: grid.{key}"
        if key in ("seed", "repeat"):
            raise InputError(
                place, f"{key}s are not part of the grid", f"Give their number as {key}s"
            )
        if not (isinstance(values, list) and values):
            raise InputError(place, f"{values!r} is not a list of values", "Write it like [1, 2]")
        if len(set(map(as_text, values))) < len(values):
            raise InputError(place, "a value is there twice", "Remove one")
    if (count := repeats * math.prod(map(len, grid.values()))) > MOST_RUNS:
        raise InputError(path, f"it asks for {count:,} runs", f"Keep to {MOST_RUNS:,} a file")


def _check_plot(plot: Plot, axes: Sequence[str], place: str, has_measure: bool) -> None:
    if plot.x not in (choices := [*axes, "series", *CLOCKS]):
        raise InputError(f"{place}.x", f"{plot.x!r} is not varied", suggestion(plot.x, choices))
    if plot.x in CLOCKS and plot.y != "value":
        raise InputError(f"{place}.y", f"only the value is kept for each {plot.x}", "Remove it")
    if not (is_built_in(plot.y) or has_measure):  # Its columns show only once it has run.
        raise InputError(f"{place}.y", f"{plot.y!r} is not measured", suggestion(plot.y, MEASURES))


def _checked(
    document: dict[str, Any], path: Path, point: Mapping[str, Any], world: World
) -> Launch:
    try:
        launch = build_launch(document, path)
        if world == "sim":
            refuse_tc(launch.faults, path)
        elif world != "testbed":
            require_runnable(launch, in_namespaces=world == "netns")
        launch.check_data()
    except InputError as error:
        where = ", ".join(f"{key} = {as_text(value)}" for key, value in point.items())
        error.message = f"with {where}: {error.message}" if where else error.message
        raise
    return launch


def _fingerprint(launch: Launch) -> str:
    """Digest all that a run reads, so that the ledger never answers for an edited data file."""
    settings = sorted(launch.common_settings.values.items())
    return digest(settings, *(digest(read_bytes(path)) for path in launch.files()))


def _code_digest() -> str:
    """Digest agentd's own code, since a checkout can change and keep its version."""
    files = sorted(Path(agentd.__file__).parent.rglob("*.py"))
    return digest(agentd.__version__, *(path.read_bytes() for path in files))
