"""The many short coroutines of an online protocol."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any


class Tasks:
    """Like a TaskGroup, except that one task's end ends them all, and late ones are dropped."""

    def __init__(self) -> None:
        self._running: dict[asyncio.Task[Any] | None, None] = {}
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def spawn(self, work: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        if not self._ended.done():
            self._running[asyncio.create_task(self._run(work, arguments))] = None

    async def until(self, work: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        """Raises the first error of any task."""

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

    async def _run(self, work: Callable[..., Awaitable[None]], arguments: tuple[Any, ...]) -> None:
        try:
            await work(*arguments)
        except Exception as error:
            if not self._ended.done():
                self._ended.set_exception(error)
        if not self._ended.done():
            del self._running[asyncio.current_task()]
