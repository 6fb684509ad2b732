"""The finished runs of a sweep, a line each, so that it can go on after any interruption."""

import contextlib
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec

from agentd.errors import InputError, require_format
from agentd.files import make_folder
from agentd.results.folder import claimed
from agentd.sweep import output
from agentd.sweep.measure import Outcome

FORMAT = 1
LEDGER_FILE = "ledger.jsonl"


class _Header(msgspec.Struct):
    format: int


class SweepLedger:
    def __init__(self, file: BinaryIO, entries: Iterable[tuple[str, Outcome]]) -> None:
        self._file = file
        self.tries: dict[str, list[Outcome]] = {}
        """Each run's tries are in order, and only the last can be finished."""
        for key, outcome in entries:
            self._note(key, outcome)

    def is_made(self, key: str) -> bool:
        return key in self.tries and self.tries[key][-1].is_finished

    def add(self, key: str, outcome: Outcome) -> None:
        """A try that only failed is not written down, so the next command's tables lack it."""
        self._note(key, outcome)
        if outcome.is_finished or outcome.disturbed:
            self._file.write(msgspec.json.encode((key, outcome)) + b"\n")
            self._file.flush()

    def _note(self, key: str, outcome: Outcome) -> None:
        spoilt = [earlier for earlier in self.tries.get(key, []) if not earlier.is_finished]
        self.tries[key] = [*spoilt, outcome]


@contextlib.contextmanager
def open_ledger(folder: Path, inputs: Collection[Path] = ()) -> Iterator[SweepLedger]:
    """Claim the folder for a sweep that reads these files."""
    path = folder / LEDGER_FILE
    make_folder(folder)
    with claimed(folder, [LEDGER_FILE, *output.FILES], inputs), path.open("a+b") as file:
        file.seek(0)
        *lines, torn = file.read().split(b"\n")
        entries = _parse(lines, path) if lines else []
        file.truncate(os.fstat(file.fileno()).st_size - len(torn))
        if not lines:
            file.write(msgspec.json.encode(_Header(FORMAT)) + b"\n")
        yield SweepLedger(file, entries)


def _parse(lines: list[bytes], path: Path) -> list[tuple[str, Outcome]]:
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
    return entries
