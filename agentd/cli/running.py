"""`run` and `sim`."""

import logging
import signal
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from agentd.cli import STARTED_AT
from agentd.cli.console import complain, print_bytes, print_pairs
from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.cli.progress import progress
from agentd.config.launch import Launch, load_launch
from agentd.director.director import Ending
from agentd.director.roster import Roster
from agentd.files import make_folder
from agentd.mesh.host import Event
from agentd.report.live import broadcast, opening
from agentd.report.output import result_json, write_output
from agentd.report.result import Result, conclude
from agentd.report.summary import summary
from agentd.runtime.logs import configure_log, log_event
from agentd.sim.simulate import simulate

EXIT_STATUS = {"ok": 0, "failed": 1, "timeout": 1, "partial": 3}
INTERRUPTED = 130

commands = typer.Typer()


@commands.command()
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
    from agentd.cluster.local.fleet import run_locally  # A daemon has no use for multiprocessing.

    world = partial(run_locally, started_at=STARTED_AT, in_namespaces=netns)
    _run_all("run", world, load_launch(spec, overrides or ()), out, as_json)


@commands.command()
def sim(
    spec: LaunchSpec, overrides: Overrides = None, out: Out = None, as_json: AsJson = False
) -> None:
    """Run the same agents in one process, in virtual time. One seed gives one run."""
    _run_all("sim", simulate, load_launch(spec, overrides or ()), out, as_json)


def _run_all(
    command: str,
    world: Callable[[Launch, Roster, Callable[[], bool]], Ending],
    launch: Launch,
    out: Path | None,
    as_json: bool,
) -> NoReturn:
    launch.check_data()
    if out:
        make_folder(out)
    configure_log(logging.WARNING)
    events: list[Event] = []
    logged: set[str] = set()

    def keep(event: Event) -> None:
        events.append(event)
        # All agents tend to say the same, and once is enough.
        if "message" in event and event["message"] not in logged:
            logged.add(event["message"])
            log_event(event)

    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))

    roster = Roster(launch.topology.names, keep)
    with broadcast(out, opening(launch, command), roster, events) if out else nullcontext():
        with progress(roster):
            ending = world(launch, roster, lambda: bool(signals))
        result, timeline = conclude(launch, command, roster, ending, events)
        status = INTERRUPTED if ending.cause == "interrupted" else EXIT_STATUS[result["status"]]
        deliver(result, timeline, out, as_json, status)


def deliver(
    result: Result, timeline: list[Event], out: Path | None, as_json: bool, status: int
) -> NoReturn:
    try:
        if out:
            write_output(out, result, timeline)
    except OSError as error:
        complain(f"{out}: the output cannot be written ({error.strerror}). The result follows.")
        status = EXIT_STATUS["failed"]
    finish(result, as_json, status)


def finish(result: Result, as_json: bool, status: int) -> NoReturn:
    if as_json:
        print_bytes(result_json(result))
    else:
        print_pairs(summary(result))
    raise typer.Exit(status)
