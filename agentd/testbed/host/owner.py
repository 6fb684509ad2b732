"""Whose agents this host runs, and the runs that were taken from others.

The owner's note and the labels of those runs can be read without root. Their events cannot.
"""

import contextlib
import json
import os
from pathlib import Path

from .schedule import Json
from .services import Supervisor
from .shell import HostError
from .switch import write_file

FORMAT = 1


class Owner:
    def __init__(self, host: Supervisor) -> None:
        self._folder = host.states.with_name(f"{host.states.name}-operators")
        self._note = self._folder / "owner.json"

    def note(self) -> Json | None:
        return _read(self._note)

    def write_note(self, note: Json) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        write_file(self._note, json.dumps({"format": FORMAT, **note}))

    def keep(self, note: Json, run: Json) -> None:
        """Store a run's events for the owner with this note, who has yet to collect them."""
        self._folder.mkdir(parents=True, exist_ok=True)
        label = self._folder / f"taken-{os.urandom(4).hex()}.json"
        write_file(_events(label), json.dumps({"format": FORMAT, **run}), mode=0o600)
        write_file(label, json.dumps({"format": FORMAT, **note}))

    def taken(self) -> dict[str, Json]:
        """Return the notes of the runs that are kept, by the runs' names."""
        labels = sorted(self._folder.glob("taken-????????.json"))
        return {label.stem: note for label in labels if (note := _read(label))}

    def events(self, name: str) -> Json:
        if not (run := _read(_events(self._folder / f"{name}.json"))):
            raise HostError(f"the events in {self._folder / name}.events.json cannot be read")
        return run

    def forget(self, taken: list[str]) -> None:
        """Delete the note, and these kept runs."""
        for label in (self._folder / f"{name}.json" for name in self.taken().keys() & taken):
            _events(label).unlink(missing_ok=True)
            label.unlink()
        self._note.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self._folder.rmdir()


def _events(label: Path) -> Path:
    return label.with_suffix(".events.json")


def _read(path: Path) -> Json | None:
    try:
        content: Json = json.loads(path.read_text())
    except (OSError, ValueError):
        return None
    if content.get("format") != FORMAT:
        raise HostError(f"{path} is of a later release. Upgrade agentd-submodular")
    return content
