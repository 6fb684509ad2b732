"""Telling the world what an agent holds: in a file, and through the user's command."""

import asyncio
import os
import time
from collections.abc import Callable
from pathlib import Path

from agentd.agent.config import AgentConfig
from agentd.daemon.folder import StateFolder
from agentd.daemon.on_change import OnChange, Told, recall_told
from agentd.daemon.sink import Complaint, Holding, Sink
from agentd.files import write_atomically
from agentd.mesh.host import Event
from agentd.mesh.journal import Journal
from agentd.workloads.own_readings import OwnSensors

# At the stop, how long the last news may take.
GRACE_SECONDS = 1.0


class Actuator:
    """Follows an agent's `hold` events, and ends a lease that is not renewed."""

    def __init__(
        self, config: AgentConfig, files: StateFolder, journal: Journal, state: bytes | None = None
    ) -> None:
        """`state` is the state file as the last process left it."""
        run, name = config.run, config.identity.name
        self._sinks, self._file = [], None
        if path := run.holding_path(name) or files.holding:
            path = Path(os.path.realpath(path))  # Deploy links it to a folder that can be written.
            # An earlier process may have left any lease there.
            left = Holding([""], time.monotonic() + run.lease_seconds)
            is_left = config.matroid.spans_agents and os.access(path, os.F_OK)
            self._file = Sink(to_file(path, name), journal, left if is_left else None)
            self._sinks.append(self._file)
        if run.on_change:
            if (told := recall_told(files.told, state)) is None:
                message = f"{files.told} cannot be read, so on_change is told all as added"
                asyncio.get_running_loop().call_soon(journal.warn, "actuator", message)
            command = OnChange(run.on_change, Path(config.folder), name, files.told, told or Told())
            self._sinks.append(Sink(command, journal))
        self._acts_on_trials = run.act_on == "trials"
        own = config.capabilities.get(OwnSensors)
        self._survey = bool(own.sensors) if own and own.surveys else None
        self._holding: Holding | None = None
        self._expiry: asyncio.TimerHandle | None = None

    def observe(self, event: Event) -> None:
        if event["event"] == "hold" and self._sinks:
            elements = event[
                "settled" if "settled" in event and not self._acts_on_trials else "elements"
            ]
            unleased = [element for element in event.get("unleased", ()) if element in elements]
            holding = Holding(elements, event["expires"], unleased)
            self._tell(holding if len(unleased) < len(elements) else Holding(elements, None))
        elif event["event"] == "survey":
            self._survey = event["on"]
            if self._holding:
                self._tell(self._holding)

    async def flush_releases(self) -> None:
        if self._file:
            await self._file.flush(lambda: self._holding.elements if self._holding else ())

    def close(self) -> None:
        """A lease ends with its process, and so does a survey. What is held without one stays."""
        self._survey = None if self._survey is None else False
        if self._holding:
            self._tell(self._holding.lapsed)
        deadline = time.monotonic() + GRACE_SECONDS
        for sink in self._sinks:
            sink.close(deadline)

    def _tell(self, holding: Holding) -> None:
        if (holding := holding._replace(survey=self._survey)) == self._holding:
            return
        self._holding = holding
        if self._expiry:
            self._expiry.cancel()
        if holding.expires:
            self._expiry = asyncio.get_running_loop().call_later(
                holding.expires - time.monotonic(), self._tell, holding.lapsed
            )
        for sink in self._sinks:
            sink.offer(holding)


def to_file(path: Path, agent: str) -> Callable[[Holding], Complaint | None]:
    def write(holding: Holding) -> Complaint | None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A lease is renewed every second, and means nothing after a power cut.
            write_atomically(path, holding.as_json(agent), 0o644, durable=holding.expires is None)
        except OSError as error:
            return Complaint(f"cannot write {path} ({error.strerror})")
        return None

    return write
