"""Writing files that a crash cannot tear, and that only one process writes."""

import contextlib
import errno
import fcntl
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from agentd.errors import InputError

PRIVATE = 0o600
"""Only its owner may read a file of this mode."""
PUBLIC = 0o644
_DISK_FAILURES = errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EIO


def write_atomically(
    path: Path, content: bytes, mode: int | None = None, durable: bool = True
) -> None:
    """Replace a file so that a reader, or a power cut, finds the old content or the new.

    Without a `mode`, the umask decides who may read it.
    """
    draft = draft_of(path)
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


def draft_of(path: Path) -> Path:
    """Make up a name under which to prepare this file."""
    return path.parent / f"{_draft_prefix(path)}{os.urandom(4).hex()}.tmp"


def remove_drafts(path: Path) -> None:
    """Delete what a process left that was killed as it wrote this file. Nobody may be writing."""
    with contextlib.suppress(OSError):
        for draft in path.parent.glob(f"{_draft_prefix(path)}{'[0-9a-f]' * 8}.tmp"):
            draft.unlink()


def _draft_prefix(path: Path) -> str:
    return f".{zlib.crc32(os.fsencode(path.name)):08x}"


def make_folder(path: Path, mode: int = 0o777) -> None:
    """Make sure, before any work is done, that its output has somewhere to go."""
    try:
        path.mkdir(mode, parents=True, exist_ok=True)
    except OSError as error:
        problem = f"the folder cannot be made ({error.strerror})"
        raise InputError(path, problem, "Choose another folder") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(path, "the folder is not writable", "Choose another folder")


def make_daemon_folder(path: Path, earlier: Path) -> None:
    """Do as `make_folder`, but let a daemon start on a failed disk, or where `earlier` exists."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        has_failed = bool(os.statvfs(path).f_flag & os.ST_RDONLY)
    except OSError as error:
        has_failed = error.errno in _DISK_FAILURES
    if not (has_failed or os.path.lexists(earlier)):
        make_folder(path)


class Lock:
    """A lock is true if this process holds it. It waits for a holder that is leaving."""

    def __init__(self, descriptor: int | None, wait: bool) -> None:
        self._descriptor = descriptor
        self._is_ours = self._take(fcntl.LOCK_EX, wait) or (
            self._take(fcntl.LOCK_SH) and self._take(fcntl.LOCK_EX, wait=True)
        )

    def __bool__(self) -> bool:
        return self._is_ours

    def leave_soon(self) -> None:
        """From now on another process waits for the lock, and is not turned away."""
        self._take(fcntl.LOCK_SH)

    def _take(self, kind: int, wait: bool = False) -> bool:
        try:
            if self._descriptor is not None:
                fcntl.flock(self._descriptor, kind | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
        except OSError:
            pass  # Some network file systems have no locks.
        return True


@contextlib.contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[Lock]:
    """Lock a folder, or a file that is made for this. On a failed disk, go on without a lock."""
    try:
        descriptor = os.open(path, os.O_RDONLY | (0 if path.is_dir() else os.O_CREAT), PRIVATE)
    except OSError as error:
        if error.errno not in (*_DISK_FAILURES, errno.ENOENT):
            problem = f"it cannot be locked ({error.strerror})"
            raise InputError(path, problem, "Choose another folder") from None
        descriptor = None
    try:
        yield Lock(descriptor, wait)
    finally:
        if descriptor is not None:
            os.close(descriptor)


def file_name(agent: str) -> str:
    """Turn an agent's name into one harmless component of a path."""
    return quote(agent, safe="").replace(".", "%2E")
