"""Lines of web servers' and proxies' logs: common, combined, Squid's, W3C and JSON."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from agentd.errors import InputError, listing
from agentd.inputs.names import composed
from agentd.inputs.notes import leave_note, record_layout
from agentd.inputs.options import ADD_KEYS, Options, needs_keys, to_paste
from agentd.inputs.tables import Clock, Row
from agentd.inputs.tables.dialect import Dialect, split
from agentd.inputs.tables.rows import matches

Fields = dict[str, Any]

NAMES = {
    "file": "file request_uri request.uri uri url path RequestPath ClientRequestURI cs-uri",
    "user": "user remote_addr request.client_ip request.remote_ip client_ip client remote_ip ip"
    " ClientHost ClientIP c-ip",
    "count": "count",
    "time": "time time_iso8601 time_local timestamp @timestamp ts msec EdgeStartTimestamp StartUTC",
    "size": "size body_bytes_sent bytes bytes_sent DownstreamContentSize EdgeResponseBytes"
    " sc-bytes",
    "length": "upstream_http_content_length sent_http_content_length sc-content-len",
    "range": "sent_http_content_range upstream_http_content_range content_range",
    "host": "host http_host request.host vhost server_name RequestHost ClientRequestHost"
    " cs-host cs(Host)",
    "method": "method request_method request.method RequestMethod ClientRequestMethod cs-method",
    "status": "status status_code DownstreamStatus EdgeResponseStatus sc-status",
}
"""Logs have these names for each field. The first name that a line has counts."""

# The whole file was sent, or else only a part of it or word that it has not changed.
WHOLE, PARTIAL = ("200", "203"), ("206", "304")
_OTHER_METHODS = {"POST", "PUT", "HEAD", "DELETE", "OPTIONS", "PATCH", "CONNECT"}
_LIKE_STATUS = re.compile(r"status|(?<![a-z])(code|rc|sc|st|res\w*)$|response.?code", re.IGNORECASE)

# Before the client may stand what syslog adds, and the host, as in Apache's vhost_combined.
_COMMON = re.compile(
    r'(?:[^"\[]{1,100}?(?:\[\d+\])?: )?'
    r"(?:(?P<host>[\w.-]+(?=:\d)|[\d.]*[^\W\d][\w.-]*(?= [\d.]+ | \S*:\S+ ))(?::\d+)? )?"
    r"(?P<user>\S+) \S+ [^\[]{1,256} \[(?P<time>[^\]]{1,40})\]"
    r' "(?P<request>.*?)(?<!\\)" (?P<status>\d{3}) (?P<size>\d+|-)(?:\s|$)'
)
_SQUID = re.compile(
    r"(?P<time>\d{9,10}\.\d{3}) +-?\d+ (?P<user>\S+) \w+/(?P<status>\d{3}) (?P<size>\d+)"
    r" (?P<method>\S+) (?P<file>\S+)"
)
_TABLE_KEYS = "columns", "sheet", "skip", "separator", "decimal", "header"
_W3C = "#Fields:"
KNOWN_FORMATS = "Log in the common, combined, Squid or W3C format, or as JSON"
_decode_object = msgspec.json.Decoder(Fields).decode


class Request(NamedTuple):
    user: str | None
    file: str
    weight: float
    """This is the row's count, or 1."""
    time: float | None
    size: float | None = None
    """This is set if sizes are asked for and the line tells one."""
    host: str = ""
    """This is set if the file is a path and the line names its host."""


class UnreadOutcomeError(InputError):
    """A status or a method has an unknown name. That is a fault of the whole log, not of a line."""


def is_log(lines: Iterable[str]) -> bool:
    """A log may begin with a torn line, or with a server's other messages."""
    return any(line.startswith(_W3C) or _fields_of(line.strip()) for line in lines)


class LogLines:
    table = None

    def __init__(self, path: Path, options: Options, notes_sizes: bool = False) -> None:
        self._has_sizes = notes_sizes or "size" in options.roles
        options.refuse(_TABLE_KEYS, path, "a log")
        self._path, self._options, self._dialect = path, options, Dialect(options)
        self._clock = Clock([0], given=options.time_format)
        self._w3c: list[str] = []
        self._is_described = False
        self.uncacheable = 0

    def read(self, line: str, number: int) -> Iterator[tuple[int, Request]]:
        options, place = self._options, f"{self._path}, line {number}"
        if (fields := self._fields(line.strip(), place)) is None:
            return
        names = _usual_names(tuple(fields))
        cells = {role: _text(fields[name]) for role, name in names.items()}
        status, method = cells.get("status"), cells.get("method", "").upper()
        if not (status or method) and "level" in fields and "msg" in fields:
            return  # It is one of the server's own messages.

        def named(name: str, role: str, key: str) -> str:
            """A usual name stands for any other, since most formats have none of their own."""
            if name not in fields and not (role in cells and name in NAMES[role].split()):
                problem = f"it has no field {name!r}, only {listing(fields)}"
                raise InputError(place, problem, f"Change {key}")
            return _text(fields[name]) if name in fields else cells[role]

        for key, wanted in (options.where or {}).items():
            if not matches(named(key, key, "where"), wanted):
                return
        if not (status and method):
            refuse_unread_outcome(fields, options, place)
        if (status and status not in WHOLE + PARTIAL) or method not in ("", "GET"):
            self.uncacheable += 1
            return
        cells |= {
            role: named(str(name), role, f"{role}_column") for role, name in options.roles.items()
        }
        user, file, count, time = (cells.get(key, "") for key in ("user", "file", "count", "time"))
        if not file:
            paths = [key for key in fields if re.match(r"/|\w+://", str(fields[key]))] or fields
            cases = {f"If it is {key}": {"file_column": key} for key in [*paths][:8]}
            raise needs_keys(place, "it names no file", cases)
        if not self._is_described:
            unsized = {} if self._has_sizes else dict.fromkeys(("size", "length", "range"), "")
            self._is_described, used = True, {**names, **unsized, **options.roles}
            said = (f"{role}: the field {name}" for role, name in used.items() if name)
            record_layout(self._path, "a log, with a request on each line", *said)
        if has_gap(filter(None, (user, file, count, time)), options, self._path):
            return
        size_cell = _whole_size(cells) if self._has_sizes else ""
        row = Row(self._path, number, [time, count or "1", size_cell], self._dialect)
        # Lines that waited for this one to settle day and month come before it.
        seconds = [*self._clock.timed([row])][-1][1] if time else None
        size = size_in(row, 2, "size" in options.roles) if size_cell else None
        host, weight = host_of(cells.get("host", ""), file), row.amount(1, "count")
        yield number, Request(user or None, composed(file), weight, seconds, size, host)

    def _fields(self, line: str, place: str) -> Fields | None:
        """Split a line into its fields. A blank line or a comment gives None."""
        if line.startswith(_W3C):
            self._w3c = line.split()[1:]
        if line[:1] in "#":
            return None
        cells = line.split("\t") if "\t" in line else split(line, " ") if self._w3c else []
        if self._w3c and len(cells) == len(self._w3c):
            return _from_w3c(dict(zip(self._w3c, cells, strict=True)))
        if fields := _fields_of(line):
            return fields
        raise InputError(place, "this is not a line of the log", KNOWN_FORMATS)


