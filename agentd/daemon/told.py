"""What the user's command has been told. That outlives the process and its settings."""

from pathlib import Path

import msgspec

from agentd.agent.state import parse_state
from agentd.daemon.volatile import MirroredFile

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
