"""sga: the sequential greedy algorithm, equation (4) of Robey, Adibi, Schlotfeldt, Hassani and
Pappas (2021), and their baseline. Each agent in turn makes its best choice, given those before it.

Guarantee: 1/2 of the optimum, for monotone submodular f.

An agent knows the whole of f, and the earlier choices, which reach it hop by hop.

Departure from the printed text, except in the `printed` variant: ties are broken at random.
"""

from typing import Literal

import agentd
from agentd.maths.bounds import bound_from
from agentd.maths.players import best_option, players_of


class Sga(agentd.Protocol, frozen=True):
    """One choice for each agent, made in turn (the baseline of Robey et al.)."""

    name = "sga"
    constraints = ("partition",)
    needs_monotone = needs_whole = takes_one_each = True

    variant: Literal["repaired", "printed"] = "repaired"

    async def run(self, node: agentd.Node, problem: agentd.Problem) -> agentd.Decision:
        players = players_of(problem)

        def choose(earlier: list[int]) -> int:
            assert problem.whole
            options = players[len(earlier)].options
            gains = problem.whole.gains(earlier, options)
            if self.variant == "printed":
                return int(options[gains.argmax()])
            return best_option(options, gains, node.rng)

        selection = await node.in_turn([player.agent for player in players], choose)
        bound = await bound_from(node.total, problem, selection)
        return agentd.Decision(sorted(selection), node.rounds, bound)
