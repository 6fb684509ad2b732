"""Files that change too often for an SD card. They are kept in memory, which a boot empties."""

import contextlib
import errno
import os
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from agentd.files import PRIVATE, draft_of, remove_drafts, write_atomically
from agentd.maths.arrays import digest
from agentd.worker import Worker

SUFFIX = ".volatile"
MOST_LINKS = 40
# A mirrored file gets this many routine writes to disk, and then one in each such interval.
FREE_WRITES, WRITE_SECONDS = 10, 60.0


def memory_folder() -> Path | None:
    """Find this user's folder in memory. Return None if there is none, or another user owns it."""
    folder = Path(os.environ.get("AGENTD_MEMORY") or f"/dev/shm/agentd-{os.geteuid()}")
    with contextlib.suppress(OSError):
        with contextlib.suppress(FileExistsError):
            folder.mkdir(0o700)
            folder.chmod(0o755)  # Others may read the holding file, whatever the umask.
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid():
            return folder
    return None


def memory_path(key: object) -> Path | None:
    """Name a file in memory that is the same for this key in every process of this user."""
    folder = memory_folder()
    return folder and folder / f"{digest(str(key))}{SUFFIX}"


def is_link_to_memory(path: Path) -> bool:
    return (target := _target(path)) is not None and target.suffix == SUFFIX


def without_links(path: Path) -> Path:
    """Follow the links that the user or a deploy has made, but not one into memory."""
    for _ in range(MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if is_link_to_memory(path) or not (target := _target(path)):
            break
        path = path.parent / target
    return path


def _target(path: Path) -> Path | None:
    try:
        return path.readlink()
    except OSError:
        return None


class VolatileFile:
    """While its agent runs, the path is a link into memory. All methods may raise OSError."""

    def __init__(self, path: Path, mode: int) -> None:
        self.path = without_links(path)
        self._mode = mode
        self._is_first = True

    def write(self, content: bytes, is_last: bool = False) -> None:
        """Write to memory, but the last content to disk. If either fails, try the other."""
        first, second = self.write_in_memory, self._write_on_disk
        try:
            (second if is_last else first)(content)
        except OSError:
            (first if is_last else second)(content)

    def write_in_memory(self, content: bytes) -> None:
        if not (target := memory_path(self.path)):
            raise FileNotFoundError(errno.ENOENT, "there is no folder in memory")
        if self._is_first:
            self._is_first = False
            remove_drafts(target)
            remove_drafts(self.path)
        write_atomically(target, content, self._mode, durable=False)
        if _target(self.path) != target:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            (draft := draft_of(self.path)).symlink_to(target)
            draft.replace(self.path)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
        self._free_memory()

    def _write_on_disk(self, content: bytes) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path, content, self._mode)
        self._free_memory()

    def _free_memory(self) -> None:
        if target := memory_path(self.path):
            target.unlink(missing_ok=True)


class MirroredFile:
    """A private file with a copy in memory, which outlives a crash and works on a full disk.

    While routine changes keep coming, the disk lags behind the copy. Nothing here waits for it.
    """

    def __init__(
        self, path: Path | None, copy: Path | None, on_failure: Callable[[OSError], None]
    ) -> None:
        """`on_failure` is called in the disk's thread."""
        self.path = path
        self.writer = Worker(most_waiting=1)
        self._copy = copy
        self._on_failure = on_failure
        self._began_at, self._routine_writes = time.monotonic(), 0
        self._content = self._written = b""

    def read(self) -> bytes | None:
        """Read the newer of the file and its copy, so that an edit counts. May raise OSError."""
        present = [path for path in (self._copy, self.path) if path and os.path.lexists(path)]
        newest = max(present, key=lambda path: path.lstat().st_mtime_ns, default=None)
        return newest.read_bytes() if newest else None

    def write(self, content: bytes, is_routine: bool = False) -> None:
        is_copied = self.write_copy(content)
        allowance = FREE_WRITES + (time.monotonic() - self._began_at) / WRITE_SECONDS
        if not (is_routine and is_copied and self._routine_writes >= allowance):
            self._routine_writes += is_routine
            self.writer.submit(self._catch_up)

    def write_copy(self, content: bytes) -> bool:
        if self._copy and not self._content:
            remove_drafts(self._copy)
        self._content = content
        try:
            if self._copy:
                write_atomically(self._copy, content, PRIVATE, durable=False)
        except OSError:
            return False
        return self._copy is not None

    def close(self) -> None:
        """Block until the disk has the last content, or seems to hang."""
        self.writer.submit(self._catch_up)
        if self.writer.finish() and self._content and self._written is self._content:
            self.drop_copy()

    def drop_copy(self) -> None:
        if self._copy:
            self._copy.unlink(missing_ok=True)

    def _catch_up(self) -> None:
        if (content := self._content) is not self._written:
            try:
                if self.path:
                    write_atomically(self.path, content, PRIVATE)
                self._written = content
            except OSError as error:
                self._on_failure(error)


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    """Make a temporary folder, in memory if no disk has room."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="agentd-")
    except OSError:
        folder = tempfile.TemporaryDirectory(dir=memory_folder())
    with folder as name:
        yield Path(name)
