"""The progress displays of `run`, `sim` and `sweep`."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from agentd.results.tracker import RunTracker


@contextlib.contextmanager
def progress(tracker: RunTracker) -> Iterator[None]:
    """Only on a terminal. It is drawn by a thread of its own, which merely reads the tracker."""
    if not sys.stderr.isatty():
        yield
        return
    # Imported here, because a daemon has no use for it and memory is short on a Pi.
    from rich.console import Console, RenderableType
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.spinner import Spinner
    from rich.table import Table

    spinner = Spinner("dots")

    def draw() -> RenderableType:
        phase, count, total = _phase(tracker)
        line = Table.grid(padding=(0, 1))
        line.add_row(spinner, phase, ProgressBar(total, count, width=30), f"{count}/{total} agents")
        return line

    with Live(get_renderable=draw, console=Console(stderr=True), transient=True):
        yield


@contextlib.contextmanager
def counter(done: int, total: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal. Call what it gives for each run that ends."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if not sys.stderr.isatty():
        yield lambda: None
        return
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("running", total=total, completed=done)
        yield lambda: bar.advance(task)


def _phase(tracker: RunTracker) -> tuple[str, int, int]:
    present = [member for member in tracker.members.values() if member.is_present]
    if tracker.epoch is None:
        started = sum(bool(member.traffic or member.has_joined) for member in present)
        phase = "starting" if started < len(present) else "finding each other"
        return phase, started, len(present)
    done = sum(member.done_at is not None for member in present)
    return "deciding" if done < len(present) else "decided", done, len(present)
