"""An agent's state on disk."""

import asyncio
import itertools
import os
from functools import partial
from pathlib import Path

from agentd.daemon.volatile import MirroredFile
from agentd.mesh.journal import Journal
from agentd.signatures import is_ours
from agentd.worker import call_in_loop

MOST_SET_ASIDE = 3


class StateFile:
    """Nothing is kept if the path is None."""

    def __init__(self, path: Path | None, copy: Path | None, journal: Journal) -> None:
        self._file = MirroredFile(path, copy, self._on_failure)
        self._journal = journal
        self._loop = asyncio.get_running_loop()

    def load(self) -> bytes | None:
        if not (self._file.path and os.path.lexists(self._file.path)):
            return None  # To delete the file is to ask for a fresh start, whatever memory has.
        try:
            return self._file.read()
        except OSError as error:
            self.set_aside(f"cannot be read ({error.strerror})")
            return None

    def set_aside(self, reason: str) -> None:
        path = self._file.path
        assert path
        self._file.drop_copy()
        paths = (Path(f"{path}.aside-{number}") for number in itertools.count(1))
        # A file of the user's that has such a name is passed over.
        names = itertools.islice(filter(_may_be_replaced, paths), MOST_SET_ASIDE)
        try:
            oldest = min(names, key=lambda name: name.stat().st_ctime_ns if name.exists() else 0)
            self._warn(f"the state file {path} {reason}; it is kept as {path.rename(oldest)}")
        except OSError:
            self._warn(f"the state file {path} {reason}; it stays, and no state is kept")
            self._file = MirroredFile(None, None, self._on_failure)

    def save(self, content: bytes, is_routine: bool) -> None:
        self._file.write(content, is_routine)

    def close(self) -> None:
        self._file.close()

    def _on_failure(self, error: OSError) -> None:
        message = f"cannot write {self._file.path} ({error.strerror}); going on without saving"
        call_in_loop(self._loop, partial(self._warn, message))

    def _warn(self, message: str) -> None:
        self._journal.warn("state", message, about=message)


def _may_be_replaced(path: Path) -> bool:
    return not os.path.lexists(path) or is_ours(path, "state.json")
