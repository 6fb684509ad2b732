"""How the kernel shares this machine's cores among agents that run in rounds."""

import contextlib
import os
import sys
import time
from collections.abc import Collection
from pathlib import Path

# An agent that wakes for a heartbeat must not pass for other work.
LOOKS, LOOK_SECONDS = 10, 0.002


def take_turns(pids: Collection[int]) -> None:
    """Where agents share cores, a message that wakes one should not interrupt another.

    Each then finds more waiting when its turn comes. But it would wait for any other busy program
    too, which makes rounds several times slower. So call this while the agents are idle.
    """
    if sys.platform != "linux" or len(pids) <= len(os.sched_getaffinity(0)):
        return
    with contextlib.suppress(OSError):
        for pid in pids if _is_idle() else ():
            for thread in Path(f"/proc/{pid}/task").iterdir():
                os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))


def _is_idle() -> bool:
    for _ in range(LOOKS):
        if _running_threads() <= 1:
            return True
        time.sleep(LOOK_SECONDS)
    return False


def _running_threads() -> int:
    return int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
