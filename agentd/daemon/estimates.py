"""The latest estimates of an agent's sleeping sensors, for its file and its metrics."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from agentd.daemon.volatile import VolatileFile
from agentd.events import EstimateEvent, Event, HoldEvent
from agentd.files import PUBLIC
from agentd.mesh.journal import Journal
from agentd.worker import Worker, call_in_loop

FORMAT = 1


class EstimatesFile:
    def __init__(self, agent: str, path: Path | None, journal: Journal) -> None:
        self._agent = agent
        self._file = path and VolatileFile(path, PUBLIC)
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._writer = Worker(most_waiting=1)
        self._is_published = False
        self.sensors: dict[str, dict[str, Any]] = {}
        """It is replaced and never changed, so that another thread may read it."""

    def observe(self, event: Event) -> None:
        if isinstance(event, EstimateEvent):
            rows = zip(event.sensors, event.estimates, event.deviations, strict=True)
            self._publish(
                {
                    name: {"time": event.time, "estimate": estimate, "deviation": deviation}
                    for name, estimate, deviation in rows
                }
            )
        elif isinstance(event, HoldEvent) and (held := self.sensors.keys() & event.elements):
            self._publish({name: row for name, row in self.sensors.items() if name not in held})

    def close(self) -> None:
        if self._is_published and self._writer.finish():
            self._writer.submit(partial(self._write, is_last=True))
            self._writer.finish()

    def _publish(self, sensors: dict[str, dict[str, Any]]) -> None:
        self.sensors = sensors
        if self._file:
            self._is_published = True
            self._writer.submit(self._write)

    def _write(self, is_last: bool = False) -> None:
        assert self._file
        content = {"format": FORMAT, "agent": self._agent, "sensors": self.sensors}
        try:
            self._file.write(msgspec.json.encode(content) + b"\n", is_last)
        except OSError as error:
            message = f"cannot write {self._file.path} ({error.strerror})"
            call_in_loop(self._loop, partial(self._journal.warn, "state", message, "estimates"))
