"""The files in an agent's state folder."""

import contextlib
import json
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from agentd.config.run import Run
from agentd.daemon import history
from agentd.daemon.volatile import is_link_to_memory, memory_path, without_links
from agentd.errors import InputError
from agentd.files import PRIVATE, file_name, locked, make_daemon_folder, remove_drafts
from agentd.signatures import require_ours, require_unread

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
