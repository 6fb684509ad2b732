"""When one sensor wakes, once the warm-up is over. All times are numbers of bins.

Rules:

1. It has one turn in each period. A new phase counts from the period after the next turn.
2. Under `max_error` it also wakes in a bin for which it has given its word, in the bin before.
3. While it sleeps, its next waking never moves to an earlier bin.
"""

import math

# With no period, a sensor still wakes after so many bins, since only a reading tests the model.
LONGEST_SLEEP_BINS = 100


class WakeSchedule:
    def __init__(self, period: int | None, phase: int, has_limit: bool) -> None:
        self.phase = phase
        self._period = period
        self._turn = self.woke = -math.inf
        self.needed = -math.inf if has_limit else math.inf
        """`max_error` does not wake it before this bin."""
        self.promised: int | None = None

    def plan(self, number: int, room: float) -> None:
        """`room` counts the bins that it could sleep after this one, even if it heard nothing."""
        if room < 0 or self._turn_from(number) == number:
            self.promised = self.needed = number
        elif self.needed <= number:
            self.needed = number + 1 + math.floor(min(room, LONGEST_SLEEP_BINS))

    def enter(self, number: int) -> bool:
        """Say whether the sensor is awake in the bin that begins."""
        if number not in (self._turn_from(number), self.promised):
            return False
        self.woke = number
        self.needed = number + 1 if self.needed < math.inf else math.inf
        if self._period and self._turn == number:
            self._turn = (number // self._period + 1) * self._period + self.phase
        return True

    def next_wake(self, present: int) -> float:
        return min(self._turn_from(present + 1), max(self.needed, present + 1))

    def _turn_from(self, number: int) -> float:
        if not self._period:
            return max(self.woke + LONGEST_SLEEP_BINS, number)
        if self._turn < number:
            self._turn = number + (self.phase - number) % self._period
        return self._turn
