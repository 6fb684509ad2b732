"""Messages to any agent, with no session and no view. Each may be lost, and is then sent anew.

Rules:

1. Every frame says whether its sender hears the other end, and an idle link carries empty ones.
   A link is sound while both ends hear each other.
2. A message takes the direct link if that is sound, and otherwise a route.
3. Where agents have a radio range, every frame says where its sender is, and one from too far
   away is dropped. That stands in for the air, in the simulator and on sockets alike.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from agentd.errors import PeerError
from agentd.mesh import codec
from agentd.mesh.host import Alarm, Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer, Sender
from agentd.mesh.parts import Assembly, some_parts
from agentd.mesh.routing import Router

# After so many beats without a frame, a neighbour is not heard.
SILENT_BEATS = 5


class Radio(NamedTuple):
    range: float
    position: Callable[[], tuple[int, int]]


class _Link(Sender):
    """It wraps all that it sends in a `Hop`."""

    def __init__(self, post: "Post", host: Host, journal: Journal, neighbour: int) -> None:
        super().__init__(host, journal, neighbour)
        self._post = post
        self.deaf_at = -math.inf
        self.hears_us = True
        self.is_up = False
        """As last recorded."""
        self.is_idle = True

    def is_sound(self, now: float) -> bool:
        return self.hears_us and now < self.deaf_at

    def emit(self, frame: Any, now: float, as_datagram: bool = True) -> None:
        post, self.is_idle = self._post, False
        position = post.radio.position() if post.radio else None
        hop = codec.Hop(0, post.fingerprint, now < self.deaf_at, position, frame)
        super().emit(hop, now, as_datagram)


class Post(LinkLayer):
    on_message: Callable[[int, int, bytes], None]
    """With its source and its topic."""

    def __init__(
        self,
        host: Host,
        journal: Journal,
        identity: Identity,
        incarnation: int,
        beat: float,
        radio: Radio | None = None,
    ) -> None:
        super().__init__(host, journal, identity)
        self.radio = radio
        self._identity = identity
        self._token = incarnation % 2**32
        self._beat = beat
        self._beats = 0
        self._alarm = Alarm(host, self._on_beat)
        self._links = {one: _Link(self, host, journal, one) for one in identity.neighbours}
        self.senders = dict(self._links)
        self._router = Router(identity, journal, self.senders, self._is_sound)
        self._routes: dict[int, tuple[list[int] | None, float]] = {}
        """By destination, each with the time until which it is kept."""
        self._via: dict[int, list[int]] = {}
        self._is_too_far: dict[int, bool] = {}
        self._newest: dict[int, tuple[int, int]] = {}
        self._assembly = Assembly(len(self._links))

    def start(self) -> None:
        """Links are trusted for a moment, unless they may be out of range."""
        for link in () if self.radio else self._links.values():
            link.deaf_at = self._host.now() + SILENT_BEATS * self._beat
        self._alarm.ring_at(self._host.now())

    def stop(self) -> None:
        self._alarm.cancel()

    def can_reach(self, destination: int) -> bool:
        """Beats find a neighbour that comes into range, so nothing else need be sent to it."""
        link = self._links.get(destination)
        if link and self.radio:
            return self._host.now() < link.deaf_at
        return bool(link or self._route(destination, self._host.now()))

    def send(self, destination: int, topic: int, number: int, content: bytes, attempt: int) -> None:
        """On topic 0, a message that comes after one with a higher `number` is dropped.

        Long content goes by TCP, which stalls when packets are lost. So on odd attempts a few
        parts of it go as datagrams instead.
        """
        now = self._host.now()
        if not (route := self._route(destination, now)):
            return
        link, parts = self._links[route[1]], [(content, 0, 1)]
        if attempt % 2 and link.has_datagrams and len(content) > codec.SHORT_PIECE_BYTES:
            parts = some_parts(content, attempt // 2)
        for part in parts:
            posted = codec.Posted(self._token, topic, number, *part)
            link.emit(posted if len(route) == 2 else codec.Routed(0, route, posted), now)

    def report(self) -> dict[str, dict[str, Any]]:
        names = self._names
        return {
            names[one]: {
                "up": link.is_up or one in self._via,
                "via": [names[relay] for relay in self._via.get(one, ())],
            }
            for one, link in self._links.items()
        }

    def _is_sound(self, neighbour: int) -> bool:
        return self._links[neighbour].is_sound(self._host.now())

    def _route(self, destination: int, now: float) -> list[int] | None:
        link, direct = self._links.get(destination), [self._identity.me, destination]
        if link and (link.is_sound(now) or self.radio or not self._identity.has_detours):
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
        now, self._beats = self._host.now(), self._beats + 1
        for neighbour, link in self._links.items():
            if link.is_up and not link.is_sound(now):
                link.is_up = False
                name = self._names[neighbour]
                self._journal.record("link", neighbour=name, up=False, reason="it fell silent")
            if link.is_idle and (now < link.deaf_at or self._beats % 2):
                link.emit(None, now)
            link.is_idle = True
        for neighbour in [one for one in self._via if now >= self._routes.get(one, (0, now))[1]]:
            if not self._router.find(neighbour, now):
                self._note_detour(neighbour, [])
        self._alarm.ring_at(now + self._beat)

    def _on_frame(self, neighbour: int, frame: codec.Frame, now: float) -> None:
        if type(frame) is not codec.Hop or frame.settings != self.fingerprint:
            self._on_foreign(neighbour, frame)
            return
        if (radio := self.radio) and not (
            frame.position and math.dist(frame.position, radio.position()) <= radio.range
        ):
            return
        link = self._links[neighbour]
        was_deaf, link.hears_us = now >= link.deaf_at, frame.hears
        link.deaf_at = now + SILENT_BEATS * self._beat
        if was_deaf:
            link.emit(None, now)
        if frame.hears and not link.is_up:
            link.is_up = True
            self._journal.record("link", neighbour=self._names[neighbour], up=True)
            self._note_detour(neighbour, [])
        try:
            if type(content := frame.content) is codec.Posted:
                self._deliver(neighbour, content)
            elif type(content) is codec.Routed and self._router.receive(neighbour, content, now):
                self._on_routed(content, now)
        except PeerError as error:
            self.reject(neighbour, error)

    def _on_routed(self, frame: codec.Routed, now: float) -> None:
        if type(frame.content) is codec.Posted:
            source = frame.route[0]
            if source in self._links and not self._links[source].is_up:
                self._note_detour(source, frame.route[-2:0:-1])
            self._deliver(source, frame.content)

    def _note_detour(self, neighbour: int, via: list[int]) -> None:
        """A detour counts once something has come by it."""
        if via != self._via.pop(neighbour, []):
            relays = [self._names[one] for one in via]
            self._journal.record("detour", neighbour=self._names[neighbour], via=relays)
        self._via |= {neighbour: via} if via else {}

    def _deliver(self, source: int, posted: codec.Posted) -> None:
        token, topic, number = posted.token, posted.topic, posted.number
        newest = self._newest.get(source, (token, -1))
        if not topic and newest[0] == token and number <= newest[1]:
            return
        part = posted.content, posted.part, posted.parts
        if (content := self._assembly.add((source, topic), (token, number), *part)) is not None:
            if not topic:
                self._newest[source] = token, number
            self.on_message(source, topic, content)
