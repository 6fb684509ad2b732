"""Telling the world what an agent holds: in a file, and through the user's command."""

import asyncio
import contextlib
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from agentd.agent.brief import Brief
from agentd.files import write_atomically
from agentd.mesh.host import Event
from agentd.mesh.journal import Journal
from agentd.workloads.base import own_path

FORMAT = 1
COMMAND_SECONDS = 30.0
LONGEST_RETRY_SECONDS = 60.0
# At the stop, how long the last news may take.
GRACE_SECONDS = 1.0


class Holding(NamedTuple):
    elements: list[str]
    expires: float | None
    """On the monotonic clock."""

    def as_json(self, agent: str, **more: Any) -> bytes:
        # The wall clock is read afresh each time, since it may have been set meanwhile.
        expires = self.expires and round(time.time() + self.expires - time.monotonic(), 3)
        content = {"format": FORMAT, "agent": agent, "elements": self.elements, "expires": expires}
        return msgspec.json.encode(content | more) + b"\n"


class Actuator:
    """Follows an agent's `hold` events, and ends a lease that is not renewed."""

    def __init__(self, brief: Brief, usual_file: Path | None, journal: Journal) -> None:
        run, name = brief.run, brief.seat.name
        self._outlets = []
        if (
            path := own_path(run.holding_file, name.replace("/", "%2F"))
            if run.holding_file
            else usual_file
        ):
            self._outlets.append(Outlet(to_file(path, name), journal))
        if run.on_change:
            self._outlets.append(
                Outlet(to_command(run.on_change, Path(brief.folder), name), journal)
            )
        self._acts_on_trials = run.act_on == "trials"
        self._holding: Holding | None = None
        self._expiry: asyncio.TimerHandle | None = None

    def observe(self, event: Event) -> None:
        if event["event"] == "hold" and self._outlets:
            elements = event[
                "settled" if "settled" in event and not self._acts_on_trials else "elements"
            ]
            self._tell(Holding(elements, event["expires"] if elements else None))

    def close(self) -> None:
        """A lease ends with its process. What is held without one stays."""
        if self._holding and self._holding.expires:
            self._tell(Holding([], None))
        deadline = time.monotonic() + GRACE_SECONDS
        for outlet in self._outlets:
            outlet.close(deadline)

    def _tell(self, holding: Holding) -> None:
        if holding == self._holding:
            return
        self._holding = holding
        if self._expiry:
            self._expiry.cancel()
        if holding.expires:
            self._expiry = asyncio.get_running_loop().call_later(
                holding.expires - time.monotonic(), self._tell, Holding([], None)
            )
        for outlet in self._outlets:
            outlet.offer(holding)


class Outlet:
    """Delivers in a thread of its own, so that nothing can stall the agent. The newest wins.

    `deliver` returns a complaint if it fails, and is then tried again.
    """

    def __init__(self, deliver: Callable[[Holding], str | None], journal: Journal) -> None:
        self._deliver = deliver
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._news = threading.Condition()
        self._waiting: Holding | None = None
        self._is_closing = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def offer(self, holding: Holding) -> None:
        with self._news:
            self._waiting = holding
            self._news.notify()

    def close(self, deadline: float) -> None:
        with self._news:
            self._is_closing = True
            self._news.notify()
        self._thread.join(max(deadline - time.monotonic(), 0))

    def _work(self) -> None:
        pause = 1.0
        while holding := self._take():
            if not (complaint := self._deliver(holding)):
                pause = 1.0
                continue
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._journal.warn, "actuator", complaint, self)
            self._pause(holding, pause)
            pause = min(2 * pause, LONGEST_RETRY_SECONDS)

    def _take(self) -> Holding | None:
        with self._news:
            self._news.wait_for(lambda: self._waiting or self._is_closing)
            holding, self._waiting = self._waiting, None
            return holding

    def _pause(self, failed: Holding, seconds: float) -> None:
        """Until it is time to try again, or there is more news than a renewal."""

        def has_changed() -> bool:
            return self._is_closing or (self._waiting or failed).elements != failed.elements

        with self._news:
            self._news.wait_for(has_changed, seconds)
            self._waiting = self._waiting or (None if self._is_closing else failed)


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
            holding = Holding([], None)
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
