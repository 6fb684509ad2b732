"""What a picture of the cut needs: the widest arcs."""

from dataclasses import dataclass

import numpy as np

from agentd.maths.cuts import Cut
from agentd.workloads.picture import Description, Picture, Subject

MOST_ARCS = 800


@dataclass(frozen=True)
class CutPicture(Picture):
    kind = "cut"

    cut: Cut

    def describe(self, subject: Subject) -> Description:
        """The source and the sink come after the vertices."""
        cut, n = self.cut, len(subject.elements)
        matrix = np.pad(cut.arcs, (0, 2))
        matrix[n, :n], matrix[:n, n + 1] = np.maximum(-cut.terminal, 0), np.maximum(cut.terminal, 0)
        arcs = sorted(np.argwhere(matrix).tolist(), key=lambda arc: -matrix[arc[0], arc[1]])
        return {
            "count": len(arcs),
            "vertices": list(subject.elements),
            "arcs": [[a, b, cut.scale.to_float(int(matrix[a, b]))] for a, b in arcs[:MOST_ARCS]],
        }
