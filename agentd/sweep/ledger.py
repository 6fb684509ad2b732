"""The finished runs of a sweep, a line each, so that it can go on after any interruption."""

import contextlib
import fcntl
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec

from agentd.errors import InputError, require_format
from agentd.sweep.measure import HELD_MEASURES, Outcome

FORMAT = 1
LEDGER_FILE = "ledger.jsonl"


class _Header(msgspec.Struct):
    format: int


class Ledger:
    def __init__(self, file: BinaryIO, outcomes: dict[str, Outcome]) -> None:
        self._file = file
        self.outcomes = outcomes

    def answering(self, measures: Iterable[str]) -> set[str]:
        """The keys of the runs that need not be made again for these measures."""
        wants_held = any(measure in HELD_MEASURES for measure in measures)
        return {key for key, one in self.outcomes.items() if one.measures_held or not wants_held}

    def add(self, key: str, outcome: Outcome) -> None:
        """A run that failed is not written down, and so is tried again next time."""
        self.outcomes[key] = outcome
        if outcome.is_finished:
            self._file.write(msgspec.json.encode((key, outcome)) + b"\n")
            self._file.flush()


@contextlib.contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    path = folder / LEDGER_FILE
    with path.open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(folder, "another sweep writes here", "Choose another folder") from None
        except OSError:
            pass  # Some network file systems have no locks.
        file.seek(0)
        *lines, torn = file.read().split(b"\n")
        outcomes = _parse(lines, path) if lines else {}
        file.truncate(os.fstat(file.fileno()).st_size - len(torn))
        if not lines:
            file.write(msgspec.json.encode(_Header(FORMAT)) + b"\n")
        yield Ledger(file, outcomes)


def _parse(lines: list[bytes], path: Path) -> dict[str, Outcome]:
    try:
        version = msgspec.json.decode(lines[0], type=_Header).format
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InputError(path, "this is not a sweep's ledger", "Choose another folder") from None
    require_format(version, FORMAT, path)
    entries = []
    for line in lines[1:]:
        # The run of a damaged line is made again.
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
            entries.append(msgspec.json.decode(line, type=tuple[str, Outcome]))
    return dict(entries)
