"""Lines of web servers' and proxies' logs: common, combined, Squid's, and JSON."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

Fields = Mapping[str, Any]

NAMES = {
    "file": (
        *("file", "request_uri", "request.uri", "uri", "url", "path"),
        *("RequestPath", "ClientRequestURI"),
    ),
    "user": (
        *("user", "remote_addr", "request.client_ip", "request.remote_ip", "client_ip"),
        *("client", "remote_ip", "ip", "ClientHost", "ClientIP"),
    ),
    "count": ("count",),
    "time": ("time", "time_iso8601", "time_local", "timestamp", "@timestamp", "ts", "msec"),
    "size": ("size", "body_bytes_sent", "bytes", "bytes_sent", "DownstreamContentSize"),
    "method": ("method", "request_method", "request.method", "RequestMethod"),
    "status": ("status", "status_code", "DownstreamStatus"),
}
"""What logs call each field. The first name that a line has counts."""

# The whole file was sent, or else only a part of it or word that it has not changed.
WHOLE, PARTIAL = ("200", "203"), ("206", "304")

# Apache's vhost_combined has the server's name first.
_COMMON = re.compile(
    r"(?:\S+:\d+ )?(?P<user>\S+) \S+ [^\[]{1,256} \[(?P<time>[^\]]{1,40})\]"
    r' "(?P<request>.*?)(?<!\\)" (?P<status>\d{3}) (?P<size>\d+|-)(?:\s|$)'
)
_SQUID = re.compile(
    r"(?P<time>\d{9,10}\.\d{3}) +-?\d+ (?P<user>\S+) \w+/(?P<status>\d{3}) (?P<size>\d+)"
    r" (?P<method>\S+) (?P<file>\S+)"
)
# The end of a request, the start of a time, or either end of a JSON object.
_PART = re.compile(r'HTTP/[\d.]+"| \[\d\d/|^\s*\{"|":[^:]*\}\s*$')
_decode_object = msgspec.json.Decoder(dict[str, Any]).decode


def _common(line: str) -> Fields | None:
    # Where a line has lost its end, the next runs on in it, with its client's address.
    if not (found := _COMMON.match(line)) or '] "' in found["request"]:
        return None
    return _with_request(found.groupdict())


def _squid(line: str) -> Fields | None:
    return found.groupdict() if (found := _SQUID.match(line)) else None


def _json(line: str) -> Fields | None:
    try:
        fields = _decode_object(line) if line.startswith("{") else None
    except (msgspec.DecodeError, RecursionError):
        return None
    if fields is None:
        return None
    for key, inner in [(key, x) for key, x in fields.items() if isinstance(x, dict)]:
        fields |= {f"{key}.{name}": x for name, x in inner.items()}
    return _with_request(fields)


def _with_request(fields: dict[str, Any]) -> Fields:
    """As in `GET /index.html HTTP/1.1`, or the target alone."""
    if isinstance(request := fields.get("request"), str):
        method, _, target = (f"GET {request}" if request[:1] == "/" else request).partition(" ")
        fields.setdefault("method", method)
        fields.setdefault("file", target.rpartition(" HTTP/")[0] or target)
    return fields


_FORMATS: tuple[Callable[[str], Fields | None], ...] = _json, _squid, _common


def fields_of(line: str) -> Fields | None:
    """None if the line is in none of the formats."""
    line = line.strip()
    return next((fields for read in _FORMATS if (fields := read(line)) is not None), None)


def is_part_of_line(text: str) -> bool:
    """Whether it has something that only a line of a log has, or begins within quotes."""
    return bool(_PART.search(text) or text.count('"') % 2)


def name_of(fields: Fields, meaning: str, name: str | None = None) -> str | None:
    """What this line calls a field. None if it has none such.

    A usual name stands for any of the others, since most formats have no names of their own.
    """
    is_exact = name and (name in fields or name not in NAMES[meaning])
    for one in (name,) if name and is_exact else NAMES[meaning]:
        if one in fields and not isinstance(fields[one], dict | list):
            return one
    return None


def field(fields: Fields, meaning: str, name: str | None = None) -> str | None:
    """As text, which is empty for a null."""
    if (found := name_of(fields, meaning, name)) is None:
        return None
    return "" if fields[found] is None else str(fields[found])


def is_cacheable(fields: Fields) -> bool:
    status, method = field(fields, "status"), field(fields, "method")
    return (not status or status in WHOLE + PARTIAL) and (not method or method.upper() == "GET")
