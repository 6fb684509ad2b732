"""The link to one neighbour: the handshake, and the decision that it has failed.

Rules:

1. Each end has a *token*, drawn at random when the process starts and counted up at every failure.
   A token enters one session only, so no frame can be mistaken for one of another session.
2. Without a session, an end says hello: its token, its settings, and the last token it has heard.
3. It opens a session when a frame names its own token, and the settings agree.
4. The link is *up* from the first `Data` of that session, which proves that both ways work.
5. It is *down* after a long silence, or once the neighbour is seen to have a new token.
"""

from collections.abc import Callable, Mapping
from typing import Protocol

from agentd.mesh.reliable.session import Session
from agentd.mesh.timing import Timing
from agentd.mesh.wire import Data, Frame, Hello

# A token this close below the current one is its ancestor, on a frame that was overtaken.
ANCESTORS = 1000


class Owner(Protocol):
    timing: Timing
    settings: Mapping[str, str]

    def on_up(self, neighbour: int) -> None: ...
    def on_down(self, neighbour: int, reason: str) -> None: ...
    def on_mismatch(self, neighbour: int, theirs: Mapping[str, str]) -> None: ...
    def on_clash(self, neighbour: int) -> None: ...


class Link:
    def __init__(
        self, neighbour: int, owner: Owner, emit: Callable[[Frame, float], None], token: int
    ) -> None:
        self.neighbour = neighbour
        self.session: Session | None = None
        self.is_up = False
        self._owner = owner
        self._emit = emit
        self._token = token
        self._offered = 0
        self._greeted_at = float("-inf")
        self._rival = (0, 0.0)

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
            return messages
        self._shake_hands(frame, now)
        # The frame that opens a session may be its first data as well.
        return self.receive(frame, now) if self.session and not session else []

    def _shake_hands(self, frame: Hello | Data, now: float) -> None:
        if isinstance(frame, Hello) and frame.settings != self._owner.settings:
            self._owner.on_mismatch(self.neighbour, frame.settings)
            return
        if 0 < self._offered - frame.token < ANCESTORS:
            return
        knows_me = frame.your_token == self._token

        if not self.session and knows_me:
            self._offered = frame.token
            self.session = Session((self._token, frame.token), self._owner.timing, self._emit, now)
            self.session.beat(now)
        elif not self.session:
            if frame.token != self._offered:
                self._offered = frame.token
                self.greet(now)
        elif frame.token == self.session.their_token:
            if not self.is_up:
                self.session.heard_at = now  # The handshake may take longer than the silence.
        elif knows_me:
            self._offered = frame.token
            self.drop("it started over", now)
        else:
            self._watch_rival(frame.token, self.session, now)

    def poll(self, now: float, lateness: float) -> float:
        """Do what is due, and return the deadline."""
        timing = self._owner.timing
        if session := self.session:
            # Time in which this agent was not listening does not count against the neighbour.
            session.heard_at = min(session.heard_at + lateness, now)
            if now - session.heard_at > timing.silence:
                self.drop(f"it was silent for {timing.silence:g} s", now)
            elif session.outbox.waiting and session.outbox.is_overfull():
                self.drop("it fell too far behind", now)
            else:
                return session.poll(now)
        elif now - self._greeted_at >= 0.6 * timing.beat:
            self.greet(now)
        return self.deadline(now)

    def deadline(self, now: float) -> float:
        if self.session:
            return self.session.deadline(now)
        return self._greeted_at + self._owner.timing.beat

    def drop(self, reason: str, now: float) -> None:
        was_up = self.is_up
        self.session, self.is_up = None, False
        self._token += 1
        self.greet(now)
        if was_up:
            self._owner.on_down(self.neighbour, reason)

    def greet(self, now: float) -> None:
        self._greeted_at = now
        self._emit(Hello(self._token, self._offered, 0, dict(self._owner.settings)), now)

    def _watch_rival(self, token: int, session: Session, now: float) -> None:
        """A restart replaces the old token. One that lives on beside it is a second daemon."""
        if token != self._rival[0]:
            self._rival = token, now
        elif session.newest_at - self._rival[1] > self._owner.timing.silence:
            self._owner.on_clash(self.neighbour)
