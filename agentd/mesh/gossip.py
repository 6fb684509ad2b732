"""Messages with no promises: each is one frame, sent along a link's direction, and may be lost.

There is no handshake, acknowledgement or resend, so links may be one-way and come and go.
"""

import asyncio
from collections.abc import Callable
from typing import Any

from agentd.errors import PeerError
from agentd.mesh import wire
from agentd.mesh.clock import PoissonClock
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.mesh.seat import Seat, fingerprint
from agentd.mesh.wires import Wires


class Gossip(Wires):
    def __init__(self, host: Host, journal: Journal, seat: Seat, incarnation: int) -> None:
        super().__init__(host, journal, seat)
        self._seat = seat
        self._hash = fingerprint(seat.settings)
        self._token = incarnation % 2**32
        self._number = 0
        self._content = wire.encode_content(None)
        self._newest: dict[int, tuple[int, int]] = {}
        self._unread: dict[int, bytes] = {}
        self._is_urgent = False
        self.on_urgent: Callable[[], None] = lambda: None
        self._finished = 0
        """A bit for each agent that is known to have the answer."""

    @property
    def all_have_finished(self) -> bool:
        return self._finished.bit_count() >= len(self._names)

    def finish(self) -> None:
        self._finished |= 1 << self._seat.me

    def tell(self, content: object, is_urgent: bool) -> None:
        self._content, self._is_urgent = wire.encode_content(content), is_urgent
        self._number += 1
        self.repeat()

    def repeat(self) -> None:
        finished = self._finished.to_bytes(len(self._names) // 8 + 1)
        rumour = wire.Rumour(
            self._token, self._number, 0, self._hash, finished, self._is_urgent, self._content
        )
        for sender in self.senders.values():
            sender.emit(rumour, self._host.now())

    def heard(self) -> list[Any]:
        unread, self._unread = self._unread, {}
        contents = []
        for neighbour, content in sorted(unread.items()):
            try:
                contents.append(wire.decode_content(content))
            except PeerError as error:
                self.reject(neighbour, error)
        return [content for content in contents if content is not None]

    def _on_frame(self, neighbour: int, frame: wire.Frame, now: float) -> None:
        if not isinstance(frame, wire.Rumour) or frame.settings != self._hash:
            self.on_mismatch(neighbour, frame.settings if isinstance(frame, wire.Hello) else None)
            return
        self._finished |= int.from_bytes(frame.finished) & (1 << len(self._names)) - 1
        token, number = self._newest.get(neighbour, (frame.token, -1))
        if frame.token != token or frame.number > number:
            self._newest[neighbour] = frame.token, frame.number
            self._unread[neighbour] = frame.content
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
