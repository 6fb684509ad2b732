"""`deploy`, `status`, `collect`, `stop` and `doctor`.

Each imports what it needs when it is called, because a daemon loads this file too.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import msgspec
import typer

from agentd.cli.console import complain, harmless, print_bytes, print_pairs
from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.cli.running import EXIT_STATUS, deliver
from agentd.config.launch import load_launch
from agentd.errors import listing
from agentd.files import make_folder
from agentd.report.output import result_json
from agentd.report.summary import number
from agentd.runtime.control import VERSION, LinkStatus, Status

if TYPE_CHECKING:
    from agentd.cluster.testbed.ssh import Host

commands = typer.Typer()


@commands.command()
def deploy(
    spec: LaunchSpec,
    overrides: Overrides = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what each host would get. Contact none.")
    ] = False,
    wheels: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Carry these dependencies, for hosts with no internet."),
    ] = None,
) -> None:
    """Install and start the agents on all hosts. It uses your ssh, and this very version."""
    from agentd.cluster.testbed.deploy import Deployment

    launch = load_launch(spec, overrides or ())
    deployment = Deployment.plan(launch, wheels)
    if any(one.agents for one in launch.faults):
        print_pairs([("warning", "kill and pause faults have no effect on a deployment")])
    if dry_run:
        for host, files in deployment.parcels.items():
            typer.echo(harmless(host.destination))
            rows = [("agents", ", ".join(host.agents)), ("install", listing(deployment.program))]
            print_pairs([*rows, ("files", ", ".join(files))], indent="  ")
        return
    exit_naming(deployment.carry_out(lambda host, done: print_pairs([(host.destination, done)])))


@commands.command()
def status(spec: LaunchSpec, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Show what each running agent is doing. That is its state, view, selection and links."""
    from agentd.cluster.testbed.control import statuses

    answers = statuses(load_launch(spec, overrides or ()))
    if as_json:
        agents = {name: _as_json(answer) for name, answer in answers.items()}
        print_bytes(result_json({"format": VERSION, "agents": agents}))
    else:
        for name, answer in answers.items():
            is_up = isinstance(answer, Status)
            typer.secho(harmless(name), bold=True, fg=None if is_up else "red")
            rows = _rows(answer) if isinstance(answer, Status) else [("state", f"down: {answer}")]
            print_pairs(list(rows), indent="  ")
    up = [isinstance(answer, Status) for answer in answers.values()]
    raise typer.Exit(EXIT_STATUS["ok" if all(up) else "partial" if any(up) else "failed"])


@commands.command()
def collect(
    spec: LaunchSpec, overrides: Overrides = None, out: Out = None, as_json: AsJson = False
) -> None:
    """Merge a testbed's events into one result. It is checked as `run`'s is. Agents run on."""
    from agentd.cluster.testbed.ending import gather
    from agentd.report.merge import conclude_testbed

    launch = load_launch(spec, overrides or ())
    if out:
        make_folder(out)
    gathered = gather(launch)
    if not gathered.events:
        # An empty result must not replace one that was collected earlier.
        complain(f"there is nothing to collect: {listing(gathered.troubles, most=3)}")
        raise typer.Exit(EXIT_STATUS["failed"])
    result, timeline = conclude_testbed(launch, gathered.events, gathered.pids)
    result["warnings"] = [*gathered.troubles, *result["warnings"]]
    deliver(result, timeline, out, as_json, EXIT_STATUS[result["status"]])


@commands.command()
def stop(
    spec: LaunchSpec,
    overrides: Overrides = None,
    remove: Annotated[
        bool,
        typer.Option("--remove", help="Also delete all that deploy installed, and the events."),
    ] = False,
) -> None:
    """End the run: stop every agent, and clear every fault."""
    from agentd.cluster.testbed import ending

    stopped = ending.stop(load_launch(spec, overrides or ()), remove)
    print_pairs(list(stopped.agents.items()))
    exit_naming(stopped.failures)


@commands.command()
def doctor(
    spec: Annotated[
        str | None,
        typer.Argument(metavar="[LAUNCH]", help="A launch file, to examine its hosts too."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Look for trouble, and change nothing. It checks versions, keys, tc, privileges and reach."""
    from agentd.cluster.testbed.doctor import examine

    machines = examine(load_launch(spec, overrides or ()) if spec else None)
    for machine, findings in machines.items():
        typer.echo(harmless(machine))
        lines = [
            (one.level, f"{one.topic}: {one.text.rstrip('.')}", one.remedy) for one in findings
        ]
        print_pairs(
            [(level, f"{text}. {fix}" if fix else text) for level, text, fix in lines], "  "
        )
    raise typer.Exit(any(one.level == "problem" for some in machines.values() for one in some))


def exit_naming(failures: Mapping["Host", str]) -> NoReturn:
    for host, why in failures.items():
        complain(f"{host.destination} ({listing(host.agents)}): {why.rstrip('.')}.")
    raise typer.Exit(EXIT_STATUS["failed" if failures else "ok"])


def _as_json(answer: Status | Exception) -> dict[str, object]:
    if isinstance(answer, Exception):
        return {"state": "down", "reason": str(answer)}
    fields = msgspec.structs.asdict(answer)
    return {key: fields[key] for key in fields if key not in ("agent", "latest")}


def _rows(status: Status) -> Iterator[tuple[str, str]]:
    restarts = f", started {status.starts} times" * (status.starts > 1)
    without = f"without {listing(status.missing)}" if status.missing else "with all agents"
    yield "state", status.state + restarts
    if status.view or status.missing:
        yield "view", f"{status.view or 'none yet'}, {without}"
    if status.value is not None:
        yield (
            "selection",
            f"{listing(status.selection, 20) or 'nothing'}; value {number(status.value)}",
        )
    yield "holding", listing(status.holding, 20) or "nothing"
    for name, link in status.links.items():
        yield f"-> {name}", _describe(link)
    if status.udp_blocked:
        blocked = listing(status.udp_blocked, 20)
        yield "UDP", f"blocked with {blocked}, so TCP alone is used; see `agentd doctor`"
    if trouble := status.latest.get("error") or status.latest.get("warning"):
        yield (
            "warning",
            f"{trouble['message']} ({status.latest['traffic']['t'] - trouble['t']:,.0f} s ago)",
        )


def _describe(link: LinkStatus) -> str:
    if not link.up:
        return "down"
    state = f"detoured through {' -> '.join(link.via)}" if link.via else "up"
    return f"{state}, round trip {link.round_trip * 1e3:.1f} ms, {link.resends:,} resends"
