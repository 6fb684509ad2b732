"""The user's command. It hears of every change, and no two of its calls overlap.

The record of what it has been told outlives the process and its settings.
"""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Annotated

import msgspec
from msgspec.structs import replace

from agentd.agent.state import parse_state
from agentd.daemon.history import boot_id
from agentd.daemon.setpoint import Setpoint
from agentd.daemon.sink import Complaint
from agentd.daemon.volatile import MirroredFile, memory_folder
from agentd.worker import DISK_PATIENCE_SECONDS

FORMAT = 1


class Call(msgspec.Struct):
    pid: int
    birth: str
    """The boot and the start time tell the command from a later process with the same pid."""
    deadline: float
    """The command is killed at this time of the monotonic clock."""


class Told(msgspec.Struct, omit_defaults=True):
    format: int
    elements: list[str]
    """These were held in the last call that succeeded."""
    doubtful: list[str] = []
    """These were added or removed in a later call, which failed or was not seen to end."""
    step: int | None = None
    call: Call | None = None
    """This call is under way, and the agent's next process must let it end."""


class ToldFile:
    def __init__(self, path: Path | None, copy: Path | None, is_routine: bool) -> None:
        """Calls are routine where they may keep coming, and no limit depends on them."""
        self.path = path
        self._is_routine = is_routine
        # The state file is on the same disk, and warns when that fails.
        self._file = MirroredFile(path, copy, lambda error: None)
        self.close = self._file.close

    def recall(self, state: bytes | None) -> Told | None:
        """Return None if the file is damaged. A state of format 1 stands in for a missing one."""
        try:
            if (content := self._file.read()) is not None:
                told = msgspec.json.decode(content, type=Told)
                return told if told.format == FORMAT else None
        except (OSError, msgspec.DecodeError, UnicodeDecodeError):
            return None
        old = parse_state(state or b"")
        return Told(FORMAT, old.holding if old and old.format == 1 else [])

    def keep(self, told: Told) -> None:
        """Block until it is written. A disk that hangs must not hold up a release for long."""
        content, is_hung = msgspec.json.encode(told) + b"\n", self._file.writer.is_busy
        if told.call and self._file.write_copy(content):
            return  # No call outlives a boot.
        self._file.write(content, self._is_routine)
        if not is_hung:
            self._file.writer.finish()


class Report(msgspec.Struct, forbid_unknown_fields=True):
    """A command prints this under `on_change_reports`. All go by the names of elements."""

    failed: list[str] = []
    sizes: dict[str, Annotated[float, msgspec.Meta(ge=0, le=1e18)]] = {}
    pending: list[str] = []
    """These are still under way, so the command is to be asked again."""


ORPHAN_POLL_SECONDS = 0.02
MOST_REPORT_BYTES = 256 * 1024 * 1024


