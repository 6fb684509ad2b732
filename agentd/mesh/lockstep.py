"""Operations that all members of a view perform together."""

import asyncio
import operator
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from agentd.errors import PeerError
from agentd.mesh.mailbox import Mailbox
from agentd.mesh.reliable.links import Links
from agentd.mesh.views import View
from agentd.mesh.wire import Letter

T = TypeVar("T")


class Lockstep:
    """One channel of a view. Every member must make the same calls on it, in the same order.

    Links keep order and lose nothing while a view lasts, so letters need no round numbers. Values
    are numbers, text, lists of those, or one-dimensional arrays, which arrive read-only.
    """

    def __init__(
        self, view: View, links: Links, mailbox: Mailbox, channel: int, names: Sequence[str]
    ) -> None:
        self.view = view
        self.rounds = 0
        self._links = links
        self._mailbox = mailbox
        self._channel = channel
        self._names = names

    async def exchange(self, value: T) -> dict[int, T]:
        """Give a value to every neighbour, and get theirs."""
        self.rounds += 1
        self._send(self.view.neighbours, value)
        return {one: await self._receive(one, like=value) for one in self.view.neighbours}

    async def total(self, value: T) -> T:
        """The sum over all members. With integers it is exact, whatever the tree."""
        return await self.combine(value, operator.add)

    async def best(self, value: T) -> T:
        """The maximum over all members: of numbers, of lists, or of arrays entry by entry."""
        larger: Callable[[Any, Any], Any] = np.maximum if isinstance(value, np.ndarray) else max
        return await self.combine(value, larger)

    async def combine(self, value: T, operation: Callable[[T, T], T]) -> T:
        """Fold all members' values up the tree, and hand the result back down."""
        return await self.announce(await self.gather(value, operation))

    async def gather(self, value: T, operation: Callable[[T, T], T]) -> T:
        """Fold the values up the tree only. Each member gets its subtree's, and the root all."""
        for child in self.view.children:
            value = operation(value, await self._receive(child, like=value))
        if self.view.parent is not None:
            self._send([self.view.parent], value)
        return value

    async def first(self, own: Awaitable[list[T]]) -> list[T]:
        """A race between lists that members have yet to come up with. All get the same winner.

        Each member passes up the first that it has, its own or a child's, and drops the rest.
        """
        children, parent = list(self.view.children), self.view.parent
        mine = asyncio.ensure_future(own)
        senders = children if parent is None else [*children, parent]
        arrivals = {one: self._mailbox.arrival(self._channel, one) for one in senders}
        runners: list[asyncio.Future[Any]] = [mine, *arrivals.values()]
        try:
            await asyncio.wait(runners, return_when=asyncio.FIRST_COMPLETED)
            value = mine.result() if mine.done() else []
        finally:
            mine.cancel()
        for child in [child for child in children if arrivals[child].done()]:
            children.remove(child)
            value = await self._receive(child, like=value)
        if parent is not None:
            self._send([parent], value)
        value = await self.announce(value)
        for child in children:
            await self._receive(child, like=value)
        return value

    async def announce(self, value: T) -> T:
        """The root's value. The others' arguments only say what type to expect."""
        self.rounds += 1
        if self.view.parent is not None:
            value = await self._receive(self.view.parent, like=value)
        self._send(self.view.children, value)
        return value

    def _send(self, neighbours: Iterable[int], value: object) -> None:
        if neighbours:
            self._links.send(neighbours, Letter(self.view.wave, self._channel, value))

    async def _receive(self, neighbour: int, like: T) -> T:
        queue = self._mailbox.queue(self._channel, neighbour)
        if not queue:
            await self._mailbox.arrival(self._channel, neighbour)
        value: T = queue.popleft()
        if _form(value) != _form(like):
            name = self._names[neighbour]
            raise PeerError(f"{name} sent {_form(value)} where {_form(like)} was due")
        return value


def _form(value: object) -> object:
    """What must match, lest numpy broadcast a neighbour's mistake into a wrong answer."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape
    return type(value.item() if isinstance(value, np.generic) else value)
