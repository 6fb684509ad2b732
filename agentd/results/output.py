"""The output folder."""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

from agentd.errors import InputError, require_format
from agentd.files import write_atomically
from agentd.formats.text import MEGABYTE, read_bytes
from agentd.mesh.host import Event
from agentd.results.csv_file import write_csv
from agentd.results.estimates import COLUMNS, estimate_rows
from agentd.results.result import FORMAT, Result

RESULT_FILE = "result.json"
EVENTS_FILE = "events.jsonl"
ESTIMATES_FILE = "estimates.csv"
MOST_EVENTS_BYTES = 4000 * MEGABYTE


def result_json(result: Result) -> bytes:
    return msgspec.json.format(msgspec.json.encode(result)) + b"\n"


def event_lines(events: Iterable[Event]) -> bytes:
    return b"".join(msgspec.json.encode(event) + b"\n" for event in events)


def read_output(folder: Path) -> tuple[Result, list[Event]]:
    path, remedy = folder / RESULT_FILE, "Give a folder that `--out` wrote"
    if not path.is_file():
        raise InputError(folder, f"it has no {RESULT_FILE}", remedy)
    try:
        result = msgspec.json.decode(read_bytes(path), type=Result)
        require_format(result.get("format"), FORMAT, path)
        path = folder / EVENTS_FILE
        lines = read_bytes(path, MOST_EVENTS_BYTES)
        # A daemon that is still running may be half-way through the last line.
        return result, msgspec.json.Decoder(Event).decode_lines(lines[: lines.rfind(b"\n") + 1])
    except msgspec.DecodeError as error:
        raise InputError(path, f"the file is damaged ({error})", remedy) from None


def write_output(folder: Path, result: Result, events: Sequence[Event]) -> None:
    if rows := estimate_rows(events):
        write_csv(folder / ESTIMATES_FILE, rows)
    else:
        _remove_estimates(folder / ESTIMATES_FILE)
    # The result comes last, so that whoever waits for it finds the events too.
    write_atomically(folder / EVENTS_FILE, event_lines(events))
    write_atomically(folder / RESULT_FILE, result_json(result))


def _remove_estimates(path: Path) -> None:
    """Those of an earlier run would pass for this one's. Any other file of that name stays."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if file.readline(100).rstrip() == ",".join(COLUMNS).encode():
            path.unlink()
