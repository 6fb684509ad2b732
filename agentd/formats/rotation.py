"""The files that a log has been rotated to."""

import contextlib
import gzip
import re
import zlib
from pathlib import Path

from agentd.formats.tail import LONGEST_LINE_BYTES


def predecessors(path: Path) -> list[Path]:
    """The likes of access.log.1 and access.log-20240201.gz, newest first."""
    # With no suffix, the like of `pi-2` may be another agent's file.
    pattern = re.compile(
        re.escape(path.name) + ("[.-]" if path.suffix else r"\.") + r"[\d-]+(\.gz)?"
    )
    with contextlib.suppress(OSError):
        found = [one for one in path.parent.iterdir() if pattern.fullmatch(one.name)]
        return sorted(found, key=lambda one: (-one.stat().st_mtime_ns, len(one.name), one.name))
    return []


def first_line(path: Path) -> str:
    """Empty if it cannot be read."""
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            return file.readline(LONGEST_LINE_BYTES).decode("utf-8-sig")
    except (OSError, EOFError, zlib.error, UnicodeDecodeError):
        return ""


def last_plain(rotated: list[Path]) -> list[Path]:
    """The newest of these, unless it is compressed."""
    return [one for one in rotated[:1] if one.suffix != ".gz"]
