"""The life of a link between one handshake and the next: receipts and heartbeats.

A *calm* link is one that loses nothing, as TCP does between reconnects. Receipts ride on other
traffic, and heartbeats are few. Once either end sees a gap in the frames' numbers, the link is
*rough* for a while: it acknowledges at once, resends on a timer and beats ten times as fast.
"""

from collections import deque
from collections.abc import Callable

from agentd.mesh.reliable.stream import Flight, Inbox, Outbox
from agentd.mesh.timing import Timing
from agentd.mesh.wire import Data, Receipt

REMEMBERED_FRAMES = 256
# A receipt costs more time than a short message does, so on a calm link few of those carry one.
FRAMES_PER_RECEIPT = 16


class Session:
    def __init__(
        self,
        tokens: tuple[int, int],
        timing: Timing,
        emit: Callable[[Data, float], None],
        now: float,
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
        self._sent_at = deque([now], maxlen=REMEMBERED_FRAMES)
        """Of the last frames, the newest last."""
        self._measured = 0
        self._echo = 0
        self.newest_at = now
        """When the newest frame came. Unlike `heard_at`, it is not excused for a stall."""
        self._saw_loss_until = now
        self.rough_until = now
        """After this, traffic only ever postpones the deadline."""

    def send(self, message: memoryview, now: float) -> None:
        number = self._number + 1
        if (
            number % FRAMES_PER_RECEIPT
            and now >= self.rough_until
            and (piece := self.outbox.pass_whole(message, number, now))
        ):
            self._number = number
            self._sent_at.append(now)
            self._emit(Data(self.token, self.their_token, 0, number, piece, None), now)
        else:
            self.outbox.waiting.append(message)
            self._send_new_pieces(now)

    def receive(self, frame: Data, now: float) -> list[memoryview]:
        messages = self.inbox.accept(frame.piece) if frame.piece else []
        self.heard_at = now
        if frame.receipt is None and frame.number == self._echo + 1:
            self._echo, self.newest_at = frame.number, now
        else:
            self._take_stock(frame.number, frame.receipt, now)
        return messages

    def beat(self, now: float, urgent: bool = False) -> None:
        self._transmit(None, now, urgent)

    def poll(self, now: float) -> float:
        """Send what is due, and return the deadline.

        A heartbeat goes a little early, so that links share a wake-up.
        """
        timing, quiet = self._timing, now - self._sent_at[-1]
        is_overdue = now - self.heard_at > timing.overdue
        if is_overdue or now < self.rough_until:
            if now >= self._resend_at(now):
                self._transmit(self.outbox.flying[0], now)
            elif quiet >= 0.6 * timing.quick_beat:
                self.beat(now, urgent=is_overdue)
        elif quiet >= 0.6 * timing.calm_beat:
            self.beat(now)
        return self.deadline(now)

    def deadline(self, now: float) -> float:
        timing, sent_at = self._timing, self._sent_at[-1]
        if now < self.rough_until or now - self.heard_at > timing.overdue:
            return min(sent_at + timing.quick_beat, self._resend_at(now))
        return min(sent_at + timing.calm_beat, self.heard_at + timing.overdue + 1e-6)

    def _take_stock(self, number: int, receipt: Receipt | None, now: float) -> None:
        before, gap = self._number, number > self._echo + 1
        is_rough, is_urgent = (receipt.rough, receipt.urgent) if receipt else (False, False)
        if gap:
            self._saw_loss_until = now + self._timing.rough_for
        if gap or is_rough:
            self.rough_until = now + self._timing.rough_for

        if number > self._echo:
            self._echo, self.newest_at = number, now
            if receipt:
                self._on_receipt(receipt, now)

        # The first sign of loss is answered at once, since the sender is not yet resending.
        if (is_urgent or (gap and not is_rough)) and self._number == before:
            self.beat(now)

    def _on_receipt(self, receipt: Receipt, now: float) -> None:
        since = self._number - receipt.echo
        if receipt.echo > self._measured and 0 <= since < len(self._sent_at):
            self._measured = receipt.echo
            sample = max(now - self._sent_at[-1 - since] - receipt.echo_age_us / 1e6, 0)
            self.round_trip += (sample - self.round_trip) / (4 if self.round_trip else 1)
        if self.outbox.flying:
            for flight in self.outbox.acknowledge(receipt, now):
                self._transmit(flight, now)
            self._send_new_pieces(now)

    def _resend_at(self, now: float) -> float:
        if now >= self.rough_until or not self.outbox.flying:
            return float("inf")
        oldest = self.outbox.flying[0]
        return oldest.sent_at + self._timing.resend_after(self.round_trip, oldest.attempts)

    def _send_new_pieces(self, now: float) -> None:
        while self.outbox.waiting and (flight := self.outbox.cut()):
            self._transmit(flight, now)

    def _transmit(self, flight: Flight | None, now: float, urgent: bool = False) -> None:
        self._number += 1
        self._sent_at.append(now)
        if flight:
            self.resends += flight.attempts > 0
            flight.frame, flight.sent_at, flight.attempts = self._number, now, flight.attempts + 1
            urgent = now < self.rough_until or self.outbox.is_pressed
        receipt = Receipt(
            self._echo,
            int((now - self.newest_at) * 1e6),
            self.inbox.expected,
            list(self.inbox.early),
            now < self._saw_loss_until,
            urgent,
        )
        piece = flight.piece if flight else None
        self._emit(Data(self.token, self.their_token, 0, self._number, piece, receipt), now)
