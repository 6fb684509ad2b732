"""`agentd report`."""

import contextlib
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.console import printable
from agentd.errors import InputError
from agentd.extras import require_extra
from agentd.results.output import read_output


class Export(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"
    csv = "csv"


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out wrote.")],
    export: Annotated[
        list[Export] | None,
        typer.Option(help="Also write the figures, or their series, to DIR/figures. Repeatable."),
    ] = None,
) -> None:
    """Write a page that replays a run. It is DIR/report.html, and needs no network."""
    require_extra("plot", "agentd report")
    output = read_output(folder)

    from agentd.dashboard.publish import publish
    from agentd.dashboard.recording import Recording

    try:
        with as_input_errors(folder):
            for path in publish(Recording(*output), folder, export or ()):
                typer.echo(printable(str(path)))
    except OSError as error:
        problem = f"the report cannot be written ({error.strerror})"
        raise InputError(folder, problem, "Copy the folder to where it can") from None


@contextlib.contextmanager
def as_input_errors(folder: Path) -> Iterator[None]:
    """Results and events are plain JSON, so an edited one shows only when it is used."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        problem = f"its files are not as a run leaves them ({type(error).__name__}: {error})"
        raise InputError(folder, problem, "Give a folder that `--out` wrote, unedited") from None
