"""Telling systemd that the agent is ready, and that its event loop still turns (sd_notify)."""

import asyncio
import contextlib
import os
import socket


def notify(state: str) -> None:
    """Does nothing without a supervisor."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as one:
            abstract = address.startswith("@")
            one.sendto(
                state.encode(), socket.MSG_DONTWAIT, f"\0{address[1:]}" if abstract else address
            )


def feed_watchdog() -> None:
    """From the loop and not from a thread, so that an agent that hangs is restarted."""
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid:
        notify("WATCHDOG=1")
        asyncio.get_running_loop().call_later(int(microseconds) / 4e6, feed_watchdog)
