"""An agent's state folder: what one of its processes leaves to the next.

Beside the state file, `agentd deploy` says there what may be kept through a stop. The process
leaves its promises, so that the next need not assume the worst. Deploy reads those, and may put
others in their place.
"""

import asyncio
import contextlib
import itertools
import json
import os
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from agentd.config.run import Run
from agentd.daemon import history
from agentd.daemon.history import boot_id
from agentd.daemon.volatile import MirroredFile, is_link_to_memory, memory_path, without_links
from agentd.errors import InputError
from agentd.files import (
    PRIVATE,
    file_name,
    locked,
    make_daemon_folder,
    remove_drafts,
    write_atomically,
)
from agentd.mesh.journal import Journal
from agentd.signatures import is_ours, require_ours, require_unread
from agentd.worker import call_in_loop

_KINDS = (
    "state.json",
    "history",
    "holding.json",
    "told.json",
    "promises.json",
    "keep.json",
    "estimates.json",
)
_ELSEWHERE = "choose another folder with --state"


class StateFolder(NamedTuple):
    """The paths of an agent's files. A file whose path is None is not kept."""

    state: Path | None = None
    history: Path | None = None
    """Events wait here for the operator. Without it they last as long as the process."""
    holding: Path | None = None
    """The launch file may name another holding file instead."""
    told: Path | None = None
    promises: Path | None = None
    keepable: Path | None = None
    estimates: Path | None = None
    state_copy: Path | None = None
    told_copy: Path | None = None
    """The two copies are kept in memory, and may be newer than their files."""
    leave_soon: Callable[[], None] | None = None
    """After this call, the agent's next process waits for the folder and is not refused."""


@contextlib.contextmanager
def claimed_state(folder: Path, agent: str, inputs: Collection[Path]) -> Iterator[StateFolder]:
    """Lock this agent's part of the folder, and refuse it if a file of the user's would be lost."""
    paths = {kind: folder / f"{file_name(agent)}.{kind}" for kind in _KINDS}
    make_daemon_folder(folder, paths["state.json"])
    copies = (memory_path(without_links(paths[kind])) for kind in ("state.json", "told.json"))
    files = StateFolder._make((*paths.values(), *copies, None))
    with locked(folder / f"{file_name(agent)}.lock") as lock:
        if not lock:
            remedy = "Stop that process, or choose another folder"
            raise InputError(folder, f"agent {agent} already runs with its state here", remedy)
        require_unread(paths.values(), inputs)
        past = history.require_own_history(paths.pop("history"), _ELSEWHERE)
        for kind in ("holding.json", "estimates.json"):
            _require_own_public(paths.pop(kind), kind, _ELSEWHERE)
        for kind, path in paths.items():
            # A board must come up after a power cut. The agent renames such a state, and keeps it.
            if not (kind == "state.json" and _is_torn(path)):
                require_ours(path, kind, _ELSEWHERE)
        aside = folder.glob(f"{paths['state.json'].name}.aside-*")
        for path in (*paths.values(), *aside, *past):  # 0.2.0 left these open to all users.
            with contextlib.suppress(OSError):
                if path.stat().st_mode & 0o077:
                    path.chmod(0o700 if path.is_dir() else PRIVATE)
        for path in paths.values():
            remove_drafts(path)
        yield files._replace(leave_soon=lock.leave_soon)


def require_own_holding_file(run: Run, agent: str, inputs: Collection[Path]) -> None:
    """Refuse a `holding_file` that would take the place of one of the user's files."""
    if path := run.holding_path(agent):
        require_unread([path], inputs, "Change run.holding_file")
        _require_own_public(path, "holding.json", "change run.holding_file")


def _require_own_public(path: Path, kind: str, remedy: str) -> None:
    """Deploy may have linked the file to another place."""
    if not is_link_to_memory(path := without_links(path)):
        require_ours(path, kind, remedy)


def _is_torn(path: Path) -> bool:
    """Say whether this is a file that no program could read as JSON."""
    try:
        json.loads(path.read_bytes() if path.is_file() else "null")
    except (ValueError, RecursionError):
        return True
    except OSError:
        pass
    return False


MOST_SET_ASIDE = 3


class StateFile:
    """Nothing is kept if the path is None."""

    def __init__(self, path: Path | None, copy: Path | None, journal: Journal) -> None:
        self._file = MirroredFile(path, copy, self._on_failure)
        self._journal = journal
        self._loop = asyncio.get_running_loop()

    def load(self) -> bytes | None:
        if not (self._file.path and os.path.lexists(self._file.path)):
            return None  # To delete the file is to ask for a fresh start, whatever memory has.
        try:
            return self._file.read()
        except OSError as error:
            self.set_aside(f"cannot be read ({error.strerror})")
            return None

    def set_aside(self, reason: str) -> None:
        path = self._file.path
        assert path
        self._file.drop_copy()
        paths = (Path(f"{path}.aside-{number}") for number in itertools.count(1))
        # A file of the user's that has such a name is passed over.
        names = itertools.islice(filter(_may_be_replaced, paths), MOST_SET_ASIDE)
        try:
            oldest = min(names, key=lambda name: name.stat().st_ctime_ns if name.exists() else 0)
            self._warn(f"the state file {path} {reason}; it is kept as {path.rename(oldest)}")
        except OSError:
            self._warn(f"the state file {path} {reason}; it stays, and no state is kept")
            self._file = MirroredFile(None, None, self._on_failure)

    def save(self, content: bytes, is_routine: bool) -> None:
        self._file.write(content, is_routine)

    def close(self) -> None:
        self._file.close()

    def _on_failure(self, error: OSError) -> None:
        message = f"cannot write {self._file.path} ({error.strerror}); going on without saving"
        call_in_loop(self._loop, partial(self._warn, message))

    def _warn(self, message: str) -> None:
        self._journal.warn("state", message, about=message)


def _may_be_replaced(path: Path) -> bool:
    return not os.path.lexists(path) or is_ours(path, "state.json")


FORMAT = 1


class _Keepable(msgspec.Struct):
    format: int
    elements: list[str]


class _Promises(msgspec.Struct):
    format: int
    boot: str
    until: dict[str, float]
    """This maps holders to monotonic times. The empty name is any holder outside the topology."""


F = TypeVar("F", _Keepable, _Promises)


def leave_promises(path: Path, until: dict[str, float]) -> None:
    with contextlib.suppress(OSError):  # The next process then waits for a whole lease.
        write_atomically(
            path, msgspec.json.encode(_Promises(FORMAT, boot_id(), until)), PRIVATE, durable=False
        )


def take_promises(path: Path | None) -> float | None:
    """Return the time at which the last promise ends, if that is known."""
    with contextlib.suppress(OSError):
        if (file := _take(path, _Promises)) and file.boot == boot_id():
            return max(file.until.values(), default=0.0)
    return None


def take_keepable(path: Path | None) -> list[str] | None:
    """Return the elements that stay this agent's under the next settings, if deploy has said."""
    return file.elements if (file := _take(path, _Keepable)) else None


def _take(path: Path | None, kind: type[F]) -> F | None:
    """Read the file and delete it, since after a crash it would be out of date."""
    with contextlib.suppress(OSError, msgspec.DecodeError, UnicodeDecodeError):
        if path:
            content = path.read_bytes()
            path.unlink()
            file = msgspec.json.decode(content, type=kind)
            return file if file.format == FORMAT else None
    return None
