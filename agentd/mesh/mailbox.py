"""Letters that have arrived in one view and are not yet read."""

import asyncio
from collections import defaultdict, deque
from typing import Any

from agentd.errors import PeerError

# Lock-step keeps a neighbour within a letter or two. Only a runaway gets this far ahead.
MOST_UNREAD_LETTERS = 256


class Mailbox:
    """A queue for each channel and neighbour, each read by one coroutine."""

    def __init__(self) -> None:
        self._queues: defaultdict[tuple[int, int], deque[Any]] = defaultdict(deque)
        self._readers: dict[tuple[int, int], asyncio.Future[None]] = {}

    def put(self, channel: int, neighbour: int, content: Any) -> None:
        queue = self._queues[channel, neighbour]
        if len(queue) >= MOST_UNREAD_LETTERS:
            raise PeerError(f"{MOST_UNREAD_LETTERS} of its messages are waiting already")
        queue.append(content)
        reader = self._readers.pop((channel, neighbour), None)
        if reader and not reader.done():
            reader.set_result(None)

    async def get(self, channel: int, neighbour: int) -> Any:
        queue = self._queues[channel, neighbour]
        if not queue:
            self._readers[channel, neighbour] = asyncio.get_running_loop().create_future()
            await self._readers[channel, neighbour]
        return queue.popleft()
