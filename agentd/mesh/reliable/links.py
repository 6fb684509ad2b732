"""All the links of one agent: reliable, watched for failure, and on one timer."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from agentd.errors import PeerError
from agentd.events import DetourEvent, LinkEvent
from agentd.mesh import codec
from agentd.mesh.content import encode_content
from agentd.mesh.host import Alarm, Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer, Sender
from agentd.mesh.reliable.detour import Detour
from agentd.mesh.reliable.link import Link
from agentd.mesh.routing import Router


class Links(LinkLayer):
    on_link: Callable[[int, bool], None]
    """This is told when the link to a neighbour comes up or goes down."""
    on_message: Callable[[int, codec.Message], None]

    def __init__(
        self,
        host: Host,
        journal: Journal,
        identity: Identity,
        draw_token: Callable[[], int],
        senders: dict[int, Sender] | None = None,
    ) -> None:
        """With the `senders` of another layer, the two count their frames together."""
        super().__init__(host, journal, identity)
        self.senders = senders or self.senders
        self.timing = identity.timing
        self._alarm = Alarm(host, self._poll)
        self.has_detours = identity.has_detours
        self._router = Router(identity, journal, self.senders, self._is_sound, self._level_of)
        self.by_neighbour: dict[int, Link] = {
            other: Link(
                other, self, sender, Detour(other, self._router, identity.timing), draw_token()
            )
            for other, sender in self.senders.items()
        }

    def start(self) -> None:
        self._alarm.ring_at(self._now())

    def stop(self) -> None:
        """Acknowledge what has arrived, so that no neighbour waits for that."""
        self._alarm.cancel()
        for link in self.by_neighbour.values():
            if link.session:
                link.session.beat(self._now())

    def send(
        self, neighbours: Iterable[int], message: codec.Message, is_question: bool = True
    ) -> int:
        """Deliver the message once and in order over each link, unless that goes down first.

        After a question, silence is suspect long before a heartbeat is missed. Returns its size.
        """
        content, now = memoryview(encode_content(message)), self._now()
        # How long a long one takes is not known.
        is_question = is_question and len(content) <= codec.SHORT_PIECE_BYTES
        for neighbour in neighbours:
            link = self.by_neighbour[neighbour]
            if link.is_up and (session := link.session):
                session.send(content, now)
                if is_question and session.liveness.asked_at == math.inf:
                    self._alarm.ring_by(session.liveness.ask(now))
                if now < session.calm_from:
                    self._watch(link, now)
        return len(content)

    def on_connect(self, neighbour: int) -> None:
        if session := (link := self.by_neighbour[neighbour]).session:
            session.on_connect(self._now())
        else:
            link.greet(self._now())

    def on_datagrams(self, neighbour: int, is_open: bool) -> None:
        super().on_datagrams(neighbour, is_open)
        link, now = self.by_neighbour[neighbour], self._now()
        link.on_datagrams(now)
        self._watch(link, now)

    def report(self) -> dict[str, dict[str, Any]]:
        return {
            self._names[neighbour]: {
                "up": link.is_up,
                "round_trip": link.session.path.round_trip if link.session else 0.0,
                "resends": link.session.resends if link.session else 0,
                "via": [self._names[relay] for relay in link.via],
            }
            for neighbour, link in self.by_neighbour.items()
        }

    def are_drained(self) -> bool:
        """Say whether all that was sent is acknowledged, and nobody needs this agent as a relay.

        If a receipt is missing, ask for it.
        """
        now, sessions = self._now(), (link.session for link in self.by_neighbour.values())
        behind = [session for session in sessions if session and session.outbox.flying]
        for session in behind:
            session.beat(now, urgent=True)
        return not behind and now - self._router.relayed_at > self.timing.overdue

    def on_frame(self, neighbour: int, frame: codec.Frame, now: float) -> None:
        if type(frame) is codec.Data:
            session = (link := self.by_neighbour[neighbour]).session
            if not (session and link.is_up and (message := session.receive_next(frame, now))):
                self._deliver(link, frame, None, now)
                return
            try:
                self.on_message(neighbour, codec.decode_message(message))
            except PeerError as error:
                self._on_bad_message(link, error, now)
        elif type(frame) is codec.Hello:
            self._deliver(self.by_neighbour[neighbour], frame, None, now)
        elif type(frame) is codec.Routed:
            try:
                self._on_routed(neighbour, frame, now)
            except PeerError as error:
                self.reject(neighbour, error)
        else:
            self.on_mismatch(neighbour, None)

    def _on_routed(self, neighbour: int, frame: codec.Routed, now: float) -> None:
        # On a slow link, the neighbour's own heartbeats wait behind what it relays.
        self.by_neighbour[neighbour].on_sign_of_life(now)
        if not self._router.receive(neighbour, frame, now):
            return
        if isinstance(frame.content, codec.Blocked):
            for link in self.by_neighbour.values():
                if link.session and link.session.liveness.broken_since is not None:
                    link.steer(now)
                    self._watch(link, now)
        elif (
            frame.route[0] in self.by_neighbour
            and isinstance(frame.content, codec.Data)
            and frame.content.way == codec.DETOUR
        ):
            self._deliver(self.by_neighbour[frame.route[0]], frame.content, frame.route, now)
        else:
            raise PeerError("it is not a neighbour's detour")

    def _deliver(
        self, link: Link, frame: codec.Hello | codec.Data, route: list[int] | None, now: float
    ) -> None:
        try:
            if route and type(frame) is codec.Data:
                messages = link.receive_relayed(frame, route, now)
            else:
                messages = link.receive(frame, now)
            for message in messages:
                self.on_message(link.neighbour, codec.decode_message(message))
        except PeerError as error:
            self._on_bad_message(link, error, now)
        session = link.session if link.is_up else None
        if not session or now < session.calm_from or session.liveness.broken_since is not None:
            self._watch(link, now)

    def _on_bad_message(self, link: Link, error: PeerError, now: float) -> None:
        """The stream now has a hole, and whoever waits for that message must be told."""
        self.reject(link.neighbour, error)
        link.drop("it sent a bad message", now)
        self._watch(link, now)

    def _on_partial_frame(self, neighbour: int) -> None:
        self.by_neighbour[neighbour].on_sign_of_life(self._now())

    def _is_sound(self, neighbour: int) -> bool:
        return self.by_neighbour[neighbour].is_sound

    def _level_of(self, neighbour: int) -> int:
        session = self.by_neighbour[neighbour].session
        return session.liveness.quality.worst if session else 0

    def _watch(self, link: Link, now: float) -> None:
        self._alarm.ring_by(max(link.deadline(now), now))

    def _poll(self) -> None:
        now = self._now()
        lateness = now - self._alarm.due
        if deadlines := [link.poll(now, lateness) for link in self.by_neighbour.values()]:
            self._alarm.ring_at(min(deadlines))

    # What a link asks of its owner.

    def partial_frame_at(self, neighbour: int) -> float:
        return self._host.partial_frame_at(neighbour)

    def on_up(self, neighbour: int) -> None:
        self._journal.record(LinkEvent(self._names[neighbour], True))
        self.on_link(neighbour, True)

    def on_down(self, neighbour: int, reason: str) -> None:
        self._journal.record(LinkEvent(self._names[neighbour], False, reason))
        self.on_link(neighbour, False)

    def on_detour(self, neighbour: int, via: Sequence[int]) -> None:
        names = self._names
        self._journal.record(DetourEvent(names[neighbour], [names[relay] for relay in via]))

    def on_clash(self, neighbour: int) -> None:
        message = f"two daemons use the name {self._names[neighbour]}; stop one of them"
        self._journal.warn("clash", message, about=neighbour)
