"""The many short coroutines of an online protocol."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

Work = tuple[Callable[..., Awaitable[None]], tuple[Any, ...]]


class Tasks:
    """It is like a TaskGroup, except that one task's end ends all, and late ones are dropped."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._running: dict[asyncio.Task[Any] | None, None] = {}
        self._idle: asyncio.Future[Work] | None = None
        self._ended: asyncio.Future[None] = self._loop.create_future()

    def spawn(self, work: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        if self._ended.done():
            return
        idle, self._idle = self._idle, None
        if idle:
            idle.set_result((work, arguments))
        else:
            self._running[asyncio.create_task(self._work(work, arguments))] = None

    async def until(self, work: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        """Run this work to its end, or raise the first error of any task."""

        async def main() -> None:
            await work(*arguments)
            if not self._ended.done():
                self._ended.set_result(None)

        self.spawn(main)
        try:
            await self._ended
        finally:
            for task in filter(None, self._running):
                task.cancel()

    async def _work(self, work: Callable[..., Awaitable[None]], arguments: tuple[Any, ...]) -> None:
        """Most ticks do less than it takes to make a task, so one stays for the next job."""
        try:
            await work(*arguments)
            while self._idle is None and not self._ended.done():
                self._idle = self._loop.create_future()
                work, arguments = await self._idle
                await work(*arguments)
        except Exception as error:
            if not self._ended.done():
                self._ended.set_exception(error)
        if not self._ended.done():
            del self._running[asyncio.current_task()]
