"""The links of an agent with no views: the best-effort layer, and the reliable one beside it.

Rules:

1. The reliable layer starts when the first reliable message is sent, here or by a neighbour. Until
   then no frame is spent on handshakes or heartbeats.
2. A reliable message waits until its link is up. Whenever some may have been lost, or their link
   is overdue, that counts as a break. A process that has not seen the link go down, as after a
   restart, learns of it from the neighbour.
3. A broadcast that is repeated keeps its number, and a newer one replaces one that is unread.
4. Whoever waits for one neighbour is told of a break in its turn, and when that has returned.
5. Broadcasts say which agents are known to be done, so that all can tell when to stop repeating.
"""

import asyncio
import dataclasses
import itertools
import random
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from agentd.errors import PeerError, ProtocolError
from agentd.mesh import codec
from agentd.mesh.content import LARGEST_MESSAGE_BYTES, checked, decode_content, encode_content
from agentd.mesh.host import Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.post import NEWEST, SINGLE, Post
from agentd.mesh.reliable.links import Links

LONGEST_MESSAGE_BYTES = 1_000_000
MOST_UNREAD_BYTES = 4 * LARGEST_MESSAGE_BYTES
# However short a message is, it takes about so much memory while it waits.
OVERHEAD_BYTES = 200
# A handshake takes several frames, so a link gets so many times as long to come up as to go down.
FIRST_PATIENCE = 2

BREAK = object()
"""In the inbox, this stands where a neighbour's reliable messages may have been lost."""
_RETURNED = codec.ViewMessage((0, 0), codec.Channel.RETURNS, None)
_BROKEN = codec.ViewMessage((0, 0), codec.Channel.BREAKS, None)


class _Broadcast(codec.Record):
    content: bytes
    is_urgent: bool
    finished: bytes
    """This has a bit for each agent that is known to be done."""


@dataclasses.dataclass
class _Backlog:
    """Reliable messages that wait for their link."""

    messages: list[bytes] = dataclasses.field(default_factory=list)
    size: int = 0


