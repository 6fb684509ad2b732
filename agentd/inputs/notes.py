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
        self._notes: dict[str, str] = {}
        """Each with what it leaves out because it is private."""

    @property
    def notes(self) -> list[str]:
        """What was assumed, repaired or left out, where that could change the answer."""
        return _bounded(list(self._notes))

    @property
    def private_notes(self) -> list[str]:
        """The same with the names of clients, for the user's own eyes."""
        return _bounded([f"{note}: {x}" if x else note for note, x in self._notes.items()])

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
    return notes[:MOST_NOTES] + more * (len(notes) > MOST_NOTES)
