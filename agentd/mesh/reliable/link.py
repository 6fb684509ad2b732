"""The link to one neighbour: the handshake, and the decision that it has failed.

Rules:

1. Each end has a *token*, drawn at random when the process starts and counted up at every failure.
   A token enters one session only, so no frame can be mistaken for one of another session.
2. Without a session, an end says hello: its token, its settings, and the last token it has heard.
3. It opens a session when a frame names its own token, and the settings agree.
4. The link is *up* from the first `Data` of that session, which proves that both ways work.
5. It is *down* after a long silence on all paths, or once the neighbour has a new token.
6. A detour keeps a session alive, and never opens one.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

from agentd.mesh.codec import Data, Hello
from agentd.mesh.link_layer import Sender
from agentd.mesh.reliable.detour import Detour
from agentd.mesh.reliable.liveness import TIMER_SLACK_SECONDS
from agentd.mesh.reliable.session import Session
from agentd.mesh.timing import Timing

# A token this close below the current one is an earlier one, on a frame that was overtaken.
EARLIER_TOKENS = 1000


class LinkOwner(Protocol):
    timing: Timing
    settings: Mapping[str, str]
    fingerprint: str
    has_detours: bool

    def partial_frame_at(self, neighbour: int) -> float: ...
    def on_up(self, neighbour: int) -> None: ...
    def on_down(self, neighbour: int, reason: str) -> None: ...
    def on_detour(self, neighbour: int, via: Sequence[int]) -> None: ...
    def on_mismatch(self, neighbour: int, theirs: Mapping[str, str]) -> None: ...
    def on_clash(self, neighbour: int) -> None: ...


class Link:
    def __init__(
        self, neighbour: int, owner: LinkOwner, sender: Sender, detour: Detour, token: int
    ) -> None:
        self.neighbour = neighbour
        self.session: Session | None = None
        self.is_up = False
        self.via: Sequence[int] = ()
        """These agents relay a detour that works, and has lasted long enough to be reported."""
        self._owner = owner
        self._sender = sender
        self._detour = detour
        self._route: list[int] | None = None
        """The session was last told of this route."""
        self._token = token
        self._offered = 0
        self._has_mismatch = False
        self._greeted_at = float("-inf")
        self._second_token = (0, 0.0)

    @property
    def is_sound(self) -> bool:
        """A link that is only poor still relays, since it may be the best that there is."""
        return self.is_up and bool(self.session and not self.session.liveness.is_either_deaf)

    def receive(self, frame: Hello | Data, now: float) -> list[memoryview]:
        """Take a frame, and return the messages that it completes."""
        session = self.session
        if (
            session
            and type(frame) is Data
            and frame.token == session.their_token
            and frame.your_token == session.token
        ):
            messages = session.receive(frame, now)
            if not self.is_up:
                self.is_up = True
                self._owner.on_up(self.neighbour)
            if self._route or session.liveness.broken_since is not None:
                self.steer(now)
            return messages
        self._shake_hands(frame, now)
        # The frame that opens a session may be its first data as well.
        return self.receive(frame, now) if self.session and not session else []

    def receive_relayed(self, frame: Data, route: list[int], now: float) -> list[memoryview]:
        session = self.session
        if not session or (frame.token, frame.your_token) != (session.their_token, session.token):
            return []
        self._detour.on_reached(route)
        messages = self.receive(frame, now)
        self.steer(now)
        return messages

    def on_sign_of_life(self, at: float) -> None:
        """Note that the start of a long frame has come, or a frame that is not the session's."""
        if self.session:
            self.session.liveness.hear_directly(at)

    def on_datagrams(self, now: float) -> None:
        if self.session:
            self.session.choose_path(self._route is not None, now)

    def poll(self, now: float, lateness: float) -> float:
        """Do what is due, and return the deadline."""
        timing = self._owner.timing
        if session := self.session:
            if lateness:
                session.liveness.discount_stall(lateness, now)
            if deadline := session.poll_if_calm(now):
                self._detour.end()
                return deadline
            if now > session.liveness.heard_until:
                self.on_sign_of_life(self._owner.partial_frame_at(self.neighbour))
            if session.liveness.is_gone(now):
                self.drop(f"it was silent for {timing.gone:g} s", now)
            elif session.outbox.waiting and session.outbox.is_overfull():
                self.drop("it fell too far behind", now)
            else:
                session.liveness.review(now)
                self.steer(now)
                session.poll(now)
        elif now - self._greeted_at >= 0.6 * timing.beat:
            self.greet(now)
        return self.deadline(now)

    def deadline(self, now: float) -> float:
        if self.session:
            return min(self.session.deadline(now), self._route_fails_at() + TIMER_SLACK_SECONDS)
        return self._greeted_at + self._owner.timing.beat

    def steer(self, now: float) -> None:
        """Take a detour while the link is broken, and only then."""
        detour, session = self._detour, self.session
        is_open = self.is_up and self._owner.has_detours
        since = session.liveness.broken_since if session and is_open else None
        has_failed = now >= self._route_fails_at()
        if session and since is not None:
            detour.find_route(
                now, session.liveness.least_of_detour, has_failed, session.is_rough(now)
            )
            session.detour_delivery = detour.delivery
        else:
            detour.end()
        if detour.route != self._route or has_failed:
            self._route = detour.route
            if session:
                session.choose_path(detour.route is not None, now)

        via = self.via if since is not None and detour.route else ()
        if since is not None and now - since >= self._owner.timing.beat and detour.is_answered:
            via = tuple(detour.route or ())[1:-1]
        if via != self.via:
            self.via = via
            self._owner.on_detour(self.neighbour, via)

    def _route_fails_at(self) -> float:
        session, route = self.session, self._route
        return session.detour_fails_at(len(route) - 1) if session and route else math.inf

    def drop(self, reason: str, now: float) -> None:
        was_up = self.is_up
        self.session, self.is_up = None, False
        self.steer(now)
        self._token += 1
        self.greet(now)
        if was_up:
            self._owner.on_down(self.neighbour, reason)

    def greet(self, now: float) -> None:
        self._greeted_at, owner = now, self._owner
        # The settings themselves only serve a warning, and may not fit in a datagram.
        omits_settings = self._sender.has_datagrams and not self._has_mismatch
        settings = {} if omits_settings else dict(owner.settings)
        hello = Hello(self._token, self._offered, 0, owner.fingerprint, settings)
        self._sender.emit(hello, now, as_datagram=True)

    def _shake_hands(self, frame: Hello | Data, now: float) -> None:
        if isinstance(frame, Hello) and frame.fingerprint != self._owner.fingerprint:
            self._has_mismatch = True
            if frame.settings:
                self._owner.on_mismatch(self.neighbour, frame.settings)
            return
        self._has_mismatch = False
        if 0 < self._offered - frame.token < EARLIER_TOKENS:
            return
        knows_me = frame.your_token == self._token

        if not self.session and knows_me:
            self._offered, tokens = frame.token, (self._token, frame.token)
            self.session = Session(tokens, self._owner.timing, self._sender, self._detour.emit, now)
            self.session.beat(now)
        elif not self.session:
            if frame.token != self._offered:
                self._offered = frame.token
                self.greet(now)
        elif frame.token == self.session.their_token:
            if not self.is_up:
                # The handshake may take longer than the silence.
                self.session.liveness.hear_directly(now)
        elif knows_me:
            self._offered = frame.token
            self.drop("it started over", now)
        else:
            self._detect_clash(frame.token, self.session, now)

    def _detect_clash(self, token: int, session: Session, now: float) -> None:
        """A restart replaces the old token. One that lives on beside it is a second daemon."""
        newest_at = max(path.received_at for path in session.paths)
        if token != self._second_token[0]:
            self._second_token = token, now
        elif newest_at - self._second_token[1] > self._owner.timing.silence:
            self._owner.on_clash(self.neighbour)
