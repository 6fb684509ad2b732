"""`agentd deploy`."""

from typing import Annotated

import typer

from agentd.cli.console import print_pairs, printable
from agentd.cli.exit_status import EXIT_STATUS, exit_naming, finish, name_failures
from agentd.cli.options import LaunchSpec, Overrides, Wheels
from agentd.config.idle_faults import idle_faults
from agentd.config.launch import Launch, load_launch
from agentd.errors import listing
from agentd.testbed.deployed import remember


def deploy(
    spec: LaunchSpec,
    overrides: Overrides = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what each host would get. Contact none.")
    ] = False,
    wheels: Wheels = None,
    fresh: Annotated[
        bool,
        typer.Option("--fresh", help="Begin a new run, with nothing learned and nothing held."),
    ] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Return when the run is done, with its exit status.")
    ] = False,
) -> None:
    """Install and start the agents on all hosts. It uses your ssh, and this very version."""
    from agentd.cli.host_progress import HostProgress
    from agentd.testbed.deploy import Deployment
    from agentd.testbed.wait import require_end

    launch = load_launch(spec, overrides or ())
    if wait:
        require_end(launch, "--wait")
    deployment = Deployment.plan(launch, wheels, progress := HostProgress())
    for warning in idle_faults(launch):
        print_pairs([("warning", warning)])
    if dry_run:
        for host, files in deployment.bundles.items():
            typer.echo(printable(host.destination))
            rows = [("agents", ", ".join(host.agents)), ("install", listing(deployment.program))]
            print_pairs([*rows, ("files", ", ".join(files))], indent="  ")
        return
    try:
        with progress.reminding():
            failures = deployment.apply(fresh)
    finally:
        if progress.has_changed_a_host:
            _remember(launch, overrides or [])
    if not (wait and progress.has_changed_a_host):
        exit_naming(failures)
    name_failures(failures)
    _wait(launch, has_failed=bool(failures))


def _remember(launch: Launch, overrides: list[str]) -> None:
    try:
        remember(launch.path, overrides)
    except OSError as error:
        problem = f"--set cannot be kept in {error.filename} ({error.strerror})"
        print_pairs([("warning", f"{problem}, so give it to the other commands too")])


def _wait(launch: Launch, has_failed: bool) -> None:
    from agentd.testbed.collect import gather
    from agentd.testbed.wait import wait_until_over

    typer.echo("waiting for the run to end; Ctrl-C leaves it running", err=True)
    cause = wait_until_over(launch)
    result, _ = gather(launch).conclude(cause)
    finish(result, False, EXIT_STATUS["failed" if has_failed else result["status"]])
