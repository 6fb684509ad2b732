"""The resources that a process has used, and facts about its machine."""

import contextlib
import platform
import re
import resource
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

import agentd

# This does not divide a second, so it does not keep step with whatever freezes a host.
WATCH_SECONDS = 0.23
LEAST_STALL_SECONDS = 0.02


def host_facts() -> dict[str, str]:
    system = platform.uname()
    return {
        "name": system.node,
        "machine": system.machine,
        "kernel": system.release,
        "python": platform.python_version(),
        "agentd": agentd.__version__,
        "libzmq": zmq.zmq_version(),
        "numpy": np.__version__,
    }


class Usage:
    def __init__(self) -> None:
        self._frozen_seconds = 0.0
        self._queued_before: float | None = None
        self._agent_thread = f"self/task/{threading.get_native_id()}"

    def begin(self) -> None:
        """Count from now on. The wait while all agents start is no part of the run."""
        self._frozen_seconds, self._queued_before = 0.0, _queued_seconds(self._agent_thread)

    def counts(self) -> dict[str, float]:
        before = self._queued_before
        queued = 0 if before is None else _queued_seconds(self._agent_thread) - before
        return {
            "cpu_seconds": round(time.process_time(), 4),
            "peak_rss_bytes": _peak_rss_bytes(),
            "frozen_seconds": round(self._frozen_seconds, 3),
            "queued_seconds": round(queued, 3),
        }

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """A thread notices freezes, since the loop also stands still while a user's f waits."""
        is_over = threading.Event()
        (watcher := threading.Thread(target=self._watch, args=[is_over], daemon=True)).start()
        try:
            yield
        finally:
            is_over.set()
            watcher.join()

    def _watch(self, is_over: threading.Event) -> None:
        before = self._unexplained_seconds()
        while not is_over.wait(WATCH_SECONDS):
            stall, before = (now := self._unexplained_seconds()) - before - WATCH_SECONDS, now
            if stall > LEAST_STALL_SECONDS:
                self._frozen_seconds += stall

    def _unexplained_seconds(self) -> float:
        """Read a clock that stops while this process runs or waits for a processor."""
        queued = _queued_seconds(self._agent_thread) + _queued_seconds("thread-self")
        return time.monotonic() - time.process_time() - queued


def _queued_seconds(thread: str) -> float:
    """Return how long a thread, named as in /proc, has waited for a processor."""
    try:
        return int(Path("/proc", thread, "schedstat").read_bytes().split()[1]) / 1e9
    except OSError:
        return 0


def _peak_rss_bytes() -> int:
    # On Linux, getrusage would count the memory of the program that started this one.
    with contextlib.suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes()):
            return 1024 * int(found[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
