"""`agentd init`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.console import print_pairs
from agentd.config.bundled import bundled
from agentd.config.document import read_document
from agentd.errors import InputError, listing, suggestion
from agentd.files import make_folder, write_atomically


def init(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path(
        "launch.toml"
    ),
    example: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copy a bundled launch file.")
    ] = None,
) -> None:
    """Write a commented launch file to start from. Nothing is ever overwritten."""
    files = bundled("launch")
    if example is not None and example not in files:
        raise InputError(
            "--from", f"no bundled launch is called {example!r}", suggestion(example, files)
        )
    source = files[example or "starter"]
    path = path / "launch.toml" if path.is_dir() else path
    copies, folder = {path: source}, path.parent
    for table in read_document(source).values():
        names = table.values() if isinstance(table, dict) else [table]
        copies |= {
            folder / name: source.parent / name
            for name in names
            if isinstance(name, str) and (source.parent / name).is_file() and "/" not in name
        }
    for target in copies:
        if os.path.lexists(target):
            raise InputError(target, "it exists already", "Name another file, or remove that one")
    make_folder(folder)
    for target, original in copies.items():
        write_atomically(target, original.read_bytes())
    print_pairs([("wrote", listing(copies)), ("next", f"agentd run {shlex.quote(str(path))}")])
