"""An output folder has one writer at a time, and keeps the runs that were there before."""

import contextlib
import logging
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from agentd.config.launch import Launch
from agentd.errors import InputError
from agentd.files import locked, make_folder, remove_drafts
from agentd.results.output import ESTIMATES_FILE, EVENTS_FILE, RESULT_FILE
from agentd.results.repeat import REPEAT_FILE, TOPOLOGY_FILE, write_repeat
from agentd.results.running import LIVE_FILE
from agentd.signatures import (
    FIGURES,
    SERIES,
    is_ours,
    is_unmarked_figure,
    require_ours,
    require_unread,
)

OLDER_EVENTS_FILE = "events.1.jsonl"
REPORT_FILE, COMPARISON_FILE = "report.html", "comparison.html"
EXPORT_FOLDER = "figures"
# The result comes first, so that it is gone before any other run's events can be there.
_RUN_FILES = (
    *(RESULT_FILE, EVENTS_FILE, OLDER_EVENTS_FILE, LIVE_FILE, ESTIMATES_FILE),
    *(REPEAT_FILE, TOPOLOGY_FILE, REPORT_FILE, COMPARISON_FILE),
    *(f"{EXPORT_FOLDER}/{name}" for name in FIGURES | SERIES),
)

Say = Callable[[str], None]
# With no handler configured, this prints the bare message on standard error.
tell_user: Say = logging.getLogger("agentd").warning


class FolderBusyError(InputError):
    def __init__(self, folder: Path) -> None:
        remedy = "Wait for that to end, or choose another folder"
        super().__init__(folder, "another run or sweep writes here", remedy)


@contextlib.contextmanager
def claimed(folder: Path, names: Collection[str], inputs: Collection[Path]) -> Iterator[None]:
    """Lock the folder, and refuse it if these files cannot be written there without a loss."""
    with locked(folder) as is_free:
        if not is_free:
            raise FolderBusyError(folder)
        require_unread([*(folder / name for name in names), *files_of_run(folder)], inputs)
        for name in names:
            require_ours(folder / name)
        for name in names:
            remove_drafts(folder / name)
        yield


def claimed_for_run(folder: Path, launch: Launch) -> contextlib.AbstractContextManager[None]:
    """Claim the folder for the output of all agents of this launch."""
    make_folder(folder)
    estimates = [ESTIMATES_FILE] if launch.surveys else []
    names = [RESULT_FILE, EVENTS_FILE, LIVE_FILE, REPEAT_FILE, TOPOLOGY_FILE, *estimates]
    return claimed(folder, names, launch.inputs())


def begin_run(folder: Path, launch: Launch, by: str) -> None:
    """Move the earlier run out of a claimed folder, and write the file that repeats this one."""
    keep_earlier_run(folder)
    write_repeat(folder, launch, by)


def files_of_run(folder: Path) -> list[Path]:
    """List what a run and its report have left in the folder, and none of the user's files."""
    paths = (folder / name for name in _RUN_FILES)
    return [path for path in paths if is_ours(path) or is_unmarked_figure(path)]


def keep_earlier_run(folder: Path, say: Say = tell_user) -> None:
    """Move the run that is in a claimed folder out of the way of the next."""
    keep_earlier(folder, files_of_run(folder), "run", say)


def keep_earlier(folder: Path, paths: Sequence[Path], noun: str, say: Say = tell_user) -> None:
    """Move these files of the folder into its next numbered subfolder, and say so."""
    if not paths:
        return
    aside = folder / f"earlier-{max(earlier_folders(folder), default=0) + 1}"
    try:
        aside.mkdir()
        for path in paths:
            (target := aside / path.relative_to(folder)).parent.mkdir(exist_ok=True)
            path.rename(target)
    except OSError as error:
        problem = f"the earlier {noun} cannot be moved to {aside} ({error.strerror})"
        raise InputError(folder, problem, "Choose another folder") from None
    if any(path.parent != folder for path in paths):
        with contextlib.suppress(OSError):  # The user may have files of their own there.
            (folder / EXPORT_FOLDER).rmdir()
    say(f"moved the earlier {noun} to {aside}")


def earlier_folders(folder: Path) -> dict[int, Path]:
    found = (re.fullmatch(r"earlier-([0-9]{1,18})", path.name) for path in folder.iterdir())
    return {int(name[1]): folder / name[0] for name in found if name}
