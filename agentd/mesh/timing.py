"""Every interval of the mesh, derived from one setting."""

import math
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Timing:
    silence: float
    """A heartbeat may be late by this many seconds."""

    @cached_property
    def gone(self) -> float:
        """A neighbour counts as gone after this many seconds without a frame."""
        return self.calm_beat + self.silence

    @cached_property
    def beat(self) -> float:
        """Hellos are this far apart. It is also the longest wait for a resend."""
        return self.silence / 8

    @cached_property
    def calm_beat(self) -> float:
        """A link that loses nothing beats at this interval, which sets what an idle agent costs."""
        return self.silence / 4

    @cached_property
    def quick_beat(self) -> float:
        """A silent rough link is probed so often. At 50% loss, 36 are lost once in 10¹⁰ times."""
        return self.silence / 40

    @cached_property
    def overdue(self) -> float:
        """A silence this long means that a heartbeat has been missed."""
        return self.calm_beat * 1.4

    def rough_for(self, since_last_loss: float) -> float:
        """Return how long a link stays rough after a loss. Repeated losses make that longer."""
        return self.silence * (8 if since_last_loss < 16 * self.silence else 2)

    @cached_property
    def queue(self) -> float:
        """Datagrams that queue on a slow link may add this much to a round trip."""
        return self.silence / 16

    def reply_timeout(self, round_trip: float, is_rough: bool = False) -> float:
        """Return how long a question may stay unanswered. A rough link acknowledges at once."""
        return max(self.silence / (100 if is_rough else 20), 1.5 * round_trip)

    def probe_beat(self, round_trip: float) -> float:
        """A long round trip may mean a slow link, which quick probes would fill."""
        return min(max(self.quick_beat, round_trip / 2), self.beat)

    def lossy_beat(self, loss: float, round_trip: float) -> float:
        """Return the interval at which a neighbour is overdue for loss alone once in 100 times."""
        beats = math.log(0.01) / math.log(loss) if loss else 1
        return min(max(self.overdue / beats, self.quick_beat, round_trip), self.calm_beat)

    def resend_after(self, round_trip: float, attempts: float) -> float:
        """Return a rough link's wait. Loss there is random, not congestion, so back off gently."""
        first = max(1.25 * round_trip, 0.005)
        return min(first * 1.4 ** min(attempts - 1, 20), max(2 * first, self.beat))
