"""Standard streams that are closed, full or stalled. None of that costs a result."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any, TextIO

from agentd.worker import Worker

MOST_WAITING_WRITES = 1000
READER_PATIENCE_SECONDS = 1.0
OUTPUT, ERRORS = 1, 2


class LossyStream(io.FileIO):
    """A stream that drops what cannot be written, and remembers why."""

    failure: OSError | None = None
    needs_reader = False
    """If this is set, a broken pipe is raised, as it must be for `logs --follow | head` to end."""
    worker: Worker | None = None
    """With a worker, a write never waits for the reader."""
    dropped = 0
    most_bytes: int | None = None
    """A file that nobody rotates is begun afresh at this size."""

    def write(self, content: Any, /) -> int:
        if not self.worker:
            return self._write(content)
        self.dropped += not self.worker.submit(partial(self._write_all, bytes(content)))
        return len(content)

    def _write_all(self, content: bytes) -> None:
        with contextlib.suppress(OSError):
            if self.most_bytes and os.fstat(self.fileno()).st_size > self.most_bytes:
                self.truncate(0)
        while content and (written := self._write(content)):
            content = content[written:]

    def _write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            is_first, self.failure = self.failure is None, error
            if is_first and self.needs_reader and isinstance(error, BrokenPipeError):
                raise
            return len(content)


_guarded: dict[int, LossyStream] = {}


def guard_streams() -> LossyStream:
    """Call this before any file is opened. Return the raw stream under standard output."""
    # A closed stream's number would go to the next file, and text would be printed into that.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    _guarded.update({n: LossyStream(n, "w", closefd=False) for n in (OUTPUT, ERRORS)})
    sys.stdout = _text_stream(sys.stdout, _guarded[OUTPUT])
    sys.stderr = _text_stream(sys.stderr, _guarded[ERRORS])
    # A detached agent is given this limit.
    if (limit := os.environ.get("AGENTD_LOG_BYTES", "")).isdecimal():
        _guarded[ERRORS].most_bytes = int(limit)
    return _guarded[OUTPUT]


@contextlib.contextmanager
def never_blocking(number: int) -> Iterator[None]:
    """Within this block, a stalled reader of the stream holds up nothing, and may miss lines."""
    if not (stream := _guarded.get(number)):
        yield
        return
    worker = stream.worker = Worker(MOST_WAITING_WRITES)
    try:
        yield
    finally:
        if worker.finish(READER_PATIENCE_SECONDS):
            stream.worker = None


def is_journal() -> bool:
    """Say whether systemd has connected standard error to its journal."""
    status = os.fstat(ERRORS)
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def take_missed_lines() -> int:
    """Return and reset the count of dropped error lines. Give 0 until the reader has caught up."""
    stream = _guarded.get(ERRORS)
    if not (stream and stream.dropped) or (stream.worker and stream.worker.is_busy):
        return 0
    missed, stream.dropped = stream.dropped, 0
    return missed


def _text_stream(stream: TextIO | None, raw: LossyStream) -> TextIO:
    encoding = stream.encoding if stream else "utf-8"
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, "backslashreplace", None, True)
