"""The log on standard error: readable on a terminal, and JSON lines anywhere else."""

import contextlib
import logging
import os
import sys

from agentd.mesh.host import Event
from agentd.results.summary import TERMS, message_of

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
_UNSAID = "t", "clock", "event", "expires", "ceilings", "private"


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
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        # Looked up for each line, because a progress display replaces sys.stderr.
        logger_factory=lambda: structlog.PrintLogger(sys.stderr),
    )


def _explainer() -> structlog.typing.Processor:
    """The first event that is named by one of the project's terms says what that means."""
    unexplained = dict(TERMS)

    def explain(_: object, __: str, line: structlog.typing.EventDict) -> structlog.typing.EventDict:
        if meaning := unexplained.pop(line["event"], None):
            line["meaning"] = meaning
        return line

    return explain


def log_event(event: Event) -> None:
    _keep_short()
    fields = {key: event[key] for key in event if key not in _UNSAID}
    if "private" in event:
        fields["message"] = message_of(event)
    level = _LEVELS.get(event["event"], logging.INFO)
    with contextlib.suppress(OSError):  # A terminal that has hung up must not stop the agent.
        structlog.get_logger().log(level, event["event"], **fields)


def _keep_short() -> None:
    """A detached agent appends to a file that nobody rotates, so it begins that afresh."""
    if limit := os.environ.get("AGENTD_LOG_BYTES"):
        with contextlib.suppress(OSError, ValueError):
            if os.fstat(sys.stderr.fileno()).st_size > int(limit):
                os.ftruncate(sys.stderr.fileno(), 0)
