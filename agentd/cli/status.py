"""`agentd status`."""

from collections.abc import Iterator

import msgspec
import typer

from agentd.cli.console import EXIT_STATUS, print_json, print_pairs, printable
from agentd.cli.options import AsJson, LaunchSpec, Overrides
from agentd.daemon.control import VERSION, LinkStatus, Status
from agentd.errors import listing
from agentd.events import ErrorEvent, HoldEvent, TrafficEvent, WarningEvent, message_of
from agentd.results.summary import holding_text, number, view_text
from agentd.testbed.deployed import locate_deployed


def status(spec: LaunchSpec, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Show what each running agent is doing. That is whom it reaches, and what it holds."""
    from agentd.testbed.control import answering, statuses
    from agentd.testbed.ports import complaint, running_unheard

    launch = locate_deployed(spec, overrides or ())
    answers = statuses(launch)
    running = answering(answers)
    silent = {name: ("down", str(answers[name])) for name in answers if name not in running}
    for name in running_unheard(launch.topology, answers):
        silent[name] = "unknown", "it runs, but " + ". ".join(complaint(launch.topology, name))
    if as_json:
        agents = {name: _as_json(answer) for name, answer in running.items()}
        agents |= {name: {"state": state, "reason": why} for name, (state, why) in silent.items()}
        print_json({"format": VERSION, "agents": {name: agents[name] for name in answers}})
    else:
        for name in answers:
            typer.secho(printable(name), bold=True, fg="red" if name in silent else None)
            if name in running:
                print_pairs(list(_rows(running[name], len(answers))), indent="  ")
            else:
                print_pairs([("state", ": ".join(silent[name]))], indent="  ")
    raise typer.Exit(EXIT_STATUS["ok" if not silent else "partial" if running else "failed"])


def _as_json(answer: Status) -> dict[str, object]:
    fields = msgspec.structs.asdict(answer)
    omitted = "agent", "latest", "document", "settings", "received_at"
    return {key: fields[key] for key in fields if key not in omitted}


def _rows(status: Status, agents: int) -> Iterator[tuple[str, str]]:
    restarts = f", started {status.starts} times" if status.starts > 1 else ""
    yield "state", status.state + restarts
    if status.view:
        yield "view", f"{status.view}: {view_text(agents, status.missing)}"
    elif status.missing:
        yield "view", f"none yet, waiting for {listing(status.missing)}"
    if status.value is not None:
        selection = listing(status.selection, 20) or "nothing"
        yield "selection", f"{selection}; value {number(status.value)}"
    yield "holding", holding_text(status.holding, status.last(HoldEvent))
    if status.reserve:
        yield "reserve", status.reserve
    for name, link in status.links.items():
        yield f"-> {name}", _describe(link)
    if status.udp_blocked:
        blocked = listing(status.udp_blocked, 20)
        yield "UDP", f"blocked with {blocked}, so TCP alone is used; see `agentd doctor`"
    if status.udp_outside_zeromq:
        outside = listing(status.udp_outside_zeromq, 20)
        why = "libzmq has no datagrams over IPv6, and in some builds none at all"
        yield "UDP", f"goes to {outside} by a standard socket, since {why}"
    trouble, now = status.last(ErrorEvent) or status.last(WarningEvent), status.last(TrafficEvent)
    if trouble and now and not (isinstance(trouble, WarningEvent) and trouble.kind == "reserve"):
        yield "warning", f"{message_of(trouble)} ({now.t - trouble.t:,.0f} s ago)"


def _describe(link: LinkStatus) -> str:
    if not link.up:
        return "down"
    state = f"detoured through {' -> '.join(link.via)}" if link.via else "up"
    if link.round_trip is None:
        return state
    return f"{state}, round trip {link.round_trip * 1e3:.1f} ms, {link.resends:,} resends"
