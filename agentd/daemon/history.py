"""An agent's events in one run, across its restarts, for the operator to fetch.

The folder has segments of JSON lines, each named by the hybrid clock of its first event. Times
are as the process saw them, on its machine's monotonic clock.
"""

import contextlib
import shutil
from pathlib import Path
from typing import Any

import msgspec

from agentd.files import write_atomically
from agentd.mesh.host import Event

FORMAT = 1
SEGMENT_BYTES = 1024 * 1024
MOST_SEGMENTS = 32
PAGE_BYTES = 256 * 1024
OVER_FILE = "over"
"""Its presence says that the operator has ended the run."""

Cursor = tuple[int, int]
"""A segment, and a number of bytes into it."""
BEGINNING: Cursor = (0, 0)


class History:
    """A run ends at the operator's stop, or with other settings. The last one is kept aside."""

    def __init__(self, folder: Path, fingerprint: str, run_id: str = "") -> None:
        self._folder = folder
        self.last_clock = self._last_clock()
        about = {"format": FORMAT, "launch": fingerprint} | ({"run": run_id} if run_id else {})
        label, path = msgspec.json.encode(about), folder / "run"
        with contextlib.suppress(OSError):  # `append` will meet the same trouble, and say so.
            if path.exists() and (self.is_over or path.read_bytes() != label):
                shutil.rmtree(aside := f"{folder}.previous", ignore_errors=True)
                folder.rename(aside)
            folder.mkdir(exist_ok=True)
            write_atomically(path, label)
        self._segment = max(self._segments(), default=None)
        self._may_be_torn = True

    @property
    def is_over(self) -> bool:
        return (self._folder / OVER_FILE).exists()

    def keep_launch(self, document: dict[str, Any]) -> None:
        """So that `collect` can tell what ran, also when the agent no longer answers."""
        with contextlib.suppress(OSError):
            write_atomically(
                self._folder / "launch.json", msgspec.json.encode(document), durable=False
            )

    @property
    def epoch(self) -> float | None:
        """The run's time zero on the monotonic clock, unless the machine has booted since."""
        with contextlib.suppress(OSError, ValueError):
            boot, seconds = (self._folder / "epoch").read_text().split()
            return float(seconds) if boot == boot_id() else None
        return None

    def keep_epoch(self, epoch: float) -> None:
        with contextlib.suppress(OSError):
            content = f"{boot_id()} {epoch!r}".encode()
            write_atomically(self._folder / "epoch", content, durable=False)

    def end_run(self) -> None:
        with contextlib.suppress(OSError):
            (self._folder / OVER_FILE).touch()

    def append(self, event: Event) -> None:
        """Raises OSError if the disk fails, and may be called again after that."""
        if self._segment is None:
            self._segment = event["clock"]
            for old in self._segments()[: 1 - MOST_SEGMENTS]:
                self._path(old).unlink()
        line = b"\n" * self._may_be_torn + msgspec.json.encode(event) + b"\n"
        self._may_be_torn = True
        with self._path(self._segment).open("ab") as file:
            file.write(line)
            is_full = file.tell() >= SEGMENT_BYTES
        self._may_be_torn = False
        if is_full:
            self._segment = None

    def read(self, cursor: Cursor) -> tuple[bytes, Cursor]:
        """A page of whole lines and the cursor behind it. The page is empty at the end."""
        for segment in self._segments():
            if segment >= cursor[0]:
                with self._path(segment).open("rb") as file:
                    file.seek(cursor[1] if segment == cursor[0] else 0)
                    if page := file.read(PAGE_BYTES) + file.readline():
                        return page, (segment, file.tell())
        return b"", cursor

    def _last_clock(self) -> int:
        for segment in reversed(self._segments()):
            with contextlib.suppress(OSError):
                if events := parse_events(self._path(segment).read_bytes()):
                    return int(events[-1]["clock"])
        return 0

    def _segments(self) -> list[int]:
        stems = (path.stem for path in self._folder.glob("*.jsonl"))
        return sorted(int(stem) for stem in stems if stem.isdecimal())

    def _path(self, segment: int) -> Path:
        return self._folder / f"{segment:020}.jsonl"


def boot_id() -> str:
    """The monotonic clock begins anew with each. Raises OSError on other systems than Linux."""
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


class _Stamped(msgspec.Struct):
    t: float
    agent: str
    event: str
    clock: int


def parse_events(lines: bytes) -> list[Event]:
    """Leaves out what a power cut or a full disk has torn."""
    events = []
    for line in lines.split(b"\n"):
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
            event = msgspec.json.decode(line)
            msgspec.convert(event, _Stamped)
            events.append(event)
    return events
