"""cdcg: Constraint-Distributed Continuous Greedy, Algorithm 1 of Robey, Adibi, Schlotfeldt, Hassani
and Pappas, "Optimal Algorithms for Submodular Maximization with Distributed Constraints" (2021).

Guarantee (Theorem 3): 1 − 1/e of the optimum, less a term that falls as 1/T, for monotone
submodular f and one choice for each agent. Rounding by conditional expectation loses none of it.

An agent knows the whole of f, and its neighbours' vectors y.

Departures from the printed text:

- y is not feasible, as n/T of each step goes into one agent's copy. It is clipped for gradients.
- Except in the `printed` variant: the gradient leaves out an agent's own other choices, which
  exclude each other; what is rounded is z, the mean of each agent's own directions; and agents
  round in turn by conditional expectation, where the paper samples independently.
"""

import operator
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, field

import agentd
from agentd.maths.arrays import Floats, Mask
from agentd.maths.bounds import bound_from
from agentd.maths.mixing import metropolis
from agentd.maths.multilinear import SampledGradient, gradient_of
from agentd.maths.players import Player, best_option, players_of
from agentd.maths.polish import polish


class Cdcg(agentd.Protocol, frozen=True):
    """One choice for each agent, by continuous greedy with neighbours (Robey et al.)."""

    name = "cdcg"
    constraints = ("partition",)
    needs_monotone = needs_whole = takes_one_each = True
    runs_in_rounds = True

    steps: Annotated[int, Meta(ge=1)] = field(default=100, name="T")
    polish: bool = False
    samples: Annotated[int, Meta(ge=1, le=100_000)] = 100
    variant: Literal["repaired", "printed"] = "repaired"

    async def run(self, node: agentd.Node, problem: agentd.Problem) -> agentd.Decision:
        players = players_of(problem)
        gradient = self._gradient(node, problem, players)
        mine = [player.options for player in players if player.agent == node.me]
        weights, n = metropolis(node.view.graph, node.me), len(node.view.members)

        y, z = np.zeros((2, len(problem.names)))  # Line 1
        for _ in range(self.steps):  # Line 2
            clipped = np.minimum(y, 1)
            v = [best_option(part, gradient(clipped, part), node.rng) for part in mine]  # Line 3
            heard = await node.exchange(y)
            y = y + sum(weight * (heard[other] - y) for other, weight in weights.items())  # Line 4
            y[v] += n / self.steps
            z[v] += 1 / self.steps

        if self.variant == "printed":  # Line 6
            drawn = [int(node.rng.choice(part, p=y[part] / y[part].sum())) for part in mine]
            selection = await node.combine(drawn, operator.add)
        else:
            selection = await _round(node, players, gradient, await node.total(z))
        if self.polish:
            selection = await polish(node.total, problem, selection)
        bound = await bound_from(node.total, problem, selection)
        return agentd.Decision(sorted(selection), node.rounds, bound)

    def _gradient(
        self, node: agentd.Node, problem: agentd.Problem, players: list[Player]
    ) -> SampledGradient:
        assert problem.whole
        blocks = np.full(len(problem.names), -1)
        for number, player in enumerate(players):
            blocks[player.options] = number
        if self.variant == "printed":
            blocks[problem.elements] = np.arange(len(problem.elements))
        return gradient_of(problem.whole, blocks, self.samples, node.rng)


async def _round(
    node: agentd.Node, players: list[Player], gradient: SampledGradient, z: Floats
) -> list[int]:
    """Each takes its best choice, with earlier players fixed and later ones still random."""
    selection: list[int] = []
    z = z.copy()
    for turn in _turns(gradient.overlaps()):
        mine = [players[p].options for p in turn if players[p].agent == node.me]
        choices = [best_option(options, gradient(z, options), node.rng) for options in mine]
        selection += await node.combine(choices, operator.add)
        for player in turn:
            z[players[player].options] = 0
        z[selection] = 1
    return selection


def _turns(overlaps: Mask) -> list[list[int]]:
    """Players whose choices cannot overlap need not wait for each other."""
    turns: list[list[int]] = []
    for player in range(len(overlaps)):
        turn = next((turn for turn in turns if not overlaps[player, turn].any()), None)
        if turn is None:
            turns.append(turn := [])
        turn.append(player)
    return turns
