"""sga: the sequential greedy algorithm, equation (4) of Robey, Adibi, Schlotfeldt, Hassani and
Pappas (2021), and their baseline. Each agent in turn makes its best choice, given those before it.

Guarantee: 1/2 of the optimum, for monotone submodular f.

An agent knows the whole of f, and the earlier choices, which reach it hop by hop.

Departure from the printed text, except in the `printed` variant: ties are broken at random.
"""

from typing import Literal

from agentd.mesh.node import Node
from agentd.protocols.base import Decision, OneEachProtocol, Problem
from agentd.protocols.players import best_option, players_of, with_bound


class Sga(OneEachProtocol, frozen=True):
    """One choice for each agent, made in turn (the baseline of Robey et al.)."""

    name = "sga"

    variant: Literal["repaired", "printed"] = "repaired"

    async def run(self, node: Node, problem: Problem) -> Decision:
        players = players_of(problem)

        def choose(earlier: list[int]) -> int:
            assert problem.whole
            options = players[len(earlier)].options
            gains = problem.whole.gains(earlier, options)
            if self.variant == "printed":
                return int(options[gains.argmax()])
            return best_option(options, gains, node.rng)

        selection = await node.in_turn([player.agent for player in players], choose)
        return await with_bound(node, problem, selection)
