# threshold.py
import numpy as np

import agentd


class Threshold(agentd.Protocol):
    """Descending thresholds: take any element whose gain reaches the bar, then lower the bar."""

    needs_monotone = True

    decay: float = 0.9  # Annotated attributes are the keys of [protocol].

    async def run(self, node: agentd.Node, problem: agentd.Problem) -> agentd.Decision:
        selection, bar = [], np.inf
        while len(candidates := problem.matroid.additions(selection, problem.elements)):
            gains = await node.total(problem.share.gains(selection, candidates))
            if gains.max() < bar:
                bar = self.decay * gains.max()
            selection.append(int(candidates[np.argmax(gains >= bar)]))
        return agentd.Decision(selection, rounds=node.rounds)
