"""consensus-greedy: Algorithm 1 of Ye and Sundaram, "Distributed Maximization of Submodular and
Approximately Submodular Functions" (2020).

Guarantee (Theorem 1 and Corollary 1): all agents pick one set, worth at least
(1 − e^−γ) f(S*) − n K (ψ + 2ε(T)), where γ = 1 for submodular f. The paper's f is the mean of the
shares and ours is their sum, hence the n.

An agent knows its own share, which must be monotone, and the view's graph.

Departures from the printed text:

- Line 11 intersects the agent's own set too. As printed, two agents can swap sets and disagree.
- Averaging is accelerated by Chebyshev polynomials, except in the `printed` variant.
- The paper takes T, ψ and F_h as given. Here the agents settle them first, over the tree, and use
  it again for the report. The picks themselves use only rounds with neighbours.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, field

import agentd
from agentd.maths.arrays import Floats
from agentd.maths.bounds import optimum_at_most, outward, submodularity_ratio
from agentd.maths.graphs import diameter
from agentd.maths.mixing import Mixing, metropolis, spectrum

# Floating-point error in the averages, relative to F_h. It counts as part of ε.
FLOAT_ERROR = 1e-12
GREEDY_SHARE = 1 - 1 / math.e


@dataclass(frozen=True)
class Design:
    """The paper's design parameters, with ε and ψ in the share's units."""

    mixing: Mixing
    steps: int
    diameter: int
    epsilon: float

    @property
    def psi(self) -> float:
        return 4 * self.epsilon  # The least that condition (14) allows.


class ConsensusGreedy(agentd.Protocol, frozen=True):
    """Greedy picks by averaging with neighbours (Ye and Sundaram)."""

    name = "consensus-greedy"
    runs_in_rounds = True
    constraints = ("cardinality",)
    needs_monotone = True

    tolerance: Annotated[float, Meta(ge=1e-9, le=1)] = 0.01
    steps: Annotated[int, Meta(ge=1)] | None = field(default=None, name="T")
    variant: Literal["repaired", "printed"] = "repaired"

    async def run(self, node: agentd.Node, problem: agentd.Problem) -> agentd.Decision:
        design = await self._design(node, problem)
        selection: list[int] = []
        while len(candidates := problem.matroid.additions(selection, problem.elements)):
            x = problem.share.gains(selection, candidates).astype(float)  # Lines 3 and 4
            x = await _average(node, x, design)  # Lines 5 to 7
            near_best = np.packbits(x >= x.max() - design.psi)  # Lines 8 and 9
            for _ in range(design.diameter):  # Lines 10 to 12
                for theirs in (await node.exchange(near_best)).values():
                    near_best = near_best & theirs
            selection.append(int(candidates[np.unpackbits(near_best).argmax()]))  # Lines 13 and 14
        return await _report(node, problem, design, selection)

    async def _design(self, node: agentd.Node, problem: agentd.Problem) -> Design:
        share, elements, n = problem.share, problem.elements, len(node.view.members)
        picks = problem.matroid.heaviest(elements, np.ones_like(elements))
        mine = [share.value(elements.tolist()), share.gains([], elements).max(initial=0)]
        f_h, best_single = np.maximum(await node.best(np.array(mine, np.int64)), 1).tolist()

        # The root alone computes, because eigenvalues differ in their last bits between machines.
        shape = [0.0, 0.0, 0, 0]
        if node.me == node.view.root:
            mixing = Mixing(*spectrum(node.view.graph), chebyshev=self.variant != "printed")
            # The optimum is at least `best_single`, and the loss is n K (ψ + 2ε) = 6 n K ε.
            epsilon = self.tolerance * best_single / (6 * n * max(picks, 1))
            needed = self.steps or mixing.rounds_for(epsilon / (math.sqrt(n) * f_h))
            shape = [mixing.second, mixing.smallest, needed, diameter(node.view.graph)]
        second, smallest, steps, hops = await node.announce(shape)

        mixing = Mixing(second, smallest, chebyshev=self.variant != "printed")
        epsilon = f_h * (math.sqrt(n) * mixing.contraction(int(steps)) + FLOAT_ERROR)  # Eq. (8)
        return Design(mixing, int(steps), int(hops), epsilon)


async def _average(node: agentd.Node, x: Floats, design: Design) -> Floats:
    weights, before = metropolis(node.view.graph, node.me), x
    for omega in itertools.islice(design.mixing.momenta(), design.steps):
        heard = await node.exchange(x)
        pull = sum(weight * (heard[neighbour] - x) for neighbour, weight in weights.items())
        x, before = omega * (x + design.mixing.stretch * pull) + (1 - omega) * before, x
    return x


async def _report(
    node: agentd.Node, problem: agentd.Problem, design: Design, selection: list[int]
) -> agentd.Decision:
    scale, n = problem.share.scale, len(node.view.members)
    loss = n * len(selection) * (design.psi + 2 * design.epsilon)
    details = {
        "T": design.steps,
        "psi": scale.to_float(design.psi),
        "additive_loss": scale.to_float_above(loss),
    }
    estimates = {
        "submodularity_ratio": await submodularity_ratio(node.total, problem, len(selection))
    }

    bound = None
    if problem.submodular:
        ceiling = await optimum_at_most(node.total, problem, selection)
        if problem.is_surely_monotone:
            value = await node.total(problem.share.value(selection))
            ceiling = min(ceiling, math.ceil((value + loss) / GREEDY_SHARE))
        bound = await outward(node.total, problem, ceiling)
    else:
        ceiling = await node.total(problem.share.value(problem.elements.tolist()))
    warnings = []
    if ceiling and loss >= GREEDY_SHARE * ceiling:
        warnings.append(
            f"with T = {design.steps} the additive loss is {details['additive_loss']:.3g}, so the"
            " guarantee is empty and the first elements may win by order; raise T or remove it"
        )
    return agentd.Decision(selection, node.rounds, bound, estimates, details, tuple(warnings))
