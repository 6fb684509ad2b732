"""What a picture of the robots needs: their map, in blocks if it is large."""

import math
from dataclasses import dataclass

import numpy as np

from agentd.workloads.coverage.motion import GridMotion
from agentd.workloads.picture import Description, Picture, Subject

MOST_SIDE = 64


@dataclass(frozen=True)
class GridPicture(Picture):
    kind = "grid"

    motion: GridMotion

    def describe(self, subject: Subject) -> Description:
        free = self.motion.free
        block = math.ceil(max(free.shape) / MOST_SIDE)
        padded = np.pad(free, [(0, -side % block) for side in free.shape])
        blocks = padded.reshape(len(padded) // block, block, -1, block).mean(axis=(1, 3)) >= 0.5
        rows = ["".join(row) for row in np.where(blocks, ".", "@")]
        radio = {"radio_range": self.motion.radio_range} if self.motion.radio_range else {}
        return {"map": rows, "block": block, "radius": self.motion.radius, **radio}
