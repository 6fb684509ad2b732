"""Following a run, through its output folder or through its agents' control sockets."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path

import msgspec

from agentd.config.launch import Launch
from agentd.errors import InputError
from agentd.events import BeginEvent, Event, SilentEvent, from_lines, only
from agentd.report.recording import Recording
from agentd.results.merge import merge
from agentd.results.output import EVENTS_FILE, RESULT_FILE, read_output
from agentd.results.result import FORMAT, ResultData, since
from agentd.results.running import LIVE_FILE, initial_result, is_abandoned
from agentd.testbed.feed import RunFeed
from agentd.testbed.identity import as_run, outdated_agents

RecordingSource = Callable[[], Recording | None]
"""A source returns the run so far, or None. It returns the same object while its time stands."""


class FolderSource:
    """What `run --out` or `sim --out` is writing, or has written."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._recording: Recording | None = None
        self._seen: object = None
        self._header: ResultData = {}
        self._events: list[Event] = []
        self._offset = 0
        self._grew_at = 0.0

    def __call__(self) -> Recording | None:
        try:
            self._read_live(self._folder / LIVE_FILE)
        except FileNotFoundError:
            self._read_output()
        except OSError as error:
            problem = f"it cannot be read ({error.strerror})"
            raise InputError(self._folder, problem, "Give a folder that `--out` writes") from None
        return self._recording

    def _read_live(self, path: Path) -> None:
        with path.open("rb") as file:
            # The inode may be that of an earlier run's file, but then the file is shorter.
            status = os.fstat(file.fileno())
            if status.st_ino != self._seen or status.st_size < self._offset:
                self._seen, self._header, self._events, self._offset = status.st_ino, {}, [], 0
            file.seek(self._offset)
            lines = file.read()
            is_dead = is_abandoned(file) and path.exists()
        lines = lines[: lines.rfind(b"\n") + 1]
        self._offset += (growth := len(lines))
        try:
            if not self._header and lines:
                first, _, lines = lines.partition(b"\n")
                self._header = msgspec.json.decode(first, type=ResultData)
                if self._header.get("format") != FORMAT or "kind" not in self._header:
                    remedy = "Watch it with that version"
                    raise InputError(path, "another version writes it", remedy)
            self._events += from_lines(lines)
        except msgspec.DecodeError as error:
            raise InputError(path, f"the file is damaged ({error})", "Remove it") from None
        if not (header := self._header):
            return
        events = self._events
        if is_dead:
            header = header | {"status": "failed", "reason": "the launcher ended with no result"}
        if growth or (self._recording and self._recording.result != header):
            self._recording = Recording(header, sorted(events, key=attrgetter("t")))
            self._grew_at = time.monotonic()
        elif self._recording and events and header["command"] != "sim" and not is_dead:
            now = self._recording.events[-1].t + time.monotonic() - self._grew_at
            self._recording = replace(self._recording, now=now)

    def _read_output(self) -> None:
        paths = [self._folder / name for name in (RESULT_FILE, EVENTS_FILE)]
        if all(path.is_file() for path in paths):
            stamps = [path.stat().st_mtime_ns for path in paths]
            if stamps != self._seen:
                self._seen, self._recording = stamps, Recording(*read_output(self._folder))


class RackSource:
    """Agents that `deploy` or `serve` started."""

    def __init__(self, launch: Launch, overrides: Sequence[str] = ()) -> None:
        self._feed = RunFeed(launch, partial(outdated_agents, launch))
        self._as_run, self._told = partial(as_run, launch, overrides), self._feed.told
        self._shown = launch, initial_result(launch, "serve")
        self._heard_at = time.monotonic()

    def __call__(self) -> Recording | None:
        events, running, launch = merge(self._feed.poll()), self._feed.running, self._shown[0]
        if self._feed.told is not self._told:
            self._told, launch = self._feed.told, self._as_run(self._feed.told)
            self._shown = launch, initial_result(launch, "serve")
        now = events[-1].t if events else 0.0
        epoch = next((begin.t for begin in only(BeginEvent, events)), now)
        last = {event.agent: event.t for event in events}
        silent = [name for name in launch.topology.names if name not in running]
        events += [SilentEvent(t=last.get(name, now), agent=name) for name in silent]
        events.sort(key=attrgetter("t"))
        # An agent that answers tells the time. With none, their leases run out all the same.
        if running:
            self._heard_at = time.monotonic()
        elif last:
            now += time.monotonic() - self._heard_at
        states = {status.state for status in running.values()}
        phase = "done" if states == {"done"} else "" if states else "down"
        timeline = [since(epoch, event) for event in events]
        return Recording(self._shown[1], timeline, now - epoch, phase)
