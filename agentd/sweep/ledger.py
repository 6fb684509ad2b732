"""The finished runs of a sweep, a line each, so that it can go on after any interruption."""

import contextlib
import os
from collections.abc import Collection, Iterator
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


class Ledger:
    def __init__(self, file: BinaryIO, outcomes: dict[str, Outcome]) -> None:
        self._file = file
        self.outcomes = outcomes

    def add(self, key: str, outcome: Outcome) -> None:
        """A run that failed is not written down, and so is tried again next time."""
        self.outcomes[key] = outcome
        if outcome.is_finished:
            self._file.write(msgspec.json.encode((key, outcome)) + b"\n")
            self._file.flush()


@contextlib.contextmanager
def open_ledger(folder: Path, inputs: Collection[Path] = ()) -> Iterator[Ledger]:
    """Claim the folder for a sweep that reads these files."""
    path = folder / LEDGER_FILE
    make_folder(folder)
    with claimed(folder, [LEDGER_FILE, *output.FILES], inputs), path.open("a+b") as file:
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
