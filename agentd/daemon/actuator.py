"""Telling the world what an agent holds: in a file, and through the user's command."""

import asyncio
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from agentd.agent.config import AgentConfig
from agentd.daemon.sink import Holding, Sink
from agentd.files import write_atomically
from agentd.mesh.host import Event
from agentd.mesh.journal import Journal
from agentd.workloads.base import own_path

COMMAND_SECONDS = 30.0
# At the stop, how long the last news may take.
GRACE_SECONDS = 1.0


class Actuator:
    """Follows an agent's `hold` events, and ends a lease that is not renewed."""

    def __init__(self, config: AgentConfig, usual_file: Path | None, journal: Journal) -> None:
        run, name = config.run, config.identity.name
        self._sinks, self._file = [], None
        if (
            path := own_path(run.holding_file, name.replace("/", "%2F"))
            if run.holding_file
            else usual_file
        ):
            # An earlier process may have left any lease there.
            left = Holding([""], time.monotonic() + run.lease_seconds)
            is_left = config.matroid.spans_agents and os.access(path, os.F_OK)
            self._file = Sink(to_file(path, name), journal, left if is_left else None)
            self._sinks.append(self._file)
        if run.on_change:
            self._sinks.append(Sink(to_command(run.on_change, Path(config.folder), name), journal))
        self._acts_on_trials = run.act_on == "trials"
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

    async def flush_releases(self) -> None:
        if self._file:
            await self._file.flush(lambda: self._holding.elements if self._holding else ())

    def close(self) -> None:
        """A lease ends with its process. What is held without one stays."""
        if self._holding:
            self._tell(self._holding.lapsed)
        deadline = time.monotonic() + GRACE_SECONDS
        for sink in self._sinks:
            sink.close(deadline)

    def _tell(self, holding: Holding) -> None:
        if holding == self._holding:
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


def to_file(path: Path, agent: str) -> Callable[[Holding], str | None]:
    def write(holding: Holding) -> str | None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A lease is renewed every second, and means nothing after a power cut.
            write_atomically(path, holding.as_json(agent), durable=holding.expires is None)
        except OSError as error:
            return f"cannot write {path} ({error.strerror})"
        return None

    return write


def to_command(command: Sequence[str], folder: Path, agent: str) -> Callable[[Holding], str | None]:
    """It is told of changes since the last time that it succeeded, and once at the start."""
    known: list[str] | None = None

    def call(holding: Holding) -> str | None:
        nonlocal known
        if holding.expires and holding.expires <= time.monotonic():
            holding = holding.lapsed
        if holding.elements == known:
            return None
        before, now = set(known or ()), set(holding.elements)
        change = {"added": sorted(now - before), "removed": sorted(before - now)}
        if trouble := _run(command, folder, holding.as_json(agent, **change)):
            return f"on_change {trouble}; it will be tried again"
        known = holding.elements
        return None

    return call


def _run(command: Sequence[str], folder: Path, message: bytes) -> str | None:
    try:
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                cwd=folder,
                start_new_session=True,
            ) as process,
        ):
            try:
                process.communicate(message, COMMAND_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                return f"took over {COMMAND_SECONDS:g} s, and was killed"
            errors.seek(max(errors.seek(0, os.SEEK_END) - 300, 0))
            said = " ".join(errors.read().decode(errors="replace").split())
    except OSError as error:
        return f"cannot run {command[0]} ({error.strerror})"
    return (
        f"exited with {process.returncode}{': ' * bool(said)}{said}" if process.returncode else None
    )
