"""The faults on this host, and the timer that begins and ends them without the operator.

They are kept under /run and timed by the monotonic clock. A reboot clears that, and the rules too.
"""

import contextlib
import fcntl
import json
import os
import signal
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .bpf import Flow, flows_between
from .shell import HostError, attempt
from .tc import Impairment, Lane, Placed, Shaper, kernel_modules, require

FORMAT = 1
FOLDER = Path("/run/agentd-faults")
POLL_SECONDS = 0.1

Json = dict[str, Any]


@dataclass
class _Book:
    rules: dict[str, Json]
    shaper: Shaper

    def settle(self) -> None:
        now = time.monotonic()
        self.rules = {name: rule for name, rule in self.rules.items() if now < rule["until"]}
        active = (rule for rule in self.rules.values() if rule["at"] <= now)
        self.shaper.apply(_lane(lane) for rule in active for lane in rule["lanes"])

    def next_change(self, after: float) -> float | None:
        times = (rule[key] for rule in self.rules.values() for key in ("at", "until"))
        return min((t for t in times if t > after), default=None)


def check(rules: list[Json]) -> list[Json]:
    """Find each rule's devices, or refuse it. Changes nothing."""
    modules = kernel_modules()
    resolved = []
    for rule in rules:
        impairment = Impairment(*rule["impairment"])
        require(rule["kind"], impairment, modules)
        # Agents that share an address share a flow, which must not be struck twice.
        found = {pair for a, b, is_mutual in rule["arcs"] for pair in _arrivals(a, b, is_mutual)}
        lanes = [Lane(device, flow, impairment) for device, flow in found]
        resolved.append({**rule, "lanes": lanes})
    return resolved


def add(rules: list[Json], replace: str) -> None:
    """Times are seconds from now. The rules called `replace` make way."""
    now = time.monotonic()
    new = {
        rule["name"]: {**rule, "at": now + rule["at"], "until": now + rule["until"]}
        for rule in check(rules)
    }
    with _opened() as book:
        kept = book.rules
        book.rules = {name: kept[name] for name in kept if not _is_called(name, replace)} | new
        try:
            book.settle()
        except HostError:
            book.rules = kept
            raise
    _start_timer()


def listed() -> list[Json]:
    """With times in seconds from now."""
    rules, now = _read().rules.values(), time.monotonic()
    return [{**rule, "at": rule["at"] - now, "until": rule["until"] - now} for rule in rules]


def clear(name: str | None) -> list[str]:
    """Remove one rule or all, and return the names."""
    with _opened() as book:
        gone = [one for one in book.rules if name is None or _is_called(one, name)]
        book.rules = {one: rule for one, rule in book.rules.items() if one not in gone}
        book.settle()
    return gone


def _is_called(rule: str, name: str) -> bool:
    """The name launch stands for launch.1, launch.2 and so on."""
    return name in (rule, rule.partition(".")[0])


def _arrivals(sender: list[Any], receiver: list[Any], is_mutual: bool) -> list[tuple[str, Flow]]:
    """Devices and flows. Each end is a host, a port, and the host as an IP address if it is one."""
    (host, their_port, _), (_, our_port, our_ip) = sender, receiver
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except OSError:
        raise HostError(f"{host} does not resolve there. Give its IP address") from None
    sources = {str(entry[4][0]).partition("%")[0] for entry in found}
    # An agent here that goes by this machine's name calls from the plain loopback address.
    if sender[2] is None and any(source.startswith("127.") for source in sources):
        sources.add("127.0.0.1")

    arrivals = []
    for source in sorted(sources):
        route = attempt("ip", "-json", "route", "get", source)
        if route.returncode == 0 and (our_ip is None or (":" in our_ip) == (":" in source)):
            flows = flows_between((source, their_port), (our_ip, our_port), is_mutual)
            arrivals += [(json.loads(route.stdout)[0]["dev"], flow) for flow in flows]
    if not arrivals:
        raise HostError(f"it has no route to {host}. Check the network with `agentd doctor`")
    return arrivals


def _lane(stored: Any) -> Lane:
    device, flow, impairment = stored
    return Lane(device, Flow(*flow), Impairment(*impairment))


def _read() -> _Book:
    try:
        stored = json.loads((FOLDER / "faults.json").read_text())
    except FileNotFoundError:
        return _Book({}, Shaper([]))
    if stored["format"] != FORMAT:
        raise HostError("another version of agentd has set faults there. Clear them with that")
    placed = [Placed(_lane(lane), number) for lane, number in stored["placed"]]
    return _Book(stored["rules"], Shaper(stored["modules"], placed, stored["own_hooks"]))


@contextlib.contextmanager
def _opened() -> Iterator[_Book]:
    """The book, locked, and written back whatever happens. An empty one leaves no file."""
    lock = os.open(FOLDER.parent, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    # Between a change in the kernel and its entry in the book, nothing may end this process.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGHUP, signal.SIGINT, signal.SIGTERM))
    try:
        book = _read()
        book.shaper.modules = book.shaper.modules or kernel_modules()
        try:
            yield book
        finally:
            _write(book)
    finally:
        os.close(lock)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _write(book: _Book) -> None:
    FOLDER.mkdir(exist_ok=True)
    draft = FOLDER / "draft"
    draft.write_text(json.dumps({"format": FORMAT, "rules": book.rules, **vars(book.shaper)}))
    draft.replace(FOLDER / "faults.json")
    if not book.rules:
        (FOLDER / "faults.json").unlink()
        FOLDER.rmdir()


def _start_timer() -> None:
    """Fork it, unless one runs. Its lock is on the folder, and it ends when that is gone."""
    try:
        folder = os.open(FOLDER, os.O_RDONLY)
        fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (FileNotFoundError, BlockingIOError):
        return
    if os.fork():
        os.close(folder)
        return
    try:
        os.setsid()
        os.chdir("/")
        for descriptor in (0, 1, 2):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        _keep_time(folder)
    finally:
        os._exit(0)


def _keep_time(folder: int) -> None:
    told_to_end: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: told_to_end.append(number))
    settled_at = -1e18
    while os.fstat(folder).st_nlink:
        if told_to_end:
            clear(None)
        now, due = time.monotonic(), _read().next_change(settled_at)
        if due is None or due <= now:
            # A rule that the kernel now refuses must not keep the others from ending.
            with _opened() as book:
                try:
                    book.settle()
                except HostError:
                    book.rules = {}
                    book.settle()
            settled_at = now
        else:
            time.sleep(min(due - now, POLL_SECONDS))
