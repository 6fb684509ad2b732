"""The output folder."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from agentd.files import write_atomically
from agentd.mesh.host import Event
from agentd.report.result import Result

RESULT_FILE = "result.json"
EVENTS_FILE = "events.jsonl"


def result_json(result: Result) -> bytes:
    return msgspec.json.format(msgspec.json.encode(result)) + b"\n"


def event_lines(events: Iterable[Event]) -> bytes:
    return b"".join(msgspec.json.encode(event) + b"\n" for event in events)


def write_output(folder: Path, result: Result, events: Iterable[Event]) -> None:
    # The result comes last, so that whoever waits for it finds the events too.
    write_atomically(folder / EVENTS_FILE, event_lines(events))
    write_atomically(folder / RESULT_FILE, result_json(result))
