"""Making a `Launch` of a file, a bundled name or a dict, with changes on top."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agentd.config.bundled import find
from agentd.config.compatibility import (
    needs_connection,
    require_fit,
)
from agentd.config.document import (
    apply_changes,
    check_format,
    parse_override,
    read_document,
)
from agentd.config.faults import FAULTS, plan_fault
from agentd.config.generators import load_topology, needs_data, takes_owners
from agentd.config.launch import TABLES, Launch, Whereabouts
from agentd.config.plugins import PLUGGABLE, PROTOCOL, WORKLOAD
from agentd.config.repeat import follow_made
from agentd.config.run import Run, Service
from agentd.errors import InputError
from agentd.inputs.notes import Notebook
from agentd.settings import Count, Settings, parse, parse_choice
from agentd.workloads.base import (
    AgentsAreOwners,
    Instance,
    no_share,
)
from agentd.workloads.constraints import CONSTRAINTS, Constraint
from agentd.workloads.locality import Locality, Unlisted

DEFAULT_SEED = 1
_NO_WORKLOAD = Instance((), (), no_share, True, True, "")

LaunchSource = Mapping[str, Any] | str | os.PathLike[str]


class _LaunchFile(Settings, frozen=True):
    topology: str
    protocol: dict[str, Any]
    seed: Count = DEFAULT_SEED
    workload: dict[str, Any] | None = None
    constraint: dict[str, Any] | None = None
    run: dict[str, Any] | None = None
    service: dict[str, Any] | None = None
    fault: tuple[dict[str, Any], ...] = ()


def load_launch(spec: str, overrides: Sequence[str] = ()) -> Launch:
    """Read a launch file, given by path or by bundled name, and the common data that it names."""
    return build_launch(*read_launch(spec, overrides))


def load_source(source: LaunchSource, changes: Mapping[str, Any] | None) -> Launch:
    if isinstance(source, Mapping):
        document, path = check_format(_plain(source), "<dict>"), Path("<dict>")
    else:
        document, path = read_launch(os.fspath(source))
    change_launch(document, [(key, _plain(value)) for key, value in (changes or {}).items()], path)
    return build_launch(document, path)


def read_launch(
    spec: str, overrides: Sequence[str] = (), checks_data: bool = True
) -> tuple[dict[str, Any], Path]:
    """With `checks_data`, a `repeat.toml` whose data has changed is refused."""
    path = find(spec, "launch", "launch")
    follow_made(document := read_document(path), path, checks_data)
    change_launch(document, list(map(parse_override, overrides)), path)
    return document, path


def change_launch(document: dict[str, Any], changes: Sequence[tuple[str, Any]], path: Path) -> None:
    """Set dotted keys in the document of the launch file at this path."""

    def plugin(table: str, chosen: object) -> type[Settings] | None:
        with contextlib.suppress(InputError, KeyError):  # `build_launch` says what is wrong.
            return PLUGGABLE[table].load(chosen, path)
        return None

    apply_changes(document, changes, TABLES, ("kind", FAULTS), plugin)


def build_launch(document: dict[str, Any], path: Path) -> Launch:
    """`path` is what messages name, and what other paths are relative to."""
    with Notebook().open() as notebook:
        return _build(document, path, notebook)


def build_whereabouts(document: dict[str, Any], path: Path) -> Whereabouts:
    """The data is read only if the topology is made from it, and no other table is checked."""
    file = parse(_LaunchFile, document, path)
    if needs_data(file.topology):
        return build_launch(document, path)
    run = parse(
        Run, {key: value for key, value in (file.run or {}).items() if key == "keys"}, path, "run."
    )
    topology = load_topology(file.topology, path.parent, file.seed, None, f"{path}: topology")
    return Whereabouts(path, topology, run.keys)


def _build(document: dict[str, Any], path: Path, notebook: Notebook) -> Launch:
    file = parse(_LaunchFile, document, path)

    protocol = PROTOCOL.parse(file.protocol, path)
    table = file.constraint or {}
    table = {"kind": "none"} | table if table.keys() <= {*Constraint.known_keys()} else table
    constraint = parse_choice(CONSTRAINTS, "kind", table, path, "constraint.")
    run = parse(Run, file.run or {}, path, "run.")
    service = parse(Service, file.service or {}, path, "service.")
    service.check(f"{path}: service")
    workload, instance, owners = None, _NO_WORKLOAD, None
    if file.workload is not None:
        workload = WORKLOAD.parse(file.workload, path, seed=file.seed)
        instance = workload.load(file.seed, f"{path}: workload")
        owners = list(dict.fromkeys(instance.owners))
    per_agent = instance.capabilities.get(AgentsAreOwners)
    is_unlisted = Unlisted in instance.capabilities
    is_sizeless = needs_data if is_unlisted else takes_owners
    if per_agent and per_agent.usual_agents and is_sizeless(file.topology):
        owners = list(per_agent.usual_agents())
        instance = per_agent.instance_for(owners) if is_unlisted else instance

    place, locality = f"{path}: topology", instance.capabilities.get(Locality)
    is_whole = needs_connection(protocol, instance)
    topology = load_topology(
        file.topology, path.parent, file.seed, owners, place, locality, is_whole
    )
    if is_whole:
        topology.require_connected()
    run.check(len(topology.names), f"{path}: run")
    if per_agent:
        instance = per_agent.instance_for(topology.names)
    faults = [plan_fault(table, n, topology, path) for n, table in enumerate(file.fault, start=1)]
    launch = Launch(
        path=path,
        document=document,
        seed=file.seed,
        topology=topology,
        keys=run.keys,
        workload=workload,
        instance=instance,
        constraint=constraint,
        protocol=protocol,
        run=run,
        service=service,
        faults=tuple(faults),
        notebook=notebook,
    )
    require_fit(launch)
    return launch


def _plain(value: Any) -> Any:
    """Return a copy, with paths and numpy's numbers as they would be in a file."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
