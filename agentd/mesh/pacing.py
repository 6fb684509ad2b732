"""How much an agent may send without acknowledgements, where it shares the air with others.

Loss says little on a radio, and to repeat more for it would fill a channel that is already full. A
queue says more: frames come later than they used to.

Rules:

1. A frame's stamp shows how long it took, since agents' hybrid clocks drag each other along. Its
   *wait* is what it took beyond the least on its link. Each end tells the other what it sees.
2. There is no limit until two frames in a row have waited, on any link and either way. Then the
   agent sends a part of what it did, and gives that time to show.
3. After a very long wait the channel is full. What is heard then shows what a fair share is.
4. While nothing waits the limit rises ever faster. Once it is far above the need, it is lifted.
"""

import math

LONG_WAIT_SECONDS, FULL_SECONDS = 0.15, 0.3
# A longer wait than this comes from a clock that has yet to catch up.
LONGEST_WAIT_SECONDS = 5.0
# The least delay is forgotten at this pace, since a link may just have become slower.
FORGETTING, MOST_FORGOTTEN_SECONDS = 0.05, 0.025
LEAST_BYTES_PER_SECOND = 300
CUT, GROWTH_PER_SECOND, SPARE = 0.7, 1.5, 4
# The more frames show that there is room, the more times over the limit grows.
FRAMES_PER_HASTE, MOST_HASTE = 12, 6
# The rate is averaged over so long, and the limit may be saved up for so long.
SPAN_SECONDS = 0.25


class Wait:
    """The queue on one link, as its receiver sees it."""

    def __init__(self) -> None:
        self.seconds = self._least_delay = 0.0
        self._heard_at = -math.inf

    def measure(self, delay: float, now: float) -> None:
        forgotten = min(FORGETTING * (now - self._heard_at), MOST_FORGOTTEN_SECONDS)
        self._least_delay, self._heard_at = min(self._least_delay + forgotten, delay), now
        self.seconds = delay - self._least_delay if delay < LONGEST_WAIT_SECONDS else 0.0

    def take(self) -> int:
        """Return the wait in milliseconds, once, so that an old one is not told again."""
        seconds, self.seconds = self.seconds, 0.0
        return round(seconds * 1000) if seconds > LONG_WAIT_SECONDS else 0


class Pacer:
    def __init__(self) -> None:
        self.limit = math.inf
        """It is in bytes a second."""
        self._credit = self._recent_bytes = self._heard_bytes = self._last_wait = 0.0
        self._prompt_frames = 0
        """So many frames in a row have not waited."""
        self._updated_at = self._steady_until = -math.inf

    @property
    def is_limited(self) -> bool:
        return self.limit < math.inf

    def credit(self, now: float) -> float:
        """Return the bytes that may be sent now."""
        self._update(now)
        return self._credit if self.is_limited else math.inf

    def on_sent(self, size: int, now: float) -> None:
        self._update(now)
        self._recent_bytes += size
        self._credit -= size

    def on_heard(self, size: int, wait: float, now: float) -> None:
        self._update(now)
        self._heard_bytes += size
        self._prompt_frames = 0 if wait > LONG_WAIT_SECONDS else self._prompt_frames + 1
        wait, self._last_wait = min(wait, self._last_wait, LONGEST_WAIT_SECONDS), wait
        if wait > LONG_WAIT_SECONDS and now >= self._steady_until:
            rate = min(self.limit, self._recent_bytes / SPAN_SECONDS) * CUT
            if wait > FULL_SECONDS:
                rate = min(rate, self._heard_bytes / SPAN_SECONDS)
            self.limit = max(rate, LEAST_BYTES_PER_SECOND)
            self._credit, self._steady_until = 0, now + wait + SPAN_SECONDS

    def _update(self, now: float) -> None:
        if (seconds := min(now - self._updated_at, LONGEST_WAIT_SECONDS)) <= 0:
            return
        self._updated_at = now
        fading = math.exp(-seconds / SPAN_SECONDS)
        self._recent_bytes *= fading
        self._heard_bytes *= fading
        if self.is_limited:
            most = self.limit * SPAN_SECONDS
            self._credit = min(max(self._credit, -SPARE * most) + self.limit * seconds, most)
            calm_seconds = min(now - self._steady_until, LONGEST_WAIT_SECONDS)
            if calm_seconds > 0:
                haste = min(max(self._prompt_frames / FRAMES_PER_HASTE, 1), MOST_HASTE)
                self.limit *= GROWTH_PER_SECOND ** (seconds * haste)
            if calm_seconds == LONGEST_WAIT_SECONDS and most > SPARE * self._recent_bytes:
                self.limit = math.inf
