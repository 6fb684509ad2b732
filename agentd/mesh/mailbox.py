"""Messages that have arrived on one channel of a view, and are not yet read."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any

from agentd.errors import PeerError
from agentd.mesh.codec import ViewMessage

# Lock-step keeps a neighbour within a message or two. Only a runaway gets this far ahead.
MOST_UNREAD_MESSAGES = 256


class Mailbox:
    """A queue for each neighbour. All are read by one coroutine, or by one subscriber."""

    def __init__(self) -> None:
        self.queues: defaultdict[int, deque[ViewMessage]] = defaultdict(deque)
        self._subscriber: Callable[[Any], None] | None = None
        self._awaited: set[int] = set()
        self._spare = 0
        self._loop = asyncio.get_running_loop()
        self._arrival: asyncio.Future[None] | None = None

    def subscribe(self, on_message: Callable[[Any], None]) -> None:
        """Hand over messages as they come, starting with those that wait."""
        self._subscriber = on_message
        for queue in self.queues.values():
            while queue:
                on_message(queue.popleft().content)

    def put(self, neighbour: int, message: ViewMessage) -> None:
        if self._subscriber:
            self._subscriber(message.content)
            return
        queue = self.queues[neighbour]
        if len(queue) >= MOST_UNREAD_MESSAGES:
            raise PeerError(f"{MOST_UNREAD_MESSAGES} of its messages are waiting already")
        queue.append(message)
        self._awaited.discard(neighbour)
        if self._arrival and len(self._awaited) <= self._spare:
            if not self._arrival.cancelled():
                self._arrival.set_result(None)
            self._arrival = None

    def arrival(self, neighbours: Iterable[int], spare: int = 0) -> asyncio.Future[None] | None:
        """Return a future for messages from all but `spare` of these, or None if they are here."""
        awaited = self._awaited
        awaited.clear()
        for neighbour in neighbours:
            if not self.queues[neighbour]:
                awaited.add(neighbour)
        self._spare = spare
        self._arrival = asyncio.Future(loop=self._loop) if len(awaited) > spare else None
        return self._arrival
