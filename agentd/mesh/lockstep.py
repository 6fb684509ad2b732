"""Operations that all members of a view perform together."""

import asyncio
import operator
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy import ndarray

from agentd.errors import PeerError
from agentd.mesh.codec import Channel, ViewMessage, wrapping_bytes
from agentd.mesh.mailbox import Mailbox
from agentd.mesh.reliable.links import Links
from agentd.mesh.views import View

T = TypeVar("T")


class Lockstep:
    """One channel of a view. Every member must make the same calls on it, in the same order.

    Links keep order and lose nothing while a view lasts, so messages need no round numbers. Values
    are numbers, text, lists of those, or one-dimensional arrays, which arrive read-only.
    """

    def __init__(
        self, view: View, links: Links, mailbox: Mailbox, channel: int, names: Sequence[str]
    ) -> None:
        self.view = view
        self.rounds = 0
        self._links = links
        self._mailbox = mailbox
        self._channel = int(channel)
        self._names = names
        # Leases have time to spare, and are all that an idle agent sends.
        self._is_pressing = channel not in (Channel.LEASE, Channel.KEEP)
        # An online protocol cannot do without the board, which also brings its readings.
        self._is_protocols = channel in (Channel.PROTOCOL, Channel.BOARD)
        self._wrapping = wrapping_bytes(view.wave)

    async def exchange(self, value: T) -> dict[int, T]:
        """Give a value to every neighbour, and get theirs."""
        self.rounds += 1
        neighbours = self.view.neighbours
        self._send(neighbours, value)
        if arrival := self._mailbox.arrival(neighbours):
            await arrival
        heard = {}
        for neighbour in neighbours:  # A comprehension would add a call to the hottest loop.
            heard[neighbour] = self._take(neighbour, value)
        return heard

    async def total(self, value: T) -> T:
        """Return the sum over all members. With integers it is exact, whatever the tree."""
        return await self.combine(value, operator.add)

    async def best(self, value: T) -> T:
        """Return the maximum over all members: of numbers, lists, or arrays entry by entry."""
        larger: Callable[[Any, Any], Any] = np.maximum if isinstance(value, ndarray) else max
        return await self.combine(value, larger)

    async def combine(self, value: T, operation: Callable[[T, T], T]) -> T:
        """Fold all members' values over the tree, in any order. All get the same result.

        A member passes on its part once it has heard from all its branches but one. So the parts
        meet in the middle, or at the slowest member, wherever the root is, and the result spreads
        from there. Where two parts cross on a link, the parent folds them.
        """
        self.rounds += 1
        branches, mailbox = self.view.branches, self._mailbox
        if arrival := mailbox.arrival(branches, spare=1):
            await arrival
        heard, last = [], None
        for branch in branches:
            if mailbox.queues[branch]:
                heard.append(branch)
                value = operation(value, self._take(branch, like=value))
            else:
                last = branch
        if last is not None:
            self._send([last], value)
        while last is not None:
            if arrival := mailbox.arrival([last]):
                await arrival
            if mailbox.queues[last][0].is_result:
                value, last = self._take(last, like=value), None
            elif last == self.view.parent:
                self._take(last, like=value)
            else:
                heard.append(last)
                value, last = operation(value, self._take(last, like=value)), None
        if heard:
            self._send(heard, value, is_result=True)
        return value

    async def gather(self, value: T, operation: Callable[[T, T], T]) -> T:
        """Fold the values up the tree only. Each member gets its subtree's, and the root all."""
        if arrival := self._mailbox.arrival(self.view.children):
            await arrival
        for child in self.view.children:
            value = operation(value, self._take(child, like=value))
        if self.view.parent is not None:
            self._send([self.view.parent], value)
        return value

    async def first(self, own: Awaitable[list[T]]) -> list[T]:
        """Return the first list that any member comes up with. All get the same winner.

        Each member passes up the first that it has, its own or a child's, and drops the rest.
        """
        children, parent, senders = self.view.children, self.view.parent, self.view.branches
        mine: asyncio.Future[Any] = asyncio.ensure_future(own)
        try:
            if not senders:
                await mine
            elif arrival := self._mailbox.arrival(senders, spare=len(senders) - 1):
                await asyncio.wait([mine, arrival], return_when=asyncio.FIRST_COMPLETED)
            value = mine.result() if mine.done() else []
        finally:
            mine.cancel()
        late = [child for child in children if not self._mailbox.queues[child]]
        for child in children:
            if child not in late:
                value = self._take(child, like=value)
        if parent is not None:
            self._send([parent], value)
        value = await self.announce(value)
        if arrival := self._mailbox.arrival(late):
            await arrival
        for child in late:
            self._take(child, like=value)
        return value

    async def announce(self, value: T, is_question: Callable[[T], bool] = lambda _: True) -> T:
        """Return the root's value. The others' arguments only say what type to expect.

        It is a question if the members will soon send something back.
        """
        self.rounds += 1
        if (parent := self.view.parent) is not None:
            if arrival := self._mailbox.arrival([parent]):
                await arrival
            value = self._take(parent, like=value)
        if self.view.children:
            self._send(self.view.children, value, is_question=is_question(value))
        return value

    def _send(
        self,
        neighbours: Sequence[int],
        value: object,
        is_result: bool = False,
        is_question: bool = True,
    ) -> None:
        message = ViewMessage(self.view.wave, self._channel, value, is_result)
        size = self._links.send(neighbours, message, is_question and self._is_pressing)
        if self._is_protocols:
            self._links.count(len(neighbours), size - self._wrapping)

    def _take(self, neighbour: int, like: T) -> T:
        value: T = self._mailbox.queues[neighbour].popleft().content
        if isinstance(value, ndarray) and isinstance(like, ndarray):
            is_alike = value.dtype == like.dtype and value.shape == like.shape
        else:
            is_alike = type(value) is type(like) or _form(value) == _form(like)
        if not is_alike:
            name = self._names[neighbour]
            raise PeerError(f"{name} sent {_form(value)} where {_form(like)} was due")
        return value


def _form(value: object) -> object:
    """Return what must match, so that numpy cannot broadcast a mistake into a wrong answer."""
    if isinstance(value, ndarray):
        return value.dtype, value.shape
    return type(value.item() if isinstance(value, np.generic) else value)
