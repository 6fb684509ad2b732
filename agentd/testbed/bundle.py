"""The files that one host gets: the launch, what it names, and its own agents' secrets and data."""

import copy
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from agentd.config.document import FORMAT
from agentd.config.launch import TABLES, Launch
from agentd.config.plugins import code_files
from agentd.daemon.keys import OPERATOR_FILE, PUBLIC_FILE, secret_path
from agentd.errors import InputError, count
from agentd.inputs.maps import companions
from agentd.inputs.text import MEGABYTE
from agentd.settings import Settings
from agentd.testbed.connection import Files
from agentd.workloads.base import is_per_agent, own_path

MOST_CODE_FILES, MOST_CODE_BYTES = 500, 20 * MEGABYTE


def bundle(launch: Launch, agents: Sequence[str]) -> dict[str, bytes | Path]:
    """Return the files by their paths beside the launch file. They name no path of this machine."""
    document = {"format": FORMAT, **copy.deepcopy(launch.document), "topology": "./topology.toml"}
    document["run"] = {**document.get("run", {}), "keys": "keys"}
    files: dict[str, bytes | Path] = {}
    folders: dict[Path, str] = {}
    for table, (tag, _) in TABLES.items():
        if table in document:
            files |= _plugin_files(document[table], table, tag, launch.path, folders)
            files |= _data_files(document[table], table, getattr(launch, table), launch, agents)
    for table, planned in zip(document.get("fault", ()), launch.faults, strict=True):
        files |= _data_files(table, f"fault.{planned.number}", planned.fault, launch, agents)

    folder = launch.key_folder
    keys = [folder / PUBLIC_FILE, *(secret_path(folder, name) for name in agents)]
    files = {
        "launch.toml": tomli_w.dumps(document).encode(),
        "topology.toml": launch.topology.as_toml().encode(),
        **{f"keys/{path.name}": path for path in keys},
        **files,
    }
    return {**_command_files(launch, files), **files}


def extras_for(launch: Launch) -> list[str]:
    """Return the package extras that the launch's agents need."""
    return sorted(launch.notebook.extras | ({"metrics"} if launch.run.metrics else set()))


def digest_of(files: Files) -> str:
    whole = hashlib.sha256()
    for name, source in sorted(files.items()):
        whole.update(name.encode() + b"\0" + file_digest(source))
    return whole.hexdigest()


def file_digest(source: bytes | Path) -> bytes:
    if isinstance(source, bytes):
        return hashlib.sha256(source).digest()
    try:
        with source.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        problem = f"it cannot be read ({error.strerror})"
        raise InputError(source, problem, "Copy it to this machine") from None


def _command_files(launch: Launch, others: Files) -> Files:
    """Return the files in the launch's folder that `on_change` names. Others are the host's own."""
    files, place = {}, f"{launch.path}: run.on_change"
    for number, word in enumerate(launch.run.on_change or ()):
        name, source = os.path.normpath(word), launch.path.parent / word
        if name.split("/")[0] in ("", "..") or not (number or "/" in word):
            continue
        if not (os.access(source, os.F_OK) and source.is_file()):  # It may be too long for a name.
            if number:
                continue
            remedy = "Put it there, or give its whole path on the hosts"
            raise InputError(place, f"{word} is not beside the launch file", remedy)
        if source.suffix == ".secret" or source.name == OPERATOR_FILE:
            raise InputError(place, f"{word} is a secret key", "Leave it out")
        if name not in ("launch.toml", "topology.toml") and others.get(name, source) != source:
            raise InputError(place, f"the hosts have another file as {name}", "Rename this one")
        files[name] = source
    return files


def _plugin_files(
    table: dict[str, Any], title: str, tag: str, path: Path, folders: dict[Path, str]
) -> Files:
    """Plug-ins of one folder here get one of the `folders` there, and so share their modules."""
    if not (files := code_files(table.get(tag), path.parent)):
        return {}
    size = sum(len(module.source or b"") for module in files.values())
    if len(files) > MOST_CODE_FILES or size > MOST_CODE_BYTES:
        problem = (
            f"its code is {size / MEGABYTE:.1f} MB in {count(len(files), 'file')}, and deploy"
            f" ships up to {MOST_CODE_BYTES // MEGABYTE} MB in {MOST_CODE_FILES}"
        )
        remedy = "Make a package of what it imports, and install that here and on the hosts"
        raise InputError(f"{path}: {title}.{tag}", problem, remedy)
    own = next(iter(files))
    there = folders.setdefault(files[own].path.parent, f"code/{title}")
    table[tag] = f"{there}/{own}:{table[tag].rpartition(':')[2]}"
    return {f"{there}/{name}": module.path for name, module in files.items()}


def _data_files(
    table: dict[str, Any], title: str, settings: Settings, launch: Launch, agents: Sequence[str]
) -> Files:
    files: dict[str, Path] = {}
    for key in set(settings.path_keys()) & set(table):
        here = Path(settings.as_table()[key])
        if here == launch.states or (is_per_agent(here) and table.get("follow") is True):
            continue  # Live input grows on the host, and a copy would stand still.
        there = Path("data", f"{title}.{key}", "{agent}" if is_per_agent(here) else "", here.name)
        pairs = {own_path(there, agent): own_path(here, agent) for agent in agents}
        if any(".." in path.parts for path in pairs):
            raise InputError(here, "an agent's name leads out of this path", "Rename the agent")
        # What is not a file on this machine is the host's own.
        if any(own_path(here, agent).is_file() for agent in launch.topology.names):
            table[key] = str(there)
            files |= {str(path): source for path, source in pairs.items() if source.is_file()}
    return files | {
        str(Path(name).parent / companion.name): companion
        for name, file in files.items()
        for companion in companions(file)
    }
