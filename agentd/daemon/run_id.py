"""The id of a deployed run, in a file that `agentd deploy` puts beside the launch file."""

from pathlib import Path

import msgspec

from agentd.errors import InputError, require_format
from agentd.formats.text import read_bytes

FORMAT = 1
RUN_FILE = ".agentd-run"


class _File(msgspec.Struct):
    format: int
    run: str


def run_file(run_id: str) -> bytes:
    return msgspec.json.encode(_File(FORMAT, run_id)) + b"\n"


def read_run_id(launch: Path) -> str:
    """Empty for an agent that was set up by hand."""
    if not (path := launch.with_name(RUN_FILE)).exists():
        return ""
    try:
        file = msgspec.json.decode(read_bytes(path), type=_File)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InputError(path, "the file is damaged", "Run `agentd deploy --fresh`") from None
    require_format(file.format, FORMAT, path)
    return file.run
