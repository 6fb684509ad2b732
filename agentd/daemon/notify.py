"""Tells systemd that the agent is ready, and that its event loop still runs (sd_notify)."""

import asyncio
import contextlib
import os
import socket


def notify(state: str) -> None:
    """Send the state to the supervisor, if there is one."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as unix:
            target = f"\0{address[1:]}" if address.startswith("@") else address
            unix.sendto(state.encode(), socket.MSG_DONTWAIT, target)


def feed_watchdog() -> None:
    """Notify from the loop and not from a thread, so that an agent that hangs is restarted."""
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid:
        notify("WATCHDOG=1")
        asyncio.get_running_loop().call_later(int(microseconds) / 4e6, feed_watchdog)
