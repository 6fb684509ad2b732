"""The user's command, and what it has been told. That outlives the process and its settings."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from agentd.agent.state import parse_state
from agentd.daemon.sink import Complaint, Holding
from agentd.files import PRIVATE, write_atomically

FORMAT = 1
COMMAND_SECONDS = 30.0


class Told(msgspec.Struct):
    format: int = FORMAT
    elements: list[str] = []
    """In the last call that succeeded."""
    doubtful: list[str] = []
    """Added or removed in a call that its process did not see end."""


class OnChange:
    """Tells the command of changes since the last time that it succeeded, and once at the start."""

    def __init__(
        self, command: Sequence[str], folder: Path, agent: str, path: Path | None, told: Told
    ) -> None:
        self._command = command
        self._folder = folder
        self._agent = agent
        self._path = path
        self._told = told
        self._has_succeeded = False
        self._survey: bool | None = None
        self._keep(told)

    def __call__(self, holding: Holding) -> Complaint | None:
        if holding.expires and holding.expires <= time.monotonic():
            holding = holding.lapsed
        before, doubtful, now = (
            set(self._told.elements),
            {*self._told.doubtful},
            {*holding.elements},
        )
        if self._has_succeeded and (now, holding.survey) == (before, self._survey):
            return None
        added, removed = sorted(now - (before - doubtful)), sorted((before | doubtful) - now)
        self._keep(Told(FORMAT, self._told.elements, sorted({*added, *removed})))
        message = holding.as_json(self._agent, added=added, removed=removed)
        if not (trouble := _run(self._command, self._folder, message)):
            self._told, self._has_succeeded = Told(FORMAT, holding.elements), True
            self._survey = holding.survey
        self._keep(self._told)
        return trouble

    def _keep(self, told: Told) -> None:
        # The state file is on the same disk, and warns when that fails.
        with contextlib.suppress(OSError):
            if self._path:
                write_atomically(self._path, msgspec.json.encode(told) + b"\n", PRIVATE)


def recall_told(path: Path | None, state: bytes | None) -> Told | None:
    """None if the file is damaged. Beside a state of format 1 there is none yet."""
    try:
        told = msgspec.json.decode(path.read_bytes(), type=Told) if path else Told()
    except FileNotFoundError:
        old = parse_state(state or b"")
        return Told(FORMAT, old.holding if old and old.format == 1 else [])
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return None
    return told if told.format == FORMAT else None


def _run(command: Sequence[str], folder: Path, message: bytes) -> Complaint | None:
    try:
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                cwd=folder,
                start_new_session=True,
                # A detached agent's own umask hides its state, and is not meant for the command.
                umask=int(os.environ.get("AGENTD_COMMAND_UMASK", -1)),
            ) as process,
        ):
            try:
                process.communicate(message, COMMAND_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                return _complaint(f"took over {COMMAND_SECONDS:g} s, and was killed")
            errors.seek(max(errors.seek(0, os.SEEK_END) - 300, 0))
            said = " ".join(errors.read().decode(errors="replace").split())
    except OSError as error:
        program, _, arguments = command[0].partition(" ")  # The user may have expected a shell.
        return _complaint(f"cannot run {program}{' …' if arguments else ''} ({error.strerror})")
    return _complaint(f"exited with {process.returncode}", said) if process.returncode else None


def _complaint(problem: str, said: str = "") -> Complaint:
    words = "on_change {}; it will be tried again".format
    return Complaint(words(problem), words(f"{problem}: {said}") if said else "")
