"""An agent that has its process to itself. Signals end it, and it notifies systemd."""

import asyncio
import contextlib
import os
import signal
import socket

import uvloop

from agentd.daemon.daemon import Daemon
from agentd.daemon.service import Lifecycle

# While an agent that stops waits for its command, it asks systemd for so much more time.
EXTENSION_MICROSECONDS = 10_000_000


class Signals(Lifecycle):
    name_place = "--id"

    def __init__(self, started_at: float) -> None:
        self.started_at = started_at

    def new_loop(self) -> asyncio.AbstractEventLoop:
        return uvloop.new_event_loop()

    def attach(self, daemon: Daemon) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, daemon.end, "terminated")
        loop.add_signal_handler(signal.SIGINT, daemon.end, "interrupted")
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As it is under nohup.
            loop.add_signal_handler(signal.SIGHUP, daemon.end, "terminated")

    def on_started(self) -> None:
        _notify("READY=1")
        _feed_watchdog()

    def on_stopping(self) -> None:
        _notify("STOPPING=1")

    def pulse(self) -> None:
        _notify(f"EXTEND_TIMEOUT_USEC={EXTENSION_MICROSECONDS}")


def _notify(state: str) -> None:
    """Send the state to systemd (sd_notify), if it supervises this process."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as unix:
            target = f"\0{address[1:]}" if address.startswith("@") else address
            unix.sendto(state.encode(), socket.MSG_DONTWAIT, target)


def _feed_watchdog() -> None:
    """Notify from the loop and not from a thread, so that an agent that hangs is restarted."""
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid:
        _notify("WATCHDOG=1")
        asyncio.get_running_loop().call_later(int(microseconds) / 4e6, _feed_watchdog)
