"""Messages with no promises: each is one frame, sent along a link's direction, and may be lost.

There is no handshake, acknowledgement or resend, so links may be one-way and come and go.

A short message is a datagram. A long one goes by TCP, which stalls when packets are lost. So every
other repeat of it has a few datagrams as well, from which a listener puts it together in time.
"""

import asyncio
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from agentd.errors import PeerError
from agentd.mesh import codec
from agentd.mesh.clock import PoissonClock
from agentd.mesh.content import decode_content, encode_content
from agentd.mesh.host import Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer
from agentd.mesh.parts import Assembly, some_parts


class Gossip(LinkLayer):
    def __init__(self, host: Host, journal: Journal, identity: Identity, incarnation: int) -> None:
        super().__init__(host, journal, identity)
        self._identity = identity
        self._token = incarnation % 2**32
        self._number = 0
        self._content = encode_content(None)
        self._newest: dict[int, tuple[int, int]] = {}
        self._unread: dict[int, bytes] = {}
        self._repeats = 0
        self._assembly = Assembly(len(identity.callers))
        self._is_urgent = False
        self.on_urgent: Callable[[], None] = lambda: None
        self._finished = 0
        """A bit for each agent that is known to have the answer."""

    @property
    def all_have_finished(self) -> bool:
        return self._finished.bit_count() >= len(self._names)

    def finish(self) -> None:
        self._finished |= 1 << self._identity.me

    def tell(self, content: object, is_urgent: bool) -> None:
        self._content, self._is_urgent = encode_content(content), is_urgent
        self._number += 1
        self._repeats = 0
        self.repeat()

    def repeat(self) -> None:
        finished = self._finished.to_bytes(len(self._names) // 8 + 1)
        whole = codec.GossipFrame(
            self._token, self._number, 0, self.fingerprint, finished, self._is_urgent, self._content
        )
        turn, is_odd = divmod(self._repeats, 2)
        pieces = some_parts(self._content, turn) if is_odd else []
        parts = [replace(whole, content=one, part=n, parts=of) for one, n, of in pieces if of > 1]
        self._repeats += 1
        for sender in self.senders.values():
            for frame in [whole, *parts] if sender.has_datagrams else [whole]:
                sender.emit(frame, self._host.now(), as_datagram=True)

    def heard(self) -> list[Any]:
        unread, self._unread = self._unread, {}
        contents = []
        for neighbour, content in sorted(unread.items()):
            try:
                contents.append(decode_content(content))
            except PeerError as error:
                self.reject(neighbour, error)
        return [content for content in contents if content is not None]

    def _on_frame(self, neighbour: int, frame: codec.Frame, now: float) -> None:
        if not isinstance(frame, codec.GossipFrame) or frame.settings != self.fingerprint:
            self._on_foreign(neighbour, frame)
            return
        self._finished |= int.from_bytes(frame.finished) & (1 << len(self._names)) - 1
        token, number = self._newest.get(neighbour, (frame.token, -1))
        if frame.token == token and frame.number <= number:
            return
        part = frame.content, frame.part, frame.parts
        try:
            content = self._assembly.add(neighbour, (frame.token, frame.number), *part)
        except PeerError as error:
            self.reject(neighbour, error)
            return
        if content is not None:
            self._newest[neighbour] = frame.token, frame.number
            self._unread[neighbour] = content
            if frame.urgent:
                self.on_urgent()


class Peer:
    """What a gossip protocol sees of the network."""

    def __init__(self, gossip: Gossip, clock: PoissonClock) -> None:
        self._gossip = gossip
        self._clock = clock
        self._woken = asyncio.Event()
        clock.on_tick = gossip.on_urgent = self._woken.set

    @property
    def ticks(self) -> int:
        return self._clock.ticks

    async def tick(self) -> None:
        """Wait for the next tick, or for a message that is urgent."""
        self._woken.clear()
        await self._woken.wait()

    def tell(self, content: object, is_urgent: bool = False) -> None:
        """Send to all out-neighbours. It may be lost, or replaced by the next before it is read."""
        self._gossip.tell(content, is_urgent)

    def repeat(self) -> None:
        """Send the last again. Those who have read it are not bothered."""
        self._gossip.repeat()

    def heard(self) -> list[Any]:
        """The newest of each in-neighbour that has said something new."""
        return self._gossip.heard()
