"""What `agentd deploy` tells an agent beyond its launch, in files beside the launch file."""

from pathlib import Path
from typing import TypeVar

import msgspec

from agentd.agent.reserve import NO_RESERVE, Reserve
from agentd.errors import InputError, require_format
from agentd.inputs.text import read_bytes

FORMAT = 1
RUN_FILE = ".agentd-run"
CHANGE_FILE = ".agentd-change"


class _Run(msgspec.Struct):
    format: int
    run: str = ""


class Unreached(msgspec.Struct):
    """The agents that the last deploy did not reach."""

    format: int = FORMAT
    reserve: Reserve = NO_RESERVE
    absent: tuple[str, ...] = ()
    """The run does not wait for these to begin."""


F = TypeVar("F", _Run, Unreached)


def run_file(run_id: str) -> bytes:
    return msgspec.json.encode(_Run(FORMAT, run_id)) + b"\n"


def read_run_id(launch: Path) -> str:
    """Return the run's id, which is empty for an agent that was set up by hand."""
    return _read(launch.with_name(RUN_FILE), _Run, "Run `agentd deploy --fresh`").run


def read_unreached(launch: Path) -> Unreached:
    return _read(launch.with_name(CHANGE_FILE), Unreached, "Run `agentd deploy`")


def _read(path: Path, kind: type[F], remedy: str) -> F:
    if not path.exists():
        return kind(FORMAT)
    try:
        file = msgspec.json.decode(read_bytes(path), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InputError(path, "the file is damaged", remedy) from None
    require_format(file.format, FORMAT, path)
    return file
