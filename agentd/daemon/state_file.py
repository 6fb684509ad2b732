"""An agent's state on disk."""

import asyncio
import contextlib
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from agentd.files import PRIVATE, write_atomically
from agentd.mesh.journal import Journal
from agentd.signatures import is_ours

MOST_SET_ASIDE = 3


class StateFile:
    """Writes in a thread, because an SD card can take a second to sync. The newest state wins.

    With no path, nothing is kept. A public file is for other programs, and soon out of date.
    """

    def __init__(self, path: Path | None, journal: Journal, is_public: bool = False) -> None:
        self._path = path
        self._is_public = is_public
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._lock = threading.Lock()
        self._unsaved: bytes | None = None

    def load(self) -> bytes | None:
        try:
            return self._path.read_bytes() if self._path else None
        except FileNotFoundError:
            return None
        except OSError as error:
            self.set_aside(f"cannot be read ({error.strerror})")
            return None

    def set_aside(self, reason: str) -> None:
        assert self._path
        paths = (Path(f"{self._path}.aside-{number}") for number in itertools.count(1))
        # A file of the user's that has such a name is passed over.
        names = itertools.islice(filter(_may_be_replaced, paths), MOST_SET_ASIDE)
        try:
            oldest = min(names, key=lambda one: one.stat().st_ctime_ns if one.exists() else 0)
            outcome = f"it is kept as {self._path.rename(oldest)}"
            self._warn(f"the state file {self._path} {reason}; {outcome}")
        except OSError:
            self._warn(f"the state file {self._path} {reason}; it stays, and no state is kept")
            self._path = None

    def save(self, content: bytes) -> None:
        with self._lock:
            is_queued, self._unsaved = self._unsaved is not None, content
        if not is_queued:
            self._writer.submit(self._write)

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self) -> None:
        with self._lock:
            content, self._unsaved = self._unsaved, None
        try:
            if self._path and content:
                mode = 0o644 if self._is_public else PRIVATE
                write_atomically(self._path, content, mode, durable=not self._is_public)
        except OSError as error:
            message = f"cannot write {self._path} ({error.strerror}); going on without saving"
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._warn, message)

    def _warn(self, message: str) -> None:
        self._journal.warn("state", message, about=message)


def _may_be_replaced(path: Path) -> bool:
    return not os.path.lexists(path) or is_ours(path, "state.json")
