"""`agentd collect`."""

from contextlib import nullcontext

import typer

from agentd.cli.console import EXIT_STATUS, complain, deliver
from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.errors import listing
from agentd.results.folder import begin_run, claimed_for_run
from agentd.testbed.deployed import load_deployed


def collect(
    spec: LaunchSpec, overrides: Overrides = None, out: Out = None, as_json: AsJson = False
) -> None:
    """Merge a testbed's events into one result. It is checked as `run`'s is. Agents run on."""
    from agentd.testbed.collect import gather

    launch = load_deployed(spec, overrides or ())
    with claimed_for_run(out, launch) if out else nullcontext():
        gathered = gather(launch, overrides or ())
        if not gathered.events:
            complain(f"there is nothing to collect: {listing(gathered.troubles, most=3)}")
            raise typer.Exit(EXIT_STATUS["failed"])
        result, timeline = gathered.conclude()
        if out:
            begin_run(out, gathered.launch, "deploy")
        deliver(result, timeline, out, as_json, EXIT_STATUS[result["status"]])
