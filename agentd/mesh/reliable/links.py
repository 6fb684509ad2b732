"""All the links of one agent: reliable, watched for failure, and on one timer."""

from collections.abc import Callable, Iterable
from typing import Protocol

from agentd.errors import PeerError
from agentd.mesh import wire
from agentd.mesh.host import Alarm, Host
from agentd.mesh.journal import Journal
from agentd.mesh.reliable.link import Link
from agentd.mesh.seat import Seat
from agentd.mesh.wires import Wires


class Listener(Protocol):
    def on_link(self, neighbour: int, is_up: bool) -> None: ...
    def on_message(self, neighbour: int, message: wire.Message) -> None: ...


class Links(Wires):
    listener: Listener

    def __init__(
        self, host: Host, journal: Journal, seat: Seat, draw_token: Callable[[], int]
    ) -> None:
        super().__init__(host, journal, seat)
        self.timing = seat.timing
        self._alarm = Alarm(host, self._poll)
        self.by_neighbour = {
            one: Link(one, self, sender.emit, draw_token()) for one, sender in self.senders.items()
        }

    def start(self) -> None:
        self._alarm.ring_at(self._host.now())

    def stop(self) -> None:
        """Acknowledge what has arrived, so that no neighbour waits for that."""
        self._alarm.cancel()
        for link in self.by_neighbour.values():
            if link.session:
                link.session.beat(self._host.now())

    def send(self, neighbours: Iterable[int], message: wire.Message) -> None:
        """Deliver the message once and in order over each link, unless that goes down first."""
        content, now = memoryview(wire.encode_content(message)), self._host.now()
        for neighbour in neighbours:
            link = self.by_neighbour[neighbour]
            if link.is_up and (session := link.session):
                session.send(content, now)
                if now < session.rough_until:
                    self._alarm.ring_by(link.deadline(now))

    def _on_frame(self, neighbour: int, frame: wire.Frame, now: float) -> None:
        if type(frame) is wire.Rumour:
            self.on_mismatch(neighbour, None)
            return
        link = self.by_neighbour[neighbour]
        try:
            for message in link.receive(frame, now):
                self.listener.on_message(neighbour, wire.decode_message(message))
        except PeerError as error:
            # The stream now has a hole, and whoever waits for that message must be told.
            self.reject(neighbour, error)
            link.drop("it sent a bad message", now)
        if not (link.is_up and link.session) or now < link.session.rough_until:
            self._alarm.ring_by(max(link.deadline(now), now))

    def on_connect(self, neighbour: int) -> None:
        if not (link := self.by_neighbour[neighbour]).session:
            link.greet(self._host.now())

    def report(self) -> dict[str, dict[str, float]]:
        return {
            self._names[neighbour]: {
                "up": link.is_up,
                "round_trip": link.session.round_trip if link.session else 0.0,
                "resends": link.session.resends if link.session else 0,
            }
            for neighbour, link in self.by_neighbour.items()
        }

    def are_drained(self) -> bool:
        """Whether everything sent has been acknowledged. If not, ask for that."""
        sessions = (link.session for link in self.by_neighbour.values())
        behind = [session for session in sessions if session and session.outbox.flying]
        for session in behind:
            session.beat(self._host.now(), urgent=True)
        return not behind

    def _poll(self) -> None:
        now = self._host.now()
        lateness = now - self._alarm.due
        if deadlines := [link.poll(now, lateness) for link in self.by_neighbour.values()]:
            self._alarm.ring_at(min(deadlines))

    # What a link asks of its owner.

    def on_up(self, neighbour: int) -> None:
        self._journal.record("link", neighbour=self._names[neighbour], up=True)
        self.listener.on_link(neighbour, True)

    def on_down(self, neighbour: int, reason: str) -> None:
        self._journal.record("link", neighbour=self._names[neighbour], up=False, reason=reason)
        self.listener.on_link(neighbour, False)

    def on_clash(self, neighbour: int) -> None:
        message = f"two daemons use the name {self._names[neighbour]}; stop one of them"
        self._journal.warn("clash", message, about=neighbour)
