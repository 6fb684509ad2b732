"""How much the direct path of a link loses, each way.

An end averages the gaps before the frames that arrive, and tells the other that *level*. A gap
counts only up to a few frames, so a burst is soon forgotten, and steady loss is not.
"""

from agentd.mesh.codec import MOST_LEVEL

LONGEST_GAP, AVERAGED_FRAMES = 2, 8
# A link is poor from about 75% loss either way, and until that is under 50%.
POOR_LEVEL, FAIR_LEVEL = 9, 5


def _level_at(delivery: float) -> float:
    mean_gap = sum((1 - delivery) ** frames for frames in range(1, LONGEST_GAP + 1))
    return mean_gap * MOST_LEVEL / LONGEST_GAP


DELIVERY = [
    min((n / 100 for n in range(1, 101)), key=lambda share: abs(_level_at(share) - level))
    for level in range(MOST_LEVEL + 1)
]
"""This has the share of frames that arrive at each level."""


class Quality:
    def __init__(self) -> None:
        self._mean_gap = 0.0
        self.inward = self.outward = 0
        self.is_poor = False
        self.is_recovering = False
        """The link is poor, and yet its last frame came with no gap."""

    def on_gap(self, frames: int) -> None:
        self._mean_gap += (min(frames, LONGEST_GAP) - self._mean_gap) / AVERAGED_FRAMES
        self.inward = round(self._mean_gap * MOST_LEVEL / LONGEST_GAP)
        self._judge()
        self.is_recovering = self.is_poor and not frames

    def on_told(self, level: int) -> None:
        self.outward = min(level, MOST_LEVEL)
        self._judge()

    @property
    def worst(self) -> int:
        return max(self.inward, self.outward)

    def _judge(self) -> None:
        self.is_poor = self.worst >= (FAIR_LEVEL if self.is_poor else POOR_LEVEL)
