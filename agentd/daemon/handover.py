"""What passes between a process that stops, `agentd deploy`, and the next process.

Deploy says what may be kept through the stop. The process leaves its promises, so that the next
need not assume the worst. Deploy reads those, and may put others in their place.
"""

import contextlib
from pathlib import Path
from typing import TypeVar

import msgspec

from agentd.daemon.history import boot_id
from agentd.files import PRIVATE, write_atomically

FORMAT = 1


class _Keepable(msgspec.Struct):
    format: int
    elements: list[str]


class _Promises(msgspec.Struct):
    format: int
    boot: str
    until: dict[str, float]
    """This maps holders to monotonic times. The empty name is any holder outside the topology."""


F = TypeVar("F", _Keepable, _Promises)


def leave_promises(path: Path, until: dict[str, float]) -> None:
    with contextlib.suppress(OSError):  # The next process then waits for a whole lease.
        write_atomically(
            path, msgspec.json.encode(_Promises(FORMAT, boot_id(), until)), PRIVATE, durable=False
        )


def take_promises(path: Path | None) -> float | None:
    """Return the time at which the last promise ends, if that is known."""
    with contextlib.suppress(OSError):
        if (file := _take(path, _Promises)) and file.boot == boot_id():
            return max(file.until.values(), default=0.0)
    return None


def take_keepable(path: Path | None) -> list[str] | None:
    """Return the elements that stay this agent's under the next settings, if deploy has said."""
    return file.elements if (file := _take(path, _Keepable)) else None


def _take(path: Path | None, kind: type[F]) -> F | None:
    """Read the file and delete it, since after a crash it would be out of date."""
    with contextlib.suppress(OSError, msgspec.DecodeError, UnicodeDecodeError):
        if path:
            content = path.read_bytes()
            path.unlink()
            file = msgspec.json.decode(content, type=kind)
            return file if file.format == FORMAT else None
    return None
