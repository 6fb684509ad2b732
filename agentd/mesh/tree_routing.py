"""Messages to any member of a view, relayed hop by hop along its tree."""

import asyncio
import itertools
from collections.abc import Callable
from typing import Any

from msgspec.structs import astuple

from agentd.errors import PeerError
from agentd.mesh.codec import Channel, Record, ViewMessage, wrapping_bytes
from agentd.mesh.content import checked
from agentd.mesh.mailbox import Mailbox
from agentd.mesh.reliable.links import Links
from agentd.mesh.views import View

Answering = Callable[[Any], None]


class Envelope(Record):
    to: int
    sender: int
    number: int
    """This is zero if no answer is wanted. An answer has minus its question's number."""
    content: Any


class TreeRouter:
    """Nothing is lost or repeated while the view lasts, so there are no timeouts or retries."""

    def __init__(self, view: View, links: Links, mailbox: Mailbox) -> None:
        self._view = view
        self._links = links
        self._mailbox = mailbox
        self._wrapping = wrapping_bytes(view.wave)
        self._numbers = itertools.count(1)
        self._open: dict[int, asyncio.Future[Any]] = {}
        self._on_message: Callable[[Any, Answering], None] = lambda content, reply: None

    def listen(self, on_message: Callable[[Any, Answering], None]) -> None:
        """Start relaying, and pass on what is for this agent."""
        self._on_message = on_message
        self._mailbox.subscribe(lambda message: self._carry(checked(message, Envelope)))

    def send(self, agent: int, content: Any) -> None:
        self._carry(Envelope(agent, self._view.me, 0, content))

    async def ask(self, agent: int, content: Any) -> Any:
        number = next(self._numbers)
        answer = self._open[number] = asyncio.get_running_loop().create_future()
        self._carry(Envelope(agent, self._view.me, number, content))
        return await answer

    def _carry(self, envelope: Envelope) -> None:
        to, sender, number, content = astuple(envelope)
        if to != self._view.me:
            if (hop := self._view.below.get(to, self._view.parent)) is None:
                raise PeerError("it is for an agent outside the view")
            size = self._links.send([hop], ViewMessage(self._view.wave, Channel.ROUTED, envelope))
            # A message counts once, however many agents pass it on.
            self._links.count(int(sender == self._view.me), size - self._wrapping)
        elif number >= 0:
            self._on_message(
                content, lambda answer: self._carry(Envelope(sender, to, -number, answer))
            )
        elif (answer := self._open.pop(-number, None)) and not answer.done():
            answer.set_result(content)