class OnChange:
    """Tells the command of changes since the last time that it succeeded, and once at the start."""

    acts = True
    longest_retry_seconds = 60.0

    def __init__(
        self,
        command: Sequence[str],
        timeout: float,
        folder: Path,
        agent: str,
        file: ToldFile,
        told: Told,
        on_report: Callable[[Report], None] | None = None,
    ) -> None:
        """With `on_report`, the command's output is a report. It is given in the sink's thread."""
        self._on_report = on_report
        self._is_pending = False
        self._command = command
        self._timeout = timeout
        self._folder = folder
        self._agent = agent
        self._file = file
        self._told = told
        self._has_succeeded = False
        self._details: object = None
        """This is what the last call that succeeded was told beside the elements."""
        # The first delivery may have to wait for an earlier process's call.
        self.patience_seconds = 2 * (timeout + DISK_PATIENCE_SECONDS)

    def deliver(self, setpoint: Setpoint, is_last: bool) -> Complaint | None:
        if self._told.call:
            _wait_or_kill(self._told.call)
            self._told = replace(self._told, call=None)
        complaint = self._tell(setpoint.current)
        if is_last:
            self._file.close()
        return complaint

    def _tell(self, setpoint: Setpoint) -> Complaint | None:
        told, now = self._told, set(setpoint.elements)
        before, doubtful = set(told.elements), set(told.doubtful)
        # A robot's move is added at each step, even if it is the same as the last.
        is_moved = told.step is not None and told.step != setpoint.step
        added = sorted(now if is_moved else now - (before - doubtful))
        removed = sorted((before | doubtful) - now)
        details = setpoint.survey, setpoint.wakes, setpoint.elsewhere
        has_news = added or removed or is_moved or details != self._details
        if self._has_succeeded and not (has_news or self._is_pending):
            return None
        # A call that fails or is cut short may have done any part of its work.
        self._told = replace(told, doubtful=sorted({*added, *removed}))
        self._file.keep(self._told)
        self._has_succeeded = False
        more: dict[str, object] = {"added": added, "removed": removed}
        if self._on_report:
            more["sizes"] = dict(zip(setpoint.elements, setpoint.sizes or (), strict=False))
            more["elsewhere"] = setpoint.elsewhere
        complaint = self._run(setpoint.as_json(self._agent, **more))
        if not complaint:
            self._told = Told(FORMAT, setpoint.elements, step=setpoint.step)
            self._has_succeeded, self._details = True, details
        self._file.keep(self._told)
        return complaint

    def _run(self, message: bytes) -> Complaint | None:
        try:
            with (
                _scratch_file() as errors,
                _scratch_file(is_kept=bool(self._on_report)) as output,
                self._start(output, errors) as process,
            ):
                deadline = time.monotonic() + self._timeout
                if birth := _process_start(process.pid):
                    self._file.keep(replace(self._told, call=Call(process.pid, birth, deadline)))
                try:
                    process.communicate(message, self._timeout)
                except subprocess.TimeoutExpired:
                    os.killpg(process.pid, signal.SIGKILL)
                    problem = f"took over {self._timeout:g} s, its run.on_change_timeout"
                    return _complaint(f"{problem}, and was killed")
                errors.seek(max(errors.seek(0, os.SEEK_END) - 300, 0))
                said = " ".join(errors.read().decode(errors="replace").split())
                # A read of the limit's length would reserve that much memory at every call.
                length = min(output.seek(0, os.SEEK_END), MOST_REPORT_BYTES)
                unread = self._take_report(os.pread(output.fileno(), length, 0))
        except OSError as error:
            program, _, arguments = self._command[0].partition(" ")  # It may be meant for a shell.
            return _complaint(f"cannot run {program}{' …' if arguments else ''} ({error.strerror})")
        if process.returncode:
            return _complaint(f"exited with {process.returncode}", said)
        return unread

    def _take_report(self, output: bytes) -> Complaint | None:
        """No output means that all went well."""
        try:
            report = msgspec.json.decode(output, type=Report) if output.strip() else Report()
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            form = '{"failed": […], "sizes": {…}}'
            return _complaint(f"printed something other than one {form}", str(error))
        self._is_pending = bool(report.pending)
        if self._on_report:
            self._on_report(report)
        return None

    def _start(self, output: IO[bytes], errors: IO[bytes]) -> subprocess.Popen[bytes]:
        # lgpio, which gpiozero uses, makes a FIFO there. A service cannot write its current folder.
        defaults = {"LG_WD": str(self._file.path.parent.absolute())} if self._file.path else {}
        return subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=errors,
            cwd=self._folder,
            env=defaults | dict(os.environ),
            start_new_session=True,
            # A detached agent's own umask hides its state, and is not meant for the command.
            umask=int(os.environ.get("AGENTD_COMMAND_UMASK", -1)),
        )


def _scratch_file(is_kept: bool = True) -> IO[bytes]:
    """The command must run even if every disk is full, since it may be what frees the space."""
    with contextlib.suppress(OSError):
        if is_kept:
            return tempfile.TemporaryFile(dir=memory_folder())
    return open(os.devnull, "r+b")  # noqa: PTH123


def _process_start(pid: int) -> str | None:
    """Say when this process began. Return None if it has ended, or the system does not say."""
    with contextlib.suppress(OSError):
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return None if state == b"Z" else f"{boot_id()} {int(fields[18])}"
    return None


def _wait_or_kill(call: Call) -> None:
    """Wait for a call that a killed agent left running, and kill it at its deadline."""
    while _process_start(call.pid) == call.birth:
        if time.monotonic() > call.deadline:
            with contextlib.suppress(OSError):
                os.killpg(call.pid, signal.SIGKILL)
            return
        time.sleep(ORPHAN_POLL_SECONDS)


def _complaint(problem: str, said: str = "") -> Complaint:
    words = "on_change {}; it will be tried again".format
    return Complaint(words(problem), words(f"{problem}: {said}") if said else "")
