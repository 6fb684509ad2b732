"""The log on standard error: readable on a terminal, and JSON lines anywhere else."""

import contextlib
import logging
import sys
from itertools import accumulate, islice
from typing import Any, Literal

from agentd.events import Event, Trouble, as_dict, message_of
from agentd.results.summary import TERMS
from agentd.streams import is_journal, take_missed_lines

# structlog loads rich for its tracebacks if it can. They are not used, and cost a daemon 4 MB.
_is_hidden = "rich" not in sys.modules
sys.modules.update({"rich": None} if _is_hidden else {})  # type: ignore[dict-item]
import structlog  # noqa: E402

if _is_hidden:
    del sys.modules["rich"]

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


def configure_log(level: int) -> None:
    on_terminal = sys.stderr.isatty()
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            *([_explainer()] if on_terminal else []),
            structlog.processors.TimeStamper(
                fmt="%H:%M:%S" if on_terminal else "iso", utc=not on_terminal
            ),
            structlog.dev.ConsoleRenderer(sort_keys=False, pad_level=False)
            if on_terminal
            else structlog.processors.JSONRenderer(),
            *([_with_priority] if is_journal() else []),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        # The stream is looked up for each line, because a progress display replaces sys.stderr.
        logger_factory=lambda: structlog.PrintLogger(sys.stderr),
    )


def _with_priority(_: object, level: str, line: Any) -> str:
    return f"<{_PRIORITIES[level]}>{line}"


def _explainer() -> structlog.typing.Processor:
    """The first event that is named by one of the project's terms says what that means."""
    unexplained = dict(TERMS)

    def explain(_: object, __: str, line: structlog.typing.EventDict) -> structlog.typing.EventDict:
        if meaning := unexplained.pop(line["event"], None):
            line["meaning"] = meaning
        return line

    return explain


def log_event(event: Event) -> None:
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
    with contextlib.suppress(OSError):  # A terminal that has hung up must not stop the agent.
        structlog.get_logger().log(_LEVELS.get(kind, logging.INFO), kind, **_shortened(fields))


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
