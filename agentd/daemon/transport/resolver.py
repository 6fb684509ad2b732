"""Host names, looked up in a thread. libzmq would stall every link while it waits for one."""

import asyncio
import contextlib
import threading
from collections.abc import Callable

from agentd.daemon.transport.sockets import look_up

RETRY_SECONDS = 1.0


class Resolver:
    """Looks one name up, and again every second while its owner is lost: it may have moved."""

    def __init__(
        self, host: str, is_lost: Callable[[], bool], on_result: Callable[[str | None], None]
    ) -> None:
        self._host = host
        self._is_lost = is_lost
        self._on_result = on_result
        self._loop = asyncio.get_running_loop()
        self._is_closed = False
        self._start()

    def close(self) -> None:
        self._is_closed = True

    def _start(self) -> None:
        # The loop's own executor would be waited for at exit.
        threading.Thread(target=self._in_thread, daemon=True).start()

    def _in_thread(self) -> None:
        ip = look_up(self._host)
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._finish, ip)

    def _finish(self, ip: str | None) -> None:
        if not self._is_closed:
            self._on_result(ip)
            self._loop.call_later(RETRY_SECONDS, self._retry)

    def _retry(self) -> None:
        if self._is_closed:
            return
        if self._is_lost():
            self._start()
        else:
            self._loop.call_later(RETRY_SECONDS, self._retry)
