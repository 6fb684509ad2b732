"""`agentd sweep`."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agentd.cli.console import complain, print_pairs
from agentd.cli.exit_status import INTERRUPTED
from agentd.cli.options import Overrides
from agentd.cli.progress import counter
from agentd.errors import InputError, listing
from agentd.extras import missing_extra
from agentd.files import make_folder

if TYPE_CHECKING:
    from agentd.sweep.estimates import Panel
    from agentd.sweep.ledger import Ledger
    from agentd.sweep.plan import Plan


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
        int | None, typer.Option(min=1, metavar="N", help="Runs at once. By default, one a core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run a grid of settings and seeds. The means are plotted with confidence intervals."""
    from agentd.sweep.ledger import open_ledger
    from agentd.sweep.plan import load_plan

    if jobs and dask:
        raise InputError("--jobs", "a Dask cluster has its own workers", "Remove one of the two")
    plan = load_plan(spec, overrides or (), real)
    make_folder(out)
    # A job that a script puts in the background starts with SIGINT ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with open_ledger(out) as ledger:
            _complete(plan, ledger, jobs, dask)
            raise typer.Exit(_deliver(plan, ledger, out))
    except KeyboardInterrupt:
        complain("interrupted. Finished runs are kept, and the same command goes on from them.")
        raise typer.Exit(INTERRUPTED) from None
    except OSError as error:
        problem = f"the sweep cannot go on ({error.strerror or error})"
        raise InputError(out, problem, "Mend that, and give the same command to resume") from None


def _complete(plan: "Plan", ledger: "Ledger", jobs: int | None, dask: str | None) -> None:
    from agentd.sweep.workers import dask_workers, local_workers, run_jobs

    wanted = {run.key: run.job for run in plan.runs}
    made = ledger.answering(plot.y for plot in plan.plots)
    missing = {key: job for key, job in wanted.items() if key not in made}
    print_pairs([("runs", f"{len(wanted):,}, of which {len(missing):,} are still to make")])
    if missing:
        with (
            dask_workers(dask) if dask else local_workers(jobs) as workers,
            counter(len(wanted) - len(missing), len(wanted)) as advance,
        ):
            for key, outcome in run_jobs(missing, workers):
                ledger.add(key, outcome)
                advance()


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
