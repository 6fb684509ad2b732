"""Writing files that a crash cannot tear, and that only one process writes."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from agentd.errors import InputError

PRIVATE = 0o600
"""The mode of a file that only its owner may read."""


def write_atomically(
    path: Path, content: bytes, mode: int | None = None, durable: bool = True
) -> None:
    """Replace a file so that a reader, or a power cut, finds the old content or the new.

    Without a `mode`, the umask decides who may read it.
    """
    draft = path.parent / f".{os.urandom(8).hex()}.tmp"
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode or 0o666)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            if mode:
                os.fchmod(descriptor, mode)
            if durable:
                os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def make_folder(path: Path, mode: int = 0o777) -> None:
    """Make sure, before any work is done, that its output has somewhere to go."""
    try:
        path.mkdir(mode, parents=True, exist_ok=True)
    except OSError as error:
        problem = f"the folder cannot be made ({error.strerror})"
        raise InputError(path, problem, "Choose another folder") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(path, "the folder is not writable", "Choose another folder")


@contextlib.contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[bool]:
    """Lock a folder, or a file that is made for this. Yields False if another process has it."""
    try:
        descriptor = os.open(path, os.O_RDONLY | (0 if path.is_dir() else os.O_CREAT), PRIVATE)
    except OSError as error:
        problem = f"it cannot be locked ({error.strerror})"
        raise InputError(path, problem, "Choose another folder") from None
    try:
        is_free = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            is_free = False
        except OSError:
            pass  # Some network file systems have no locks.
        yield is_free
    finally:
        os.close(descriptor)


def file_name(agent: str) -> str:
    """An agent's name as one harmless component of a path."""
    return quote(agent, safe="").replace(".", "%2E")
