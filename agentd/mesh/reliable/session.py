"""The life of a link between one handshake and the next: receipts, heartbeats and paths.

Rules:

1. A *calm* link loses nothing. Receipts ride on other traffic, and heartbeats are few. Short frames
   go as datagrams where those get through, and long ones by TCP. So do short ones while the link is
   *busy*, since a datagram takes half as much time again from the processors.
2. Once either end sees a gap in a path's numbers, the link is *rough* for a while. It acknowledges
   at once, resends on a timer, and beats as often as its loss calls for. TCP would wait ever longer
   after each loss, so long messages are cut into datagrams too, within a congestion window.
3. The same holds while TCP is *stalled*: later datagrams have overtaken a piece by far.
4. While the link is broken, frames take a detour if there is one, and the direct paths are probed.
   Pieces follow only once the detour has answered: a link that is merely slow answers first. Until
   then a rough link goes on trying them directly.
"""

import math
from collections.abc import Callable

from agentd.mesh.codec import (
    AGE_SECONDS,
    DATAGRAM,
    DEAF,
    DETOUR,
    LOSS_LEVEL,
    ROUGH,
    SHORT_PIECE_BYTES,
    TCP,
    URGENT,
    Data,
    Receipt,
)
from agentd.mesh.link_layer import Sender
from agentd.mesh.quality import DELIVERY
from agentd.mesh.reliable.congestion import Window
from agentd.mesh.reliable.liveness import DEAF_AFTER_REPLY_TIMEOUTS, TIMER_SLACK_SECONDS, Liveness
from agentd.mesh.reliable.path import Path
from agentd.mesh.reliable.stream import Flight, Inbox, Outbox
from agentd.mesh.timing import Timing

# A receipt costs more time than a short message does, so on a calm link few frames carry one.
FRAMES_PER_RECEIPT, BUSY_FRAMES_PER_RECEIPT, LONG_FRAMES_PER_RECEIPT = 16, 32, 4
# The first receipt comes early, so that the round trip is known.
FIRST_RECEIPT = 4
# To ask whether a piece this small has arrived costs about as much as to send it again.
SMALL_PIECE_BYTES = 256
# A link is busy once it is 32 messages ahead of 50 a second. It banks at most twice that lead.
MESSAGE_SECONDS, BUSY_SECONDS = 0.02, 0.64