class PeerLinks(Post):
    def __init__(self, host: Host, journal: Journal, identity: Identity, incarnation: int) -> None:
        super().__init__(host, journal, identity, incarnation)
        self.on_message = self._on_posted
        self.on_urgent: Callable[[], None] = lambda: None
        self.on_all_connected: Callable[[], None] = lambda: None
        self.arrival = asyncio.Event()
        """This is set whenever a message comes."""
        self.breaks = dict.fromkeys(identity.neighbours, 0)
        self._incarnation = incarnation
        self._two_way = self.senders.keys() & identity.callers
        self._unconnected = set(identity.neighbours) - identity.absent
        self._inbox: OrderedDict[Hashable, tuple[int, Any, int]] | None = OrderedDict()
        """Each entry has a sender, a message and its size. It is None once nobody reads."""
        self._gone: set[int] = set()
        """These neighbours have returned, or their links are down."""
        self._broken: set[int] = set()
        """This process has seen the links to these neighbours go down."""
        self._unread_bytes = 0
        self._arrivals = itertools.count()
        self._singles = Counter[int]()
        self._broadcast, self._broadcasts, self._repeats = b"", 0, 0
        self._last_heard: dict[int, bytes] = {}
        self._finished = 0
        self._reliable: Links | None = None
        self._backlogs: dict[int, _Backlog] = {}

    def send_once(self, neighbour: int, message: object) -> None:
        content = self._counted(message, 1)
        self._singles[neighbour] += 1
        self.send(neighbour, SINGLE, self._singles[neighbour], content)

    def broadcast(self, message: object, is_urgent: bool) -> None:
        packed = self._counted(message, len(self.senders))
        finished = self._finished.to_bytes((self._finished.bit_length() + 7) // 8)
        content = encode_content(_Broadcast(packed, is_urgent, finished))
        if content != self._broadcast:
            self._broadcast, self._broadcasts, self._repeats = content, self._broadcasts + 1, 0
        for neighbour, sender in self.senders.items():
            self.send(neighbour, NEWEST, self._broadcasts, content)
            # A long one has gone by TCP, which may have stalled. Its parts then still get through.
            if (
                self._repeats % 2
                and sender.has_datagrams
                and len(content) > codec.SHORT_PIECE_BYTES
            ):
                self.send(neighbour, NEWEST, self._broadcasts, content, self._repeats)
        self._repeats += 1

    def send_reliably(self, neighbour: int, message: object) -> None:
        if neighbour not in self._two_way:
            problem = f"the link to {self._names[neighbour]} is one-way, and cannot acknowledge"
            raise ProtocolError(f"{problem}. Send without reliable, or use an undirected topology")
        content, links = self._counted(message, 1), self._started_reliable()
        if links.by_neighbour[neighbour].is_up:
            links.send([neighbour], _wrapped(content))
            return
        if not (backlog := self._backlogs.get(neighbour)):
            backlog = self._backlogs[neighbour] = _Backlog()
            overdue = partial(self._on_overdue, neighbour, backlog)
            self._host.call_at(self._now() + self._identity.timing.gone, overdue)
        backlog.messages.append(content)
        backlog.size += len(content) + OVERHEAD_BYTES
        if backlog.size > LARGEST_MESSAGE_BYTES:
            del self._backlogs[neighbour]
            self.breaks[neighbour] += 1

    def take(self, sender: int | None) -> tuple[int, Any] | None:
        """Return the oldest unread message or `BREAK`, from this sender or any, with its sender."""
        inbox = self._inbox or OrderedDict()
        for key, (source, message, size) in inbox.items():
            if sender in (None, source):
                del inbox[key]
                self._unread_bytes -= size
                return source, message
        return None

    def is_gone(self, neighbour: int) -> bool:
        """Only the reliable layer can tell that, so asking starts it."""
        if neighbour in self._two_way:
            self._started_reliable()
        return neighbour in self._gone

    def close_inbox(self) -> None:
        """Go on acknowledging messages, and keep none."""
        if self._inbox is not None and self._reliable:
            self._reliable.send(self._reliable.by_neighbour, _RETURNED)
        self._inbox = None

    def finish(self) -> None:
        self._finished |= 1 << self._identity.me

    def are_drained(self) -> bool:
        """Say whether all reliable messages have arrived, and no broadcast is needed any more."""
        is_repeating = self._inbox is not None and self._broadcast
        if is_repeating and self._finished.bit_count() < len(self._names):
            return False
        return not self._backlogs and (not self._reliable or self._reliable.are_drained())

    def stop(self) -> None:
        if self._reliable:
            self._reliable.stop()

    def report(self) -> dict[str, dict[str, Any]]:
        return self._reliable.report() if self._reliable else super().report()

    def on_connect(self, neighbour: int) -> None:
        if self._reliable and neighbour in self._two_way:
            self._reliable.on_connect(neighbour)
        self._unconnected.discard(neighbour)
        if self.are_all_connected():
            self.on_all_connected()

    def are_all_connected(self) -> bool:
        return not self._unconnected

    def on_datagrams(self, neighbour: int, is_open: bool) -> None:
        super().on_datagrams(neighbour, is_open)
        if self._reliable and neighbour in self._two_way:
            self._reliable.on_datagrams(neighbour, is_open)

    def _on_posted(self, sender: int, topic: int, content: bytes) -> None:
        if topic != NEWEST:
            self._put(next(self._arrivals), sender, content)
            return
        broadcast = checked(decode_content(content), _Broadcast)
        self._finished |= int.from_bytes(broadcast.finished) & (1 << len(self._names)) - 1
        if broadcast.content != self._last_heard.get(sender):
            self._put((NEWEST, sender), sender, broadcast.content)
            self._last_heard[sender] = broadcast.content
            if broadcast.is_urgent:
                self.on_urgent()

    def _put(self, key: Hashable, sender: int, content: bytes) -> None:
        if self._inbox is None:
            return
        if replaced := self._inbox.pop(key, None):
            self._unread_bytes -= replaced[2]
        if self._unread_bytes > MOST_UNREAD_BYTES:
            raise PeerError(f"{len(self._inbox):,} messages are unread. Call peer.receive")
        self._inbox[key] = sender, decode_content(content), (size := len(content) + OVERHEAD_BYTES)
        self._unread_bytes += size
        self.arrival.set()

    def _on_foreign(self, neighbour: int, frame: codec.Frame) -> None:
        """Data with no session may be for this agent's last process. A hello puts that right."""
        is_hello = type(frame) is codec.Hello and frame.fingerprint == self.fingerprint
        if (is_hello or type(frame) is codec.Data) and neighbour in self._two_way:
            self._started_reliable().on_frame(neighbour, frame, self._now())
        else:
            super()._on_foreign(neighbour, frame)

    def _on_partial_frame(self, neighbour: int) -> None:
        if self._reliable and neighbour in self._two_way:
            self._reliable.receive(neighbour, codec.PARTIAL_FRAME)

    def _started_reliable(self) -> Links:
        if not self._reliable:
            tokens = random.Random(f"{self._incarnation}/{self._identity.me}")
            draw = partial(tokens.randrange, 1, 2**32)
            identity = dataclasses.replace(self._identity, has_detours=False)
            senders = {neighbour: self.senders[neighbour] for neighbour in sorted(self._two_way)}
            self._reliable = Links(self._host, self._journal, identity, draw, senders)
            self._reliable.on_link, self._reliable.on_message = self._on_link, self._on_reliable
            self._reliable.start()
            self._host.call_at(self._now() + FIRST_PATIENCE * identity.timing.gone, self._give_up)
        return self._reliable

    def _on_link(self, neighbour: int, is_up: bool) -> None:
        assert self._reliable
        if not is_up:
            self._broken.add(neighbour)
            self._on_break(neighbour)
            self._on_gone(neighbour)
            return
        self._gone.discard(neighbour)
        if neighbour in self._broken:
            self._reliable.send([neighbour], _BROKEN)
        for content in self._backlogs.pop(neighbour, _Backlog()).messages:
            self._reliable.send([neighbour], _wrapped(content))
        if self._inbox is None:
            self._reliable.send([neighbour], _RETURNED)

    def _on_break(self, neighbour: int) -> None:
        self.breaks[neighbour] += 1
        if self._inbox is not None:
            self._inbox.setdefault((BREAK, neighbour), (neighbour, BREAK, 0))
            self.arrival.set()

    def _give_up(self) -> None:
        for neighbour, link in self._started_reliable().by_neighbour.items():
            if not link.is_up:
                self._on_gone(neighbour)

    def _on_gone(self, neighbour: int) -> None:
        self._gone.add(neighbour)
        self.arrival.set()

    def _on_overdue(self, neighbour: int, backlog: _Backlog) -> None:
        if self._backlogs.get(neighbour) is backlog:
            self.breaks[neighbour] += 1

    def _on_reliable(self, neighbour: int, message: codec.Message) -> None:
        match message:
            case codec.ViewMessage(content=bytes(content)):
                self._put(next(self._arrivals), neighbour, content)
            case codec.ViewMessage(channel=codec.Channel.RETURNS):
                self._on_gone(neighbour)
            case codec.ViewMessage(channel=codec.Channel.BREAKS):
                if neighbour not in self._broken:
                    self._on_break(neighbour)
            case _:
                raise PeerError("it is for an agent in a view")

    def _counted(self, message: object, receivers: int) -> bytes:
        """Encode a message of the protocol's, and count it."""
        if (size := len(content := encode_content(message))) > LONGEST_MESSAGE_BYTES:
            problem = f"a message has {size:,} bytes, and the limit is {LONGEST_MESSAGE_BYTES:,}"
            raise ProtocolError(f"{problem}. Send it in parts")
        self.count(receivers, size)
        return content


def _wrapped(content: bytes) -> codec.ViewMessage:
    """The reliable layer carries the messages of views, and here there is only ever the first."""
    return codec.ViewMessage((0, 0), codec.Channel.PROTOCOL, content)
