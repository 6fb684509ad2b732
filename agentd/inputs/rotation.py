"""Where logrotate and its likes put a file's earlier lines."""

import contextlib
import re
from pathlib import Path

# A copy is known by so many bytes at its start and at its end.
COMPARED_BYTES = 4096


def rotated_files(path: Path) -> list[Path]:
    """List the likes of access.log.1, access.1.log and old/access.log-20240201.gz, newest first."""
    name, stem, suffix = map(re.escape, (path.name, path.stem, path.suffix))
    # The likes of `pi-2` and `pi-2.log` may be other agents' files, and a date is not.
    after = r"[._-][\d_.T-]+" if suffix else r"(\.[\d-]+|[_-]\d{4}[\d_.T-]{4,})"
    before = rf"|{stem}(\.\d{{1,3}}|[._-]\d{{4}}[\d_.T-]{{4,}}){suffix}" if suffix else ""
    pattern = re.compile(rf"({name}{after}{before})(\.gz)?")
    with contextlib.suppress(OSError):
        found = [file for file in path.parent.iterdir() if pattern.fullmatch(file.name)]
        # A folder with a file of the very same name belongs to another program.
        below = (file for file in path.parent.glob("*/*") if pattern.fullmatch(file.name))
        found = found or [file for file in below if not file.with_name(path.name).exists()]
        return sorted(found, key=lambda file: (-file.stat().st_mtime_ns, len(file.name), file.name))
    return []


def is_copy(rotated: Path, path: Path) -> bool:
    """Say whether the file still has all that the rotated one has, as after logrotate's `copy`."""
    with contextlib.suppress(OSError), rotated.open("rb") as old, path.open("rb") as new:
        start, last = old.read(COMPARED_BYTES), max(rotated.stat().st_size - COMPARED_BYTES, 0)
        if new.read(len(start)) == start:
            old.seek(last)
            new.seek(last)
            return (end := old.read()) == new.read(len(end))
    return False
