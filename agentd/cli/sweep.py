"""`agentd sweep`."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agentd.cli.console import INTERRUPTED, complain, print_pairs, printable
from agentd.cli.options import Overrides, Take, Wheels
from agentd.errors import HaltError, InputError, listing, suggestion
from agentd.extras import missing_extra

if TYPE_CHECKING:
    from agentd.sweep.differences import Difference
    from agentd.sweep.estimates import Panel
    from agentd.sweep.ledger import SweepLedger
    from agentd.sweep.measure import World
    from agentd.sweep.plan import Plan
    from agentd.sweep.workers import Workers

MOST_DIFFERENCES = 6


def sweep(
    spec: Annotated[
        str,
        typer.Argument(metavar="SWEEP", help="A sweep file, or a bundled name from `agentd list`."),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Write tables and the plot here, and resume from here."),
    ],
    overrides: Overrides = None,
    real: Annotated[
        bool, typer.Option("--real", help="Use a process for each agent, not the simulator.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Runs at once. By default one a core, or 1 with --netns."
        ),
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    testbed: Annotated[
        bool, typer.Option("--testbed", help="Make each run on the topology's hosts.")
    ] = False,
    netns: Annotated[
        bool, typer.Option("--netns", help="Make each run in network namespaces, for tc faults.")
    ] = False,
    wheels: Wheels = None,
    take: Take = False,
) -> None:
    """Run a grid of settings and seeds. The means are plotted with confidence intervals."""
    from agentd.sweep.ledger import open_ledger
    from agentd.sweep.plan import load_plan
    from agentd.sweep.testbed import Testbed
    from agentd.sweep.workers import Workers

    flags = {"--real": real, "--testbed": testbed, "--netns": netns}
    world = _world(flags | {"--jobs": jobs, "--dask": dask, "--wheels": wheels, "--take": take})
    plan = load_plan(spec, overrides or (), world, out)
    for note in plan.notes:
        print_pairs([("note", note)])
    command = f"sweep {Path(spec).name} --testbed"
    hosts = Testbed(command, wheels, take, plan.host_timeout, _say) if testbed else None
    # A job that a script puts in the background starts with SIGINT ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with open_ledger(out, plan.inputs) as ledger:
            refusal = None
            try:
                refusal = _complete(plan, ledger, out, Workers(world, _say, jobs, dask, hosts))
            except HaltError as error:
                complain(f"{error}. The same command goes on from the runs that are finished.")
            raise typer.Exit(_write_outputs(plan, ledger, out, refusal))
    except KeyboardInterrupt:
        complain("interrupted. Finished runs are kept, and the same command goes on from them.")
        raise typer.Exit(INTERRUPTED) from None
    except OSError as error:
        problem = f"the sweep cannot go on ({error.strerror or error})"
        raise InputError(out, problem, "Mend that, and give the same command to resume") from None


def _world(flags: Mapping[str, object]) -> "World":
    """Choose where the runs are made, and refuse a flag that would have no effect."""
    given = [flag for flag in flags if flags[flag]]
    clashes = {
        ("--jobs", "--dask"): "a Dask cluster has its own workers",
        ("--jobs", "--testbed"): "hosts carry one run at a time",
        ("--dask", "--testbed"): "hosts carry one run at a time",
        ("--dask", "--netns"): "namespaces are made on this machine",
        ("--real", "--testbed"): "--real makes the runs on this machine",
        ("--netns", "--testbed"): "--netns makes the runs on this machine",
    }
    for (flag, other), why in clashes.items():
        if flag in given and other in given:
            raise InputError(flag, f"it does not go with {other}: {why}", "Remove one of the two")
    if "--testbed" in given:
        return "testbed"
    for flag, why in (("--wheels", "they are for hosts"), ("--take", "it takes hosts")):
        if flag in given:
            raise InputError(flag, why, "Add --testbed, or leave it out")
    return "netns" if "--netns" in given else "real" if "--real" in given else "sim"


def _complete(plan: "Plan", ledger: "SweepLedger", out: Path, workers: "Workers") -> str | None:
    """Make the missing runs. If the user's code ends the sweep, return what is wrong with it."""
    from agentd.cli.host_progress import HostProgress
    from agentd.sweep.folders import folder_of, is_overwritten

    wanted = {run.key: run for run in plan.runs}
    keeps_folders = workers.world in ("netns", "testbed")
    missing = [
        run
        for key, run in wanted.items()
        if not ledger.is_made(key) or (keeps_folders and is_overwritten(run, out))
    ]
    print_pairs([("runs", f"{len(wanted):,}, of which {len(missing):,} are still to make")])
    if not missing:
        return None
    if workers.world == "real" and plan.has_hosts:
        print_pairs(
            [("warning", "--real runs on this machine, not on the topology's hosts; see --testbed")]
        )
    with contextlib.ExitStack() as stack:
        with (progress := HostProgress()).reminding():
            stack.enter_context(workers.prepared(missing, progress))
        advance = stack.enter_context(_progress_bar(len(wanted) - len(missing), len(wanted)))
        # A run is tried again after all the others, by when its trouble may have passed.
        for retries in range(plan.retries if workers.testbed else 0, -1, -1):
            for key, outcome in stack.enter_context(contextlib.closing(workers.make(missing, out))):
                ledger.add(key, outcome)
                name = folder_of(wanted[key], out).name
                if outcome.refusal:
                    return f"{outcome.refusal} The sweep ended at the run {name}."
                line = f"{name}: {outcome.status}"
                line += "" if outcome.is_finished else f": {outcome.trouble.rstrip('.')}"
                if outcome.is_finished or not retries:
                    advance()
                else:
                    line += ". It will be made again"
                if keeps_folders:
                    _say(line)
            missing = [run for run in missing if not ledger.is_made(run.key)]
    return None


