"""Tracks whether datagrams reach a neighbour and come back, and which are fresh. It does no I/O.

1. Each end draws a random id. A datagram names its sender's id, and its receiver's if known.
2. A datagram is *fresh* if it names this end's id, and its counter is new for its sender's id. Only
   a fresh one is delivered or answered. So a replay needs no clock and no disk to be noticed: a
   restart draws another id, and so does forgetting any counter.
3. Any other authentic datagram at most *offers* its sender's id. Greetings, which are datagrams
   without a frame, name the offers in turn: on this end's own timer, and only out of contact.
4. An id that is new takes over, for the neighbour has restarted. One that has been replaced comes
   back only after its successor has fallen silent.
5. Contact is *open* while a fresh datagram that says HEARD has come within the failure timeout.
   From half that time on, greetings ASK for one, unless the last had a frame: the mesh asks more
   gently. Time that this process stood still is not counted.
"""

import math
import secrets
from collections import deque

from agentd.daemon.transport.sealing import Cipher
from agentd.errors import PeerError

HEARD = 1
"""The sender has had a fresh datagram from the receiver lately."""
ASK = 2
"""The sender wants a greeting at once."""
UNKNOWN_ID = 0

WINDOW_DATAGRAMS = 1024
KNOWN_IDS = 16
OFFERED_IDS = 4
BLOCKED_AFTER_TIMEOUTS = 3

_WINDOW_MASK = (1 << WINDOW_DATAGRAMS) - 1


class StaleError(PeerError):
    """The datagram is from or for another process. Every restart leaves a few."""


class ReplayWindow:
    def __init__(self) -> None:
        self._highest = 0
        self._seen = 0
        """Bit n stands for the counter n below the highest."""

    def admit(self, counter: int) -> None:
        age = self._highest - counter
        if age < 0:
            self._seen = (self._seen << min(-age, WINDOW_DATAGRAMS) | 1) & _WINDOW_MASK
            self._highest = counter
        elif age >= WINDOW_DATAGRAMS or self._seen >> age & 1:
            raise PeerError("it is a replay, or the network has repeated it")
        else:
            self._seen |= 1 << age


class Contact:
    def __init__(self, cipher: Cipher, timeout: float, now: float) -> None:
        self._cipher = cipher
        self._timeout = timeout
        # Greetings begin this far apart, to get through loss. They slow down to a pace that a link
        # of 16 kbit/s can bear, and that still finds the end of a cut soon.
        self._shortest_pause = min(max(timeout / 40, 0.02), 0.1)
        self._longest_pause = min(max(timeout / 10, 0.1), 1.0)
        self._our_id, self._their_id = _draw_id(), UNKNOWN_ID
        self._counter = 0
        self._known: dict[int, ReplayWindow] = {}
        self._offered: dict[int, ReplayWindow] = {}
        self._to_name: deque[int] = deque(maxlen=OFFERED_IDS)
        self._sent_at = self._heard_at = self._confirmed_at = -math.inf
        self._began_at = now
        self._has_had_frame = False
        self._seconds_on_tcp_alone = 0.0
        self.is_open = False
        self.owes_answer = False
        self.due = now
        """Call `poll` at this time."""

    @property
    def is_blocked(self) -> bool:
        """TCP has reached the neighbour through many greetings, and none was answered."""
        return self._seconds_on_tcp_alone >= BLOCKED_AFTER_TIMEOUTS * self._timeout

    def seal(self, frame: bytes, now: float, flags: int = 0) -> bytes:
        their_id = self._their_id
        if now - self._heard_at < self._timeout:
            flags |= HEARD
        elif self._to_name:
            their_id = self._to_name[0]
            self._to_name.rotate(-1)
        self._counter += 1
        self._sent_at = now
        return self._cipher.seal(flags, self._our_id, their_id, self._counter, frame)

    def greeting(self, now: float) -> bytes:
        self.owes_answer = False
        return self.seal(b"", now, ASK if now >= self._overdue_at else 0)

    def receive(self, datagram: bytes, now: float) -> bytes:
        """Return the frame, which is empty in a greeting. A bad datagram raises `PeerError`."""
        flags, their_id, our_id, counter, frame = self._cipher.unseal(datagram)
        if our_id != self._our_id:
            self._take_offer(their_id, our_id, counter, now)
            return b""
        if their_id == self._their_id and now - self._heard_at < self._timeout:
            self._known[their_id].admit(counter)
        else:
            self._begin_contact(their_id, counter, now)
        self._heard_at = now
        if flags & HEARD:
            self._confirmed_at, self._seconds_on_tcp_alone, self.is_open = now, 0.0, True
            self._has_had_frame = bool(frame)
        if flags & ASK:
            self.owes_answer = True
        return frame

    def poll(self, now: float, is_reached_by_tcp: bool) -> bytes | None:
        """Return the greeting to send now, if any."""
        if (stall := now - self.due) > self._shortest_pause:
            self._heard_at = min(self._heard_at + stall, now)
            self._confirmed_at = min(self._confirmed_at + stall, now)
        closes_at = self._confirmed_at + self._timeout
        self.is_open = now < closes_at
        if now < self._overdue_at:
            # This exceeds the mesh's heartbeat interval, so an idle link needs no keepalive.
            keepalive = self._timeout / 3
            greeting = self.greeting(now) if now >= self._sent_at + keepalive else None
            self.due = min(self._sent_at + keepalive, self._overdue_at)
            return greeting

        waited = now - max(self._began_at, self._overdue_at)
        pause = min(self._shortest_pause + waited / 10, self._longest_pause)
        if is_reached_by_tcp and not self.is_open:
            self._seconds_on_tcp_alone += pause
        else:
            self._seconds_on_tcp_alone = 0.0
        self.due = now + (self._timeout if self.is_blocked else pause)
        if self.is_open:
            self.due = min(self.due, closes_at)
        return self.greeting(now)

    @property
    def _overdue_at(self) -> float:
        return self._confirmed_at + self._timeout * (1 if self._has_had_frame else 0.5)

    def _take_offer(self, their_id: int, named_id: int, counter: int, now: float) -> None:
        window = self._known.get(their_id) or self._offered.setdefault(their_id, ReplayWindow())
        if len(self._offered) > OFFERED_IDS:
            del self._offered[next(iter(self._offered))]
        window.admit(counter)
        is_in_contact = now - self._heard_at < self._timeout
        if not is_in_contact and their_id not in self._to_name:
            self._to_name.appendleft(their_id)
        # As contact begins, the neighbour's first greetings may well be overtaken.
        may_be_overtaken = their_id == self._their_id and now - self._began_at < self._timeout
        if named_id != UNKNOWN_ID or (is_in_contact and not may_be_overtaken):
            raise StaleError

    def _begin_contact(self, their_id: int, counter: int, now: float) -> None:
        if window := self._known.get(their_id):
            window.admit(counter)
            if now - self._heard_at < self._timeout:
                raise StaleError
        elif len(self._known) < KNOWN_IDS:
            window = self._offered.get(their_id) or ReplayWindow()
            window.admit(counter)
            self._known[their_id] = window
            self._offered.pop(their_id, None)
        else:
            self._known.clear()
            self._confirmed_at, self._began_at, self.due = -math.inf, now, now
            self._our_id, self._their_id, self._heard_at = _draw_id(), their_id, -math.inf
            raise StaleError
        self._their_id = their_id
        self._to_name.clear()
        self._began_at = now
        self.due = min(self.due, now + self._shortest_pause)


def _draw_id() -> int:
    return 1 + secrets.randbelow(2**64 - 1)
