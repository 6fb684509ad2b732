"""Users' own workloads and protocols: from a Python file, or from an installed package."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import msgspec

from agentd.errors import InputError, suggestion
from agentd.inputs.notes import leave_note
from agentd.maths.arrays import digest
from agentd.protocols import PROTOCOLS
from agentd.protocols.base import BaseProtocol
from agentd.settings import Settings, parse, parse_choice, path_from
from agentd.workloads import WORKLOADS
from agentd.workloads.base import BaseWorkload
from agentd.workloads.custom import FunctionWorkload, guarded

if TYPE_CHECKING:
    from agentd.config.user_code import Module

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Pluggable(Generic[S]):
    table: str
    tag: str
    base: type[S]
    built_in: Mapping[str, type[S]]

    def installed(self) -> dict[str, Any]:
        from importlib.metadata import entry_points  # It costs a daemon 2 MB.

        return {point.name: point for point in entry_points(group=f"agentd.{self.table}s")}

    def parse(self, table: Mapping[str, Any], path: Path, **fallbacks: object) -> S:
        """The fallbacks stand in for keys that a plug-in requires and the table leaves out."""
        chosen, prefix = table.get(self.tag), f"{self.table}."
        if chosen is None or (isinstance(chosen, str) and chosen in self.built_in):
            return parse_choice(self.built_in, self.tag, table, path, prefix)
        kind = self.load(chosen, path)
        required = (field.name for field in msgspec.structs.fields(kind) if field.required)
        keys = {key: fallbacks[key] for key in required if key in fallbacks}
        keys |= {key: table[key] for key in table if key != self.tag}
        parsed: S = guarded(lambda: parse(kind, keys, path, prefix), f"{path}: {self.table}")
        return parsed

    def load(self, chosen: object, path: Path) -> type[S]:
        return self._as_kind(self._find(chosen, path), f"{path}: {self.table}.{self.tag}")

    def _find(self, chosen: object, path: Path) -> object:
        place = f"{path}: {self.table}.{self.tag}"
        if not isinstance(chosen, str):
            return chosen
        if plugin_file(chosen, path.parent):
            return from_file(chosen, path.parent, place)
        if chosen in (installed := self.installed()):
            return guarded(installed[chosen].load, place)
        if chosen.endswith(".py"):
            raise InputError(place, "it names a file, and nothing in it", f'Write "{chosen}:Name"')
        remedy = suggestion(chosen, [*self.built_in, *installed])
        raise InputError(place, f"{chosen!r} is unknown", remedy)

    def _as_kind(self, found: Any, place: str) -> type[S]:
        name = getattr(found, "__name__", repr(found))
        if self.base is BaseWorkload and callable(found) and not isinstance(found, type):
            found = FunctionWorkload.around(found)
        if not (isinstance(found, type) and issubclass(found, self.base)):
            remedy = f"Make it a subclass of agentd.{self.table.capitalize()}"
            raise InputError(place, f"{name} is not a {self.table}", remedy)
        if not hasattr(found, self.tag):
            setattr(found, self.tag, name)
        return found


WORKLOAD = Pluggable("workload", "kind", BaseWorkload, WORKLOADS)
PROTOCOL = Pluggable("protocol", "name", BaseProtocol, PROTOCOLS)
PLUGGABLE: dict[str, Pluggable[Any]] = {"workload": WORKLOAD, "protocol": PROTOCOL}


def plugin_file(chosen: object, folder: Path) -> Path | None:
    """Return the file that a name such as "my_file.py:MyWorkload" begins with, if any."""
    file = chosen.rpartition(":")[0] if isinstance(chosen, str) else ""
    return path_from(folder, file) if file.endswith(".py") else None


def from_file(chosen: str, folder: Path, place: str) -> Any:
    """Return what a name such as "my_file.py:MyWorkload" stands for."""
    from agentd.config.importer import code_of, import_file  # Most launches do without.

    file, _, name = chosen.rpartition(":")
    names = vars(import_file(path := path_from(folder, file)))
    for other in sorted(code_of(path).passed_over):
        why = "a standard or installed module has its name"
        leave_note(path.name, f"{other} beside it is not imported, since {why}")
    if name not in names:
        public = (key for key in names if callable(names[key]))
        raise InputError(place, f"{path} has no {name!r}", suggestion(name, public))
    return names[name]


def code_files(chosen: object, folder: Path) -> dict[str, "Module"]:
    """Return a plug-in's file and then the user's files that it imports, by their paths from it."""
    if not (file := plugin_file(chosen, folder)):
        return {}
    from agentd.config.importer import code_of

    return code_of(file).files


def code_of_launch(document: Mapping[str, Any], folder: Path) -> list[tuple[str, "Module"]]:
    """List the `code_files` of a launch's workload and protocol."""
    chosen = ((document.get(title) or {}).get(kind.tag) for title, kind in PLUGGABLE.items())
    return [pair for name in chosen for pair in code_files(name, folder).items()]


def comparable(chosen: object, folder: Path) -> str:
    """Describe a kind so that agents can compare it. Files count by content, and not by place."""
    if not (files := code_files(chosen, folder)):
        return label(chosen)
    (_, own), *imported = ((name, module.source) for name, module in files.items())
    where = f"{len(files)} files" if imported else "a file"
    return f"{str(chosen).rpartition(':')[2]} in {where} with the hash {digest(own, *imported)}"


def label(chosen: object) -> str:
    return chosen if isinstance(chosen, str) else getattr(chosen, "__name__", repr(chosen))
