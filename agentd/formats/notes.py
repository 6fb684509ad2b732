"""What readers have to say of the files, gathered for whoever has asked to hear it."""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Self

# A thousand agents' files may all have the same fault.
MOST_NOTES = 40


class Notebook:
    def __init__(self) -> None:
        self.layouts: dict[Path, Sequence[str]] = {}
        """How each file was read: its form, and then its columns' roles."""
        self.extras: set[str] = set()
        """Those that reading them took."""
        self._notes: dict[str, None] = {}

    @property
    def notes(self) -> list[str]:
        """What was assumed, repaired or left out, where that could change the answer."""
        notes = list(self._notes)
        more = [f"{len(notes) - MOST_NOTES:,} more notes on the files are left out"]
        return notes[:MOST_NOTES] + more * (len(notes) > MOST_NOTES)

    @contextlib.contextmanager
    def open(self) -> Iterator[Self]:
        """Meanwhile it takes all notes, also in place of one that is open already."""
        token = _OPEN.set(self)
        try:
            yield self
        finally:
            _OPEN.reset(token)

    def pass_on(self) -> None:
        """Copy it all to the one that is open."""
        if notebook := _OPEN.get():
            notebook.layouts |= self.layouts
            notebook.extras |= self.extras
            notebook._notes |= self._notes


_OPEN: ContextVar[Notebook | None] = ContextVar("notebook", default=None)


def leave_note(place: object, text: str) -> None:
    if notebook := _OPEN.get():
        notebook._notes[f"{place}: {text}" if place else text] = None


def record_layout(path: Path, *lines: str) -> None:
    if notebook := _OPEN.get():
        notebook.layouts[path] = [line for line in lines if line]


def record_extra(extra: str) -> None:
    if notebook := _OPEN.get():
        notebook.extras.add(extra)
