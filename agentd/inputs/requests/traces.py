"""A table with a row for each request, or for each file with its count."""

import re
from collections.abc import Container, Iterable, Iterator

from agentd.errors import InputError
from agentd.inputs.requests import logs
from agentd.inputs.requests.logs import Request, has_gap
from agentd.inputs.tables import (
    EPOCH_SECONDS,
    Clock,
    RoleChoices,
    Row,
    Rule,
    Table,
    is_date,
    is_number,
)

_HEADINGS = {*" ".join(logs.NAMES.values()).lower().split(), "name", "id", "key", "object", "date"}
RULE = Rule(("file", *_HEADINGS, "request", "hits"), "look")

# A sure name can only mean its role, and a likely one may.
_SURE = {
    "user": r"user([ _.-]?(id|name))?",
    "count": r"counts?|(request|access)[ _.-]?count|(n|num)[ _.-]?requests|requests",
    "time": r"time[ _.-]?(stamp)?[ _.-]?([mun]?s)?|date[ _.-]?(time)?|ts",
}
_LIKELY = {
    "user": r"(?!.*agent).*(user|client|customer|visitor|viewer|subscriber).*|uid|ip|.*addr",
    "count": r".*(counts?|hits|views|visits|loads|requests)|cnt|n|num|plays|freq.*|weight|demand",
}


class TraceRows:
    def __init__(
        self, table: Table, known_users: Container[str], needs_times: bool, notes_sizes: bool
    ) -> None:
        """The `known_users` are those in the table of reach."""
        self.table, header, options = table, table.header, table.options
        self.file, self.size = self._find_file(), header.find("size")
        self.user, self.count = self._find("user"), self._find("count")
        # Without a column for the user, a host may as well be the client.
        hosts = "domain", "vhost", "http_host", *([] if self.user is None else ["host", "hostname"])
        self.host = header.find("host", *hosts, among=header.free())
        time = self._find("time", _SURE["time"] if needs_times else "time")
        name = "" if time is None else header.cells[time]
        self.clock = None if time is None else Clock([time], name, options.time_format)
        options.refuse([] if self.clock else ["time_format"], table.path, "a table with no times")
        self._refuse_unused(known_users)
        if notes_sizes and self.size is None:
            self.size = header.find("size", *logs.NAMES["size"].split(), among=header.free())
        header.settle("a row for each request")

    def read(self, line: str, number: int) -> Iterator[tuple[int, Request]]:
        return self.requests(self.table.rows_in([line], number))

    def requests(self, rows: Iterable[Row]) -> Iterator[tuple[int, Request]]:
        options, roles = self.table.options, self.table.header.roles
        if options.missing:
            used, path = [roles[role][0] for role in roles if role != "size"], self.table.path
            rows = (row for row in rows if not has_gap((row.cells[n] for n in used), options, path))
        for row, time in self.clock.timed(rows) if self.clock else ((row, None) for row in rows):
            user = None if self.user is None else row.name(self.user, "user")
            file = row.name(self.file, "file")
            count = 1.0 if self.count is None else row.amount(self.count, "count")
            size = (
                None if self.size is None else logs.size_in(row, self.size, "size" in options.roles)
            )
            host = "" if self.host is None else logs.host_of(row.cells[self.host], file)
            yield row.line, Request(user, file, count, time, size, host)

    def _find(self, role: str, pattern: str = "") -> int | None:
        header, free = self.table.header, self.table.header.free()
        named = header.like(role, free) or header.like(pattern or _SURE[role], free)
        return header.find(role, *(header.cells[n] for n in named if pattern or not named[1:]))

    def _find_file(self) -> int:
        header = self.table.header
        if (file := header.find("file", "file")) is not None:
            return file
        cells, free = header.sample[0].cells if header.sample else header.cells, header.free()
        if not header.is_written and re.search(r'HTTP/\d|\b[A-Z]{3,7} /|":', " ".join(cells)):
            problem = "this looks like a log in a format that is not known"
            raise InputError(header.place, problem, logs.KNOWN_FORMATS)
        if not header.is_written and re.fullmatch(r'[^\s:"]+|\w+://[^\s"]+', "\n".join(cells)):
            return header.give("file", 0)
        # The cells only say which keys to offer.
        large = [n for n in free if cells[n].isdecimal() and float(cells[n]) > EPOCH_SECONDS[0]]
        times = [n for n in free if is_date(cells[n])] or large
        paths = [n for n in free if re.match(r"/|\w+://", cells[n])]
        choices: RoleChoices = {}
        for file in (paths or [n for n in reversed(free) if n not in times] or free)[:6]:
            users = [n for n in free if n not in (file, *times) and not is_number(cells[n])]
            others = {} if header.is_written else {"user": users, "time": times}
            roles = {role: columns[0] for role, columns in others.items() if columns}
            choices[f"If {header.titles([file])} has the files"] = {"file": file, **roles}
        lack = "no column is called 'file'" if header.is_written else "it has no header"
        raise header.ask(lack, choices)

    def _refuse_unused(self, known_users: Container[str]) -> None:
        header, free, sample = self.table.header, self.table.header.free(), self.table.header.sample
        if not header.chosen and self.user is None and (hosts := header.like("host(name)?", free)):
            choices = header.each("user", hosts) | header.each("host", hosts)
            raise header.ask("a host may be the client or the server", choices)
        met = [
            n for n in free if 2 * sum(row.cells[n] in known_users for row in sample) > len(sample)
        ]
        header.refuse_doubt("user", header.like(_LIKELY["user"], free) or met)
        numeric = [n for n in free if all(is_number(row.cells[n]) for row in sample)]
        # With a row for each file, the counts must be somewhere.
        is_summed = len({row.cells[self.file] for row in sample}) == len(sample) > 1
        is_summed &= header.is_written and not header.like(_SURE["time"], range(len(header.cells)))
        unknown = [n for n in numeric if is_summed and header.cells[n].lower() not in _HEADINGS]
        header.refuse_doubt("count", header.like(_LIKELY["count"], numeric) or unknown)
        for row in () if header.chosen else sample:
            cells = {header.cells[n] or str(n + 1): row.cells[n] for n in free}
            logs.refuse_unread_outcome(cells, self.table.options, row.place)
