"""Running users' files. Nothing is cached on disk, and `sys.path` is left as it is.

The modules of one folder's plug-ins become a package with a name of its own, and their import
statements are led into it. So they shadow nothing for agentd, or for the plug-ins of other folders.
"""

import builtins
import itertools
import sys
import threading
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType, TracebackType
from typing import Any

from agentd.config.user_code import Module, UserCode, locate, read_code, read_module
from agentd.errors import InputError
from agentd.workloads.custom import guarded

_NUMBERS = itertools.count(1)
_LOCK = threading.RLock()
_PACKAGES: dict[Path, "_Package"] = {}
_CODE: dict[Path, UserCode] = {}


class _Package:
    """One version of a folder's modules. It is their finder on `sys.meta_path`."""

    def __init__(self) -> None:
        self.name = f"agentd_plugin_{next(_NUMBERS)}"
        self.modules: dict[str, Module] = {}
        self.top_names: set[str] = set()
        self.builtins = vars(builtins) | {"__import__": self._import}
        sys.modules[self.name] = ModuleType(self.name)
        sys.modules[self.name].__path__ = []
        sys.meta_path.insert(0, self)

    def is_outdated(self, code: UserCode) -> bool:
        """Any edit counts, so that two plug-ins never get two versions of a module they share."""
        try:
            return any(
                module != (code.modules.get(name) or read_module(module.path))
                for name, module in self.modules.items()
            )
        except InputError:
            return True

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != self.name:
            return None
        # A package may import its own modules by names that it computes.
        if name not in self.modules and path:
            found = locate(name.rpartition(".")[2], Path(path[0]))
            self.modules |= {name: read_module(found)} if found else {}
        if not (module := self.modules.get(name)):
            return None
        spec = ModuleSpec(fullname, _Loader(fullname, module, self), origin=str(module.path))
        spec.has_location = module.source is not None
        spec.submodule_search_locations = [str(module.folder)] if module.folder else None
        return spec

    def _import(
        self,
        name: str,
        globals: Any = None,  # noqa: A002
        locals: Any = None,  # noqa: A002
        fromlist: Any = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        # Only C code, such as pickle's, gives an empty list. It then looks for the plain name.
        if level or top not in self.top_names or fromlist == []:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.name}.{name}", fromlist=fromlist)
        return module if fromlist else sys.modules[f"{self.name}.{top}"]


class _Loader(SourceFileLoader):
    """It runs the source that went into the digests, whatever is on the disk by now."""

    def __init__(self, fullname: str, module: Module, package: _Package) -> None:
        super().__init__(fullname, str(module.path))
        self._source = module.source or b""
        self._builtins = package.builtins

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)


def import_file(file: Path) -> ModuleType:
    """Run a file once, and again after an edit to it or to anything that it imports."""
    file = _whole(file)
    with _LOCK:
        code = _CODE[file] = read_code(file)
        package, search_path = _PACKAGES.get(file.parent), list(sys.path)
        if not package or package.is_outdated(code):
            package = _PACKAGES[file.parent] = _Package()
        package.modules |= code.modules
        package.top_names |= code.top_names
        module: ModuleType = call(file, import_module, f"{package.name}.{code.main}")
        if sys.path != search_path:  # The file has added a folder from which it imports.
            _CODE[file] = read_code(file)
        return module


def code_of(file: Path) -> UserCode:
    """Return the code as it was last imported, since that is what runs."""
    return _CODE.get(file := _whole(file)) or read_code(file)


def call(file: Path, function: Callable[..., Any], *arguments: object) -> Any:
    """Call this file's code. An error is bad input, at the innermost of the user's own lines."""

    def from_own_line() -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            own = {str(module.path) for module in code_of(file).modules.values()}
            innermost: TracebackType | None = None
            step = error.__traceback__
            while step:
                innermost = step if step.tb_frame.f_code.co_filename in own else innermost
                step = step.tb_next
            told = error if isinstance(error, Exception) else RuntimeError(f"it exits ({error})")
            raise told.with_traceback(innermost) from None

    return guarded(from_own_line, file)


def _whole(file: Path) -> Path:
    return file.parent.resolve() / file.name
