"""One way between two neighbours: TCP, datagrams, or a detour.

Frames on different paths overtake each other, so each path numbers its own.
"""

from collections import deque

REMEMBERED_FRAMES = 256


class Path:
    def __init__(self, way: int, now: float) -> None:
        self.way = way
        self.sent = 0
        self.sent_at = deque([now], maxlen=REMEMBERED_FRAMES)
        """The last frames were sent at these times. The newest comes last."""
        self.last_heartbeat = 0
        self.echoed = 0
        """This is the highest frame number that the neighbour has seen."""
        self.echoed_at = now
        self.received = 0
        self.received_at = now
        self.round_trip = 0.0
        self.slowest = 0.0
        """Timers use this longest recent round trip, so that they yield to a queue at once."""
        self._measured = 0

    def time_of(self, number: int) -> float | None:
        """Return the time at which that frame was sent, if it is remembered."""
        since = self.sent - number
        return self.sent_at[-1 - since] if number and 0 <= since < len(self.sent_at) else None

    def measure(self, echo: int, age_seconds: float, now: float) -> float | None:
        """Return the round trip of a new echo, less the time for which the neighbour kept it."""
        if echo <= self._measured or (sent_at := self.time_of(echo)) is None:
            return None
        self._measured, sample = echo, max(now - sent_at - age_seconds, 0)
        self.round_trip += (sample - self.round_trip) / (4 if self.round_trip else 1)
        self.slowest = max(sample, self.slowest + (sample - self.slowest) / 8)
        return sample
