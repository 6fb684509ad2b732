"""`agentd run` and `agentd sim`."""

import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from agentd.cli import STARTED_AT
from agentd.cli.console import EXIT_STATUS, INTERRUPTED, deliver
from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.config.faults import refuse_tc
from agentd.config.launch import Launch
from agentd.config.loading import load_launch
from agentd.daemon.logs import configure_log, log_event
from agentd.events import Event, Trouble
from agentd.launcher.simulator import simulate
from agentd.results.conclusion import conclude
from agentd.results.folder import begin_run, claimed_for_run
from agentd.results.running import initial_result, recording_live
from agentd.results.tracker import Ending, RunTracker
from agentd.streams import ERRORS, never_blocking


def run(
    spec: LaunchSpec,
    overrides: Overrides = None,
    out: Out = None,
    as_json: AsJson = False,
    netns: Annotated[
        bool,
        typer.Option("--netns", help="Give each agent a network namespace, for faults through tc."),
    ] = False,
) -> None:
    """Run every agent as a process on this machine."""
    # A daemon has no use for multiprocessing.
    from agentd.launcher.processes import require_runnable, run_locally

    require_runnable(launch := load_launch(spec, overrides or ()), netns)
    world = partial(run_locally, started_at=STARTED_AT, in_namespaces=netns)
    _run_all("run", world, launch, out, as_json, " --netns" if netns else "")


def _run_all(
    command: str,
    world: Callable[[Launch, RunTracker, Callable[[], bool]], Ending],
    launch: Launch,
    out: Path | None,
    as_json: bool,
    flags: str = "",
) -> NoReturn:
    launch.check_data()
    configure_log(logging.WARNING)
    events: list[Event] = []
    logged: set[str] = set()

    def keep(event: Event) -> None:
        events.append(event)
        # All agents tend to say the same, and once is enough.
        if isinstance(event, Trouble) and event.message not in logged:
            logged.add(event.message)
            log_event(event)

    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # See nohup.
            signal.signal(number, lambda number, _: signals.append(number))

    tracker = RunTracker(launch.topology.names, keep)
    with ExitStack() as stack:
        if out:
            stack.enter_context(claimed_for_run(out, launch))
            begin_run(out, launch, f"{command}{flags}")
            header = initial_result(launch, command)
            stack.enter_context(recording_live(out, header, tracker, events))
        with never_blocking(ERRORS), _progress(tracker):
            ending = world(launch, tracker, lambda: bool(signals))
        result, timeline = conclude(launch, command, tracker, ending, events)
        status = INTERRUPTED if ending.cause == "interrupted" else EXIT_STATUS[result["status"]]
        deliver(result, timeline, out, as_json, status)


def sim(
    spec: LaunchSpec, overrides: Overrides = None, out: Out = None, as_json: AsJson = False
) -> None:
    """Run the same agents in one process, in virtual time. One seed gives one run."""
    launch = load_launch(spec, overrides or ())
    refuse_tc(launch.faults, launch.path)  # Otherwise an earlier run is moved for nothing.
    _run_all("sim", simulate, launch, out, as_json)


@contextmanager
def _progress(tracker: RunTracker) -> Iterator[None]:
    """Show progress on a terminal. A thread of its own draws it, and merely reads the tracker."""
    if not sys.stderr.isatty():
        yield
        return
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


def _phase(tracker: RunTracker) -> tuple[str, int, int]:
    present = [member for member in tracker.members.values() if member.is_present]
    if tracker.epoch is None:
        started = sum(bool(member.traffic or member.has_joined) for member in present)
        phase = "starting" if started < len(present) else "finding each other"
        return phase, started, len(present)
    done = sum(member.done_at is not None for member in present)
    return "deciding" if done < len(present) else "decided", done, len(present)
