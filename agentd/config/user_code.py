"""Finding the user's own files that a plug-in imports, by reading its import statements.

Nothing is run, so an import within a function counts before that function is called. A name is

1. left to Python if it is agentd, or of the standard library or an installed package;
2. otherwise looked for beside the plug-in;
3. and then in the other folders of `sys.path`, such as those of PYTHONPATH.
"""

import ast
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path

from agentd.inputs.text import read_bytes
from agentd.maths.arrays import digest

PACKAGE_FILE = "__init__.py"


@dataclass(frozen=True)
class Module:
    path: Path
    source: bytes | None
    """This is None for a package that is a bare folder."""

    @property
    def folder(self) -> Path | None:
        """Return the folder of a package's modules, or None if this is no package."""
        if self.source is None:
            return self.path
        return self.path.parent if self.path.name == PACKAGE_FILE else None


@dataclass(frozen=True)
class UserCode:
    """A plug-in's file and all that it imports of the user's, as they were read."""

    main: str
    """This is the name of the plug-in's own module."""
    modules: Mapping[str, Module]
    top_names: frozenset[str]
    """An absolute import that begins with one of these means the user's module."""
    passed_over: frozenset[str]
    """These lie beside the plug-in, but their names are imported from elsewhere."""

    @property
    def files(self) -> dict[str, Module]:
        """Return the files, the plug-in's first, by the paths that they would have beside it."""
        main = self.modules[self.main]
        return {main.path.name: main} | {
            name.replace(".", "/") + (f"/{PACKAGE_FILE}" if module.folder else ".py"): module
            for name, module in sorted(self.modules.items())
            if module.source is not None and name != self.main
        }


def read_code(file: Path) -> UserCode:
    folder = file.parent
    is_importable = file.stem.isidentifier() and locate(file.stem, folder) == file
    main = file.stem if is_importable else f"_{digest(file.name)}"
    modules, top_names, unread = {main: Module(file, read_bytes(file))}, set[str](), [main]
    other_names = set[str]()

    def add(parts: Sequence[str], path: Path | None) -> None:
        """Add a dotted name's modules as far as they exist. `path` is that of its first part."""
        for depth in range(1, len(parts) + 1):
            if (name := ".".join(parts[:depth])) not in modules:
                if not path:
                    return
                modules[name] = read_module(path)
                unread.append(name)
            within = modules[name].folder
            path = locate(parts[depth], within) if within and depth < len(parts) else None

    while unread:
        module = modules[importer := unread.pop()]
        package = importer.split(".")[: None if module.folder else -1]
        for level, parts in _imports(module.source or b"", bool(module.folder)):
            if not level and (path := _locate_top(parts[0], folder)):
                top_names.add(parts[0])
                add(parts, path)
            elif not level:
                other_names.add(parts[0])
            elif level <= len(package) + 1:
                whole = [*package[: len(package) + 1 - level], *parts]
                add(whole, locate(whole[0], folder))
    # A folder from which no file is imported may be one of data, and the hosts will not have it.
    files = [f"{name}." for name, module in modules.items() if module.source is not None]
    used = {name for name in modules if any(dotted.startswith(f"{name}.") for dotted in files)}
    namesakes = (locate(name, folder) for name in other_names - {main})
    passed_over = (str(path.relative_to(folder)) for path in namesakes if path and path.is_file())
    modules = {name: modules[name] for name in used}
    return UserCode(main, modules, frozenset(top_names & used), frozenset(passed_over))


def locate(name: str, folder: Path) -> Path | None:
    """Return a module's file, or the folder of a package that has none, in Python's order."""
    files = folder / name / PACKAGE_FILE, folder / f"{name}.py"
    bare = folder / name if os.path.isdir(folder / name) else None  # noqa: PTH112
    return next(filter(os.path.isfile, files), bare)


def read_module(path: Path) -> Module:
    return Module(path, None if path.is_dir() else read_bytes(path))


def _locate_top(name: str, beside: Path) -> Path | None:
    if name == "agentd" or name in sys.stdlib_module_names:
        return None
    found = [locate(name, beside)]
    for folder in (Path(entry).resolve() for entry in sys.path):
        if not _has_installed_packages(folder):
            found.append(path := locate(name, folder))
            if path and path.is_file():
                break
        elif (spec := PathFinder.find_spec(name, [str(folder)])) and spec.origin:
            return None
    return min(filter(None, found), key=Path.is_dir, default=None)


@lru_cache(maxsize=256)
def _has_installed_packages(folder: Path) -> bool:
    """`pip install --target` makes such a folder under any name."""
    return (
        folder.is_relative_to(Path(os.__file__).parent.resolve())
        or not {"site-packages", "dist-packages"}.isdisjoint(folder.parts)
        or any(folder.glob("*.dist-info"))
    )


@lru_cache(maxsize=1024)
def _imports(source: bytes, is_package: bool) -> list[tuple[int, list[str]]]:
    """List the parts of each name that may be a module, with the number of dots before it."""
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError, RecursionError):  # Running the file says what is wrong.
        return []
    found = (pair for node in nodes for pair in _imported_by(node, is_package))
    return [(level, name.split(".")) for level, name in found]


def _imported_by(node: ast.AST, is_package: bool) -> Iterator[tuple[int, str]]:
    match node:
        case ast.Import(names):
            yield from ((0, alias.name) for alias in names)
        case ast.ImportFrom(module, names, level):
            yield from ((level, f"{module or ''}.{alias.name}".lstrip(".")) for alias in names)
        # `from package import *` imports the modules that this list names.
        case ast.Assign([ast.Name("__all__")], ast.List(items) | ast.Tuple(items)) if is_package:
            listed = (str(item.value) for item in items if isinstance(item, ast.Constant))
            yield from ((1, name) for name in listed if name.isidentifier())
