"""Host names, looked up in a thread. libzmq would stall every link while it waits for one."""

import asyncio
import math
import threading
from collections.abc import Callable
from functools import partial

from agentd.daemon.transport.sockets import look_up
from agentd.worker import call_in_loop

RETRY_SECONDS = 1.0


class Resolver:
    """Looks a name up, and again every second while its agent is lost, since it may have moved.

    A name's addresses take turns, each for as long as it may take to connect.
    """

    def __init__(
        self,
        host: str,
        turn_seconds: float,
        is_lost: Callable[[], bool],
        on_result: Callable[[str | None], None],
    ) -> None:
        self._host = host
        self._turn_seconds = turn_seconds
        self._is_lost = is_lost
        self._on_result = on_result
        self._loop = asyncio.get_running_loop()
        self._ip: str | None = None
        self._turn_ends_at = math.inf
        self._is_closed = False
        self._start()

    def close(self) -> None:
        self._is_closed = True

    def _start(self) -> None:
        # The loop's own executor would be waited for at exit.
        threading.Thread(target=self._in_thread, daemon=True).start()

    def _in_thread(self) -> None:
        ips = look_up(self._host)
        call_in_loop(self._loop, partial(self._finish, ips))

    def _finish(self, ips: list[str]) -> None:
        if self._is_closed:
            return
        if self._ip is None or self._is_lost():
            self._on_result(self._choose(ips) if ips else None)
        self._loop.call_later(RETRY_SECONDS, self._retry)

    def _choose(self, ips: list[str]) -> str:
        if self._ip in ips and self._loop.time() < self._turn_ends_at:
            return self._ip
        # A name server may rotate its answers, so the turns follow an order of their own.
        order = sorted(ips)
        self._ip = order[(order.index(self._ip) + 1) % len(ips)] if self._ip in ips else ips[0]
        self._turn_ends_at = self._loop.time() + self._turn_seconds
        return self._ip

    def _retry(self) -> None:
        if self._is_closed:
            return
        if self._ip is None or self._is_lost():
            self._start()
        else:
            self._loop.call_later(RETRY_SECONDS, self._retry)
