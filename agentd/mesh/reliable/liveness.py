"""When a neighbour was last heard, and what follows from its silence.

Rules:

1. It is *overdue* once it has missed a heartbeat, or has left a question unanswered for a moment.
   Then it is asked for a receipt, again and again.
2. An end is *deaf* if that brings nothing on the direct paths, and it says so. While either end is
   deaf, or the link is poor, it is *broken*.
3. The neighbour is *gone* after a long silence on all paths.
4. Time in which this agent was not listening does not count.
"""

import math

from agentd.mesh.quality import DELIVERY, LONGEST_GAP, Quality
from agentd.mesh.timing import Timing

# This leaves time for three requests for a receipt.
DEAF_AFTER_REPLY_TIMEOUTS = 2.5
# A detour must deliver so many times what the link itself has lately.
WORTH_IF_DEAF, WORTH_IF_POOR = 0.2, 1.5
# A timer that fires exactly on time must find its deadline past.
TIMER_SLACK_SECONDS = 1e-6


class Liveness:
    def __init__(self, timing: Timing, now: float) -> None:
        self._timing = timing
        self.heard_at = self.heard_directly_at = now
        self.asked_at = math.inf
        """A question was sent at this time, and nothing has come directly since."""
        self._reply_timeout, self._overdue = timing.reply_timeout(0), timing.overdue
        self.is_deaf = self.are_they_deaf = False
        self.quality = Quality()
        self._counted_at = now
        self.broken_since: float | None = None

    def on_round_trip(self, seconds: float, is_rough: bool) -> None:
        """A slow link is given longer, since probes and detours would only add to its queue."""
        timing = self._timing
        self._reply_timeout = timing.reply_timeout(seconds, is_rough)
        self._overdue = timing.overdue + min(seconds, timing.silence / 2)

    def ask(self, now: float) -> float:
        """Note that a question was sent, and return the time at which its answer is overdue."""
        self.asked_at = now
        return now + self._reply_timeout + TIMER_SLACK_SECONDS

    def hear_directly(self, at: float) -> None:
        self.heard_at = max(self.heard_at, at)
        self.heard_directly_at = max(self.heard_directly_at, at)
        if at >= self.asked_at:
            self.asked_at = math.inf

    def discount_stall(self, seconds: float, now: float) -> None:
        self.heard_at = min(self.heard_at + seconds, now)
        self.heard_directly_at = min(self.heard_directly_at + seconds, now)
        self.asked_at += seconds

    def count_silence(self, now: float) -> None:
        """No gap shows on a path that brings nothing, so on a rough one silence counts as gaps."""
        if now > max(self.heard_directly_at, self._counted_at) + self._overdue:
            self._counted_at = now
            self.quality.on_gap(LONGEST_GAP)

    def review(self, now: float) -> None:
        self.is_deaf = now > self.heard_until
        if not (self.is_either_deaf or self.quality.is_poor):
            self.broken_since = None
        elif self.broken_since is None:
            self.broken_since = now

    @property
    def is_either_deaf(self) -> bool:
        return self.is_deaf or self.are_they_deaf

    @property
    def least_of_detour(self) -> float:
        """Return the share of frames that a detour must deliver, to be worth taking."""
        worth = WORTH_IF_DEAF if self.is_either_deaf else WORTH_IF_POOR
        return DELIVERY[self.quality.worst] * worth

    @property
    def heard_until(self) -> float:
        both_ways = DELIVERY[self.quality.inward] * DELIVERY[self.quality.outward]
        unanswered_at = self.asked_at + DEAF_AFTER_REPLY_TIMEOUTS * self._reply_timeout / both_ways
        return min(self.heard_directly_at + self._overdue, unanswered_at)

    def sound_until(self) -> float:
        """Return the time until which the neighbour cannot be overdue, nor the link broken."""
        if self.broken_since is not None:
            return -math.inf
        missed_at = self.heard_directly_at + self._overdue
        due_at = self.asked_at + self._reply_timeout
        return missed_at if missed_at < due_at else due_at

    def is_overdue(self, now: float) -> bool:
        return now > self._overdue_at

    def is_gone(self, now: float) -> bool:
        return now - self.heard_at > self._timing.gone

    def deadline(self, now: float) -> float:
        """Return the time at which silence next makes the link overdue, deaf or gone."""
        overdue_at = self._overdue_at if self._overdue_at >= now else math.inf
        verdict_at = self.heard_at + self._timing.gone if self.is_deaf else self.heard_until
        return min(overdue_at, verdict_at) + TIMER_SLACK_SECONDS

    @property
    def _overdue_at(self) -> float:
        missed_at = self.heard_at + self._overdue
        return missed_at if self.is_deaf else min(missed_at, self.asked_at + self._reply_timeout)
