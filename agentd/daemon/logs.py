"""The log on standard error: readable on a terminal, and JSON lines anywhere else."""

import contextlib
import json
import logging
import sys
from datetime import UTC, datetime
from itertools import accumulate, islice
from typing import Any, Literal

from agentd.events import Event, Trouble, as_dict, message_of
from agentd.results.summary import TERMS
from agentd.streams import is_journal, take_missed_lines

_LEVELS = {
    "error": logging.ERROR,
    "warning": logging.WARNING,
    "traffic": logging.DEBUG,
    "reading": logging.DEBUG,
    "estimate": logging.DEBUG,
    "progress": logging.DEBUG,
}
# The journal takes these numbers of syslog's from the start of a line.
_PRIORITIES = {"error": 3, "warning": 4, "info": 6, "debug": 7}
_OMITTED_KEYS = "t", "clock", "event", "expires", "ceilings", "private", "heard"
# One field of a line is cut to this length. The stored events have the rest.
LONGEST_CHARACTERS = 1000


_LOG = logging.getLogger("agentd.events")


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._on_terminal, self._is_journal = sys.stderr.isatty(), is_journal()
        self._unexplained = dict(TERMS)

    def emit(self, record: logging.LogRecord) -> None:
        kind, level, fields = vars(record)["kind"], record.levelname.lower(), vars(record)["fields"]
        if self._on_terminal:
            # The first event that is named by one of the project's terms says what that means.
            if meaning := self._unexplained.pop(kind, None):
                fields["meaning"] = meaning
            said = " ".join(f"{key}={value!r}" for key, value in fields.items())
            line = f"{datetime.now():%H:%M:%S} [{level}] {kind:<10} {said}"
        else:
            timestamp = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
            line = json.dumps(fields | {"event": kind, "level": level, "timestamp": timestamp})
        priority = f"<{_PRIORITIES[level]}>" if self._is_journal else ""
        # The stream is looked up for each line, because a progress display replaces sys.stderr.
        with contextlib.suppress(OSError):  # A terminal that has hung up must not stop the agent.
            sys.stderr.write(f"{priority}{line}\n")
            sys.stderr.flush()


def configure_log(level: int) -> None:
    _LOG.handlers, _LOG.propagate = [_Lines()], False
    _LOG.setLevel(level)


def log_event(event: Event) -> None:
    if not _LOG.isEnabledFor(_LEVELS.get(event.tag, logging.INFO)):
        return
    fields = {key: value for key, value in as_dict(event).items() if key not in _OMITTED_KEYS}
    if isinstance(event, Trouble):
        fields["message"] = message_of(event)
    _log(event.tag, fields)


def log_note(agent: str, message: str, kind: Literal["note", "warning"] = "note") -> None:
    """Log what is no event of the run."""
    _log(kind, {"agent": agent, "message": message})


def _log(kind: str, fields: dict[str, Any]) -> None:
    if missed := take_missed_lines():
        message = f"{missed:,} lines of this log are missing, since its reader had stalled"
        log_note(fields["agent"], message, "warning")
    # The words are for the handlers of a program that has an agent inside it.
    level, short = _LEVELS.get(kind, logging.INFO), _shortened(fields)
    _LOG.log(level, "agentd %s: %s", kind, short, extra={"kind": kind, "fields": short})


def _shortened(fields: dict[str, Any]) -> dict[str, Any]:
    """A long list keeps its first entries, beside its length. Long text keeps both its ends."""
    short = dict(fields)
    for key, value in fields.items():
        if isinstance(value, list):
            sizes = accumulate(len(str(item)) + 4 for item in islice(value, LONGEST_CHARACTERS))
            if (fitting := sum(size <= LONGEST_CHARACTERS for size in sizes)) < len(value):
                short |= {key: value[:fitting], f"{key}_count": len(value)}
        elif isinstance(value, str) and len(value) > 2 * LONGEST_CHARACTERS:
            short[key] = f"{value[:LONGEST_CHARACTERS]} … {value[-LONGEST_CHARACTERS:]}"
    return short
