"""`agentd sweep`."""

import contextlib
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agentd.cli.console import complain, print_pairs, printable
from agentd.cli.exit_status import INTERRUPTED
from agentd.cli.options import Overrides, Wheels
from agentd.cli.progress import counter
from agentd.errors import InputError, listing
from agentd.extras import missing_extra

if TYPE_CHECKING:
    from agentd.sweep.estimates import Panel
    from agentd.sweep.ledger import Ledger
    from agentd.sweep.measure import World
    from agentd.sweep.plan import Plan, Run
    from agentd.sweep.workers import Workers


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
) -> None:
    """Run a grid of settings and seeds. The means are plotted with confidence intervals."""
    from agentd.sweep.ledger import open_ledger
    from agentd.sweep.plan import load_plan
    from agentd.sweep.workers import Workers

    flags = {"--real": real, "--testbed": testbed, "--netns": netns}
    world = _world(flags | {"--jobs": jobs, "--dask": dask, "--wheels": wheels})
    plan = load_plan(spec, overrides or (), world)
    # A job that a script puts in the background starts with SIGINT ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with open_ledger(out, plan.inputs) as ledger:
            _complete(plan, ledger, out, Workers(world, jobs, dask, wheels))
            raise typer.Exit(_deliver(plan, ledger, out))
    except KeyboardInterrupt:
        complain("interrupted. Finished runs are kept, and the same command goes on from them.")
        raise typer.Exit(INTERRUPTED) from None
    except OSError as error:
        problem = f"the sweep cannot go on ({error.strerror or error})"
        raise InputError(out, problem, "Mend that, and give the same command to resume") from None


def _world(flags: Mapping[str, object]) -> "World":
    """What is given must have an effect."""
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
    if "--wheels" in given:
        raise InputError("--wheels", "they are for hosts", "Add --testbed, or leave it out")
    return "netns" if "--netns" in given else "real" if "--real" in given else "sim"


def _complete(plan: "Plan", ledger: "Ledger", out: Path, workers: "Workers") -> None:
    from agentd.sweep.folders import folder_of, is_overwritten

    wanted, keeps = {run.key: run for run in plan.runs}, workers.world in ("netns", "testbed")
    missing = [
        run
        for key, run in wanted.items()
        if key not in ledger.outcomes or (keeps and is_overwritten(run, out))
    ]
    print_pairs([("runs", f"{len(wanted):,}, of which {len(missing):,} are still to make")])
    if not missing:
        return
    if workers.world == "real" and plan.has_hosts:
        print_pairs(
            [("warning", "--real runs on this machine, not on the topology's hosts; see --testbed")]
        )
    _prepare(missing, workers)
    with (
        counter(len(wanted) - len(missing), len(wanted)) as advance,
        contextlib.closing(workers.make(missing, out)) as outcomes,
    ):
        for key, outcome in outcomes:
            ledger.add(key, outcome)
            advance()
            if keeps:
                typer.echo(
                    printable(f"{folder_of(wanted[key], out).name}: {outcome.status}"), err=True
                )


def _prepare(runs: list["Run"], workers: "Workers") -> None:
    from agentd.cli.host_progress import HostProgress

    with (progress := HostProgress()).reminding():
        workers.prepare(runs, progress)


def _deliver(plan: "Plan", ledger: "Ledger", out: Path) -> int:
    from agentd.sweep.estimates import panels
    from agentd.sweep.output import write_tables

    made = [(run, ledger.outcomes[run.key]) for run in plan.runs]
    drawn = list(panels(plan.plots, plan.axes, made))
    print_pairs([("tables", listing(write_tables(out, made, drawn)))])
    if failed := [outcome.reason for _, outcome in made if not outcome.is_finished]:
        reasons = listing(dict.fromkeys(failed), most=3)
        complain(f"{len(failed)} of {len(made)} runs failed, and are in no mean: {reasons}")
    if drawn:
        print_pairs([_plot(drawn, out)])
    return 1 if failed else 0


def _plot(drawn: list["Panel"], out: Path) -> tuple[str, str]:
    if missing := missing_extra("plot", "no plot"):
        return "warning", str(missing)
    from agentd.sweep.chart import MOST_PANELS, write_chart

    some = f" (the first {MOST_PANELS} of {len(drawn)} panels)" * (len(drawn) > MOST_PANELS)
    return "plot", listing(write_chart(out, drawn)) + some
