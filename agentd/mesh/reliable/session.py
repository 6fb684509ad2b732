"""The life of a link between one handshake and the next: acknowledgements and heartbeats.

A *calm* link is one that loses nothing, as TCP does between reconnects. Acknowledgements ride on
other traffic, and heartbeats are few. Once either end sees a gap in the frames' numbers, the link
is *rough* for a while: it acknowledges at once, resends on a timer and beats ten times as fast.
"""

from collections import deque
from collections.abc import Callable

from agentd.mesh.reliable.stream import Inbox, Outbox, Piece
from agentd.mesh.timing import Timing
from agentd.mesh.wire import Data

REMEMBERED_FRAMES = 1024


class Session:
    def __init__(
        self, tokens: tuple[int, int], timing: Timing, emit: Callable[[Data], None], now: float
    ) -> None:
        self.token, self.their_token = tokens
        self._timing = timing
        self._emit = emit
        self.outbox = Outbox(quick_seconds=timing.beat)
        self.inbox = Inbox()
        self.heard_at = now
        self.round_trip = 0.0
        self.resends = 0
        self._number = 0
        self._sent_at = now
        self._unechoed: deque[tuple[int, float]] = deque(maxlen=REMEMBERED_FRAMES)
        self._echo = 0
        self.newest_at = now
        """When the newest frame came. Unlike `heard_at`, it is not excused for a stall."""
        self._saw_loss_until = now
        self._rough_until = now

    def send(self, message: bytes, now: float) -> None:
        self.outbox.put(message)
        self._send_new_pieces(now)

    def receive(self, frame: Data, now: float) -> list[bytes]:
        messages = self.inbox.accept(*frame.piece) if frame.piece else []
        self.heard_at = now
        before = self._number
        gap = frame.number > self._echo + 1
        if gap:
            self._saw_loss_until = now + self._timing.rough_for
        if gap or frame.rough:
            self._rough_until = now + self._timing.rough_for

        if frame.number > self._echo:
            self._echo, self.newest_at = frame.number, now
            self._measure(frame, now)
            if self.outbox.flying:
                for piece in self.outbox.acknowledge(frame.expected, frame.early, frame.echo, now):
                    self._transmit(piece, now)
                if self.outbox.waiting:
                    self._send_new_pieces(now)

        # The first sign of loss is answered at once, since the sender is not yet resending.
        if (frame.urgent or (gap and not frame.rough)) and self._number == before:
            self.beat(now)
        return messages

    def beat(self, now: float, urgent: bool = False) -> None:
        self._transmit(None, now, urgent)

    def poll(self, now: float) -> None:
        """Send what is due. A heartbeat goes a little early, so that links share a wake-up."""
        if now >= self._resend_at(now):
            self._transmit(self.outbox.flying[0], now)
        if now - self._sent_at >= 0.6 * self._beat_interval(now):
            self.beat(now, urgent=self._is_overdue(now))

    def deadline(self, now: float) -> float:
        if self.is_rough(now) or self._is_overdue(now):
            return min(self._sent_at + self._timing.quick_beat, self._resend_at(now))
        return min(
            self._sent_at + self._timing.calm_beat, self.heard_at + self._timing.overdue + 1e-6
        )

    def is_rough(self, now: float) -> bool:
        """On a calm link, traffic only ever postpones the deadline."""
        return now < self._rough_until

    def _is_overdue(self, now: float) -> bool:
        return now - self.heard_at > self._timing.overdue

    def _beat_interval(self, now: float) -> float:
        hurried = now < self._rough_until or self._is_overdue(now)
        return self._timing.quick_beat if hurried else self._timing.calm_beat

    def _resend_at(self, now: float) -> float:
        if now >= self._rough_until or not self.outbox.flying:
            return float("inf")
        oldest = self.outbox.flying[0]
        return oldest.sent_at + self._timing.resend_after(self.round_trip, oldest.attempts)

    def _send_new_pieces(self, now: float) -> None:
        while self.outbox.waiting and (piece := self.outbox.cut()):
            self._transmit(piece, now)

    def _transmit(self, piece: Piece | None, now: float, urgent: bool = False) -> None:
        self._number += 1
        self._sent_at = now
        self._unechoed.append((self._number, now))
        if piece:
            self.resends += piece.attempts > 0
            piece.frame, piece.sent_at, piece.attempts = self._number, now, piece.attempts + 1
            urgent = now < self._rough_until or self.outbox.is_pressed()
        self._emit(
            Data(
                self.token,
                self.their_token,
                0,
                self._number,
                self._echo,
                int((now - self.newest_at) * 1e6),
                self.inbox.expected,
                list(self.inbox.early),
                now < self._saw_loss_until,
                urgent,
                (piece.sequence, piece.is_last, piece.content) if piece else None,
            )
        )

    def _measure(self, frame: Data, now: float) -> None:
        unechoed, echo = self._unechoed, frame.echo
        while unechoed and unechoed[0][0] <= echo:
            number, sent_at = unechoed.popleft()
            if number == echo:
                sample = max(now - sent_at - frame.echo_age_us / 1e6, 0)
                self.round_trip += (sample - self.round_trip) / (4 if self.round_trip else 1)
