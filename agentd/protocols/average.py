"""average: lock-step averaging with Metropolis weights, to measure a network.

Each agent starts from its own random vector. All tend to the mean, at the rate of the weights'
second eigenvalue (Xiao and Boyd 2004). Nothing is selected.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

import agentd
from agentd.maths.arrays import generator
from agentd.maths.mixing import metropolis


class Average(agentd.Protocol, frozen=True):
    """Lock-step averaging, as a benchmark of the network."""

    name = "average"
    runs_in_rounds = True
    needs_workload = False

    size: Annotated[int, Meta(ge=1, le=1_000_000)] = 100
    rounds: Annotated[int, Meta(ge=1)] = 100

    async def run(self, node: agentd.Node, problem: agentd.Problem) -> agentd.Decision:
        theirs = metropolis(node.view.graph, node.me)
        weights = np.array([1 - sum(theirs.values()), *map(theirs.get, node.view.neighbours)])
        x = first = generator(problem.seed, "average", node.me).random(self.size)
        rows = np.empty((len(weights), self.size))
        for _ in range(self.rounds):
            rows[0] = x
            for row, heard in enumerate((await node.exchange(x)).values(), 1):
                rows[row] = heard
            x = weights.dot(rows)

        rounds = node.rounds
        mean = await node.total(first) / len(node.view.members)
        error = await node.best(float(np.abs(x - mean).max()))
        return agentd.Decision([], rounds, details={"error": error})
