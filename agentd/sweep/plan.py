"""The sweep file, and the runs that it asks for."""

import contextlib
import copy
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

import agentd
from agentd.config.bundled import find
from agentd.config.document import parse_override, read_document
from agentd.config.faults import refuse_tc
from agentd.config.launch import Launch, build_launch, change_launch, read_launch
from agentd.config.repeat import Made, follow_made
from agentd.errors import InputError, listing, suggestion
from agentd.inputs.text import read_bytes
from agentd.launcher.processes import require_runnable
from agentd.maths.arrays import digest
from agentd.results.csv_file import as_text
from agentd.settings import NonNegative, Settings, parse, path_from
from agentd.sweep.measure import CLOCKS, GROUPS, MEASURES, Job, World
from agentd.sweep.repeat import SweepFile

MOST_RUNS = 100_000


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
    grid: dict[str, Any] | None = None
    series: dict[str, dict[str, Any]] | None = None
    plot: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True)
class PlannedRun:
    labels: dict[str, Any]
    """Its series, its point of the grid, its seed, and with repeats its number among them."""
    job: Job
    key: str
    """Equal for runs that have the same settings, data and code."""


@dataclass(frozen=True)
class Plan:
    axes: tuple[str, ...]
    plots: tuple[Plot, ...]
    runs: tuple[PlannedRun, ...]
    has_hosts: bool
    """Whether some topology puts agents on other machines."""
    inputs: frozenset[Path]
    """The files that its launches read."""
    retries: int
    host_timeout: float
    by: str
    """The command that makes it."""
    repeat: SweepFile
    notes: tuple[str, ...]


def load_plan(spec: str, overrides: Sequence[str], world: World, out: Path = Path()) -> Plan:
    """Every point of the grid is checked here, before anything runs."""
    path = find(spec, "launch/sweeps", "sweep")
    made = follow_made(table := read_document(path), path)
    file, by = parse(_SweepFile, table, path), "sweep" if world == "sim" else f"sweep --{world}"
    grid, series = dict(_flatten(file.grid or {})), file.series or {"": {}}
    _check_grid(grid, len(series) * file.seeds * file.repeats, path)
    plots = [parse(Plot, table, path, f"plot.{n}.") for n, table in enumerate(file.plot, start=1)]
    for number, plot in enumerate(plots, start=1):
        _check_plot(plot, list(grid), f"{path}: plot.{number}")

    base, base_path = _base(file.launch, path)
    change_launch(base, list(map(parse_override, overrides)), base_path)
    for key in (override.partition("=")[0].strip() for override in overrides):
        if key in grid or any(key in dict(_flatten(own)) for own in series.values()):
            raise InputError(f"--set {key}", f"{path} varies this key", "Change it there")

    dotted = {"grid": grid, "series": {name: dict(_flatten(own)) for name, own in series.items()}}
    repeat = SweepFile(table | dotted, copy.deepcopy(base), out, world == "testbed")
    runs, has_hosts, inputs, program = [], False, set[Path](), _program()
    for values, (name, own) in itertools.product(itertools.product(*grid.values()), series.items()):
        point, document = dict(zip(grid, values, strict=True)), copy.deepcopy(base)
        changes, absolute = copy.deepcopy([*point.items(), *_flatten(own)]), base_path.absolute()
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
        inputs.update(launch.inputs())
        made_from = _fingerprint(launch), world, program
        for more, changed in _repetitions(document, launch, file):
            job = Job(changed, absolute, world)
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
    """What the tables call a value of the grid. A command's arguments may be secret."""
    if "on_change" in key or (key == "run" and "on_change" in as_text(value)):
        return f"command {values.index(value) + 1}"
    return next((label for written, label in made.labels if written == value), value)


def _base(launch: str | dict[str, Any], path: Path) -> tuple[dict[str, Any], Path]:
    if isinstance(launch, dict):
        return launch, path
    is_bare_name = not (Path(launch).suffix or "/" in launch)
    return read_launch(launch if is_bare_name else str(path_from(path.parent, launch)))


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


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


def _check_plot(plot: Plot, axes: Sequence[str], place: str) -> None:
    if plot.x not in (choices := [*axes, "series", *CLOCKS]):
        raise InputError(f"{place}.x", f"{plot.x!r} is not varied", suggestion(plot.x, choices))
    if plot.x in CLOCKS and plot.y != "value":
        raise InputError(f"{place}.y", f"only the value is kept for each {plot.x}", "Remove it")
    if plot.y not in MEASURES and plot.y.partition(".")[0] not in GROUPS:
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
    """Of all that a run reads, so that an edited data file is never answered from the ledger."""
    settings = sorted(launch.common_settings.values.items())
    return digest(settings, *(digest(read_bytes(path)) for path in launch.files()))


def _program() -> str:
    """A digest of agentd's own code, since a checkout can change and keep its version."""
    files = sorted(Path(agentd.__file__).parent.rglob("*.py"))
    return digest(agentd.__version__, *(path.read_bytes() for path in files))
