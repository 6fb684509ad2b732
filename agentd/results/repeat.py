"""Writing `repeat.toml`: a launch or sweep file that makes an output folder again."""

import contextlib
import copy
import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

import agentd
from agentd.config.document import FORMAT
from agentd.config.generators import is_generator
from agentd.config.launch import TABLES, Launch
from agentd.config.plugins import code_files
from agentd.config.repeat import NO_DIGEST, TABLE, Digests, sha256
from agentd.files import write_atomically
from agentd.inputs.maps import companions
from agentd.signatures import REPEAT_MARK
from agentd.workloads.base import is_per_agent, own_path

REPEAT_FILE, TOPOLOGY_FILE = "repeat.toml", "repeat.topology.toml"


class Sources:
    """The files that some launches read, as seen from an output folder."""

    def __init__(self, folder: Path, has_hosts: bool) -> None:
        self._folder = folder.resolve()
        self._has_hosts = has_hosts
        self._files: dict[str, Digests] = {}
        self._topologies: dict[tuple[str, str], str] = {}
        """This maps a topology's spec and content to the name of its file."""
        self._commands: dict[object, int] = {}

    def portable(self, launch: Launch) -> dict[str, Any]:
        """Return the launch's document, with paths relative to the folder and nothing secret."""
        document: dict[str, Any] = copy.deepcopy(launch.document) | {"seed": launch.seed}
        if not is_generator(document["topology"]):
            number = len(self._topologies) + 1
            name = TOPOLOGY_FILE if number == 1 else f"repeat.topology-{number}.toml"
            topology = document["topology"], launch.topology.as_toml()
            document["topology"] = self._topologies.setdefault(topology, name)
        for title, (tag, _) in TABLES.items():
            if plugin := self.add_code(document.get(title, {}).get(tag), launch.path.parent):
                document[title][tag] = plugin
        tables = [(document.get(title, {}), getattr(launch, title)) for title in TABLES]
        tables += zip(
            document.get("fault", ()), (plan.fault for plan in launch.faults), strict=True
        )
        for table, settings in tables:
            for key in table.keys() & settings.path_keys() if table else ():
                table[key] = self._add_data(getattr(settings, key), launch) or table[key]
        run = document.get("run", {})
        run.pop("keys", None)
        if command := launch.run.on_change:  # Its arguments may be secret.
            number = self._commands.setdefault(command, len(self._commands) + 1)
            run["on_change"] = ["true", f"in place of command {number}"]
        if self._has_hosts:
            document["run"] = run | {"keys": self._add(launch.key_folder, NO_DIGEST)}
        return document

    def add_code(self, chosen: object, folder: Path) -> str | None:
        """Return a name such as "my_file.py:Name" as the document will have it, if it is one."""
        paths = (module.path for module in code_files(chosen, folder).values())
        names = [self._add(path, sha256(path)) for path in paths]
        return f"{names[0]}:{str(chosen).rpartition(':')[2]}" if names else None

    def contents(self, document: Mapping[str, Any], by: str, **more: object) -> dict[str, bytes]:
        """Return the files to write. `by` is the command, and `more` goes into `[made]`."""
        made = {"agentd": agentd.__version__, "by": by, "folder": str(self._folder), **more}
        whole = {"format": FORMAT, **document, TABLE: made | {"files": self._files}}
        files = {name: f"format = {FORMAT}\n{text}" for (_, text), name in self._topologies.items()}
        files[REPEAT_FILE] = tomli_w.dumps(whole)
        head = f"{REPEAT_MARK} `agentd {by}`.\n"
        return {name: (head + text).encode(errors="replace") for name, text in files.items()}

    def _add_data(self, pattern: Path, launch: Launch) -> str | None:
        """Return the path as the document will have it, or None if only the hosts have it."""
        agents = launch.topology.names if is_per_agent(pattern) else [""]
        files = {agent: path for agent in agents if (path := own_path(pattern, agent)).is_file()}
        grows = launch.is_live or pattern == launch.states
        if not files or (grows and pattern.is_absolute() and self._has_hosts):
            return None
        if grows:
            return self._add(pattern, NO_DIGEST)
        for companion in (path for file in files.values() for path in companions(file)):
            self._add(companion, sha256(companion))
        digests = {agent: sha256(path) for agent, path in files.items()}
        return self._add(pattern, digests if is_per_agent(pattern) else digests[""])

    def _add(self, path: Path, digests: Digests) -> str:
        name = os.path.relpath(path.parent.resolve() / path.name, self._folder)
        self._files[name] = digests
        return name


def write_repeat(folder: Path, launch: Launch, by: str) -> None:
    """A launch that has Python objects of the caller's cannot be written down."""
    if _has_objects(launch.document):
        return
    sources = Sources(folder, has_hosts=by.startswith("deploy"))
    with contextlib.suppress(OSError):  # The result meets the same disk, and that is told.
        for name, content in sources.contents(sources.portable(launch), by).items():
            write_atomically(folder / name, content, durable=False)


def _has_objects(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_objects, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, str | int | float | datetime.date | datetime.time)
