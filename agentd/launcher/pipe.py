"""JSON lines between the launcher and one agent. Never protocol data."""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from typing import Any

import msgspec


class Pipe:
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
        """Blocks until the kernel has it, so that an event survives a SIGKILL right after."""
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
