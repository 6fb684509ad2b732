"""Which files on a host are agentd's. Others, such as what a command has written, are spared."""

import contextlib
import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from .config import Config

MANIFEST_FILE = ".agentd-files"
"""It lists what a deploy has put in the launch's folder."""
# Earlier releases left no list, and the notes are written after it.
_DEPLOYED = re.compile(
    r"(launch|topology)\.toml|\.deployed|\.agentd-\w+|\.\w{16}\.tmp|(.*/)?__pycache__/.*"
    r"|keys/(public\.json|.*\.secret)|(code|data)/(workload|constraint|protocol)[./].*"
)
_STATE = re.compile(
    r"[^/]+/(pid|log|(earlier-\d+/)?(result\.json|events(\.1)?\.jsonl)|(.*/)?\.\w{16}\.tmp"
    r"|[^/.]+\.(lock|(state|holding|told|promises|keep|estimates)\.json(\.aside-\d+)?)"
    r"|[^/.]+\.history(\.previous)?/(run|launch\.json|epoch|over|(\d{20}|waiting)\.jsonl))"
)

IsOwn = Callable[[str], bool]
"""Such a function takes a file's path within the folder, and tells whether it is agentd's."""


def files_in(folder: Path) -> Iterator[str]:
    """Yield the path within the folder of each of its files and links."""
    paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return (str(path.relative_to(folder)) for path in paths)


def is_deployed(config: Config) -> IsOwn:
    listed = config.read(MANIFEST_FILE)
    if listed is None:
        holding = filter(None, map(config.holding_file, config.agents))
        listed = [os.path.relpath(path, config.folder) for path in holding]
        listed += map(os.path.normpath, config.on_change)
    names = set(listed)
    return lambda name: name in names or bool(_DEPLOYED.fullmatch(name))


def is_state(name: str) -> bool:
    return bool(_STATE.fullmatch(name))


def users_files(config: Config) -> list[str]:
    """Return the files in a launch's folder that no deploy has put there."""
    is_own = is_deployed(config)
    return [name for name in files_in(config.folder) if not is_own(name)]


def link_users_files(old: Config, new: Path) -> None:
    """Link the user's files into the new folder. They are not moved, so a crash loses none."""
    for name in users_files(old):
        for parent in reversed(Path(name).parents):
            if not (new / parent).exists():
                (new / parent).mkdir()
                shutil.copymode(old.folder / parent, new / parent)
        os.link(old.folder / name, new / name, follow_symlinks=False)


def remove_own(folder: Path, is_own: IsOwn) -> None:
    """Delete agentd's files, and the folders that this leaves empty."""
    for name in list(filter(is_own, files_in(folder))):
        (folder / name).unlink()
    for path in (*sorted(folder.rglob("*"), reverse=True), folder):
        with contextlib.suppress(OSError):
            path.rmdir()
