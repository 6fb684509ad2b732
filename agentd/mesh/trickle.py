"""When to speak to one other agent: seldom, unless either has lately missed something.

Rules:

1. With nothing new to say, an agent speaks once in each calm interval.
2. An agent *misses* the other after a gap in its numbers, or when it is overdue. It says so.
3. While either misses the other, their way is *rough*, and both speak as often as they can. So a
   lost message is soon made up for, and a silence proves as much as if they never paused.
4. An agent that has been silent for long is not missed any more.

The idea is that of Trickle (RFC 6206).
"""

import math

# All are in calm intervals. A caller may look only twice in each, so one is due a little early.
DUE, OVERDUE, GIVEN_UP, ROUGH_AFTER_LOSS = 0.75, 1.4, 6, 8


class Trickle:
    def __init__(self, calm: float) -> None:
        self._calm = calm
        self.sent_at = -math.inf
        self._sent = self._heard = 0
        self._heard_at = self._lost_at = self._missed_at = -math.inf

    def misses(self, now: float, is_patient: bool = False) -> bool:
        """A patient agent takes no silence for a loss, since all may be sending less."""
        is_overdue = not is_patient and OVERDUE < (now - self._heard_at) / self._calm < GIVEN_UP
        return is_overdue or now < self._lost_at + ROUGH_AFTER_LOSS * self._calm

    def is_missed(self, now: float) -> bool:
        return now < self._missed_at + OVERDUE * self._calm

    def is_rough(self, now: float) -> bool:
        return self.misses(now) or self.is_missed(now)

    def is_due(self, now: float) -> bool:
        return now >= self.sent_at + DUE * self._calm

    def is_answering(self, now: float) -> bool:
        return now < self._heard_at + GIVEN_UP * self._calm

    def send(self, now: float, is_patient: bool = False) -> tuple[int, bool]:
        """Return the next message's number, and whether it is to say that the other is missed."""
        self._sent, self.sent_at = self._sent + 1, now
        return self._sent, self.misses(now, is_patient)

    def miss(self, now: float) -> None:
        """Note a loss that no gap has shown."""
        self._lost_at = now

    def hear(self, number: int, is_missed: bool, now: float) -> None:
        if number > self._heard + 1 and self.is_answering(now):
            self._lost_at = now
        if is_missed:
            self._missed_at = now
        self._heard, self._heard_at = number, now
