"""The server that forks local agents. This module is light, so that it can be started early."""

import signal
from multiprocessing import forkserver, resource_tracker


def start_forkserver() -> None:
    """Agents inherit blocked signals, so that Ctrl-C and a hang-up reach only the launcher."""
    forkserver.set_forkserver_preload(["agentd.launcher.child", "numpy.ma", "numpy.random"])
    resource_tracker.ensure_running()  # Starting it would unblock the signal again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])
    try:
        forkserver.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
