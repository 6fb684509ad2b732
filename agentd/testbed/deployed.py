"""The `--set` of a launch file's last deploy, kept so that later commands need not repeat it."""

import contextlib
import errno
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from agentd.config.bundled import find, own_folder
from agentd.config.document import parse_override
from agentd.config.launch import Launch, Whereabouts
from agentd.config.loading import build_launch, build_whereabouts, change_launch, read_launch
from agentd.errors import InputError, require_format
from agentd.files import PRIVATE, write_atomically
from agentd.signatures import is_ours

FORMAT = 1
# These keys are enough to find the agents, which know the rest.
_WHEREABOUTS = "topology", "run.keys"

W = TypeVar("W", bound=Whereabouts)


class _Record(msgspec.Struct):
    format: int
    folder: str
    """The overrides were typed in this folder, which matters since they may name files."""
    overrides: list[str]


def remember(launch: Path, overrides: Sequence[str]) -> None:
    record = _Record(FORMAT, str(Path.cwd()), list(overrides))
    keep(own_file(launch, "json"), msgspec.json.encode(record) + b"\n" if overrides else None)


def keep(path: Path, content: bytes | None) -> None:
    """Write an `own_file`, or with None leave no trace of it."""
    if content:
        if os.path.lexists(path) and not is_ours(path, "deploy"):
            raise FileExistsError(errno.EEXIST, "agentd did not write the file there", str(path))
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, content, PRIVATE)  # An override may be a command with a token.
    elif is_ours(path, "deploy"):
        path.unlink()
        with contextlib.suppress(OSError):
            path.parent.rmdir()


def load_deployed(spec: str, overrides: Sequence[str]) -> Launch:
    """Load the launch with the last deploy's overrides, and these on top."""
    return _load(spec, overrides, build_launch)


def locate_deployed(spec: str, overrides: Sequence[str]) -> Whereabouts:
    """Load only what finds the agents, so that a command works whatever became of the data."""
    return _load(spec, overrides, build_whereabouts)


def _load(spec: str, overrides: Sequence[str], build: Callable[[dict[str, Any], Path], W]) -> W:
    def load(earlier: Sequence[str]) -> W:
        document, _ = read_launch(spec, checks_data=build is build_launch)
        absolute = path.absolute()
        with contextlib.chdir(record.folder if Path(record.folder).is_dir() else "."):
            change_launch(document, list(map(parse_override, earlier)), absolute)
        change_launch(document, list(map(parse_override, overrides)), path)
        return build(document, path)

    record = _read(own_file(path := find(spec, "launch", "launch"), "json"))
    try:
        return load(record.overrides)
    except InputError:  # The file has been edited since, and they no longer fit it.
        vital = [text for text in record.overrides if parse_override(text)[0] in _WHEREABOUTS]
        if vital == record.overrides:
            raise
        return load(vital)


def _read(path: Path) -> _Record:
    try:
        record = msgspec.json.decode(path.read_bytes(), type=_Record)
    except FileNotFoundError:
        return _Record(FORMAT, ".", [])
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        remedy = "Remove it, and give the --set of the last deploy"
        raise InputError(path, "this record of a deploy cannot be read", remedy) from None
    require_format(record.format, FORMAT, path)
    return record


def own_file(launch: Path, suffix: str) -> Path:
    """Return where the operator's machine keeps a record of a launch file's deploys."""
    return own_folder(launch) / ".agentd" / f"{launch.name}.{suffix}"
