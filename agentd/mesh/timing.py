"""Every interval of the mesh, derived from one setting."""

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Timing:
    silence: float
    """Seconds by which a heartbeat may be late."""

    @cached_property
    def gone(self) -> float:
        """Seconds without a frame after which a neighbour counts as gone."""
        return self.calm_beat + self.silence

    @cached_property
    def beat(self) -> float:
        """Between hellos, and the longest wait for a resend."""
        return self.silence / 8

    @cached_property
    def calm_beat(self) -> float:
        """Between heartbeats on a link that loses nothing. It sets what an idle agent costs."""
        return self.silence / 4

    @cached_property
    def quick_beat(self) -> float:
        """Between heartbeats on a rough one. At 50% loss, all 40 are lost once in 10¹² times."""
        return self.silence / 40

    @cached_property
    def overdue(self) -> float:
        """The silence that means a heartbeat has been missed."""
        return self.calm_beat * 1.4

    @cached_property
    def rough_for(self) -> float:
        """How long a link stays rough after it has lost a frame."""
        return self.silence * 2

    @cached_property
    def queue(self) -> float:
        """How much longer datagrams may make a round trip, by queueing on a slow link."""
        return self.silence / 16

    def reply_timeout(self, round_trip: float) -> float:
        """How long a question may stay unanswered before the link itself is asked."""
        return max(self.silence / 20, 1.5 * round_trip)

    def rough_beat(self, round_trip: float) -> float:
        """A long round trip may mean a slow link, which quick heartbeats would fill."""
        return min(max(self.quick_beat, round_trip / 2), self.beat)

    def resend_after(self, round_trip: float, attempts: int) -> float:
        """On a rough link. Loss there is random, not congestion, so the back-off is gentle."""
        first = max(1.25 * round_trip, 0.005)
        return min(first * 1.4 ** min(attempts - 1, 20), max(2 * first, self.beat))
