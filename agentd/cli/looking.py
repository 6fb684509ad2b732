"""`report` and `watch`. Each imports what it needs when called, for a daemon loads this too."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agentd.cli.console import harmless, print_pairs
from agentd.cli.options import Overrides
from agentd.config.bundled import bundled
from agentd.config.launch import load_launch
from agentd.errors import InputError
from agentd.report.extras import require_extra
from agentd.report.output import read_output
from agentd.report.summary import summary

if TYPE_CHECKING:
    from agentd.report.story import Story
    from agentd.watch.sources import Source

POLL_SECONDS = 0.5

commands = typer.Typer()


class Export(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"
    csv = "csv"


@commands.command()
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

    from agentd.report.publish import publish
    from agentd.report.story import Story

    try:
        with _blaming(folder):
            for path in publish(Story(*output), folder, export or ()):
                typer.echo(harmless(str(path)))
    except OSError as error:
        problem = f"the report cannot be written ({error.strerror})"
        raise InputError(folder, problem, "Copy the folder to where it can") from None


@commands.command()
def watch(
    target: Annotated[
        str,
        typer.Argument(
            metavar="DIR|LAUNCH", help="The --out folder of a run, or the launch of a deployment."
        ),
    ],
    overrides: Overrides = None,
    web: Annotated[
        bool, typer.Option("--web", help="Also serve the report's page, live, on loopback.")
    ] = False,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port of --web. 0 takes a free one.")
    ] = 0,
) -> None:
    """Follow a run or a deployment live. With a deployment or --web, Ctrl-C ends it."""
    if port and not web:
        raise InputError("--port", "it is the port of the page", "Add --web")
    source = _source(target, overrides or [])
    with contextlib.ExitStack() as stack:
        page = None
        if web:
            require_extra("plot", "--web")
            from agentd.watch.web import serving

            page = stack.enter_context(serving(port))
            print_pairs([("page", page.url)])
        show = stack.enter_context(_display())
        if Path(target).is_dir():
            stack.enter_context(_blaming(Path(target)))
        for story in _changes(source):
            if page:
                page.story = story
            show(story)
            if story and story.is_over and not page:
                return


@contextlib.contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    """Results and events are plain JSON, so an edited one shows only when it is used."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        problem = f"its files are not as a run leaves them ({type(error).__name__}: {error})"
        raise InputError(folder, problem, "Give a folder that `--out` wrote, unedited") from None


def _source(target: str, overrides: list[str]) -> "Source":
    from agentd.sweep.ledger import LEDGER_FILE
    from agentd.watch.sources import Deployment, Folder

    path = Path(target)
    is_launch = path.is_file() or path.suffix == ".toml" or target in bundled("launch")
    if is_launch and not path.is_dir():
        return Deployment(load_launch(target, overrides))
    if overrides:
        raise InputError("--set", "a folder has no settings to change", "Remove it")
    if not path.is_dir():
        remedy = "Start the run with --out first, or give a deployment's launch file"
        raise InputError(target, "there is no such folder or launch file", remedy)
    if (path / LEDGER_FILE).exists():
        raise InputError(target, "this is a sweep's folder", "Give the --out folder of one run")
    return Folder(path)


def _changes(source: "Source") -> Iterator["Story | None"]:
    yield (last := source())
    while True:
        time.sleep(POLL_SECONDS)
        if (story := source()) is not last:
            yield (last := story)


@contextlib.contextmanager
def _display() -> Iterator[Callable[["Story | None"], None]]:
    """A screen on a terminal, and elsewhere a line for each change. A run's end is its summary."""
    from rich.live import Live

    from agentd.watch.terminal import line, screen

    said = ""

    def show(story: "Story | None") -> None:
        nonlocal said
        if story and story.is_over:
            live.stop()
            print_pairs(summary(story.result))
        elif story and sys.stdout.isatty():
            live.start()
            live.update(screen(story, harmless), refresh=True)
        elif said != (said := line(story) if story else "waiting for a run"):
            typer.echo(harmless(f"{story.end:.1f} s: {said}" if story else said))

    live = Live(auto_refresh=False, transient=True)
    try:
        yield show
    finally:
        live.stop()