def refuse_unread_outcome(fields: Mapping[str, Any], options: Options, place: object) -> None:
    """Under a name that is not known, a status or a method would let errors count as demand."""
    where = dict(options.where or {})
    for name, text in ((name, str(fields[name])) for name in fields if name not in where):
        if text in _OTHER_METHODS:
            where[name] = ["GET"]
        elif re.fullmatch(r"(?!304)[345]\d\d", text) and _LIKE_STATUS.search(name):
            where[name] = [*map(int, WHOLE + PARTIAL)]
    if names := [name for name in where if name not in (options.where or {})]:
        problem = f"{listing(names)} tells of requests that no cache could answer"
        keys = to_paste({"To leave those out": {"where": where}})
        raise UnreadOutcomeError(place, problem, ADD_KEYS, keys)


def has_gap(cells: Iterable[str], options: Options, path: Path) -> bool:
    if found := any(matches(cell, options.missing) for cell in cells if options.missing):
        leave_note(path, "requests that have one of the codes in missing are left out")
    return found


def host_of(cell: str, file: str) -> str:
    """Give the host without its port, or nothing unless the file is a path."""
    return re.sub(r":\d+$", "", cell.lower()) if file.startswith("/") else ""


def size_in(row: Row, column: int, is_needed: bool) -> float | None:
    """Read a file's size, or None where a server sent no body and wrote 0 or a dash."""
    try:
        if (size := row.number(column)) < 0:
            raise row.complaint(column, "is not a size", "Give a number that is 0 or more")
    except InputError:
        if is_needed:
            raise
        return None
    return size if size > 0 else None


def _whole_size(cells: Mapping[str, str]) -> str:
    """A reply's headers tell the size also of a file that was sent in part, or cut short."""
    if (total := cells.get("range", "").rpartition("/")[2]).isdecimal():
        return total
    if cells.get("status") in PARTIAL:
        return ""
    return length if (length := cells.get("length", "")).isdecimal() else cells.get("size", "")


def _fields_of(line: str) -> Fields | None:
    if line.startswith("{"):
        try:
            return _with_request(_flattened(_decode_object(line)))
        except (msgspec.DecodeError, RecursionError):
            return None
    if found := _SQUID.match(line):
        return found.groupdict()
    # Where a line has lost its end, the next runs on in it, with its client's address.
    if not (found := _COMMON.match(line)) or '] "' in found["request"]:
        return None
    return _with_request(found.groupdict())


def _flattened(fields: Fields) -> Fields:
    for key in [key for key, inner in fields.items() if isinstance(inner, dict)]:
        fields |= {f"{key}.{name}": value for name, value in _flattened(fields.pop(key)).items()}
    return fields


def _with_request(fields: Fields) -> Fields:
    """Take method and file from `request`, which is like `GET /a HTTP/1.1` or a bare target."""
    if isinstance(request := fields.get("request"), str):
        method, _, target = (f"GET {request}" if request[:1] == "/" else request).partition(" ")
        fields.setdefault("method", method)
        fields.setdefault("file", target.rpartition(" HTTP/")[0] or target)
    return fields


def _from_w3c(cells: dict[str, str]) -> Fields:
    fields = {name: "" if cell == "-" else cell for name, cell in cells.items()}
    if stem := fields.get("cs-uri-stem", fields.get("cs-uri-path")):
        fields["file"] = "?".join(filter(None, [stem, fields.get("cs-uri-query", "").lstrip("?")]))
    return fields | {"time": f"{fields.get('date', '')} {fields.get('time', '')}".strip()}


@functools.lru_cache(maxsize=64)
def _usual_names(fields: tuple[str, ...]) -> dict[str, str]:
    """Map each role to the name that a line with these fields has for it."""
    found = {role: [name for name in NAMES[role].split() if name in fields] for role in NAMES}
    return {role: names[0] for role, names in found.items() if names}


def _text(value: object) -> str:
    return "" if value is None or isinstance(value, list) else str(value)
