"""`agentd logs`."""

import time
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from operator import attrgetter
from typing import Annotated

import typer

from agentd.cli.console import EXIT_STATUS, complain, printable
from agentd.cli.options import LaunchSpec, Overrides
from agentd.errors import listing
from agentd.events import (
    DecideEvent,
    ErrorEvent,
    Event,
    FaultSwitch,
    HoldEvent,
    LeaseEvent,
    LinkEvent,
    ProgressEvent,
    ReadingEvent,
    TrafficEvent,
    ViewEvent,
    WarningEvent,
    as_dict,
    message_of,
)
from agentd.results.summary import holding_text, number, view_text
from agentd.testbed.deployed import locate_deployed

POLL_SECONDS = 0.5
_OMITTED_KEYS = "t", "clock", "agent", "event", "expires", "count", "step", "witnessed"
_FREQUENT = TrafficEvent, ReadingEvent, ProgressEvent


def logs(
    spec: LaunchSpec,
    overrides: Overrides = None,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agent", metavar="NAME", help="Only this agent's. Repeatable."),
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Go on until Ctrl-C.")] = False,
) -> None:
    """Show what a testbed's agents have logged. It is this run's, merged, with the faults."""
    from agentd.testbed.collect import fetch_events
    from agentd.testbed.feed import RunFeed

    launch = locate_deployed(spec, overrides or ())
    for name in agents or ():
        launch.topology.number(name, "--agent")
    names = launch.topology.names
    log, fetched = _Log(agents or names, len(names)), fetch_events(launch)
    if not (fetched.events or follow):
        complain(f"there is nothing to show: {listing(fetched.troubles, most=3)}")
        raise typer.Exit(EXIT_STATUS["failed"])
    for trouble in fetched.troubles:
        typer.echo(printable(f"warning: {trouble}"), err=True)
    events, feed = fetched.events, RunFeed(launch)
    while True:
        for line in log.new_lines(events):
            typer.echo(printable(line))
        if not follow:
            return
        time.sleep(POLL_SECONDS)
        events = feed.poll()


class _Log:
    """The lines of the log. They leave out trials, renewed leases and a decision that stands."""

    def __init__(self, agents: Collection[str], all_agents: int) -> None:
        self._agents, self._all_agents = agents, all_agents
        self._shown_until: dict[tuple[str, str], float] = {}
        self._selections: dict[tuple[str, str], object] = {}

    def new_lines(self, events: Iterable[Event]) -> Iterator[str]:
        width = max(map(len, self._agents))
        for event in sorted(events, key=attrgetter("clock")):
            if event.agent in self._agents and self._is_new(event):
                # Hybrid clocks follow the machine that is furthest ahead.
                when = datetime.fromtimestamp(event.clock / 1e6).isoformat(" ", "milliseconds")
                text = _describe(event, self._all_agents)
                yield f"{when}  {event.agent:{width}}  {event.tag:8}  {text}".rstrip()

    def _is_new(self, event: Event) -> bool:
        agent, kind = event.agent, event.tag
        source, order = "", float(event.clock)
        if isinstance(event, FaultSwitch) and event.name:
            # A host's log comes by another way than its agent's events, and so may come late.
            source, order = event.name + kind, event.t
        is_trial = isinstance(event, HoldEvent) and event.settled is not None
        is_shown = order <= self._shown_until.get((agent, source), 0)
        if is_trial or is_shown or isinstance(event, _FREQUENT):
            return False
        self._shown_until[agent, source] = order
        if not isinstance(event, HoldEvent | DecideEvent):
            return True
        selection = (
            event.elements if isinstance(event, HoldEvent) else (event.view, event.selection)
        )
        is_new = self._selections.get((agent, kind)) != selection
        self._selections[agent, kind] = selection
        return is_new


def _describe(event: Event, all_agents: int) -> str:
    match event:
        case WarningEvent():
            return message_of(event)
        case ErrorEvent():
            return f"{event.message} {event.trace}".rstrip()
        case HoldEvent():
            return holding_text(event.elements, event)
        case ViewEvent():
            members = view_text(all_agents, event.missing)
            cut = listing(" - ".join(link) for link in event.cut)
            down = f"; links down: {cut}" if cut else ""
            return f"{event.view}: {members}; led by {event.root}{down}"
        case LinkEvent():
            state = "up" if event.up else "down"
            reason = f": {event.reason}" if event.reason else ""
            return f"to {event.neighbour} is {state}{reason}"
        case LeaseEvent() if event.needed:
            return f"renewals come too late to keep holding; set run.lease to {event.needed:g}"
        case LeaseEvent():
            return "renewals come in time again"
    return "; ".join(
        f"{key} {_text(value)}"
        for key, value in as_dict(event).items()
        if key not in _OMITTED_KEYS and value not in (None, [], {})
    )


def _text(value: object) -> str:
    if isinstance(value, list):
        return listing(value, 20)
    return number(value) if isinstance(value, float) else str(value)
