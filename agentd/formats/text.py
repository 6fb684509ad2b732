"""Reading text as users save it: in any encoding, gzipped or not."""

import codecs
import contextlib
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from agentd.errors import InputError, suggestion
from agentd.formats.binary import kind_of, refuse_binary
from agentd.formats.notes import leave_note

MEGABYTE = 10**6
MOST_BYTES = 500 * MEGABYTE
BLOCK_BYTES = 250_000

Text = Callable[[], Iterator[str]]
"""Goes through a text from its start, in blocks of whole lines."""

# UTF-32 comes first, because its little-endian mark begins like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Another code page, read as Windows-1252, shows rare signs or whole words of accented letters.
_NOT_WESTERN = re.compile(
    "[^\\x00-\\x7f\xc0-\xffœŒ€°µ²±§©«»·\xa0\u2013\u2014\u2018\u2019“”„…]|[\xc0-\xff]{3}"
)


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """The text of a file, gzipped or not, in any encoding that `decode` knows."""
    return decode(read_bytes(path, most_bytes), path)


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped. The limit is on what it unpacks to."""
    content = io.BytesIO()
    content.writelines(_bytes_in_blocks(path, most_bytes))
    return content.getvalue()


def long_text(path: Path) -> Text | None:
    """A file of several blocks of sound Unicode, which need not be read at once. Otherwise None."""
    with contextlib.suppress(InputError, OSError, ValueError):  # `read_text` says what is wrong.
        # A pipe can be read only once.
        head = next(_bytes_in_blocks(path, MOST_BYTES), b"") if _located(path).is_file() else b""
        if len(head) == BLOCK_BYTES and not kind_of(head):
            text = partial(_text_in_blocks, path, _encoding(head))
            return None if any("\0" in block for block in text()) else text
    return None


def _text_in_blocks(path: Path, encoding: str) -> Iterator[str]:
    rest = ""
    try:
        for block in codecs.iterdecode(_bytes_in_blocks(path, MOST_BYTES), encoding):
            lines, end, partial_line = block.rpartition("\n")
            if end:
                yield _tidied(rest + lines + end)
                rest = ""
            rest += partial_line
    except UnicodeError:
        raise InputError(path, "it changed while it was read", "Try again") from None
    if rest := _tidied(rest):
        yield rest


def _bytes_in_blocks(path: Path, most_bytes: int) -> Iterator[bytes]:
    try:
        with _located(path).open("rb") as file:
            _require_small(os.fstat(file.fileno()).st_size, most_bytes, path)
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            size = 0
            while block := source.read(BLOCK_BYTES):
                _require_small(size := size + len(block), most_bytes, path)
                yield block
    except FileNotFoundError:
        raise InputError(path, "there is no such file", _nearest(path)) from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(path, "the gzip data is damaged", "Copy the file again") from None
    except (OSError, ValueError) as error:
        problem = f"it cannot be read ({getattr(error, 'strerror', error)})"
        raise InputError(path, problem, "Give the path of a readable file") from None


def decode(raw: bytes, path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32; failing those, Windows-1252 if the result looks Western.

    Every line end becomes a line feed.
    """
    if kind := kind_of(raw):
        raise InputError(path, f"this is {kind.name}, not text", kind.remedy)
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not raw.startswith(tuple(_MARKS)):
            refuse_binary(raw, path)
        text = raw.decode("cp1252", "replace")
        partly_unicode = encoding != "utf-8" or not raw.decode("utf-8", "ignore").isascii()
        if partly_unicode or _NOT_WESTERN.search(text):
            line = raw.count(b"\n", 0, error.start) + 1
            problem = "this is not UTF-8 text, and its encoding cannot be told"
            raise InputError(f"{path}, line {line}", problem, "Save the file as UTF-8") from None
        leave_note(path, "this is not UTF-8, so it is read as Windows-1252")
    if "\0" in text:
        refuse_binary(raw, path)
        line = text.count("\n", 0, text.index("\0")) + 1
        problem = "it has NUL bytes, as a power cut leaves them"
        raise InputError(f"{path}, line {line}", problem, "Remove that line")
    return _tidied(text)


def _tidied(text: str) -> str:
    if "\r" in text:
        text = re.sub(r"\r\r?\n|\r", "\n", text)
    # Joining files leaves byte-order marks inside, and `copy` on Windows a Ctrl-Z at the end.
    return text.replace("\ufeff", "").removesuffix("\x1a")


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
