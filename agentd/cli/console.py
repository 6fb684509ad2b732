"""What commands print, and how they exit. Users' text is never markup or a control sequence."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from agentd.errors import InputError, listing
from agentd.events import Event
from agentd.inputs.notes import Notebook
from agentd.results.output import result_json, write_output
from agentd.results.result import ResultData
from agentd.results.summary import summary
from agentd.streams import is_journal

if TYPE_CHECKING:
    from agentd.testbed.ssh import SshHost

EXIT_STATUS = {"ok": 0, "failed": 1, "timeout": 1, "partial": 3}
INTERRUPTED = 130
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


def print_json(content: Any) -> None:
    print_bytes(result_json(content))


def complain(message: str, *details: str) -> None:
    heading = "<3>error" if is_journal() else typer.style("error", bold=True, fg="red")
    typer.echo(f"{heading}: {printable(message)}", err=True)
    for line in details:
        typer.echo(f"{'<3>' if is_journal() else ''}{printable(line)}", err=True)


def layouts(notebook: Notebook) -> Iterator[tuple[str, str]]:
    """Say how each file was read. Files read alike, as agents' own are, stand together."""
    alike: dict[tuple[str, ...], list[Path]] = {}
    for path, lines in notebook.layouts.items():
        alike.setdefault(tuple(lines), []).append(path)
    for (form, *roles), paths in alike.items():
        yield "file", f"{listing(paths, most=3)}: {form}"
        yield from (("", f"  {role}") for role in roles)


def deliver(
    result: ResultData, timeline: list[Event], out: Path | None, as_json: bool, status: int
) -> NoReturn:
    try:
        if out:
            write_output(out, result, timeline)
    except (OSError, InputError) as error:
        why = error.strerror if isinstance(error, OSError) else error
        complain(f"{out}: the output cannot be written ({why}). The result follows.")
        status = EXIT_STATUS["failed"]
    finish(result, as_json, status)


def finish(result: ResultData, as_json: bool, status: int) -> NoReturn:
    if as_json:
        print_json(result)
    else:
        print_pairs(summary(result))
    raise typer.Exit(status)


def name_failures(failures: Mapping["SshHost", str]) -> None:
    for host, why in failures.items():
        complain(f"{host.destination} ({listing(host.agents)}): {why.rstrip('.')}.")


def exit_naming(failures: Mapping["SshHost", str]) -> NoReturn:
    name_failures(failures)
    raise typer.Exit(EXIT_STATUS["failed" if failures else "ok"])
