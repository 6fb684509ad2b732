"""Work that may block, such as a write to a disk or a pipe, done apart from the caller."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

# An SD card can take seconds to sync. One that takes longer than this counts as hung.
DISK_PATIENCE_SECONDS = 4.0
# To start a thread costs more than most jobs do, so one waits this long for the next.
IDLE_SECONDS = 1.0


def call_in_loop(loop: "AbstractEventLoop", callback: Callable[[], object]) -> None:
    """Hand a thread's outcome to the loop. It is dropped if the loop has closed meanwhile."""
    with contextlib.suppress(RuntimeError):
        loop.call_soon_threadsafe(callback)


class Worker:
    """A queue of jobs, done in order. Its thread lasts while more come, and delays no exit."""

    def __init__(self, most_waiting: int) -> None:
        self._most_waiting = most_waiting
        self._jobs: deque[Callable[[], object]] = deque()
        self._progress = threading.Condition(lock := threading.RLock())
        self._submitted = threading.Condition(lock)
        self._thread: threading.Thread | None = None
        """A thread that finds another here, or None, ends."""
        self.is_busy = False

    def submit(self, job: Callable[[], object]) -> bool:
        """Queue the job. If too many are waiting, drop it and return False."""
        with self._progress:
            if len(self._jobs) >= self._most_waiting:
                return False
            self._jobs.append(job)
            self.is_busy = True
            if self._thread:
                self._submitted.notify()
            else:
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()
            return True

    def finish(self, patience: float = DISK_PATIENCE_SECONDS) -> bool:
        """Wait for all jobs, and return True. Return False once a job takes `patience` seconds."""
        with self._progress:
            while self.is_busy and self._progress.wait(patience):
                pass
            if self.is_busy:
                return False
            idle, self._thread = self._thread, None
            self._submitted.notify_all()
        if idle:
            idle.join()
        return True

    def _work(self) -> None:
        while job := self._next():
            job()

    def _next(self) -> Callable[[], object] | None:
        with self._progress:
            self.is_busy = bool(self._jobs)
            self._progress.notify_all()
            if not self._jobs:
                self._submitted.wait(IDLE_SECONDS)
            if self._thread is not threading.current_thread():
                return None
            if self._jobs:
                return self._jobs.popleft()
            self._thread = None
            return None
