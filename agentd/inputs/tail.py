"""Whole lines from a file that grows, is rotated or is cut back."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from agentd.errors import InputError
from agentd.inputs.names import composed
from agentd.inputs.rotation import rotated_files
from agentd.inputs.text import Decoder, lines_of

BLOCK_BYTES = 64 * 1024
LONGEST_LINE = 64 * 1024
# So many of the last bytes read must still be there. Otherwise the file was cut back, and regrew.
CHECKED_BYTES = 64
START_BYTES = 256

Complain = Callable[[InputError], None]


class Tail:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self._encoding = path, encoding
        self.is_behind = True
        """This is True while there may be more to read."""
        self._file: BinaryIO | None = None
        self._last_bytes, self._count, self._decoder = b"", 0, self._new_decoder()
        self._ahead: bytes | OSError | None = None
        self._is_cut = False
        self.start = b""
        """The file that is being read begins with these bytes."""
        self.is_absent = False
        """This is True if the file has not existed so far."""

    def read_ahead(self) -> None:
        """Fetch what `lines` will give next. A thread can do this, since it may block."""
        try:
            self._ahead = self._read()
        except OSError as error:
            self._ahead = error

    def lines(self, complain: Complain) -> tuple[int, list[str]]:
        """Return the next line's number, and the lines from there on that have their ends.

        A line that is not text is left blank.
        """
        if self._ahead is None:
            self.read_ahead()
        block, self._ahead = self._ahead or b"", None
        if isinstance(block, OSError):
            problem = f"it cannot be read ({block.strerror})"
            complain(InputError(self.path, problem, "Check its owner"))
            block = b""
        if self._is_cut:
            problem = "it was cut back, and any lines that had not been read are lost"
            complain(InputError(self.path, problem, "Rotate it by renaming, or keep a plain copy"))
            self._is_cut = False
        self.start += block[: START_BYTES - len(self.start)]
        self._last_bytes = (self._last_bytes + block)[-CHECKED_BYTES:]
        first, lines = self._count + 1, list(lines_of([composed(self._decoder.lines(block))]))
        self._count += len(lines)
        for place, line in enumerate(lines):
            if len(line) > LONGEST_LINE or "\0" in line or "\ufffd" in line:
                problem, remedy = "this is not a line of text", "Write UTF-8, or set encoding"
                complain(InputError(f"{self.path}, line {first + place}", problem, remedy))
                lines[place] = "\n"
        return first, lines

    def close(self) -> None:
        if self._file:
            self._file.close()

    __del__ = close

    def _read(self) -> bytes:
        self.is_behind = False
        if self._file and not self._has_last_bytes(self._file, place := self._file.tell()):
            self._go_on_in_copy(self._file, place)
        # A rotated file is read to its end before its successor is opened.
        if not (block := self._file.read(BLOCK_BYTES) if self._file else b""):
            self.is_behind = self._open_successor()
            return b""
        self.is_behind = True
        return block

    def _has_last_bytes(self, file: BinaryIO, place: int) -> bool:
        size = len(self._last_bytes)
        return os.pread(file.fileno(), size, place - size) == self._last_bytes

    def _go_on_in_copy(self, file: BinaryIO, place: int) -> None:
        """The file has been cut back. After `copytruncate`, the copy has the unread lines."""
        for path in rotated_files(self.path)[:1]:
            with contextlib.suppress(OSError):
                if self._has_last_bytes(copy := path.open("rb", buffering=0), place):
                    file.close()
                    self._file = copy
                    copy.seek(place)
                    return
                copy.close()
        self._is_cut = True
        file.seek(0)
        self._rewind()

    def _open_successor(self) -> bool:
        try:
            stat = self.path.stat()
            # Until it has reopened its log, a server goes on writing to the old one.
            if self._file and (
                not stat.st_size or os.path.samestat(stat, os.fstat(self._file.fileno()))
            ):
                return False
            successor = self.path.open("rb", buffering=0)
        except FileNotFoundError:
            self.is_absent = self._file is None
            return False
        if self._file:
            self._file.close()
        self._file, self.is_absent = successor, False
        self._rewind()
        return True

    def _rewind(self) -> None:
        self.start = b""
        self._last_bytes, self._count, self._decoder = b"", 0, self._new_decoder()

    def _new_decoder(self) -> Decoder:
        return Decoder(self._encoding, "replace", LONGEST_LINE)
