"""Reading text as users save it: in any encoding, gzipped or not."""

import codecs
import contextlib
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError, suggestion

MEGABYTE = 10**6
MOST_BYTES = 500 * MEGABYTE

# UTF-32 comes first, because its little-endian mark begins like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTAINERS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\xfd7zXZ\x00": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
}
# Another code page, read as Windows-1252, shows rare signs or whole words of accented letters.
_NOT_WESTERN = re.compile(
    "[^\\x00-\\x7f\xc0-\xffœŒ€°µ²±§©«»·\xa0\u2013\u2014\u2018\u2019“”„…]|[\xc0-\xff]{3}"
)


class Text(NamedTuple):
    content: str
    """With every line end as a line feed."""
    notes: tuple[str, ...] = ()
    """What had to be assumed."""


_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextlib.contextmanager
def taking_notes() -> Iterator[list[str]]:
    """Gathers the notes on every file that is read meanwhile, whoever reads it."""
    token = _NOTES.set(notes := list[str]())
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def leave_note(note: str) -> None:
    if (notes := _NOTES.get()) is not None:
        notes.append(note)


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """The text of a file, gzipped or not, in any encoding that `decode` knows."""
    return decode(read_bytes(path, most_bytes), path).content


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped. The limit is on what it unpacks to."""
    try:
        with _located(path).open("rb") as file:
            _require_small(os.fstat(file.fileno()).st_size, most_bytes, path)
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            content = io.BytesIO()
            while block := source.read(MEGABYTE):
                _require_small(content.tell() + len(block), most_bytes, path)
                content.write(block)
            return content.getvalue()
    except FileNotFoundError:
        raise InputError(path, "there is no such file", _nearest(path)) from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(path, "the gzip data is damaged", "Copy the file again") from None
    except (OSError, ValueError) as error:
        problem = f"it cannot be read ({getattr(error, 'strerror', error)})"
        raise InputError(path, problem, "Give the path of a readable file") from None


def decode(raw: bytes, path: Path) -> Text:
    """UTF-8, UTF-16 or UTF-32; failing those, Windows-1252 if the result looks Western."""
    for magic, container in _CONTAINERS.items():
        if raw.startswith(magic):
            remedy = "Save its content as text, such as CSV, plain or gzipped"
            raise InputError(path, f"this is {container}, not text", remedy)
    encoding, notes = _encoding(raw), []
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", "replace")
        partly_unicode = encoding != "utf-8" or not raw.decode("utf-8", "ignore").isascii()
        if partly_unicode or _NOT_WESTERN.search(text):
            line = raw.count(b"\n", 0, error.start) + 1
            problem = "this is not UTF-8 text, and its encoding cannot be told"
            raise InputError(f"{path}, line {line}", problem, "Save the file as UTF-8") from None
        notes.append(f"{path}: this is not UTF-8, so it is read as Windows-1252")
        leave_note(notes[-1])
    if "\0" in text:
        raise InputError(path, "it has NUL bytes, so it is not text", "Save the file as UTF-8")
    if "\r" in text:
        text = re.sub(r"\r\r?\n|\r", "\n", text)
    # Joining files leaves byte-order marks inside, and `copy` on Windows a Ctrl-Z at the end.
    return Text(text.replace("\ufeff", "").removesuffix("\x1a"), tuple(notes))


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-32 shows in the two zero bytes of nearly every character.
    for encoding, at in (("utf-32-le", 2), ("utf-32-be", 0)):
        halves = [raw[start : start + 2] for start in range(at, min(len(raw), 200), 4)]
        if halves.count(b"\0\0") > len(halves) / 2:
            return encoding
    # And UTF-16 in the zero half of each ASCII character.
    even, odd = raw[0:200:2], raw[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _require_small(size: int, most_bytes: int, path: Path) -> None:
    if size > most_bytes:
        problem = f"it holds more than the limit of {most_bytes / MEGABYTE:g} MB"
        raise InputError(path, problem, "Give a part of it")


def _located(path: Path) -> Path:
    """A launch file written on Windows may part its folders with backslashes."""
    return path if path.exists() else Path(str(path).replace("\\", "/"))


def _nearest(path: Path) -> str:
    if not str(path).isprintable():
        return "Part folders with /, because a backslash in double quotes starts an escape"
    remedy = suggestion(path.name, (sibling.name for sibling in path.parent.glob("*")))
    return remedy if remedy.endswith("?") else "Check the path"
