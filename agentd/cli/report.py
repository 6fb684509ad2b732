"""`agentd report`."""

import contextlib
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.console import printable
from agentd.errors import InputError
from agentd.events import Event
from agentd.extras import require_extra
from agentd.results.output import read_output
from agentd.results.result import ResultData


class Export(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"
    csv = "csv"


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="A folder that --out wrote, or several to compare."),
    ],
    export: Annotated[
        list[Export] | None,
        typer.Option(help="Also write the figures, or their series, to DIR/figures. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write here, and not in the first folder.")
    ] = None,
) -> None:
    """Write a page that replays a run, or compares runs. It is report.html or comparison.html."""
    require_extra("plot", "agentd report")
    write = _replay if len(folders) == 1 else _compare
    try:
        for path in write(folders, out, export or []):
            typer.echo(printable(str(path)))
    except OSError as error:
        problem = f"the report cannot be written ({error.strerror})"
        raise InputError(out or folders[0], problem, "Choose another folder with --out") from None


def _replay(folders: list[Path], out: Path | None, formats: list[Export]) -> list[Path]:
    (folder,) = folders
    output = _read(folder)

    from agentd.report.publish import publish
    from agentd.report.recording import Recording

    with as_input_errors(folder):
        return publish(Recording(*output), out or folder, formats)


def _compare(folders: list[Path], out: Path | None, formats: list[Export]) -> list[Path]:
    from agentd.report.comparison import ComparedRun, Comparison
    from agentd.report.recording import Recording

    runs: dict[Path, ComparedRun] = {}
    for folder in folders:
        output = _read(folder)
        with as_input_errors(folder):
            runs.setdefault(folder.resolve(), ComparedRun.of(folder, Recording(*output)))

    from agentd.report.publish import publish_comparison

    return publish_comparison(Comparison(list(runs.values())), out or folders[0], formats)


def _read(folder: Path) -> tuple[ResultData, list[Event]]:
    try:
        return read_output(folder)
    except OSError as error:
        problem = f"it cannot be read ({error.strerror})"
        raise InputError(folder, problem, "Give a folder that `--out` wrote") from None


@contextlib.contextmanager
def as_input_errors(folder: Path) -> Iterator[None]:
    """Results and events are plain JSON, so an edited one shows only when it is used."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        problem = f"its files are not as a run leaves them ({type(error).__name__}: {error})"
        raise InputError(folder, problem, "Give a folder that `--out` wrote, unedited") from None
