"""The one follower of files that grow, are rotated or are cut back.

A file's first lines go to the same reader as a finished file's do, so the same bytes mean the
same. Since a few lines may not show its form yet, they are read anew whenever they have doubled.
"""

import contextlib
import hashlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from agentd.errors import InputError
from agentd.inputs.options import Options
from agentd.inputs.rotation import is_copy, rotated_files
from agentd.inputs.tables import Rule, Table
from agentd.inputs.tables.dialect import SAMPLE_LINES, is_comment
from agentd.inputs.tables.table import head_of
from agentd.inputs.tail import Complain, Tail
from agentd.inputs.text import lines_of, read_source

T = TypeVar("T", covariant=True)


class Reader(Protocol[T]):
    @property
    def table(self) -> Table | None:
        """Give the table whose lines it reads, or None for a log."""

    def read(self, line: str, number: int) -> Iterable[tuple[int, T]]:
        """Give the records of this line and of any that waited for it, with their line numbers."""


class Follower(Generic[T]):
    def __init__(
        self,
        path: Path,
        options: Options,
        rule: Rule,
        reader_for: Callable[[Iterator[str]], Reader[T]],
        reads_rotated: bool,
    ) -> None:
        """If it `reads_rotated`, it begins with the last rotated file, unless that is packed."""
        self.path, self.reads_rotated, self.rotated = path, reads_rotated, rotated_files(path)
        self.lines_read = 0
        last = self.rotated[0] if self.rotated and reads_rotated else None
        earlier = [last] if last and last.suffix != ".gz" and not is_copy(last, path) else []
        self._tails = [Tail(file, options.encoding) for file in (*earlier, path)]
        self._earlier_start = b""
        """The rotated file began with these bytes."""
        self._options, self._rule, self._reader_for = options, rule, reader_for
        self._reader: Reader[T] | InputError
        self._heading: list[str] = []
        """This is the last header and all above it. After a rotation, rows often go on under it."""
        self._first_line = 1
        self._head: list[str] | None = []
        """These are the present file's lines, for as long as they are few."""
        self._head_size, self._delivered, self._reported = 0, set[int](), set[int]()
        """The head was last read at this size. No line of it is delivered or reported twice."""

    @property
    def tail(self) -> Tail:
        return self._tails[0]

    @property
    def is_in_rotated(self) -> bool:
        return len(self._tails) > 1

    @property
    def is_behind(self) -> bool:
        return self.is_in_rotated or self.tail.is_behind

    def mark(self) -> str:
        """Return what tells the file that was read last from others, or nothing if it is empty."""
        return _mark(self.tail.start or self._earlier_start)

    def has_begun_like(self, mark: str) -> bool:
        """Say whether a file that has been read is the one with this mark, perhaps grown since."""
        starts = self.tail.start, self._earlier_start
        return any(
            _mark(start[:size]) == mark for start in starts for size in range(len(start) + 1)
        )

    def poll(self, complain: Complain) -> list[T]:
        """Read a little of what is new. Bad lines are skipped."""
        if self.is_in_rotated:
            complain = lambda _: None  # noqa: E731 (the last process has complained)
        first, lines = self.tail.lines(complain)
        self.lines_read += len(lines)
        if lines and first == 1:
            self._head, self._head_size, self._delivered, self._reported = [], 0, set(), set()
        if lines and self._head is not None:
            self._head += lines
            if len(self._head) >= 2 * self._head_size or not self._delivered:
                self._head_size, first, lines = len(self._head), 1, self._head
                self._open(lines)
        found = list(self._read(first, lines, complain)) if lines else []
        if self._head_size > 2 * SAMPLE_LINES:
            self._head, self._head_size, self._delivered, self._reported = None, 0, set(), set()
        if self.is_in_rotated and not self.tail.is_behind:
            self._earlier_start = self._tails.pop(0).start
        return found

    def _read(self, first: int, lines: list[str], complain: Complain) -> Iterator[T]:
        if isinstance(reader := self._reader, InputError):
            if any(line.strip() and not is_comment(line) for line in lines):
                complain(reader)
            return
        delivered = set(self._delivered)
        for number, line in enumerate(lines, first):
            try:
                for at, record in reader.read(line, number) if number >= self._first_line else ():
                    self._delivered.update([] if self._head is None else [at])
                    if at not in delivered:
                        yield record
            except InputError as error:
                if number not in self._reported:
                    complain(error)
                self._reported.update([] if self._head is None else [number])

    def _open(self, lines: list[str]) -> None:
        self._reader = self._attempt(lines)
        is_log = not isinstance(self._reader, InputError) and not self._reader.table
        own = [] if is_log else self._heading_of(iter(["".join(lines)]))
        self._heading = own or ([] if is_log else self._heading or self._rotated_heading)
        self._first_line = len(own) + 1
        if self._heading and not own:
            self._reader = self._attempt(self._heading + lines)
        elif not isinstance(self._reader, InputError) and self._reader.table:
            self._first_line = self._reader.table.first_line

    def _attempt(self, lines: list[str]) -> Reader[T] | InputError:
        try:
            return self._reader_for(iter(["".join(lines)]))
        except InputError as error:
            return error.with_traceback(None)

    def _heading_of(self, text: Iterator[str]) -> list[str]:
        with contextlib.suppress(InputError):
            head, _ = head_of(text)
            table = Table(iter(head), self.tail.path, self._rule, self._options)
            if table.header.is_written:
                return list(itertools.islice(lines_of(head), table.first_line - 1))
        return []

    @cached_property
    def _rotated_heading(self) -> list[str]:
        for path in self.rotated:
            with contextlib.suppress(InputError):
                source = read_source(path, self._options)
                if not isinstance(source, bytes) and (lines := self._heading_of(source)):
                    return lines
        return []


def _mark(start: bytes) -> str:
    return hashlib.sha256(start).hexdigest()[:16] if start else ""
