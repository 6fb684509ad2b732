"""Reading text as users save it, and writing files that a crash cannot tear."""

import codecs
import gzip
import os
import tempfile
import zlib
from pathlib import Path
from urllib.parse import quote

from agentd.errors import InputError, suggestion


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, or in UTF-16 with a byte-order mark; gzipped or not."""
    try:
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
    except FileNotFoundError:
        raise InputError(path, "there is no such file", _nearest(path)) from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(path, "the gzip data is damaged", "Copy the file again") from None
    except (OSError, ValueError) as error:
        problem = f"it cannot be read ({getattr(error, 'strerror', error)})"
        raise InputError(path, problem, "Give the path of a readable file") from None

    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        place = f"{path}, line {line}"
        raise InputError(place, "this is not UTF-8 text", "Save the file as UTF-8") from None


def _nearest(path: Path) -> str:
    remedy = suggestion(path.name, (sibling.name for sibling in path.parent.glob("*")))
    return remedy if remedy.endswith("?") else "Check the path"


def write_atomically(path: Path, content: bytes, mode: int = 0o644) -> None:
    """Replace a file so that a reader, or a power cut, finds the old content or the new."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fchmod(descriptor, mode)
            os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def make_folder(path: Path, mode: int = 0o777) -> None:
    """Make sure, before any work is done, that its output has somewhere to go."""
    try:
        path.mkdir(mode, parents=True, exist_ok=True)
    except OSError as error:
        problem = f"the folder cannot be made ({error.strerror})"
        raise InputError(path, problem, "Choose another folder") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(path, "the folder is not writable", "Choose another folder")


def file_name(agent: str) -> str:
    """An agent's name as one harmless component of a path."""
    return quote(agent, safe="").replace(".", "%2E")