class Session:
    def __init__(
        self,
        tokens: tuple[int, int],
        timing: Timing,
        sender: Sender,
        relay: Callable[[Data, float], None],
        now: float,
    ) -> None:
        self.token, self.their_token = tokens
        self._timing = timing
        self._sender = sender
        self._relay = relay
        self.outbox = Outbox(quick_seconds=timing.beat)
        self.inbox = Inbox()
        self.paths = [Path(way, now) for way in (TCP, DATAGRAM, DETOUR)]
        self._direct = self.path = self.paths[DATAGRAM if sender.has_datagrams else TCP]
        """Heartbeats and short pieces take this path."""
        self._chosen_at = now
        self._window = Window(timing.queue)
        self.resends = 0
        self.liveness = Liveness(timing, now)
        self._newest_clock = 0
        self._saw_loss_until = self._rough_until = now
        self._lost_at = -math.inf
        self._detour_asked_at = math.inf
        """The detour was asked for a receipt at this time, and has brought nothing since."""
        self.detour_delivery = 1.0
        self._is_stalled = False
        self._busy_until = -math.inf
        self.calm_from = now
        """After this, and unless the link is broken, traffic only ever postpones the deadline."""

    def send(self, message: memoryview, now: float) -> None:
        if (lead := self._busy_until - now) < -BUSY_SECONDS:
            self._busy_until = now - BUSY_SECONDS + MESSAGE_SECONDS
        elif lead < BUSY_SECONDS:
            self._busy_until = now + lead + MESSAGE_SECONDS
        if len(message) > SHORT_PIECE_BYTES:
            path, period = self.paths[TCP], LONG_FRAMES_PER_RECEIPT
        elif lead < 0:
            path, period = self.path, FRAMES_PER_RECEIPT
        else:
            path, period = self.paths[TCP], BUSY_FRAMES_PER_RECEIPT
        number, way = path.sent + 1, path.way
        if (
            (number - FIRST_RECEIPT) % period
            and now >= self.calm_from
            and (piece := self.outbox.pass_whole(message, way, number, now))
        ):
            path.sent = number
            path.sent_at.append(now)
            frame = Data(self.token, self.their_token, 0, way, number, piece)
            self._sender.emit(frame, now, way == DATAGRAM)
        else:
            self.outbox.waiting.append(message)
            self._send_pieces(now)

    def receive_next(self, frame: Data, now: float) -> memoryview | None:
        """Return the frame's message if the frame is next in line and holds just that message.

        This is the usual case on a calm link. Any other frame is left to `receive`.
        """
        path, liveness, inbox = self.paths[frame.way], self.liveness, self.inbox
        if frame.receipt or not frame.piece or frame.number != path.received + 1:
            return None
        offset, is_last, message = frame.piece
        if not (
            is_last
            and message
            and offset == inbox.expected
            and inbox.is_empty
            and frame.token == self.their_token
            and frame.your_token == self.token
            and frame.way != DETOUR
            and now >= self.calm_from
            and liveness.broken_since is None
        ):
            return None
        inbox.expected += len(message)
        path.received = frame.number
        path.received_at = liveness.heard_at = liveness.heard_directly_at = now
        liveness.asked_at = math.inf
        return message

    def receive(self, frame: Data, now: float) -> list[memoryview]:
        messages = self.inbox.accept(frame.piece) if frame.piece else []
        path, liveness = self.paths[frame.way], self.liveness
        liveness.heard_at = now
        if frame.way != DETOUR:
            liveness.heard_directly_at, liveness.asked_at = now, math.inf
        else:
            self._detour_asked_at = math.inf
        if frame.receipt is None and frame.number == path.received + 1 and not liveness.is_deaf:
            path.received, path.received_at = frame.number, now
        else:
            self._update_from_frame(frame, path, now)
        return messages

    def is_rough(self, now: float) -> bool:
        return now < self._rough_until

    def beat(self, now: float, urgent: bool = False) -> None:
        self._transmit(self.path, None, now, urgent)

    def on_connect(self, now: float) -> None:
        """What went by TCP before it had a connection is lost. The receipt for this shows that."""
        if self.outbox.bytes_on(TCP):
            self._transmit(self.paths[TCP], None, now, urgent=True)

    def choose_path(self, has_detour: bool, now: float) -> None:
        """Call this when the detour changes, or when datagrams begin or cease to get through."""
        self._direct = self.paths[DATAGRAM if self._sender.has_datagrams else TCP]
        self.path = self.paths[DETOUR] if has_detour else self._direct
        self._is_stalled &= self._sender.has_datagrams
        self._chosen_at, self._window = now, Window(self._timing.queue)
        self._detour_asked_at = math.inf
        self._update_calm_from()
        self._send_pieces(now)
        self.beat(now, urgent=has_detour)

    def poll(self, now: float) -> None:
        """Send what is due."""
        if self.is_rough(now):
            self.liveness.count_silence(now)
        if (flight := self._timed_flight(now)) and now >= self._resend_at(flight):
            self._resend(flight, now)
        is_overdue = self.liveness.is_overdue(now)
        for path, seconds in self._heartbeats(now):
            if now >= path.sent_at[-1] + seconds * self._beat_factor(path):
                self._transmit(path, None, now, is_overdue or path is not self.path)

    def poll_if_calm(self, now: float) -> float | None:
        """Do `poll`'s work quickly if nothing but a heartbeat can be due. Otherwise return None."""
        sound_until, path, seconds = self.liveness.sound_until(), self.path, self._timing.calm_beat
        if not self.calm_from <= now <= sound_until or self.outbox.waiting:
            return None
        if now >= path.sent_at[-1] + seconds * self._beat_factor(path):
            self._transmit(path, None, now)
        beat_at, check_at = path.sent_at[-1] + seconds, sound_until + TIMER_SLACK_SECONDS
        return beat_at if beat_at < check_at else check_at

    def deadline(self, now: float) -> float:
        times = [path.sent_at[-1] + seconds for path, seconds in self._heartbeats(now)]
        if flight := self._timed_flight(now):
            times.append(self._resend_at(flight))
        return min(*times, self.liveness.deadline(now))

    def _beat_factor(self, path: Path) -> float:
        """On an idle path a heartbeat goes a little early, so that links share a wake-up."""
        return 0.6 if path.sent == path.last_heartbeat and not self.outbox.flying else 1.0

    def _heartbeats(self, now: float) -> list[tuple[Path, float]]:
        """List the paths that must not stay quiet, and for how long they may."""
        timing, liveness, is_rough = self._timing, self.liveness, self.is_rough(now)
        round_trip = max(self._direct.slowest, self.path.slowest)
        # Silence after losses is more loss. Otherwise it may be a queue, which must not grow.
        is_hasty = is_rough or not liveness.is_deaf
        probing = timing.probe_beat(round_trip) if is_hasty else timing.beat
        # Later entries win, where two are for one path.
        beats = {self.paths[TCP]: timing.silence} if self._is_stalled else {}
        if is_overdue := liveness.is_overdue(now):
            beats[self.path] = probing
        else:
            loss = 1 - self._delivery(self.path) if is_rough and self.path is self._direct else 0
            beats[self.path] = timing.lossy_beat(loss, round_trip)
        if liveness.broken_since is not None:
            is_relieved = self.path.way == DETOUR and not (is_overdue or self._is_unanswered)
            beats[self.paths[TCP]] = timing.silence if is_rough else timing.calm_beat
            if liveness.quality.is_recovering or (is_rough and not is_relieved):
                beats[self._direct] = probing
            else:
                beats[self._direct] = timing.calm_beat if is_rough else timing.beat
        return list(beats.items())

    @property
    def _is_unanswered(self) -> bool:
        return self.path.way == DETOUR and self.path.received_at < self._chosen_at

    @property
    def _piece_path(self) -> Path:
        return self._direct if self._is_unanswered else self.path

    def _delivery(self, path: Path) -> float:
        is_direct = path.way != DETOUR
        return DELIVERY[self.liveness.quality.outward] if is_direct else self.detour_delivery

    def detour_fails_at(self, hops: int) -> float:
        """Return when a detour of so many links has left a request for a receipt too long."""
        round_trip = max(hops * self._direct.slowest, self.paths[DETOUR].slowest)
        is_rough = self.is_rough(self._detour_asked_at)
        wait = DEAF_AFTER_REPLY_TIMEOUTS * self._timing.reply_timeout(round_trip, is_rough)
        allowing_for_loss = min(wait / self.detour_delivery**2, self._timing.overdue)
        return self._detour_asked_at + max(wait, allowing_for_loss)

    def _update_calm_from(self) -> None:
        is_rerouted = self._is_stalled or self.path.way == DETOUR
        self.calm_from = math.inf if is_rerouted else self._rough_until

    def _update_from_frame(self, frame: Data, path: Path, now: float) -> None:
        # A detour loses frames whenever its route changes.
        receipt, gap = frame.receipt, frame.number > path.received + 1 and path.way != DETOUR
        is_new = frame.clock > self._newest_clock
        if receipt and is_new:
            self._newest_clock = frame.clock
            self.liveness.are_they_deaf = bool(receipt.flags & DEAF)
            self.liveness.quality.on_told(receipt.flags // LOSS_LEVEL)
        if path is self._direct and frame.number > path.received:
            self.liveness.quality.on_gap(frame.number - path.received - 1)
        hears_again = self.liveness.is_deaf and path.way != DETOUR
        self.liveness.review(now)
        if gap:
            self._saw_loss_until = now + self._timing.rough_for(now - self._lost_at)
            self._rough_until, self._lost_at = max(self._rough_until, self._saw_loss_until), now
        if frame.number > path.received:
            path.received, path.received_at = frame.number, now

        # An answer goes back the way that the question came, if it can, so that this is measured.
        back = path if path.way == TCP or path is self._direct else self.path
        before = back.sent
        if receipt and is_new:
            self._on_receipt(receipt, path, now)
        else:
            self._update_calm_from()
        # The first sign of loss is answered at once, since the sender is not yet resending.
        flags = receipt.flags if receipt else 0
        if (flags & URGENT or hears_again or (gap and not flags & ROUGH)) and back.sent == before:
            self._transmit(back, None, now)

    def _on_receipt(self, receipt: Receipt, came_by: Path, now: float) -> None:
        if receipt.flags & ROUGH:
            self._rough_until = max(self._rough_until, now + self._timing.rough_for(math.inf))
        for path, echo in zip(self.paths, receipt.echoes, strict=True):
            if echo > path.echoed:
                path.echoed, path.echoed_at = echo, now
                self._is_stalled &= path.way != TCP
        sample = came_by.measure(receipt.echoes[came_by.way], receipt.echo_age * AGE_SECONDS, now)
        if sample is not None and came_by is self.path:
            self._window.on_round_trip(sample)
        # Under loss, TCP's round trip is its own back-off and not the link's queue.
        is_queue = came_by.way == TCP and not self.is_rough(now)
        if sample is not None and (came_by is self._direct or is_queue):
            self.liveness.on_round_trip(came_by.slowest, self.is_rough(now))

        if self.outbox.flying:
            way = self.path.way
            was_full = now < self.calm_from and self.outbox.bytes_on(way) >= self._window.bytes
            outcomes = self.outbox.acknowledge(receipt, now)
            if was_full:
                sizes = (
                    sum(flight.size for flight in flights if flight.way == way)
                    for flights in outcomes
                )
                self._window.on_receipt(*sizes)
            self._is_stalled |= self._is_tcp_overtaken()
        self._update_calm_from()
        self._send_pieces(now)

    def _is_tcp_overtaken(self) -> bool:
        tcp, direct = self.paths[TCP], self._direct
        oldest = next((flight for flight in self.outbox.flying if flight.way == TCP), None)
        if direct is tcp or not oldest or (seen := direct.time_of(direct.echoed)) is None:
            return False
        timeout = max(self._timing.beat, 2 * direct.slowest, 2 * tcp.slowest)
        return seen > max(oldest.sent_at, tcp.echoed_at) + timeout

    def _send_pieces(self, now: float) -> None:
        outbox, path = self.outbox, self._piece_path
        if (self._is_unanswered and not self.is_rough(now)) or not (
            outbox.waiting or outbox.flying
        ):
            return
        is_paced = path.way != TCP and now < self.calm_from
        room = self._window.bytes - outbox.bytes_on(path.way) if is_paced else math.inf
        failed_ways = {DATAGRAM, DETOUR} - {path.way}
        if self._is_stalled or path.way == DETOUR:
            failed_ways.add(TCP)
        is_busy = not is_paced and now < self._busy_until
        while room > 0 and (flight := outbox.next_piece(is_paced, failed_ways)):
            room -= flight.size
            by_tcp = is_busy or flight.size > SHORT_PIECE_BYTES
            self._transmit(self.paths[TCP] if by_tcp else path, flight, now)

    def _timed_flight(self, now: float) -> Flight | None:
        """Return the one piece that is resent on a timer. Its receipt tells of the others."""
        if now >= self.calm_from:
            return None
        way, flying = self._piece_path.way, self.outbox.flying
        return next((flight for flight in flying if flight.way == way and not flight.is_lost), None)

    def _resend_at(self, flight: Flight) -> float:
        round_trip = self._piece_path.slowest or self._timing.quick_beat
        # Only attempts that should have arrived are a reason to back off.
        attempts = 1 + (flight.attempts - 1) * self._delivery(self._piece_path)
        return flight.sent_at + self._timing.resend_after(round_trip, attempts)

    def _resend(self, flight: Flight, now: float) -> None:
        is_quick = 0 < self._piece_path.slowest < self._timing.quick_beat
        if flight.size <= (SHORT_PIECE_BYTES if is_quick else SMALL_PIECE_BYTES):
            self._transmit(self._piece_path, flight, now)
        else:
            # It may only be queued, and a copy would lengthen that queue.
            flight.sent_at, flight.attempts = now, flight.attempts + 1
            self.beat(now, urgent=True)

    def _transmit(
        self, path: Path, flight: Flight | None, now: float, urgent: bool = False
    ) -> None:
        path.sent += 1
        path.sent_at.append(now)
        if flight:
            self.resends += flight.attempts > 0
            flight.way, flight.frame, flight.is_lost = path.way, path.sent, False
            flight.sent_at, flight.attempts = now, flight.attempts + 1
            urgent = now < self.calm_from or self.outbox.needs_receipt
            is_question = self.is_rough(now) and path is self._direct
            if is_question and self.liveness.asked_at == math.inf:
                self.liveness.ask(now)
        else:
            path.last_heartbeat = path.sent
        tcp, datagrams, detour = self.paths
        flags = (
            URGENT * urgent | ROUGH * (now < self._saw_loss_until) | DEAF * self.liveness.is_deaf
        )
        receipt = Receipt(
            (tcp.received, datagrams.received, detour.received),
            int((now - path.received_at) / AGE_SECONDS),
            self.inbox.expected,
            self.inbox.ranges(),
            flags + LOSS_LEVEL * self.liveness.quality.inward,
        )
        piece = flight.piece if flight else None
        frame = Data(self.token, self.their_token, 0, path.way, path.sent, piece, receipt)
        if path is detour:
            self._relay(frame, now)
            self._detour_asked_at = min(self._detour_asked_at, now if urgent else math.inf)
        else:
            self._sender.emit(frame, now, path is datagrams)
