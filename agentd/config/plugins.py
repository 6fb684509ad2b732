"""Users' own workloads and protocols: from a Python file, or from an installed package."""

import sys
import types
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from agentd.errors import InputError, suggestion
from agentd.inputs.text import read_bytes
from agentd.maths.arrays import digest
from agentd.protocols import PROTOCOLS
from agentd.protocols.base import BaseProtocol
from agentd.settings import Settings, parse, parse_choice, path_from
from agentd.workloads import WORKLOADS
from agentd.workloads.base import BaseWorkload
from agentd.workloads.custom import FunctionWorkload, guarded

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
        return parse(kind, keys, path, prefix)

    def load(self, chosen: object, path: Path) -> type[S]:
        return self._as_kind(self._find(chosen, path), f"{path}: {self.table}.{self.tag}")

    def _find(self, chosen: object, path: Path) -> object:
        place = f"{path}: {self.table}.{self.tag}"
        if not isinstance(chosen, str):
            return chosen
        if file := plugin_file(chosen, path.parent):
            names, name = vars(_import(file)), chosen.rpartition(":")[2]
            if name not in names:
                public = (key for key in names if callable(names[key]))
                raise InputError(place, f"{file} has no {name!r}", suggestion(name, public))
            return names[name]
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


def comparable(chosen: object, folder: Path) -> str:
    """Describe a kind so that agents can compare it. A file counts by its content, not its path."""
    if file := plugin_file(chosen, folder):
        name = str(chosen).rpartition(":")[2]
        return f"{name} in a file with the hash {digest(read_bytes(file))}"
    return label(chosen)


def label(chosen: object) -> str:
    return chosen if isinstance(chosen, str) else getattr(chosen, "__name__", repr(chosen))


def _import(file: Path) -> object:
    """Import each content once, so that an edited file is read again. Nothing is cached on disk."""
    source = read_bytes(file)
    name = f"agentd_plugin_{digest(str(file.resolve()), source)}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(file)
        try:
            guarded(lambda: exec(compile(source, file, "exec"), vars(module)), file)
        except InputError:
            del sys.modules[name]
            raise
    return sys.modules[name]
