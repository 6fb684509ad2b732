"""exchange: section V of Clark, Alomair, Bushnell and Poovendran, "Scalable and Distributed
Submodular Maximization with Matroid Constraints" (2015). Local search on the potential g.

Guarantee (after Theorem 3): a basis S that no swap improves on g by more than ε f(S) / |S| is worth
1 − 1/e − ε of the optimum, for monotone submodular f and any matroid. Where g has no closed form
it is sampled, and the guarantee is only as sure as the samples.

An agent knows its own share of f, and the attributes that the elements' owners publish.

Departures from the printed text:

- Swaps never grow a set, so the search starts from a basis: greedy's, or as `start` says.
- Ticks race up the tree and one swap is judged at a time. Two at once could break independence.
- Except in the `printed` variant: g is the function of equation (2), which the paper's estimator
  is not; the threshold is divided by the rank, since the proof adds up that many swaps; the search
  ends with a sweep over all swaps, not on luck; and a polish on f follows.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

import agentd
from agentd.maths.arrays import generator
from agentd.maths.bounds import bound_from
from agentd.maths.lazy_gains import LazyGains
from agentd.maths.matroids import without
from agentd.maths.polish import polish
from agentd.maths.potential import Sampling, moment


class Exchange(agentd.Protocol, frozen=True):
    """Swaps on a Poisson clock, under any matroid (Clark et al. 2015)."""

    name = "exchange"
    constraints = ("none", "cardinality", "partition", "graphic", "transversal", "linear")
    needs_monotone = True

    start: tuple[str | int, ...] | Literal["random"] | None = None
    epsilon: Annotated[float, Meta(ge=1e-9, le=1)] = 1e-4
    patience: Annotated[int, Meta(ge=0)] = 30
    trials: Annotated[int, Meta(ge=0)] = 1000
    samples: Annotated[int, Meta(ge=1, le=100_000)] = 100
    variant: Literal["repaired", "printed"] = "repaired"

    def named_elements(self) -> tuple[str, ...]:
        return () if self.start == "random" else tuple(map(str, self.start or ()))

    async def run(self, node: agentd.Node, problem: agentd.Problem) -> agentd.Decision:
        selection = first = await self._first_basis(node, problem)
        failures = trials = 0
        while failures < self.patience and trials < self.trials:
            trials += 1
            swap = await node.first(_propose(node, problem, selection))
            if swap and (changed := await self._judge(node, problem, selection, swap, trials)):
                selection, failures = changed, 0
            else:
                failures += 1

        if self.variant != "printed":
            selection = await polish(
                node.total, problem, await self._sweep(node, problem, selection)
            )
            # g rewards spare copies, so its optimum can be worse than the start on f.
            if await _value(node, problem, first) > await _value(node, problem, selection):
                selection = await polish(node.total, problem, first)
        bound = await bound_from(node.total, problem, selection)
        return agentd.Decision(selection, node.rounds, bound, details={"trials": trials})

    async def _first_basis(self, node: agentd.Node, problem: agentd.Problem) -> list[int]:
        if self.start == "random":  # All agents have the seed, and so draw the same one.
            order = generator(problem.seed, "start").permutation(problem.elements)
            return problem.matroid.basis(order)
        is_named = np.isin(np.array(problem.names)[problem.elements], self.named_elements())
        selection = problem.matroid.basis(problem.elements[is_named])
        gains = LazyGains(node.total, problem, problem.submodular)
        while len(candidates := problem.matroid.additions(selection, problem.elements)):
            current = await gains.of(selection, candidates)
            if not problem.matroid.worth_taking(current.max()):
                break
            selection.append(int(candidates[current.argmax()]))
        return selection

    async def _judge(
        self,
        node: agentd.Node,
        problem: agentd.Problem,
        selection: list[int],
        swap: list[int],
        trial: int,
    ) -> list[int] | None:
        """Return the selection after the swap, if that raises g enough."""
        share, (u, v) = problem.share, swap
        rest = [element for element in selection if element != u]
        if self.variant == "printed":
            draw = problem.seed * self.trials + trial
            before = _printed_potential(problem, selection, Sampling(2 * draw, self.samples))
            after = _printed_potential(problem, [*rest, v], Sampling(2 * draw + 1, self.samples))
            mine = [before, after - before]
        else:
            sampling = Sampling(problem.seed, self.samples)
            lost, won = share.potential_gains(rest, np.array(swap), sampling)
            mine = [share.measure(selection) / len(selection), won - lost]
        yardstick, rise, value = await node.total(np.array([*mine, share.measure(selection)]))
        node.record(iteration=trial, value=float(value) / share.scale.divisor + problem.base_value)
        return [*rest, v] if rise > self.epsilon * yardstick else None

    async def _sweep(
        self, node: agentd.Node, problem: agentd.Problem, selection: list[int]
    ) -> list[int]:
        """Go round the members, making each one's best swap, until a whole turn changes nothing."""
        share, sampling = problem.share, Sampling(problem.seed, self.samples)
        seen, unchanged = {frozenset(selection)}, 0
        while unchanged < len(selection):
            u, *rest = selection
            rivals = problem.matroid.additions(rest, without(problem.elements, [u]))
            gains = share.potential_gains(rest, np.append(u, rivals), sampling)
            value, lost, *won = await node.total(np.append(share.measure(selection), gains))
            enough = self.epsilon * value / len(selection)
            changed = [*rest, int(rivals[np.argmax(won)])] if won else selection
            # Sampled rises are not quite those of one function, so they could lead in a circle.
            if won and max(won) - lost > enough and frozenset(changed) not in seen:
                selection, unchanged = changed, 0
                seen.add(frozenset(changed))
            else:
                selection, unchanged = [*rest, u], unchanged + 1
        return selection


async def _propose(node: agentd.Node, problem: agentd.Problem, selection: list[int]) -> list[int]:
    """At this agent's tick, draw a leaver and a joiner, one its own, that keep independence."""
    await node.tick()
    own = problem.owned_by(node.me)
    if not (len(own) and selection):
        return []
    element = int(node.rng.choice(own))
    is_member = element in selection
    for u in [element] if is_member else node.rng.permutation(selection).tolist():
        outside = without(problem.elements, [u]) if is_member else np.array([element])
        if len(rivals := problem.matroid.additions([e for e in selection if e != u], outside)):
            return [u, int(node.rng.choice(rivals))]
    return []


async def _value(node: agentd.Node, problem: agentd.Problem, selection: list[int]) -> int:
    return await node.total(problem.share.value(sorted(selection)))


def _printed_potential(problem: agentd.Problem, selection: list[int], sampling: Sampling) -> float:
    """Return the estimate of section V-B: the mean of m(k, |A|) f(A) over random subsets A."""
    halves = np.full(sampling.samples, 0.5)
    return sum(
        weight * moment(len(subset), len(selection) - len(subset)) * problem.share.measure(subset)
        for subset, weight in sampling.subsets(selection, halves, 2 * halves)
    )
