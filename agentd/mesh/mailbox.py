"""Letters that have arrived in one view and are not yet read."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from agentd.errors import PeerError

# Lock-step keeps a neighbour within a letter or two. Only a runaway gets this far ahead.
MOST_UNREAD_LETTERS = 256


class Mailbox:
    """A queue for each channel and neighbour, each read by one coroutine or one subscriber."""

    def __init__(self) -> None:
        self._queues: defaultdict[tuple[int, int], deque[Any]] = defaultdict(deque)
        self._readers: dict[tuple[int, int], asyncio.Future[None]] = {}
        self._subscribers: dict[int, Callable[[Any], None]] = {}

    def subscribe(self, channel: int, on_letter: Callable[[Any], None]) -> None:
        """Hand over a channel's letters as they come, starting with those that wait."""
        self._subscribers[channel] = on_letter
        for key in [key for key in self._queues if key[0] == channel]:
            for content in self._queues.pop(key):
                on_letter(content)

    def put(self, channel: int, neighbour: int, content: Any) -> None:
        if channel in self._subscribers:
            self._subscribers[channel](content)
            return
        queue = self._queues[channel, neighbour]
        if len(queue) >= MOST_UNREAD_LETTERS:
            raise PeerError(f"{MOST_UNREAD_LETTERS} of its messages are waiting already")
        queue.append(content)
        reader = self._readers.pop((channel, neighbour), None)
        if reader and not reader.done():
            reader.set_result(None)

    def arrival(self, channel: int, neighbour: int) -> asyncio.Future[None]:
        """Done once a letter from this neighbour waits."""
        arrival: asyncio.Future[None] = asyncio.Future()
        self._readers[channel, neighbour] = arrival
        if self._queues[channel, neighbour]:
            arrival.set_result(None)
        return arrival

    def queue(self, channel: int, neighbour: int) -> deque[Any]:
        return self._queues[channel, neighbour]
