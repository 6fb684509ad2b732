"""An agent's events in one run, across its restarts, for the operator to fetch.

The folder has segments of JSON lines, each named by the hybrid clock of its first event. Times
are as the process saw them, on its machine's monotonic clock. Events that `thinning` holds back
are in one more file, which is in memory.
"""

import contextlib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from agentd.config.common_settings import CommonSettings
from agentd.daemon.volatile import VolatileFile, is_link_to_memory
from agentd.errors import InputError
from agentd.events import Event, as_lines, from_lines
from agentd.files import PRIVATE, remove_drafts, write_atomically
from agentd.signatures import require_ours

FORMAT = 2
SEGMENT_BYTES = 1024 * 1024
MOST_SEGMENTS = 32
PAGE_BYTES = 256 * 1024
OVER_FILE = "over"
"""Its presence says that the operator has ended the run."""
WAITING_FILE = "waiting.jsonl"
# The label comes last, so that a move that is cut short is made again.
_NAMED_FILES = "launch.json", "epoch", OVER_FILE, "run"

Cursor = tuple[int, int]
"""A cursor is a segment, and a number of bytes into it."""
BEGINNING: Cursor = (0, 0)


class Label(msgspec.Struct, omit_defaults=True):
    """The file that says of which run the events are."""

    format: int
    settings: dict[str, str] = {}
    run: str = ""
    launch: str = ""
    """Format 1 has this hash in place of the settings."""

    @classmethod
    def parse(cls, content: bytes | str) -> "Label":
        """A label that is damaged, or of a later format, fits no launch."""
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
            if (label := msgspec.json.decode(content, type=cls)).format <= FORMAT:
                return label
        return cls(FORMAT)


class History:
    """A run ends at the operator's stop, or with other settings. The last one is kept aside."""

    def __init__(self, folder: Path) -> None:
        """This only reads, so that a start which is refused changes nothing."""
        self._folder = folder
        self._waiting = VolatileFile(folder / WAITING_FILE, PRIVATE)
        self._left = self._left_waiting()
        self.last_clock = max([self._last_clock(), *(event.clock for event in self._left)])
        self._segment: int | None = None
        self._may_be_torn = True

    def begin(self, settings: CommonSettings, run_id: str, document: dict[str, Any]) -> None:
        """Go on with the run that is there, or else set it aside."""
        path, label = self._folder / "run", Label(FORMAT, {**settings.values}, run_id)
        with contextlib.suppress(OSError):  # `append` will meet the same trouble, and say so.
            for name in _NAMED_FILES:
                remove_drafts(self._folder / name)
            self._segment = max(self._segments(), default=None)
            for event in self._left:
                self.append(event)
            self._waiting.remove()
            if path.exists():
                then = Label.parse(path.read_bytes())
                is_same = then.run == run_id and settings.match(then.settings or then.launch)
                if self.is_over or not is_same:
                    self._set_aside()
            self._folder.mkdir(0o700, exist_ok=True)
            write_atomically(path, msgspec.json.encode(label), PRIVATE)
            # With this, `collect` can tell what ran also when the agent no longer answers.
            content = msgspec.json.encode(document)
            write_atomically(self._folder / "launch.json", content, PRIVATE, durable=False)
        self._segment = max(self._segments(), default=None)

    @property
    def is_over(self) -> bool:
        return (self._folder / OVER_FILE).exists()

    @property
    def epoch(self) -> float | None:
        """Return the run's time zero on the monotonic clock, or None after a reboot."""
        with contextlib.suppress(OSError, ValueError):
            boot, seconds = (self._folder / "epoch").read_text().split()
            return float(seconds) if boot == boot_id() else None
        return None

    def keep_epoch(self, epoch: float) -> None:
        with contextlib.suppress(OSError):
            content = f"{boot_id()} {epoch!r}".encode()
            write_atomically(self._folder / "epoch", content, PRIVATE, durable=False)

    def end_run(self) -> None:
        with contextlib.suppress(OSError):
            (self._folder / OVER_FILE).touch(PRIVATE)

    def append(self, event: Event) -> None:
        """This raises OSError if the disk fails, and may be called again after that."""
        if self._segment is None:
            self._segment = event.clock
            for old in self._segments()[: 1 - MOST_SEGMENTS]:
                self._path(old).unlink()
        line = (b"\n" if self._may_be_torn else b"") + as_lines([event])
        self._may_be_torn = True
        with open(self._path(self._segment), "ab", opener=_open_private) as file:
            file.write(line)
            is_full = file.tell() >= SEGMENT_BYTES
        self._may_be_torn = False
        if is_full:
            self._segment = None

    def keep_waiting(self, events: Sequence[Event]) -> None:
        """The next process appends these, if this one is killed."""
        with contextlib.suppress(OSError):
            self._waiting.write_in_memory(as_lines(events))

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._waiting.remove()

    def read(self, cursor: Cursor) -> tuple[bytes, Cursor]:
        """Return a page of whole lines, and the cursor behind it. The page is empty at the end."""
        for segment in self._segments():
            if segment >= cursor[0]:
                with self._path(segment).open("rb") as file:
                    file.seek(cursor[1] if segment == cursor[0] else 0)
                    if page := file.read(PAGE_BYTES) + file.readline():
                        return page, (segment, file.tell())
        return b"", cursor

    def _left_waiting(self) -> list[Event]:
        try:
            return parse_events(self._waiting.path.read_bytes())
        except OSError:
            return []

    def _last_clock(self) -> int:
        for segment in reversed(self._segments()):
            with contextlib.suppress(OSError):
                if events := parse_events(self._path(segment).read_bytes()):
                    return events[-1].clock
        return 0

    def _segments(self) -> list[int]:
        return [int(path.stem) for path in _segments_in(self._folder)]

    def _set_aside(self) -> None:
        (aside := _previous(self._folder)).mkdir(0o700, exist_ok=True)
        for path in _files_in(aside):
            path.unlink()
        for path in _files_in(self._folder):
            path.rename(aside / path.name)

    def _path(self, segment: int) -> Path:
        return self._folder / f"{segment:020}.jsonl"


def require_own_history(folder: Path, remedy: str) -> list[Path]:
    """Refuse a history in which a user's file would be lost. Return its folders and files."""
    found = []
    for run in filter(os.path.lexists, (folder, _previous(folder))):
        if not run.is_dir():
            problem = "agentd needs this name for a folder"
            raise InputError(run, problem, f"Move it away, or {remedy}")
        for name in _NAMED_FILES:
            require_ours(run / name, remedy=remedy)
        if not is_link_to_memory(run / WAITING_FILE):
            require_ours(run / WAITING_FILE, "over", remedy)
        found += [run, *_files_in(run)]
    return found


def _previous(folder: Path) -> Path:
    return Path(f"{folder}.previous")


def _segments_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.jsonl") if re.fullmatch("[0-9]{20}", path.stem))


def _files_in(folder: Path) -> list[Path]:
    """List a history's own files. Whatever else is in the folder is the user's."""
    return [*_segments_in(folder), *filter(Path.exists, (folder / name for name in _NAMED_FILES))]


def _open_private(path: str, flags: int) -> int:
    return os.open(path, flags, PRIVATE)


def boot_id() -> str:
    """Identify this boot, with which the monotonic clock began. Raise OSError except on Linux."""
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


def parse_events(lines: bytes) -> list[Event]:
    """Parse events, and leave out the lines that a power cut or a full disk has torn."""
    events = []
    for line in lines.split(b"\n"):
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
            events += from_lines(line)
    return events
