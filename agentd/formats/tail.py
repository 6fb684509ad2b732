"""Whole lines from a file that grows, is rotated or is cut back."""

import codecs
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from agentd.errors import InputError
from agentd.formats.text import decode

BLOCK_BYTES = 64 * 1024
LONGEST_LINE_BYTES = 64 * 1024
# So much of what was last read must still be there. Otherwise the file was cut back, and regrew.
ANCHOR_BYTES = 64


class Tail:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_behind = True
        """Whether there may be more to read."""
        self._file: BinaryIO | None = None
        self._anchor = self._partial = b""
        self._count = 0
        self._ahead: bytes | OSError | None = None
        self.is_absent = False
        """Whether there has been no such file so far."""

    def read_ahead(self) -> None:
        """Fetch what `lines` will give next. A thread can do this, since it may block."""
        try:
            self._ahead = self._read()
        except OSError as error:
            self._ahead = error

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """The next lines, with their numbers. One that is half written waits for its end."""
        block, self._ahead = self._read() if self._ahead is None else self._ahead, None
        if isinstance(block, OSError):
            raise block
        self._anchor = (self._anchor + block)[-ANCHOR_BYTES:]
        *lines, rest = (self._partial + block).replace(b"\r\n", b"\n").split(b"\n")
        self._partial = rest[: LONGEST_LINE_BYTES + 1]
        for line in lines:
            self._count += 1
            yield self._count, line

    def texts(self, complain: Callable[[InputError], None]) -> Iterator[tuple[int, str]]:
        """The same as text, without those that are blank or no text."""
        try:
            lines = list(self.lines())
        except OSError as error:
            problem = f"it cannot be read ({error.strerror})"
            return complain(InputError(self.path, problem, "Check its owner"))
        for number, line in lines:
            try:
                text = self._decoded(number, line)
            except InputError as error:
                complain(error)
                continue
            if text.strip():
                yield number, text

    def _decoded(self, number: int, line: bytes) -> str:
        if len(line) > LONGEST_LINE_BYTES or b"\0" in line:
            place = f"{self.path}, line {number}"
            raise InputError(place, "this is not a line of text", "Write UTF-8")
        if (line := line.removeprefix(codecs.BOM_UTF8)).isascii():
            return line.decode().replace("\r", "\n")
        return decode(line, self.path)

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def _read(self) -> bytes:
        self.is_behind = False
        if self._file and not self._is_intact(self._file):
            self._file.seek(0)
            self._rewind()
        # A rotated file is read to its end before its successor is opened.
        if not (block := self._file.read(BLOCK_BYTES) if self._file else b""):
            self.is_behind = self._open_successor()
            return b""
        self.is_behind = True
        return block

    def _is_intact(self, file: BinaryIO) -> bool:
        size = len(self._anchor)
        return os.pread(file.fileno(), size, file.tell() - size) == self._anchor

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
        self._anchor = self._partial = b""
        self._count = 0
