"""Faults with their times, the timer that begins and ends them, and a log of when it did.

Times are on the monotonic clock, so nothing here outlasts a reboot.
"""

import contextlib
import fcntl
import json
import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .shell import HostError, boot_id, in_background

FORMAT = 2
POLL_SECONDS = 0.1
MAX_LOGGED_EVENTS = 5000

Json = dict[str, Any]


class Schedule:
    """A folder with a file of rules, which exists only while there are any."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.log_file = folder.with_suffix(".log")
        self.rules: dict[str, Json] = {}
        self._in_force: list[Json] = []
        self._stored: Json = {}

    def restore(self, stored: Json) -> None:
        """Take up the state that `effects` gave. `stored` is empty if nothing is stored."""
        raise NotImplementedError

    def effects(self) -> Json:
        """Return what has been done to the host and must be undone."""
        raise NotImplementedError

    def apply(self, active: list[Json]) -> list[Json]:
        """Bring the host to these rules, and return an entry for each agent that they act on."""
        raise NotImplementedError

    def time_of(self, change: Json) -> float:
        """Return when the last call of `apply` began or ended this entry."""
        return time.monotonic()

    def has_work_left(self) -> bool:
        """Tell whether `apply` must be called again soon, even with no rule."""
        return False

    def is_idle(self) -> bool:
        return not self.folder.exists()

    def next_change(self, after: float) -> float | None:
        times = [rule[key] for rule in self.rules.values() for key in ("at", "until")]
        times += [max(after, 0) + POLL_SECONDS] if self.has_work_left() else []
        return min((t for t in times if t > after), default=None)

    def add(self, rules: list[Json], replace: str, now: float) -> None:
        """Put these rules in place of those called `replace`. Their times count from `now`."""
        new = {
            rule["name"]: {**rule, "at": now + rule["at"], "until": now + rule["until"]}
            for rule in rules
        }
        with self._edited():
            kept = self.rules
            self.rules = {name: kept[name] for name in kept if not _is_called(name, replace)} | new
            try:
                self._settle()
            except HostError:
                self.rules = kept
                raise

    def listed(self) -> list[Json]:
        """Return the rules, with their times in seconds from now."""
        self._read()
        now, rules = time.monotonic(), self.rules.values()
        return [{**rule, "at": rule["at"] - now, "until": rule["until"] - now} for rule in rules]

    def clear(self, name: str | None) -> list[str]:
        """Remove one rule or all, and return the names."""
        if self.is_idle():
            return []
        with self._edited():
            gone = [key for key in self.rules if name is None or _is_called(key, name)]
            self.rules = {key: rule for key, rule in self.rules.items() if key not in gone}
            self._settle()
        return gone

    def log(self) -> list[Json]:
        """Return the `fault` and `heal` events, at the times at which the host had done them."""
        try:
            stored = json.loads(self.log_file.read_text())
        except (FileNotFoundError, ValueError):
            return []
        return list(stored["events"]) if stored["boot"] == boot_id() else []

    def _settle(self) -> None:
        now, before = time.monotonic(), self._in_force
        self.rules = {name: rule for name, rule in self.rules.items() if now < rule["until"]}
        self._in_force = self.apply([rule for rule in self.rules.values() if rule["at"] <= now])
        changes = [{"event": "heal", **entry} for entry in before if entry not in self._in_force]
        changes += [{"event": "fault", **entry} for entry in self._in_force if entry not in before]
        if changes:
            events = self.log() + [{"t": self.time_of(change), **change} for change in changes]
            stored = {"format": 1, "boot": boot_id(), "events": events[-MAX_LOGGED_EVENTS:]}
            with contextlib.suppress(OSError):  # A full disk must not keep a fault from ending.
                self._replace(self.log_file, stored)

    def _read(self) -> None:
        try:
            stored = self._stored = json.loads((self.folder / "faults.json").read_text())
        except (FileNotFoundError, ValueError):
            stored = self._stored = {}
        stored = stored if stored.get("boot", boot_id()) == boot_id() else {}
        if stored.get("format", FORMAT) != FORMAT:
            remedy = "Run `agentd stop` of that version, or reboot the host"
            raise HostError(f"another version of agentd has set faults there. {remedy}")
        self.restore(stored)
        self.rules, self._in_force = stored.get("rules", {}), stored.get("in_force", [])

    def _write(self) -> None:
        own = {"format": FORMAT, "boot": boot_id(), "in_force": self._in_force}
        stored, path = {**own, "rules": self.rules, **self.effects()}, self.folder / "faults.json"
        self.folder.mkdir(exist_ok=True)
        self.folder.chmod(0o755)
        if not (self.rules or self.has_work_left()):
            path.unlink(missing_ok=True)
            self.folder.rmdir()
        elif stored != self._stored:
            self._replace(path, stored)

    def _replace(self, path: Path, content: Json) -> None:
        draft = self.folder.with_suffix(".draft")
        draft.write_text(json.dumps(content))
        draft.chmod(0o644)  # It is read without root.
        draft.replace(path)

    @contextlib.contextmanager
    def _edited(self) -> Iterator[None]:
        """Lock the schedule for the block, and then start a timer for the rules that are left."""
        try:
            with self._locked():
                yield
        finally:
            self._start_timer()

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Lock and read the schedule, and write it back whatever happens."""
        lock = os.open(self.folder.parent, os.O_RDONLY)
        fcntl.flock(lock, fcntl.LOCK_EX)
        # Between a change on the host and its entry in the file, nothing may end this process.
        endings = signal.SIGHUP, signal.SIGINT, signal.SIGTERM
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, endings)
        try:
            self._read()
            try:
                yield
            finally:
                self._write()
        finally:
            os.close(lock)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _start_timer(self) -> None:
        """Fork the timer, unless one runs. It locks the folder, and ends when that is gone."""
        try:
            folder = os.open(self.folder, os.O_RDONLY)
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (FileNotFoundError, BlockingIOError):
            return
        in_background(lambda: self._run_timer(folder))
        os.close(folder)

    def _run_timer(self, folder: int) -> None:
        told_to_end: list[int] = []
        signal.signal(signal.SIGTERM, lambda number, _: told_to_end.append(number))
        settled_at = -1e18
        while os.fstat(folder).st_nlink:
            if told_to_end:
                self.clear(None)
            self._read()
            now, due = time.monotonic(), self.next_change(settled_at)
            if due is None or due <= now:
                # A rule that is now refused must not keep the others from ending.
                with self._locked():
                    try:
                        self._settle()
                    except HostError:
                        self.rules = {}
                        self._settle()
                settled_at = now
            else:
                time.sleep(min(due - now, POLL_SECONDS))


def _is_called(rule: str, name: str) -> bool:
    """The name launch stands for launch.1, launch.2 and so on."""
    return name in (rule, rule.partition(".")[0])