@contextlib.contextmanager
def _progress_bar(done: int, total: int) -> Iterator[Callable[[], None]]:
    """Show a bar on a terminal, and yield the function to call for each run that ends."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if not sys.stderr.isatty():
        yield lambda: None
        return
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("running", total=total, completed=done)
        yield lambda: bar.advance(task)


def _say(text: str) -> None:
    typer.echo(printable(text), file=sys.stderr)  # A progress bar replaces that stream.


def _write_outputs(plan: "Plan", ledger: "SweepLedger", out: Path, refusal: str | None) -> int:
    from agentd.sweep.columns import is_built_in
    from agentd.sweep.differences import differences
    from agentd.sweep.estimates import panels
    from agentd.sweep.measure import Outcome
    from agentd.sweep.output import write_tables
    from agentd.sweep.plan import Plot

    unmade = [Outcome("failed", "the sweep ended before this run")]
    tries = [(run, ledger.tries.get(run.key, unmade)) for run in plan.runs]
    made = [(run, outcome) for run, outcomes in tries for outcome in outcomes]
    drawn = list(panels(plan.plots, plan.axes, made))
    plotted = dict.fromkeys(plot.y for plot in plan.plots)
    columns = dict.fromkeys(column for _, outcome in made for column in outcome.numbers)
    added = [column for column in columns if not (is_built_in(column) or column in plotted)]
    unplotted = [Plot(x=next(iter(plan.axes), "series"), y=column) for column in added]
    means = [*drawn, *panels(unplotted, plan.axes, made)]
    paired = list(differences([*plotted, *added], plan.axes, made))
    repeat = plan.repeat.contents(plan.by, (host for _, outcome in made for host in outcome.hosts))
    print_pairs([("tables", listing(write_tables(out, made, means, paired, repeat)))])
    if paired and not refusal:
        print_pairs(_differences(paired))
    if len(made) > len(tries):
        print_pairs(
            [("retried", f"{len(made) - len(tries)} spoilt, with rows that are in no mean")]
        )
    failed = [outcomes[-1] for _, outcomes in tries if not outcomes[-1].is_finished]
    if failed and not refusal:
        how = "failed or were disturbed" if any(last.disturbed for last in failed) else "failed"
        reasons = listing(dict.fromkeys(outcome.trouble for outcome in failed), most=3)
        complain(f"{len(failed)} of {len(tries)} runs {how}, and are in no mean: {reasons}")
    if drawn:
        print_pairs([_plot(drawn, out)])
    absent = [y for y in plotted if not (is_built_in(y) or y in columns)]
    if drawn and absent and not refusal:
        remedy = suggestion(absent[0], columns)
        raise InputError("plot.y", f"measure returned {absent[0]!r} for no run", remedy)
    if refusal:
        complain(refusal)
    return 2 if refusal else 1 if failed else 0


def _differences(paired: list["Difference"]) -> list[tuple[str, str]]:
    from agentd.sweep.output import DIFFERENCES_FILE

    lines = list(map(str, paired[:MOST_DIFFERENCES]))
    if more := len(paired) - len(lines):
        lines.append(f"{more:,} more are in {DIFFERENCES_FILE}")
    return [("" if number else "paired", line) for number, line in enumerate(lines)]


def _plot(drawn: list["Panel"], out: Path) -> tuple[str, str]:
    if missing := missing_extra("plot", "no plot"):
        return "warning", str(missing)
    from agentd.sweep.chart import MOST_PANELS, write_chart

    part = f" (the first {MOST_PANELS} of {len(drawn)} panels)" if len(drawn) > MOST_PANELS else ""
    return "plot", listing(write_chart(out, drawn)) + part
