"""Reading and writing the files of a finished run."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

from agentd.errors import InputError, require_format
from agentd.events import EstimateEvent, Event, as_lines, from_lines, only
from agentd.files import write_atomically
from agentd.inputs.text import MEGABYTE, read_bytes
from agentd.results.csv_file import csv_table
from agentd.results.judges import kind_of_older
from agentd.results.result import FORMAT, ResultData, shareable
from agentd.signatures import require_ours

RESULT_FILE = "result.json"
EVENTS_FILE = "events.jsonl"
ESTIMATES_FILE = "estimates.csv"
ESTIMATES_COLUMNS = "time", "sensor", "estimate", "deviation"
MOST_EVENTS_BYTES = 4000 * MEGABYTE


def result_json(result: ResultData) -> bytes:
    return msgspec.json.format(msgspec.json.encode(result)) + b"\n"


def read_output(folder: Path) -> tuple[ResultData, list[Event]]:
    path, remedy = folder / RESULT_FILE, "Give a folder that `--out` wrote"
    if not path.is_file():
        raise InputError(folder, f"it has no {RESULT_FILE}", remedy)
    try:
        result = msgspec.json.decode(read_bytes(path), type=ResultData)
        require_format(result.get("format"), FORMAT, path)
        if isinstance(settings := result.get("settings"), dict):  # 0.2.0 stored them whole.
            result["settings"] = shareable(settings)
        path = folder / EVENTS_FILE
        lines = read_bytes(path, MOST_EVENTS_BYTES)
        # A daemon that is still running may be half-way through the last line.
        events = from_lines(lines[: lines.rfind(b"\n") + 1])
    except msgspec.DecodeError as error:
        raise InputError(path, f"the file is damaged ({error})", remedy) from None
    return result | {"kind": result.get("kind") or kind_of_older(result, events)}, events


def write_output(folder: Path, result: ResultData, events: Sequence[Event]) -> None:
    """The folder has been claimed, and any earlier run has left it."""
    rows = estimate_rows(events)
    for name in (RESULT_FILE, EVENTS_FILE, *([ESTIMATES_FILE] if rows else [])):
        require_ours(folder / name)  # The user may have put a file there while the run went on.
    if rows:
        write_atomically(folder / ESTIMATES_FILE, csv_table(ESTIMATES_COLUMNS, rows), durable=False)
    # The result comes last, so that whoever waits for it finds the events too.
    write_atomically(folder / EVENTS_FILE, as_lines(events))
    write_atomically(folder / RESULT_FILE, result_json(result))


def estimate_rows(events: Iterable[Event]) -> list[tuple[float, str, float, float]]:
    return [
        (event.time, *cells)
        for event in sorted(only(EstimateEvent, events), key=lambda event: event.time)
        for cells in zip(event.sensors, event.estimates, event.deviations, strict=True)
    ]
