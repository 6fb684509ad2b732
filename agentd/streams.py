"""Standard streams that are closed, full or no longer read. None of that may cost a result."""

import io
import os
import sys
from typing import Any, TextIO


class LossyStream(io.FileIO):
    """Drops what cannot be written, and remembers why."""

    failure: OSError | None = None
    needs_reader = False
    """Whether a broken pipe is raised, as it must be for `logs --follow | head` to end."""

    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except OSError as error:
            is_first, self.failure = self.failure is None, error
            if is_first and self.needs_reader and isinstance(error, BrokenPipeError):
                raise
            return len(content)


def guard_streams() -> LossyStream:
    """Call this before any file is opened. Returns what lies under standard output."""
    # A closed stream's number would go to the next file, and text would be printed into that.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    output, errors = (LossyStream(number, "w", closefd=False) for number in (1, 2))
    sys.stdout, sys.stderr = _like(sys.stdout, output), _like(sys.stderr, errors)
    return output


def _like(stream: TextIO | None, raw: LossyStream) -> TextIO:
    encoding = stream.encoding if stream else "utf-8"
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, "backslashreplace", None, True)
