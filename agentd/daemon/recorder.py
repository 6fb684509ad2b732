"""The output of one daemon, written as it goes and bounded, since it may run for months."""

import fcntl
import os
import time
from collections import deque
from pathlib import Path

from agentd.daemon.daemon import Cause
from agentd.daemon.logs import log_event
from agentd.files import file_name, make_folder, write_atomically
from agentd.mesh.host import Event
from agentd.results.output import EVENTS_FILE, RESULT_FILE, event_lines, result_json
from agentd.results.result import Result, Setup, build_result, since
from agentd.results.tracker import Ending, RunTracker

LARGEST_EVENTS_BYTES = 16 * 1024 * 1024
OLDER_EVENTS_FILE = "events.1.jsonl"
MOST_UNWRITTEN_EVENTS = 10_000


class Recorder:
    def __init__(self, setup: Setup, name: str, folder: Path | None, started_at: float) -> None:
        self._setup = setup
        self._name = name
        self._started_at = started_at
        self._tracker = RunTracker([name], self._keep)
        self._tracker.members[name].pid = os.getpid()
        self._folder = folder and _claim(folder, name)
        # Events wait here until time zero is known, and while the disk is full.
        self._unwritten: deque[Event] = deque(maxlen=MOST_UNWRITTEN_EVENTS)
        self._written_bytes: int | None = None
        self._is_failing = False
        self._held: list[str] = []

    def record(self, event: Event) -> None:
        if event["event"] == "begin":
            self._tracker.epoch = event["t"]
        self._tracker.observe(event)
        if event["event"] == "done":
            self._write(self._result("finished"))

    def close(self, cause: Cause) -> Result:
        if self._tracker.epoch is None:
            self._tracker.epoch = time.monotonic()
        result = self._result(cause)
        self._tracker.is_closed = True
        self._tracker.retire(self._name)
        self._write(result)
        return result

    def _result(self, cause: Cause) -> Result:
        epoch, done_at = self._tracker.epoch or 0, self._tracker.members[self._name].done_at
        seconds = (done_at or time.monotonic()) - epoch
        ending = Ending(
            "finished" if cause == "terminated" else cause, epoch - self._started_at, seconds
        )
        return build_result(self._setup, self._tracker, ending)

    def _keep(self, event: Event) -> None:
        # Leases are renewed and trials undone all the time. The log tells only of what settles.
        if event["event"] != "hold":
            log_event(event)
        elif "settled" not in event and event["elements"] != self._held:
            log_event(event)
            self._held = event["elements"]
        self._unwritten.append(event)
        self._write()

    def _write(self, result: Result | None = None) -> None:
        if not self._folder or self._tracker.epoch is None:
            return
        try:
            self._append(self._folder, self._tracker.epoch)
            if result:
                write_atomically(self._folder / RESULT_FILE, result_json(result))
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                message = f"cannot write to {self._folder} ({error.strerror}); going on without"
                log_event({"event": "warning", "agent": self._name, "message": message})
            self._is_failing = True

    def _append(self, folder: Path, epoch: float) -> None:
        path = folder / EVENTS_FILE
        if self._written_bytes is None or self._written_bytes > LARGEST_EVENTS_BYTES:
            if path.exists():
                path.replace(folder / OLDER_EVENTS_FILE)
            self._written_bytes = 0
        with path.open("ab", buffering=0) as file:
            while self._unwritten:
                line = event_lines([since(epoch, self._unwritten[0])])
                if file.write(line) != len(line):
                    file.truncate(self._written_bytes)
                    raise OSError(0, "No space left on device")
                self._written_bytes += len(line)
                self._unwritten.popleft()


def _claim(folder: Path, name: str) -> Path:
    """The folder, locked for as long as this process lives; or a subfolder, if it is taken."""
    make_folder(folder)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        own = folder / file_name(name)
        message = f"another agent writes to {folder}, so this one writes to {own}"
        log_event({"event": "warning", "agent": name, "message": message})
        return _claim(own, name)
    except OSError:
        pass  # Some network file systems have no locks.
    return folder
