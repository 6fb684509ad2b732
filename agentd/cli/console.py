"""Printing. Users' text is never markup, and never a terminal's control sequence."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import typer

from agentd.errors import listing
from agentd.inputs.notes import Notebook
from agentd.streams import is_journal

_COLOURS = {"status": "green", "warning": "yellow", "disturbed": "yellow", "violation": "red"}


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_pairs(pairs: Sequence[tuple[str, str]], indent: str = "", err: bool = False) -> None:
    width = max(len(label) for label, _ in pairs)
    for label, text in pairs:
        colour = (
            "yellow" if label == "status" and not text.startswith("ok") else _COLOURS.get(label)
        )
        heading = typer.style(printable(label).ljust(width), bold=True, fg=colour)
        typer.echo(f"{indent}{heading}  {printable(text)}", err=err)


def print_bytes(content: bytes) -> None:
    sys.stdout.buffer.write(content)
    sys.stdout.buffer.flush()


def complain(message: str, *details: str) -> None:
    heading = "<3>error" if is_journal() else typer.style("error", bold=True, fg="red")
    typer.echo(f"{heading}: {printable(message)}", err=True)
    for line in details:
        typer.echo(f"{'<3>' if is_journal() else ''}{printable(line)}", err=True)


def layouts(notebook: Notebook) -> Iterator[tuple[str, str]]:
    """How each file was read. Those that were read alike, as agents' own are, stand together."""
    alike: dict[tuple[str, ...], list[Path]] = {}
    for path, lines in notebook.layouts.items():
        alike.setdefault(tuple(lines), []).append(path)
    for (form, *roles), paths in alike.items():
        yield "file", f"{listing(paths, most=3)}: {form}"
        yield from (("", f"  {role}") for role in roles)
