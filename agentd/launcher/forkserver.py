"""The server that forks local agents. This module is light, so that it can be started early."""

import contextlib
import os
import signal
from collections.abc import Iterator
from multiprocessing import forkserver, resource_tracker

_SAFE_PATH, _OURS = "PYTHONSAFEPATH", "set by agentd"


@contextlib.contextmanager
def safe_path() -> Iterator[None]:
    """Keep multiprocessing's new interpreters from importing a user's random.py or select.py.

    They would look in the current folder first. Each must call `end_safe_path` once it is up.
    """
    os.environ.setdefault(_SAFE_PATH, _OURS)
    try:
        yield
    finally:
        end_safe_path()


def end_safe_path() -> None:
    """A user's script that is started from now on finds the modules beside it, as usual."""
    if os.environ.get(_SAFE_PATH) == _OURS:
        del os.environ[_SAFE_PATH]


@safe_path()
def start_forkserver() -> None:
    """Agents inherit blocked signals, so that Ctrl-C and a hang-up reach only the launcher."""
    forkserver.set_forkserver_preload(["agentd.launcher.child", "numpy.ma", "numpy.random"])
    resource_tracker.ensure_running()  # Starting it would unblock the signal again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])
    try:
        forkserver.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
