"""Telling the world what an agent holds: in a file, and through the user's command or program."""

import asyncio
import contextlib
import json
import math
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from agentd.agent.acting import Acting
from agentd.agent.config import AgentConfig
from agentd.daemon.folder import StateFolder
from agentd.daemon.on_change import FORMAT, OnChange, Report, Told, ToldFile
from agentd.daemon.program import Program
from agentd.daemon.setpoint import Setpoint
from agentd.daemon.sink import FIRST_RETRY_SECONDS, Complaint, Sink
from agentd.daemon.volatile import VolatileFile
from agentd.errors import listing
from agentd.events import Event, HoldEvent, SurveyEvent
from agentd.files import PUBLIC
from agentd.mesh.journal import Journal
from agentd.worker import DISK_PATIENCE_SECONDS, call_in_loop
from agentd.workloads.capabilities import Stepwise

# A command that reports work under way is asked again after so long.
PENDING_SECONDS = 1.0


class HoldingFile:
    acts = False
    longest_retry_seconds = FIRST_RETRY_SECONDS
    patience_seconds = DISK_PATIENCE_SECONDS

    def __init__(self, path: Path, agent: str) -> None:
        self._file = VolatileFile(path, PUBLIC)
        self._agent = agent

    def deliver(self, setpoint: Setpoint, is_last: bool) -> Complaint | None:
        try:
            self._file.write(setpoint.as_json(self._agent), is_last)
        except OSError as error:
            return Complaint(f"cannot write {self._file.path} ({error.strerror})")
        return None

    def without_lease(self) -> Setpoint | None:
        """Return what the file would show after its lease, or None if it shows no lease."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if (content := json.loads(self._file.path.read_bytes()))["expires"]:
                return Setpoint(content.get("unleased", []), None)
        return None


class Actuator:
    """Follows an agent's `hold` events, and ends a lease that is not renewed."""

    def __init__(
        self,
        config: AgentConfig,
        files: StateFolder,
        journal: Journal,
        state: bytes | None = None,
        program: Program | None = None,
    ) -> None:
        """`state` is the state file as the last process left it."""
        run, name, has_leases = config.run, config.identity.name, config.matroid.spans_agents
        self._journal = journal
        self.on_able: Callable[[bool], None] = lambda is_able: None
        """This is called after each write of the holding file, with whether it succeeded."""
        self._sinks: dict[Sink | Program, Setpoint | None] = {}
        """Each sink maps to what stays of an earlier process's holding, if that had a lease."""
        self._reporter: Sink | None = None
        """This is the command's sink, if the command reports."""
        self._acting: Acting | None = None
        self._sizes: list[float] | None = None
        self._elsewhere: list[str] = []
        self._reminder: asyncio.TimerHandle | None = None
        self.failures = 0
        # An earlier process may have left any lease with a recipient.
        unknown = {"": time.monotonic() + run.lease_seconds}
        if path := run.holding_path(name) or files.holding:
            file, is_left = HoldingFile(path, name), has_leases and os.access(path, os.F_OK)
            sink = Sink(file, self._on_write, unknown if is_left else {})
            self._sinks[sink] = file.without_lease()
        if run.on_change:
            is_routine = not (has_leases or Stepwise in config.capabilities)
            record = ToldFile(files.told, files.told_copy, is_routine)
            if (told := record.recall(state)) is None:
                message = f"{files.told} cannot be read, so on_change is told all as added"
                asyncio.get_running_loop().call_soon(journal.warn, "actuator", message)
                told = Told(FORMAT, [], _leasable(config))
            folder, leased = Path(config.folder), {*told.elements, *told.doubtful}
            leased.intersection_update(_leasable(config))
            loop, timeout = asyncio.get_running_loop(), run.on_change_timeout

            def on_report(report: Report) -> None:
                call_in_loop(loop, partial(self._on_report, report))

            hears = on_report if run.on_change_reports else None
            command = OnChange(run.on_change, timeout, folder, name, record, told, hears)
            sink = Sink(command, self._on_call, unknown if leased else {})
            self._reporter = sink if hears else None
            rest = [element for element in told.elements if element not in leased]
            self._sinks[sink] = Setpoint(rest, None) if leased else None
        if program:
            program.open(unknown if _leasable(config) else {})
            self._sinks[program] = None
        self._acts_on_trials = run.act_on == "trials"
        self._survey = config.hooks.surveys_at_start
        self._setpoint: Setpoint | None = None
        self._expiry: asyncio.TimerHandle | None = None

    def report_to(self, acting: Acting | None) -> None:
        if acting and self._reporter:
            self._acting, acting.on_elsewhere = acting, self._on_elsewhere

    def observe(self, event: Event) -> None:
        if isinstance(event, HoldEvent) and self._sinks:
            self._sizes = event.sizes
            elements = event.in_force(-math.inf, is_settled=not self._acts_on_trials)
            unleased = [element for element in event.unleased if element in elements]
            setpoint = Setpoint(
                elements,
                None,
                step=event.step,
                position=event.position,
                goal=event.goal,
                is_observed=event.observed,
                wakes=None if event.wakes_in is None else event.t + event.wakes_in,
            )
            if len(unleased) < len(elements):
                setpoint = setpoint._replace(expires=event.expires, unleased=unleased)
            self._tell(setpoint)
        elif isinstance(event, SurveyEvent):
            self._survey = event.on
            if self._setpoint:
                self._tell(self._setpoint)

    async def flush_releases(self) -> None:
        for sink in list(self._sinks):
            await sink.flush(lambda: self._setpoint.elements if self._setpoint else ())

    def release_earlier(self) -> None:
        """Release the last process's leases, since the agent cannot start and renew them."""
        for sink, rest in self._sinks.items():
            if rest:
                sink.offer(rest, is_last=True)

    def release(self) -> None:
        """A lease, a survey and a sensor's turn end with the process. All else stays held."""
        self._survey = None if self._survey is None else False
        self.on_able, self._acting = lambda is_able: None, None
        if self._setpoint:
            self._tell(Setpoint([], None) if self._setpoint.wakes else self._setpoint.lapsed)

    def close(self, pulse: Callable[[], None] = lambda: None) -> None:
        """Block until a call that is under way has ended, and the release is told."""
        self.release()
        sinks, self._sinks = self._sinks, {}
        for sink in sinks:
            if self._setpoint:
                sink.offer(self._for(sink, self._setpoint), is_last=True)
        for sink in sinks:
            if isinstance(sink, Sink):  # A program reads on until the agent's last event.
                sink.close(pulse)

    def _tell(self, setpoint: Setpoint) -> None:
        if (setpoint := setpoint._replace(survey=self._survey)) == self._setpoint:
            return
        self._setpoint = setpoint
        if self._expiry:
            self._expiry.cancel()
        if setpoint.expires:
            self._expiry = asyncio.get_running_loop().call_later(
                setpoint.expires - time.monotonic(), self._tell, setpoint.lapsed
            )
        for sink in self._sinks:
            sink.offer(self._for(sink, setpoint))

    def _for(self, sink: Sink | Program, setpoint: Setpoint) -> Setpoint:
        if sink is not self._reporter:
            return setpoint
        return setpoint._replace(sizes=self._sizes, elsewhere=self._elsewhere)

    def _on_elsewhere(self, elements: list[str]) -> None:
        self._elsewhere = elements
        self._ask_again()

    def _ask_again(self) -> None:
        if self._acting and self._reporter and self._setpoint:
            self._reporter.offer(self._for(self._reporter, self._setpoint))

    def _on_report(self, report: Report) -> None:
        if not self._acting:
            return
        self.failures += len(report.failed)
        if strays := self._acting.take_report(report.failed, report.sizes):
            message = f"on_change reports {listing(strays, 3)}, and this agent has no such element"
            self._journal.warn("actuator", f"{message}. Use the names in `elements`", "report")
        elif report.failed:
            message = f"on_change has failed on {listing(report.failed, 3)}, so that is not held"
            self._journal.warn("actuator", f"{message}. It will be tried again later", "failed")
        if self._reminder:
            self._reminder.cancel()
        if report.pending:
            self._reminder = asyncio.get_running_loop().call_later(PENDING_SECONDS, self._ask_again)

    def _on_write(self, complaint: Complaint | None) -> None:
        if complaint:
            self._journal.warn("actuator", complaint.message, "file")
        self.on_able(complaint is None)

    def _on_call(self, complaint: Complaint | None) -> None:
        if complaint:
            self._journal.warn("actuator", complaint.message, "command", private=complaint.private)


def _leasable(config: AgentConfig) -> list[str]:
    """List the agent's elements that it can hold only on a lease."""
    return [config.elements[element] for element in config.own if config.matroid.is_shared(element)]
