"""Reading the `[made]` table of a `repeat.toml`, which says what a run or a sweep was made from."""

import glob
import hashlib
import os
import stat
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec

from agentd.errors import InputError, listing
from agentd.settings import Settings, parse
from agentd.workloads.base import own_path

TABLE = "made"
NO_DIGEST = ""

Digests = str | dict[str, str]
"""This is a file's SHA-256, or for a path with `{agent}` that of each agent's file."""


class Made(Settings, frozen=True):
    agentd: str = ""
    by: str = ""
    """This is the command, with the flag that chose where the agents ran."""
    folder: str = "."
    """The file was written in this folder. Paths that lead nowhere from its own lead from there."""
    files: dict[str, Digests] | None = None
    labels: tuple[tuple[Any, Any], ...] = ()
    """Each pairs a grid's value that is written otherwise here with its name in the tables."""
    hosts: dict[str, dict[str, str]] | None = None


def follow_made(document: dict[str, Any], path: Path, checks_data: bool = True) -> Made:
    """Take the table out of the document, and lead its paths to where the files are now."""
    made = parse(Made, document.pop(TABLE, {}), path, f"{TABLE}.")
    here, moves, changed = path.parent.absolute(), dict[str, str](), list[Path]()
    for name, digests in (made.files or {}).items():
        parts = [part for part in Path(name).parts if part not in ("..", "/")]
        places = (
            here / name,
            Path(os.path.normpath(Path(made.folder, name))),
            *(here.joinpath(*parts[start:]) for start in range(len(parts))),
        )
        place = next(filter(_exists, places), places[0])
        moves |= {} if place == places[0] else {name: str(place)}
        each = digests if isinstance(digests, dict) else {"": digests}
        files = {own_path(place, agent): digest for agent, digest in each.items() if digest}
        if checks_data:
            changed += [file for file in files if _exists(file) and sha256(file) != files[file]]
    if changed:
        remedy = f"Restore that, or take its digest out of [{TABLE}.files] to run on what is there"
        names = listing(map(os.path.normpath, changed))
        raise InputError(path, f"{names} has changed since this was made", remedy)
    if not moves:
        return made
    document.update(_substituted(document, moves))
    labels = tuple((_substituted(value, moves), label) for value, label in made.labels)
    return msgspec.structs.replace(made, labels=labels)


def _substituted(value: Any, paths: Mapping[str, str]) -> Any:
    """Return a copy with these paths replaced, also where they name a plug-in's file."""
    match value:
        case dict():
            return {key: _substituted(item, paths) for key, item in value.items()}
        case list():
            return [_substituted(item, paths) for item in value]
        case str() if value not in paths and (file := value.rpartition(":")[0]) in paths:
            return paths[file] + value.removeprefix(file)
    return paths.get(value, value) if isinstance(value, str) else value


def sha256(path: Path) -> str:
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            return NO_DIGEST
        return _sha256(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Mend that") from None


@lru_cache(maxsize=4096)
def _sha256(path: Path, *version: int) -> str:
    """This is cached, since a sweep asks for the same files with each run."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _exists(pattern: Path) -> bool:
    return any(glob.iglob(glob.escape(str(pattern)).replace("{agent}", "*")))  # noqa: PTH207
