"""A run's record while it goes on: what is being run, and then its events, a line each.

The launcher holds a lock on the file, and removes it once the output is written.
"""

import contextlib
import fcntl
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import msgspec

from agentd.config.launch import Launch
from agentd.events import Event, as_lines
from agentd.results.result import ResultData, Setup, build_result, since, with_picture
from agentd.results.tracker import Ending, RunTracker

LIVE_FILE = "running.jsonl"
FLUSH_SECONDS = 0.25
RUNNING = "running"
"""This is the status of a result that only says what is being run."""


def initial_result(launch: Launch, command: str) -> ResultData:
    """Return the result of a run in which nothing has happened yet."""
    tracker = RunTracker(launch.topology.names, lambda _: None)
    result = build_result(Setup.of(launch, command), tracker, Ending("finished", 0, 0))
    del result["reason"]
    return with_picture(result | {"status": RUNNING}, launch)


@contextlib.contextmanager
def recording_live(
    folder: Path, header: ResultData, tracker: RunTracker, events: Sequence[Event]
) -> Iterator[None]:
    """Copy `events` to the folder as it grows. A thread does it, so that no disk delays the run."""
    path, is_over = folder / LIVE_FILE, threading.Event()

    def copy() -> None:
        # The file is only for watchers, so a full disk may end it without harm to the run.
        with contextlib.suppress(OSError), path.open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            _append(file, msgspec.json.encode(header) + b"\n")
            copied = 0
            while not is_over.wait(FLUSH_SECONDS):
                if (epoch := tracker.epoch) is not None:
                    fresh = events[copied:]
                    copied += len(fresh)
                    _append(file, as_lines(since(epoch, event) for event in fresh))
            path.unlink()

    (thread := threading.Thread(target=copy, daemon=True)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
        with contextlib.suppress(OSError):
            path.unlink()


def is_abandoned(file: BinaryIO) -> bool:
    """Tell whether the launcher that wrote this file has ended."""
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    fcntl.flock(file, fcntl.LOCK_UN)
    return True


def _append(file: BinaryIO, lines: bytes) -> None:
    file.write(lines)
    file.flush()
