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
from .shell import HostError, in_background, succeeds
from .tc import Impairment, Lane, Placed, Shaper, arrival_devices, kernel_modules, require

FORMAT = 2
FOLDER = Path("/run/agentd-faults")
POLL_SECONDS = 0.1

Json = dict[str, Any]


@dataclass
class _Schedule:
    rules: dict[str, Json]
    shaper: Shaper
    stored_format: int = FORMAT

    def settle(self) -> None:
        now = time.monotonic()
        self.rules = {name: rule for name, rule in self.rules.items() if now < rule["until"]}
        active = (rule for rule in self.rules.values() if rule["at"] <= now)
        lanes = [_lane(lane) for rule in active for lane in rule["lanes"]]
        self.shaper.apply(lanes, arrival_devices())

    def next_change(self, after: float) -> float | None:
        times = (rule[key] for rule in self.rules.values() for key in ("at", "until"))
        return min((t for t in times if t > after), default=None)


def check(rules: list[Json]) -> list[Json]:
    """Find each rule's flows, or refuse it. Changes nothing."""
    modules = kernel_modules()
    resolved = []
    for rule in rules:
        impairment = Impairment(*rule["impairment"])
        require(rule["kind"], impairment, modules)
        # Agents that share an address share a flow, which must not be struck twice.
        flows = {flow for a, b, is_mutual in rule["arcs"] for flow in _flows(a, b, is_mutual)}
        lanes = [Lane(flow, impairment) for flow in flows]
        resolved.append({**rule, "lanes": lanes})
    return resolved


def add(rules: list[Json], replace: str) -> None:
    """Times are seconds from now. The rules called `replace` make way."""
    now = time.monotonic()
    new = {
        rule["name"]: {**rule, "at": now + rule["at"], "until": now + rule["until"]}
        for rule in check(rules)
    }
    with _edited() as schedule:
        kept = schedule.rules
        schedule.rules = {name: kept[name] for name in kept if not _is_called(name, replace)} | new
        try:
            schedule.settle()
        except HostError:
            schedule.rules = kept
            raise


def listed() -> list[Json]:
    """With times in seconds from now."""
    rules, now = _read().rules.values(), time.monotonic()
    return [{**rule, "at": rule["at"] - now, "until": rule["until"] - now} for rule in rules]


def clear(name: str | None) -> list[str]:
    """Remove one rule or all, and return the names."""
    with _edited() as schedule:
        gone = [one for one in schedule.rules if name is None or _is_called(one, name)]
        schedule.rules = {one: rule for one, rule in schedule.rules.items() if one not in gone}
        schedule.settle()
    return gone


def _is_called(rule: str, name: str) -> bool:
    """The name launch stands for launch.1, launch.2 and so on."""
    return name in (rule, rule.partition(".")[0])


def _flows(sender: list[Any], receiver: list[Any], is_mutual: bool) -> list[Flow]:
    """Each end is a host, a port, and the host as an IP address if it is one."""
    (host, their_port, _), (_, our_port, our_ip) = sender, receiver
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except OSError:
        raise HostError(f"{host} does not resolve there. Give its IP address") from None
    sources = {str(entry[4][0]).partition("%")[0] for entry in found}
    # An agent here that goes by this machine's name calls from the plain loopback address.
    if sender[2] is None and any(source.startswith("127.") for source in sources):
        sources.add("127.0.0.1")

    flows = []
    for source in sorted(sources):
        is_same_family = our_ip is None or (":" in our_ip) == (":" in source)
        if is_same_family and succeeds("ip", "route", "get", source):
            flows += flows_between((source, their_port), (our_ip, our_port), is_mutual)
    if not flows:
        raise HostError(f"it has no route to {host}. Check the network with `agentd doctor`")
    return flows


def _lane(stored: Any) -> Lane:
    flow, impairment = stored
    return Lane(Flow(*flow), Impairment(*impairment))


def _read() -> _Schedule:
    try:
        stored = json.loads((FOLDER / "faults.json").read_text())
    except FileNotFoundError:
        return _Schedule({}, Shaper([]))
    if stored["format"] == 1:
        _upgrade(stored)
    elif stored["format"] != FORMAT:
        raise HostError("another version of agentd has set faults there. Clear them with that")
    placed = [Placed(_lane(lane), devices, number) for lane, devices, number in stored["placed"]]
    shaper = Shaper(stored["modules"], placed, stored["own_hooks"])
    return _Schedule(stored["rules"], shaper, stored["format"])


def _upgrade(stored: Json) -> None:
    """In format 1 a lane began with its one device, and its filters matched TCP alone."""
    stored["placed"] = [(lane, [device], number) for (device, *lane), number in stored["placed"]]
    for rule in stored["rules"].values():
        lanes = [_lane(lane) for _, *lane in rule["lanes"]]
        rule["lanes"] = [
            Lane(flow._replace(has_datagrams=not flow.source_port), wish) for flow, wish in lanes
        ]


@contextlib.contextmanager
def _edited() -> Iterator[_Schedule]:
    """The open schedule. Whatever is left in it has a timer."""
    # The timer of an older format ends when it finds the schedule rewritten, but may not have yet.
    takes_over = _read().stored_format != FORMAT
    try:
        with _opened() as schedule:
            yield schedule
    finally:
        _start_timer(takes_over)


@contextlib.contextmanager
def _opened() -> Iterator[_Schedule]:
    """The schedule, locked, and written back whatever happens. An empty one leaves no file."""
    lock = os.open(FOLDER.parent, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    # Between a change in the kernel and its entry in the schedule, nothing may end this process.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGHUP, signal.SIGINT, signal.SIGTERM))
    try:
        schedule = _read()
        schedule.shaper.modules = schedule.shaper.modules or kernel_modules()
        try:
            yield schedule
        finally:
            _write(schedule)
    finally:
        os.close(lock)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _write(schedule: _Schedule) -> None:
    FOLDER.mkdir(exist_ok=True)
    draft = FOLDER / "draft"
    draft.write_text(
        json.dumps({"format": FORMAT, "rules": schedule.rules, **vars(schedule.shaper)})
    )
    draft.replace(FOLDER / "faults.json")
    if not schedule.rules:
        (FOLDER / "faults.json").unlink()
        FOLDER.rmdir()


def _start_timer(takes_over: bool) -> None:
    """Fork it, unless one runs. Its lock is on the folder, and it ends when that is gone."""
    try:
        folder = os.open(FOLDER, os.O_RDONLY)
        if not takes_over:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (FileNotFoundError, BlockingIOError):
        return
    in_background(lambda: _keep_time(folder))
    os.close(folder)


def _keep_time(folder: int) -> None:
    fcntl.flock(folder, fcntl.LOCK_EX)
    told_to_end: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: told_to_end.append(number))
    settled_at = -1e18
    while os.fstat(folder).st_nlink:
        if told_to_end:
            clear(None)
        now, due = time.monotonic(), _read().next_change(settled_at)
        if due is None or due <= now:
            # A rule that the kernel now refuses must not keep the others from ending.
            with _opened() as schedule:
                try:
                    schedule.settle()
                except HostError:
                    schedule.rules = {}
                    schedule.settle()
            settled_at = now
        else:
            time.sleep(min(due - now, POLL_SECONDS))
