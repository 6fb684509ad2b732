"""The latest estimates of an agent's sleeping sensors, for its file and its metrics."""

from pathlib import Path
from typing import Any

import msgspec

from agentd.daemon.state_file import StateFile
from agentd.mesh.host import Event
from agentd.mesh.journal import Journal

FORMAT = 1


class Estimates:
    def __init__(self, agent: str, path: Path | None, journal: Journal) -> None:
        self._agent = agent
        self._file = StateFile(path, journal, is_public=True)
        self.sensors: dict[str, dict[str, Any]] = {}
        """It is replaced and never changed, so that another thread may read it."""

    def observe(self, event: Event) -> None:
        if event["event"] == "estimate":
            rows = zip(event["sensors"], event["estimates"], event["deviations"], strict=True)
            self._publish(
                {
                    name: {"time": event["time"], "estimate": x, "deviation": s}
                    for name, x, s in rows
                }
            )
        elif event["event"] == "hold" and (held := self.sensors.keys() & event["elements"]):
            self._publish({name: one for name, one in self.sensors.items() if name not in held})

    def close(self) -> None:
        self._file.close()

    def _publish(self, sensors: dict[str, dict[str, Any]]) -> None:
        self.sensors = sensors
        content = {"format": FORMAT, "agent": self._agent, "sensors": sensors}
        self._file.save(msgspec.json.encode(content) + b"\n")
