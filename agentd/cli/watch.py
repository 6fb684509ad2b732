"""`agentd watch`."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agentd.cli.console import print_pairs, printable
from agentd.cli.options import Overrides
from agentd.cli.report import as_input_errors
from agentd.config.bundled import bundled
from agentd.errors import InputError
from agentd.extras import require_extra
from agentd.results.summary import summary
from agentd.testbed.deployed import load_deployed

if TYPE_CHECKING:
    from agentd.report.recording import Recording
    from agentd.report.sources import RecordingSource

POLL_SECONDS = 0.5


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
            from agentd.report.web import serving

            page = stack.enter_context(serving(port))
            print_pairs([("page", page.url)])
        show = stack.enter_context(_display())
        if Path(target).is_dir():
            stack.enter_context(as_input_errors(Path(target)))
        for recording in _changes(source):
            if page:
                page.recording = recording
            show(recording)
            if recording and recording.is_over and not page:
                return


def _source(target: str, overrides: list[str]) -> "RecordingSource":
    from agentd.report.sources import FolderSource, RackSource
    from agentd.sweep.ledger import LEDGER_FILE

    path = Path(target)
    is_launch = path.is_file() or path.suffix == ".toml" or target in bundled("launch")
    if is_launch and not path.is_dir():
        return RackSource(load_deployed(target, overrides), overrides)
    if overrides:
        raise InputError("--set", "a folder has no settings to change", "Remove it")
    if not path.is_dir():
        remedy = "Start the run with --out first, or give a deployment's launch file"
        raise InputError(target, "there is no such folder or launch file", remedy)
    if (path / LEDGER_FILE).exists():
        raise InputError(target, "this is a sweep's folder", "Give the --out folder of one run")
    return FolderSource(path)


def _changes(source: "RecordingSource") -> Iterator["Recording | None"]:
    yield (last := source())
    while True:
        time.sleep(POLL_SECONDS)
        if (recording := source()) is not last:
            yield (last := recording)


@contextlib.contextmanager
def _display() -> Iterator[Callable[["Recording | None"], None]]:
    """Draw a screen on a terminal, or else print each change. Print the summary at a run's end."""
    from rich.live import Live

    from agentd.report.terminal import line, screen

    shown = ""

    def show(recording: "Recording | None") -> None:
        nonlocal shown
        if recording and recording.is_over:
            live.stop()
            print_pairs(summary(recording.result))
        elif recording and sys.stdout.isatty():
            live.start()
            live.update(screen(recording, printable), refresh=True)
        elif shown != (shown := line(recording) if recording else "waiting for a run"):
            typer.echo(printable(f"{recording.end:.1f} s: {shown}" if recording else shown))

    live = Live(auto_refresh=False, transient=True)
    try:
        yield show
    finally:
        live.stop()
