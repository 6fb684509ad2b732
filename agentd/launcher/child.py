"""An agent that the local launcher has forked. It reads its files itself, as any daemon does."""

import asyncio
import contextlib
import fcntl
import gc
import multiprocessing
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import uvloop

from agentd.agent.config import AgentConfig
from agentd.config.loading import build_launch
from agentd.daemon.daemon import Daemon, MachineConfig
from agentd.daemon.descriptors import allow_many_files
from agentd.errors import OUT_OF_MEMORY, InputError
from agentd.events import ErrorEvent, as_dict
from agentd.launcher import netns
from agentd.launcher.forkserver import end_safe_path
from agentd.protocols import PROTOCOLS
from agentd.workloads import WORKLOADS

PULSE_SECONDS = 0.5

# The forkserver imports this module. What it has loaded, all agents share and need not load again.
_BUILT_INS = [*PROTOCOLS.values(), *WORKLOADS.values()]


class Pipe:
    """JSON lines between the launcher and one agent. They never carry protocol data."""

    def __init__(
        self, end: socket.socket, on_line: Callable[[Any], None], on_close: Callable[[], None]
    ) -> None:
        self._socket = end
        self._on_line = on_line
        self._on_close = on_close
        self._partial = b""
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(end, self._read)
        end.setblocking(True)  # uvloop has just turned that off.

    def write(self, line: object) -> None:
        """Block until the kernel has it, so that an event survives a SIGKILL right after."""
        with contextlib.suppress(OSError):  # The reader notices that the other end is gone.
            self._socket.sendall(msgspec.json.encode(line) + b"\n")

    def _read(self) -> None:
        try:
            content = self._socket.recv(1 << 18)
        except ConnectionError:
            content = b""
        *lines, self._partial = (self._partial + content).split(b"\n")
        for line in lines:
            self._on_line(msgspec.json.decode(line))
        if not content:
            self._loop.remove_reader(self._socket)
            self._socket.close()
            self._on_close()


def main(
    document: dict[str, Any],
    path: Path,
    me: int,
    name: str,
    machine: MachineConfig,
    end: socket.socket,
    epoch: float | None,
    namespace: str | None,
) -> None:
    gc.freeze()  # A collection would write to all that is inherited, and so copy its pages.
    _die_with_launcher()
    end_safe_path()
    allow_many_files()
    if namespace:
        netns.enter(namespace)

    async def run() -> None:
        pipe = Pipe(end, lambda epoch: agent.begin(epoch), lambda: daemon.end("terminated"))
        try:
            config = AgentConfig.of(build_launch(document, path), me)
            daemon = Daemon(config, machine, lambda event: pipe.write(as_dict(event)))
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, daemon.end, "terminated")
            with daemon.running(True, lambda: agent.record_traffic(), epoch) as agent:
                while not daemon.ended.done():
                    agent.record_traffic()
                    await asyncio.wait([daemon.ended], timeout=PULSE_SECONDS)
        except (InputError, MemoryError) as error:
            # Input is bad here only if a file has changed since the launcher read it.
            message = error.brief if isinstance(error, InputError) else OUT_OF_MEMORY
            pipe.write(as_dict(ErrorEvent(message, t=time.monotonic(), agent=name)))

    uvloop.run(run())


def _die_with_launcher() -> None:
    """Have the kernel kill this process when the launcher's end of a pipe closes.

    A paused agent cannot notice that by itself, and the parent-death signal would follow the
    forkserver, which lives as long as its children do.
    """
    launcher = multiprocessing.parent_process()
    if sys.platform == "linux" and launcher:
        fcntl.fcntl(launcher.sentinel, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(launcher.sentinel, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(launcher.sentinel, fcntl.F_SETFL, os.O_ASYNC)
