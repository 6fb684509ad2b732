"""Notes that readers leave on the files, gathered in whichever notebook is open."""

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
        """These lines tell how each file was read: its form, and then its columns' roles."""
        self.extras: set[str] = set()
        """Reading the files needed these extras."""
        self._notes: dict[str, str] = {}
        """This maps each note to the part that it leaves out as private."""

    @property
    def notes(self) -> list[str]:
        """List what was assumed, repaired or left out, where that could change the answer."""
        return _bounded(list(self._notes))

    @property
    def private_notes(self) -> list[str]:
        """List the notes with their private parts, such as clients' names, for the user alone."""
        notes = self._notes.items()
        return _bounded([f"{note}: {private}" if private else note for note, private in notes])

    @contextlib.contextmanager
    def open(self) -> Iterator[Self]:
        """Take all notes within this block, even if another notebook is open already."""
        token = _OPEN.set(self)
        try:
            yield self
        finally:
            _OPEN.reset(token)

    def pass_on(self) -> None:
        """Copy everything to the notebook that is open."""
        if notebook := _OPEN.get():
            notebook.layouts |= self.layouts
            notebook.extras |= self.extras
            notebook._notes |= self._notes


_OPEN: ContextVar[Notebook | None] = ContextVar("notebook", default=None)


def leave_note(place: object, text: str, private: str = "") -> None:
    """Notes go into results, which are shared. Only `agentd check` shows the `private` part."""
    if notebook := _OPEN.get():
        notebook._notes[f"{place}: {text}" if place else text] = private


def record_layout(path: Path, *lines: str) -> None:
    if notebook := _OPEN.get():
        notebook.layouts[path] = [line for line in lines if line]


def record_extra(extra: str) -> None:
    if notebook := _OPEN.get():
        notebook.extras.add(extra)


def _bounded(notes: list[str]) -> list[str]:
    more = [f"{len(notes) - MOST_NOTES:,} more notes on the files are left out"]
    return notes[:MOST_NOTES] + more if len(notes) > MOST_NOTES else notes
