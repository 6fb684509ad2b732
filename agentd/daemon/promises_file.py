"""The promises that an agent's last process left, so that the next need not assume the worst.

A process writes them as it stops. `agentd deploy` reads them, and may put others in their place.
"""

import contextlib
from pathlib import Path

import msgspec

from agentd.daemon.history import boot_id
from agentd.files import write_atomically

FORMAT = 1


class _File(msgspec.Struct):
    format: int
    boot: str
    until: dict[str, float]
    """By holder, on the monotonic clock. The empty name is any holder outside the topology."""


def leave_promises(path: Path, until: dict[str, float]) -> None:
    with contextlib.suppress(OSError):  # The next process then waits for a whole lease.
        write_atomically(path, msgspec.json.encode(_File(FORMAT, boot_id(), until)), durable=False)


def take_promises(path: Path) -> float | None:
    """When the last of them ends, if that is known. After a crash they would be out of date."""
    try:
        content = path.read_bytes()
        path.unlink()
        file = msgspec.json.decode(content, type=_File)
        is_valid = (file.format, file.boot) == (FORMAT, boot_id())
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return None
    return max(file.until.values(), default=0.0) if is_valid else None
