"""`agentd deploy`."""

from typing import TYPE_CHECKING, Annotated

import typer

from agentd.cli.console import (
    EXIT_STATUS,
    exit_naming,
    finish,
    name_failures,
    print_pairs,
    printable,
)
from agentd.cli.options import LaunchSpec, Overrides, Take, Wheels
from agentd.config.idle_faults import idle_faults
from agentd.config.launch import Launch
from agentd.config.loading import load_launch
from agentd.daemon.keys import PUBLIC_FILE
from agentd.errors import listing
from agentd.testbed.deployed import remember

if TYPE_CHECKING:
    from agentd.testbed.deploy import Deployment


def deploy(
    spec: LaunchSpec,
    overrides: Overrides = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
    ] = False,
    wheels: Wheels = None,
    fresh: Annotated[
        bool,
        typer.Option("--fresh", help="Begin a new run, with nothing learned and nothing held."),
    ] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Return when the run is done, with its exit status.")
    ] = False,
    partial: Annotated[
        bool,
        typer.Option("--partial", help="Switch the others even if a host cannot be installed."),
    ] = False,
    gone: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="This agent or host is off for good: free its slots."),
    ] = None,
    replace_keys: Annotated[
        bool, typer.Option("--replace-keys", help="Give the hosts these keys in place of theirs.")
    ] = False,
    take: Take = False,
) -> None:
    """Install and start the agents on all hosts. It uses your ssh, and this very version."""
    from agentd.cli.host_progress import HostProgress
    from agentd.testbed.change import RackChange
    from agentd.testbed.deploy import Deployment
    from agentd.testbed.operators import reserved
    from agentd.testbed.rollout import roll_out
    from agentd.testbed.wait import require_end

    launch = load_launch(spec, overrides or ())
    if wait:
        require_end(launch, "--wait")
    command = f"deploy {launch.path.name}{' --wait' if wait else ''}"
    deployment = Deployment.plan(launch, wheels, progress := HostProgress(), command)
    for note in launch.notebook.notes:
        print_pairs([("note", note)])
    for warning in idle_faults(launch):
        print_pairs([("warning", warning)])
    if dry_run:
        _show(deployment, fresh, gone or [], replace_keys or take)
        return
    with reserved(launch, deployment.bundles, command, take, replace_keys, has_guests=True):
        try:
            with progress.reminding():
                change = RackChange(deployment, fresh, gone or [])
                failures = roll_out(change, partial, replace_keys)
        finally:
            if progress.has_changed_a_host:
                _remember(launch, overrides or [])
        if not (wait and progress.has_changed_a_host):
            exit_naming(failures)
        name_failures(failures)
        _wait(launch, change.run, has_failed=bool(failures))


def _show(deployment: "Deployment", fresh: bool, gone: list[str], replace_keys: bool) -> None:
    from agentd.testbed.change import RackChange

    for host, files in deployment.bundles.items():
        typer.echo(printable(host.destination))
        rows = [("agents", ", ".join(host.agents)), ("install", listing(deployment.program))]
        print_pairs([*rows, ("files", ", ".join(files))], indent="  ")
    if not (deployment.launch.key_folder / PUBLIC_FILE).exists():
        typer.echo("There are no keys here yet, so no host was asked what it runs.")
        return
    change = RackChange(deployment, fresh, gone)
    if not replace_keys:
        change.require_same_keys()
    typer.echo("What would change")
    print_pairs(change.rows() or [("nothing", "the hosts are up to date")], indent="  ")


def _remember(launch: Launch, overrides: list[str]) -> None:
    try:
        remember(launch.path, overrides)
    except OSError as error:
        problem = f"--set cannot be kept in {error.filename} ({error.strerror})"
        print_pairs([("warning", f"{problem}, so give it to the other commands too")])


def _wait(launch: Launch, run: str, has_failed: bool) -> None:
    from agentd.testbed.collect import gather
    from agentd.testbed.wait import wait_until_over

    typer.echo("waiting for the run to end; Ctrl-C leaves it running", err=True)
    watched = wait_until_over(launch, run)
    result, _ = gather(launch, run=run).conclude(watched)
    finish(result, False, EXIT_STATUS["failed" if has_failed else result["status"]])
