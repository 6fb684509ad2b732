"""Reading a file's text: gzip, the encoding, and line ends."""

import gzip
import io
import itertools
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import webencodings

from agentd.errors import InputError, suggestion
from agentd.inputs.binary import kind_of, refuse_binary
from agentd.inputs.options import NO_KEYS, Options, needs_keys

MEGABYTE = 10**6
MOST_BYTES = 500 * MEGABYTE
BLOCK_BYTES = 250_000
_CODE_PAGES = {1252: "Western", 1250: "Central European", 1251: "Cyrillic", 1254: "Turkish"}
_NO_LETTER = rb"[^\w\x80-\xff]"
_UTF_16 = re.compile(rb"([ -~]\0){3}|(\0[ -~]){3}")

TextSource = bytes | Iterator[str]
"""A source is the bytes of a known binary format, or else text in blocks of whole lines."""


class Decoder:
    """A decoder of bytes into blocks of whole lines. A byte-order mark overrides the encoding."""

    def __init__(self, encoding: str | None, errors: str, longest_line: int = MOST_BYTES) -> None:
        self._decode = webencodings.IncrementalDecoder(encoding or "utf-8", errors).decode
        self._longest_line = longest_line
        self._rest = io.StringIO()

    def lines(self, block: bytes, is_last: bool = False) -> str:
        text: str = self._decode(block, is_last)
        # A carriage return at the very end may be the first half of a line end.
        end = len(text) if is_last else max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        lines = ""
        if end or is_last:
            lines, self._rest = self._rest.getvalue() + text[:end], io.StringIO()
        if self._rest.tell() <= self._longest_line:
            self._rest.write(text[end:])
        if "\r" in lines:
            lines = re.sub(r"\r\r?\n|\r", "\n", lines)
        # Joining files leaves byte-order marks inside, and `copy` on Windows a Ctrl-Z at the end.
        return lines.replace("\ufeff", "").removesuffix("\x1a")


def read_source(path: Path, options: Options = NO_KEYS) -> TextSource:
    blocks = _blocks(path, MOST_BYTES)
    head = next(blocks, b"")
    blocks = itertools.chain([head], blocks)
    return b"".join(blocks) if kind_of(head) else _decoded(blocks, path, options, "strict")


def read_text(path: Path, most_bytes: int = MOST_BYTES, errors: str = "strict") -> str:
    return decode(read_bytes(path, most_bytes), path, errors=errors)


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """Return a file's content, unpacked if it is gzipped. The limit is on the unpacked size."""
    return b"".join(_blocks(path, most_bytes))


def decode(raw: bytes, path: Path, options: Options = NO_KEYS, errors: str = "strict") -> str:
    if kind := kind_of(raw):
        raise InputError(path, f"this is {kind.name}, not text", kind.remedy)
    return "".join(_decoded([raw], path, options, errors))


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    return itertools.chain.from_iterable(map(io.StringIO, blocks))


def _decoded(blocks: Iterable[bytes], path: Path, options: Options, errors: str) -> Iterator[str]:
    decoder, line = Decoder(options.encoding, errors), 1
    for block in itertools.chain(blocks, [b""]):
        if line == 1 and not options.encoding and (wide := _UTF_16.match(block)):
            cases = {"To read it": {"encoding": "utf-16le" if wide[1] else "utf-16be"}}
            raise _needs_encoding(path, "this is UTF-16 with no mark", cases, options)
        try:
            text = decoder.lines(block, is_last=not block)
        except UnicodeDecodeError as error:
            refuse_binary(block, path)
            raise _not_decodable(error, path, line, options) from None
        if "\0" in text:
            refuse_binary(block, path)
            line += text.count("\n", 0, text.index("\0"))
            problem = "it has NUL bytes, as a power cut leaves them"
            raise InputError(f"{path}, line {line}", problem, "Remove that line")
        line += text.count("\n")
        if text:
            yield text


def _not_decodable(
    error: UnicodeDecodeError, path: Path, line: int, options: Options
) -> InputError:
    """Only the user can tell the code page, by a word as each would read it."""
    raw, at = error.object, error.start
    word = re.split(_NO_LETTER, raw[:at][-20:])[-1] + re.split(_NO_LETTER, raw[at:][:20])[0]
    cases = {
        f"If it is {name}, with {word.decode(f'cp{n}', 'replace')!r}": {"encoding": f"windows-{n}"}
        for n, name in _CODE_PAGES.items()
    }
    line += raw.count(b"\n", 0, at)
    problem = f"this is not {(options.encoding or 'utf-8').upper()}, so its encoding is not known"
    return _needs_encoding(f"{path}, line {line}", problem, cases, options)


def _needs_encoding(
    place: object, problem: str, cases: dict[str, dict[str, str]], options: Options
) -> InputError:
    if options.has_keys:
        return needs_keys(place, problem, cases)
    commands = (f"{case}: iconv -f {cases[case]['encoding']} -t utf-8 FILE" for case in cases)
    return InputError(place, problem, "Save it as UTF-8", commands)


def _blocks(path: Path, most_bytes: int) -> Iterator[bytes]:
    try:
        # A launch file written on Windows may part its folders with backslashes.
        with (path if path.exists() else Path(str(path).replace("\\", "/"))).open("rb") as file:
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


def _require_small(size: int, most_bytes: int, path: Path) -> None:
    if size > most_bytes:
        problem = f"it holds more than the limit of {most_bytes / MEGABYTE:g} MB"
        raise InputError(path, problem, "Give a part of it")


def _nearest(path: Path) -> str:
    if not str(path).isprintable():
        return "Part folders with /, because a backslash in double quotes starts an escape"
    remedy = suggestion(path.name, (sibling.name for sibling in path.parent.glob("*")))
    return remedy if remedy.endswith("?") else "Check the path"
