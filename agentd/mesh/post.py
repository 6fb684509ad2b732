"""The best-effort layer: messages with no session and no view, each of which may be lost.

Rules:

1. On the topic `NEWEST`, a message that comes after a later one is dropped. On `SINGLE`, only a
   second copy is. Other topics are for content that may be taken twice.
2. A message takes the direct link, which may be one-way. Nothing else is sent, unless links
   are watched.
3. Where links are watched, every frame says whether its sender hears the other end. An idle link
   carries an empty one at every other beat, or at each while it is rough. A link is sound while
   both ends hear each other. If agents relay, a message for one with no sound link takes a
   route.
4. Where agents move out of range, a link is expected to come and go. It is not trusted before it
   has been heard, and has no detour.
5. Where links are watched, an agent paces itself. While it has a limit, silence proves nothing
   about a link, and no empty frame goes before it is due.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any

from agentd.errors import PeerError
from agentd.events import DetourEvent, LinkEvent
from agentd.mesh import codec
from agentd.mesh.codec import SHORT_PIECE_BYTES
from agentd.mesh.host import Alarm, Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer, Sender
from agentd.mesh.pacing import LONG_WAIT_SECONDS, Pacer, Wait
from agentd.mesh.routing import Router
from agentd.mesh.trickle import Trickle

NEWEST, SINGLE, FIRST_FREE_TOPIC = range(3)
LONGEST_BYTES = codec.LARGEST_FRAME_BYTES - 1024
# A single message that so many others have overtaken counts as lost.
REMEMBERED_SINGLES = 4096
# After so many beats without a frame, a neighbour is not heard.
SILENT_BEATS = 5


class _Link:
    """It wraps all that it sends in a `Hop`."""

    def __init__(self, post: "Post", sender: Sender) -> None:
        self._post = post
        self._sender = sender
        self.heard_until = -math.inf
        self.hears_us = True
        self.is_up = False
        """This is what the last `link` event said."""
        self.trickle = Trickle(math.inf)
        self.wait = Wait()

    def is_sound(self, now: float) -> bool:
        return self.hears_us and now < self.heard_until

    def emit(self, frame: Any, now: float, as_datagram: bool = True) -> None:
        post, hears = self._post, now < self.heard_until
        wait, before = self.wait.take(), self._sender.bytes
        hop = codec.Hop(0, post.short_fingerprint, hears, wait, self.trickle.send(now), frame)
        self._sender.emit(hop, now, as_datagram)
        if frame is not None:  # Empty frames must not crowd out all that has content.
            post.pacer.on_sent(self._sender.bytes - before, now)


class Post(LinkLayer):
    on_message: Callable[[int, int, bytes], None]
    """This is given the source, the topic and the content of each message."""

    def __init__(self, host: Host, journal: Journal, identity: Identity, incarnation: int) -> None:
        super().__init__(host, journal, identity)
        self.short_fingerprint = int(self.fingerprint[:8], 16)
        self.pacer = Pacer()
        self.spares_empty_frames = False
        """If this is set, links are left to fall silent while the pacer has a limit."""
        self._stalled_until = -math.inf
        self._is_mobile = False
        self._identity = identity
        self._token = incarnation % 2**32
        self._beat = 0.0
        """It stays 0 unless links are watched."""
        self._relays = False
        self.on_beat: Callable[[], None] = lambda: None
        """What this sends takes the place of empty frames."""
        self._alarm = Alarm(host, self._on_beat)
        self._links = {neighbour: _Link(self, out) for neighbour, out in self.senders.items()}
        self._router = Router(identity, journal, self._links, self._is_sound)
        self._routes: dict[int, tuple[list[int] | None, float]] = {}
        """Each destination has its route, and the time until which that is kept."""
        self._via: dict[int, list[int]] = {}
        self._is_too_far: dict[int, bool] = {}
        self._seen: dict[tuple[int, int], tuple[int, int, int]] = {}
        """A source and a topic have a token, the highest number, and a bit for each below it."""
        self._assembly = Assembly(len(identity.callers))

    def watch(self, beat: float, is_mobile: bool, relays: bool) -> None:
        """From the start on, watch the links with this beat. With `relays`, reach any agent."""
        self._beat, self._is_mobile, self._relays = beat, is_mobile, relays
        for link in self._links.values():
            link.trickle = Trickle(2 * beat)

    def start(self) -> None:
        """Links are trusted for a moment, unless they may be out of range."""
        if self._beat:
            for link in () if self._is_mobile else self._links.values():
                link.heard_until = self._host.now() + SILENT_BEATS * self._beat
            self._alarm.ring_at(self._host.now())

    def cancel(self) -> None:
        self._alarm.cancel()

    def can_reach(self, destination: int) -> bool:
        """Beats find a neighbour that comes into range, so nothing else need be sent to it."""
        link = self._links.get(destination)
        if link and self._is_mobile:
            return self.pacer.is_limited or self._host.now() < link.heard_until
        return bool(link or self._route(destination, self._host.now()))

    def send(
        self, destination: int, topic: int, number: int, content: bytes, attempt: int = 0
    ) -> None:
        """Long content goes by TCP, which stalls when packets are lost.

        So on odd attempts a few parts of it go as datagrams instead.
        """
        now = self._host.now()
        if not (route := self._route(destination, now)):
            return
        link, parts = self._links[route[1]], [(content, 0, 1)]
        if (
            attempt % 2
            and self.senders[route[1]].has_datagrams
            and len(content) > codec.SHORT_PIECE_BYTES
        ):
            parts = some_parts(content, attempt // 2)
        for part in parts:
            posted = codec.Posted(self._token, topic, number, *part)
            link.emit(posted if len(route) == 2 else codec.Routed(0, route, posted), now)

    def report(self) -> dict[str, dict[str, Any]]:
        names = self._names
        return {
            names[neighbour]: {
                "up": link.is_up or neighbour in self._via,
                "via": [names[relay] for relay in self._via.get(neighbour, ())],
            }
            for neighbour, link in self._links.items()
            if self._beat
        }

    def _is_sound(self, neighbour: int) -> bool:
        return self.pacer.is_limited or self._links[neighbour].is_sound(self._host.now())

    def _route(self, destination: int, now: float) -> list[int] | None:
        link, direct = self._links.get(destination), [self._identity.me, destination]
        has_detours = self._relays and self._identity.has_detours and not self._is_mobile
        if link and (not has_detours or self._is_sound(destination)):
            return direct
        route, until = self._routes.get(destination, (None, now))
        if now >= until or (route and not self._router.is_clear(route, now)):
            route = self._router.find(destination, now)
            self._routes[destination] = route, now + self._identity.timing.overdue
            if not (route or link):
                self._warn_if_too_far(destination, now)
        return route or (direct if link else None)

    def _warn_if_too_far(self, destination: int, now: float) -> None:
        if destination not in self._is_too_far:
            unhindered = Router(self._identity, self._journal, {}, lambda _: True)
            self._is_too_far[destination] = not unhindered.find(destination, now)
        if self._is_too_far[destination]:
            message = (
                f"some partners are too far apart for a route of {codec.MOST_HOPS} links, and"
                ' never hear each other. Add links, or use topology = "overlap"'
            )
            self._journal.warn("route", message)

    def _on_beat(self) -> None:
        now = self._host.now()
        self.on_beat()
        self._note_stall(now)
        has_room = not (self.spares_empty_frames and self.pacer.is_limited)
        for neighbour, link in self._links.items():
            if link.is_up and not link.is_sound(now):
                link.is_up = False
                self._journal.record(LinkEvent(self._names[neighbour], False, "it fell silent"))
            trickle = link.trickle
            is_eager = trickle.is_rough(now) and not self.pacer.is_limited
            if has_room and (trickle.is_due(now) or (is_eager and self._is_idle(link, now))):
                link.emit(None, now)
        for neighbour in list(self._via):
            is_expired = now >= self._routes.get(neighbour, (None, now))[1]
            if is_expired and not self._router.find(neighbour, now):
                self._note_detour(neighbour, [])
        self._alarm.ring_at(now + self._beat)

    def on_frame(self, neighbour: int, frame: codec.Frame, now: float) -> None:
        if type(frame) is not codec.Hop or frame.fingerprint != self.short_fingerprint:
            self._on_foreign(neighbour, frame)
            return
        if self._beat:
            self._hear(neighbour, frame, now)
        try:
            if type(content := frame.content) is codec.Posted:
                self._deliver(neighbour, content)
            elif type(content) is codec.Routed and not self._relays:
                raise PeerError("it is to be relayed, and this protocol relays nothing")
            elif type(content) is codec.Routed and self._router.receive(neighbour, content, now):
                self._on_routed(content, now)
        except PeerError as error:
            self.reject(neighbour, error)

    def _hear(self, neighbour: int, frame: codec.Hop, now: float) -> None:
        link, hears_us, (_, is_missed) = self._links[neighbour], frame.hears, frame.trickle
        link.trickle.hear(*frame.trickle, now)
        was_unheard, link.hears_us = now >= link.heard_until, hears_us
        link.heard_until = now + SILENT_BEATS * self._beat
        self._note_stall(now)
        if now > self._stalled_until:
            link.wait.measure(self._journal.age(frame.clock, now), now)
            wait = max(link.wait.seconds, frame.wait / 1000)
            self.pacer.on_heard(self._received_bytes, wait, now)
        is_owed = was_unheard or (is_missed and self._is_idle(link, now))
        if is_owed and not self.pacer.is_limited:
            link.emit(None, now)
        if hears_us and not link.is_up:
            link.is_up = True
            self._journal.record(LinkEvent(self._names[neighbour], True))
            self._note_detour(neighbour, [])

    def _note_stall(self, now: float) -> None:
        """After this process has stood still, frames have waited for it and not for the air."""
        if now > self._alarm.due + LONG_WAIT_SECONDS:
            self._stalled_until = now + LONG_WAIT_SECONDS

    def _is_idle(self, link: _Link, now: float) -> bool:
        """Say whether nothing was sent for a beat, give or take the lateness of timers."""
        return now > link.trickle.sent_at + 0.9 * self._beat

    def _on_routed(self, frame: codec.Routed, now: float) -> None:
        if type(frame.content) is codec.Posted:
            source = frame.route[0]
            if source in self._links and not self._links[source].is_up:
                self._note_detour(source, frame.route[-2:0:-1])
            self._deliver(source, frame.content)

    def _note_detour(self, neighbour: int, via: list[int]) -> None:
        """A detour counts once something has come by it."""
        if via != self._via.pop(neighbour, []):
            relays = [self._names[relay] for relay in via]
            self._journal.record(DetourEvent(self._names[neighbour], relays))
        self._via |= {neighbour: via} if via else {}

    def _deliver(self, source: int, posted: codec.Posted) -> None:
        token, topic, number = posted.token, posted.topic, posted.number
        last_token, highest, bits = self._seen.get((source, topic), (token, -1, 0))
        if token != last_token:
            highest, bits = -1, 0
        behind = highest - number
        if behind >= 0 and (topic == NEWEST or behind >= REMEMBERED_SINGLES or bits >> behind & 1):
            return
        part = posted.content, posted.part, posted.parts
        if (content := self._assembly.add((source, topic), (token, number), *part)) is None:
            return
        if topic == NEWEST:
            self._seen[source, topic] = token, number, 0
        elif topic == SINGLE:
            bits = bits << min(max(-behind, 0), REMEMBERED_SINGLES) | 1 << max(behind, 0)
            self._seen[source, topic] = token, max(highest, number), bits % 2**REMEMBERED_SINGLES
        self.on_message(source, topic, content)


PARTS_PER_REPEAT = 8
MOST_UNFINISHED = 64


def some_parts(content: bytes, turn: int) -> list[tuple[bytes, int, int]]:
    """Return this turn's parts of long content, each with its number and the number of all."""
    parts = math.ceil(len(content) / SHORT_PIECE_BYTES)
    burst = min(parts, PARTS_PER_REPEAT)
    # A full queue drops the last of a burst, so the bursts of each lap begin one part later.
    lap, place = divmod(turn, math.ceil(parts / burst))
    starts = [(lap + place * burst + step) % parts * SHORT_PIECE_BYTES for step in range(burst)]
    return [(content[at : at + SHORT_PIECE_BYTES], at // SHORT_PIECE_BYTES, parts) for at in starts]


class Assembly:
    """Puts together one message of each source at a time."""

    def __init__(self, sources: int) -> None:
        self._most = sources + MOST_UNFINISHED
        self._unfinished: dict[Hashable, tuple[object, dict[int, bytes]]] = {}

    def add(
        self, source: Hashable, message: object, content: bytes, part: int, parts: int
    ) -> bytes | None:
        """Return the whole content, once it has all come."""
        if parts == 1:
            self._unfinished.pop(source, None)
            return content
        if part >= parts or len(content) > SHORT_PIECE_BYTES:
            raise PeerError("it is no part of a message")
        known, come = self._unfinished.pop(source, (None, {}))
        come = (come if known == (message, parts) else {}) | {part: content}
        if len(come) == parts:
            return b"".join(come[part] for part in range(parts))
        self._unfinished[source] = (message, parts), come
        if len(self._unfinished) > self._most:
            del self._unfinished[next(iter(self._unfinished))]
        return None
