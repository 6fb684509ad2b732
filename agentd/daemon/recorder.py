"""The output of one daemon, written as it goes and bounded, since it may run for months."""

import contextlib
import os
import time
from collections import deque
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import msgspec

from agentd.daemon.daemon import Cause
from agentd.daemon.logs import log_event, log_note
from agentd.errors import InputError
from agentd.events import BeginEvent, DoneEvent, Event, HoldEvent, StartEvent, as_lines
from agentd.files import file_name, make_daemon_folder, write_atomically
from agentd.results.folder import (
    OLDER_EVENTS_FILE,
    FolderBusyError,
    claimed,
    earlier_folders,
    keep_earlier_run,
)
from agentd.results.output import EVENTS_FILE, RESULT_FILE, result_json
from agentd.results.result import ResultData, Setup, build_result, since
from agentd.results.tracker import Ending, RunTracker
from agentd.signatures import is_ours
from agentd.worker import Worker

LARGEST_EVENTS_BYTES = 16 * 1024 * 1024
MOST_UNWRITTEN_EVENTS = 10_000
# A service that keeps crashing must not fill the disk with the output of its earlier starts.
MOST_RESTARTS, MOST_RESTART_BYTES = 100, 128 * 1024 * 1024
_FILES = RESULT_FILE, EVENTS_FILE, OLDER_EVENTS_FILE


@contextlib.contextmanager
def claimed_output(folder: Path, name: str, inputs: Collection[Path]) -> Iterator[Path]:
    """Claim the folder for this agent, or its own subfolder if another process has the folder."""
    make_daemon_folder(folder, folder / EVENTS_FILE)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(claimed(folder, _FILES, inputs))
        except FolderBusyError:
            make_daemon_folder(own := folder / file_name(name), folder / EVENTS_FILE)
            stack.enter_context(claimed(own, _FILES, inputs))
            message = f"another agent writes to {folder}, so this one writes to {own}"
            log_note(name, message, "warning")
            folder = own
        yield folder


class Recorder:
    """It touches the folder only once the agent has started, so a refused start changes nothing."""

    def __init__(
        self, setup: Setup, name: str, folder: Path | None, started_at: float, is_endless: bool
    ) -> None:
        self._setup = setup
        self._name = name
        self._started_at = started_at
        self._is_endless = is_endless
        self._tracker = RunTracker([name], self._keep)
        self._tracker.members[name].pid = os.getpid()
        self._folder = folder
        # Events wait here until time zero is known, and while the disk is full.
        self._unwritten: deque[Event] = deque(maxlen=MOST_UNWRITTEN_EVENTS)
        self._written_bytes: int | None = None
        """This is None until the earlier run has left the folder."""
        self._has_started = self._is_failing = False
        self._held: list[str] = []
        self._disk = Worker(most_waiting=1)
        self._latest_result: ResultData | None = None
        self._written_result: ResultData | None = None

    def record(self, event: Event) -> None:
        self._has_started |= isinstance(event, StartEvent)
        if isinstance(event, BeginEvent):
            self._tracker.epoch = event.t
        self._tracker.observe(event)
        if isinstance(event, DoneEvent):
            self._write(self._result("finished"))

    def close(self, cause: Cause) -> ResultData:
        if self._tracker.epoch is None:
            self._tracker.epoch = time.monotonic()
        result = self._result(cause)
        self._tracker.is_closed = True
        self._tracker.retire(self._name)
        self._write(result)
        self._disk.finish()
        return result

    def _result(self, cause: Cause) -> ResultData:
        epoch, done_at = self._tracker.epoch or 0, self._tracker.members[self._name].done_at
        seconds = (done_at or time.monotonic()) - epoch
        ending = Ending(
            "finished" if cause == "terminated" else cause, epoch - self._started_at, seconds
        )
        return build_result(self._setup, self._tracker, ending)

    def _keep(self, event: Event) -> None:
        # Leases are renewed and trials undone all the time. The log tells only of what settles.
        if not isinstance(event, HoldEvent):
            log_event(event)
        elif event.settled is None and event.elements != self._held:
            log_event(event)
            self._held = event.elements
        self._unwritten.append(event)
        self._write()

    def _write(self, result: ResultData | None = None) -> None:
        self._latest_result = result or self._latest_result
        if self._folder and self._has_started:
            self._disk.submit(self._catch_up)

    def _catch_up(self) -> None:
        """Write all that waits. This runs in the disk's thread."""
        assert self._folder
        try:
            result = self._latest_result
            if self._written_bytes is None:
                self._make_room(self._folder)
            if self._tracker.epoch is not None:
                self._append(self._folder, self._tracker.epoch)
            if result and result is not self._written_result:
                write_atomically(self._folder / RESULT_FILE, result_json(result))
                self._written_result = result
            self._is_failing = False
        except (OSError, InputError) as error:
            if not self._is_failing:
                why = error.strerror if isinstance(error, OSError) else error
                message = f"cannot write to {self._folder} ({why}); going on without"
                log_note(self._name, message, "warning")
            self._is_failing = True

    def _make_room(self, folder: Path) -> None:
        keep_earlier_run(folder, partial(log_note, self._name))
        self._written_bytes = 0
        earlier = sorted(earlier_folders(folder).items(), reverse=True) if self._is_endless else []
        size = 0
        for count, restart in enumerate((path for _, path in earlier if self._is_restart(path)), 1):
            files = list(restart.iterdir())
            size += sum(file.stat().st_size for file in files)
            if count > MOST_RESTARTS or size > MOST_RESTART_BYTES:
                for file in files:
                    file.unlink()
                restart.rmdir()
                log_note(self._name, f"deleted {restart}, the oldest of this agent's starts")

    def _is_restart(self, folder: Path) -> bool:
        """Say whether it has only this agent's output, under these settings or with no result."""
        with contextlib.suppress(OSError, msgspec.DecodeError):
            files = {path.name: path for path in folder.iterdir()}
            if not (files and all(name in _FILES and is_ours(files[name]) for name in files)):
                return False
            if RESULT_FILE not in files:
                return True
            then = msgspec.json.decode(files[RESULT_FILE].read_bytes(), type=ResultData)
            now = msgspec.json.decode(msgspec.json.encode(self._setup.settings))
            is_own = then.get("command") == "serve" and self._name in then.get("agents", ())
            return is_own and bool(then.get("settings") == now)
        return False

    def _append(self, folder: Path, epoch: float) -> None:
        path = folder / EVENTS_FILE
        assert self._written_bytes is not None
        if self._written_bytes > LARGEST_EVENTS_BYTES:
            with contextlib.suppress(FileNotFoundError):
                path.replace(folder / OLDER_EVENTS_FILE)
            self._written_bytes = 0
        with path.open("ab", buffering=0) as file:
            while self._unwritten:
                line = as_lines([since(epoch, event := self._unwritten.popleft())])
                try:
                    if file.write(line) != len(line):
                        file.truncate(self._written_bytes)
                        raise OSError(0, "No space left on device")
                except OSError:
                    self._unwritten.appendleft(event)
                    raise
                self._written_bytes += len(line)
