#!/usr/bin/env python3
"""An `on_change` command that has nginx fetch what its agent has chosen, and tells it who has what.

    fetch.py PORT FOLDER

PORT is the one on loopback that nginx.conf has for this command. It keeps its files in the folders
`holders` and `jobs` of FOLDER/AGENT. Fetches run in the background, and later calls report on them.
"""

import contextlib
import fcntl
import hashlib
import http.client
import json
import math
import os
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

# Anyone on the network can make up a name. One like this stays within its folder.
PLAIN = re.compile(r"(?=/)(?:/[\w~%,+=&?@:-][\w~%,+=&?@:.-]{0,200})*/?", re.ASCII)
AT_ONCE, SILENT_SECONDS = 16, 120


@contextlib.contextmanager
def ask(port: int, wish: str, url: str) -> Iterator[http.client.HTTPResponse]:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, SILENT_SECONDS)) as nginx:
        nginx.putrequest("GET" if wish == "fetch" else "HEAD", url, skip_accept_encoding=True)
        nginx.putheader("X-Agent", wish)
        nginx.endheaders()
        yield nginx.getresponse()


def fetch(port: int, url: str, room: float) -> tuple[str, int | None]:
    """Return the outcome and the size. A file that is larger than the agent thinks must wait."""
    with contextlib.suppress(OSError, ValueError, http.client.HTTPException):
        with ask(port, "measure", url) as reply:
            size = int(reply.getheader("Content-Length", "0"))
            if reply.status == 200 and size > room:
                return "larger", size
        with ask(port, "fetch", url) as reply:
            size = sum(map(len, iter(lambda: reply.read(2**16), b"")))
            is_whole = reply.status == 200 and not reply.length
        with ask(port, "check", url) as reply:  # nginx does not store what the origin forbids.
            if is_whole and reply.status == 200:
                return "stored", size
    return "failed", None


def note(jobs: Path, url: str, outcome: str, size: int | None = None) -> None:
    job = jobs / hashlib.sha256(url.encode()).hexdigest()
    job.write_text(json.dumps([url, outcome, size]))
    job.replace(job.with_suffix(".json"))


def start(port: int, jobs: Path, rooms: Mapping[str, float]) -> None:
    """Fetch these in a process of their own, which holds the lock for as long as it lives."""
    with (jobs / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_SH)
        for url in rooms:
            note(jobs, url, "running")
        if os.fork():
            return
        with ThreadPoolExecutor(AT_ONCE) as pool:
            for stream in range(3):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            smallest_first = sorted(rooms, key=rooms.__getitem__)
            pool.map(lambda url: note(jobs, url, *fetch(port, url, rooms[url])), smallest_first)
        os._exit(0)


def collect(jobs: Path) -> Iterator[tuple[str, str, int | None]]:
    """Yield each job's URL, outcome and size. One that has ended is yielded only once."""
    with (jobs / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_running = False
        except BlockingIOError:
            is_running = True
    for job in jobs.glob("*.json"):
        with contextlib.suppress(ValueError):  # A power cut may leave it empty.
            url, outcome, size = json.loads(job.read_text())
            if outcome == "running" and is_running:
                yield url, outcome, size
                continue
            yield url, "lost" if outcome == "running" else outcome, size
        job.unlink()


def marked(holders: Path) -> set[str]:
    """Return the elements, such as `a//logo.png`, that nginx has been told of."""
    paths = (
        os.path.relpath(f"{top}/{f}", holders) for top, _, files in os.walk(holders) for f in files
    )
    return {path.removesuffix("#").replace("/", "//", 1) for path in paths}


def mark(holders: Path, added: Collection[str], removed: Collection[str]) -> None:
    for element in added:
        (marker := holders / f"{element}#").parent.mkdir(parents=True, exist_ok=True)
        marker.touch()
    for element in removed:
        (marker := holders / f"{element}#").unlink()
        with contextlib.suppress(OSError):
            os.removedirs(marker.parent)


def is_plain(element: str) -> bool:
    return bool(PLAIN.fullmatch(element.partition("/")[2]))


def main() -> None:
    told, port = json.load(sys.stdin), int(sys.argv[1])
    own, folder = f"{told['agent']}/", Path(sys.argv[2], told["agent"])
    holders, jobs = folder / "holders", folder / "jobs"
    jobs.mkdir(parents=True, exist_ok=True)
    wanted, before = set(filter(is_plain, told["elements"])), marked(holders)
    ended = {own + url: (outcome, size) for url, outcome, size in collect(jobs)}
    stored = {name for name in before if name.startswith(own)}
    stored |= {name for name in ended if ended[name][0] == "stored"}
    failed = {name for name in wanted & ended.keys() if ended[name][0] == "failed"}

    after = (stored & wanted) | set(filter(is_plain, told["elsewhere"]))
    mark(holders, after - before, before - after)
    for element in stored - wanted:
        # If nginx is down, it will evict the file by itself.
        with contextlib.suppress(OSError), ask(port, "drop", element.removeprefix(own)):
            pass
    if new := wanted - stored - ended.keys():
        sizes = {name.removeprefix(own): told["sizes"].get(name, math.inf) for name in new}
        start(port, jobs, sizes)

    running = {name for name in ended if ended[name][0] == "running"}
    report: dict[str, Any] = {
        "failed": sorted(failed | set(told["elements"]) - wanted),
        "sizes": {name: size for name, (_, size) in ended.items() if size is not None},
        "pending": sorted(running | wanted - stored - failed),
    }
    json.dump(report, sys.stdout)


if __name__ == "__main__":
    main()
