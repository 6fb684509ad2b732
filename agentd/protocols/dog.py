"""dog: the Distributed Online Greedy of Golovin, Faulkner and Krause (2010), which is the baseline
of Clark et al. (2014). Each of k stages is a bandit over all the elements.

Guarantee: 1 − 1/e of the best fixed set in hindsight, less a regret that vanishes, for monotone
submodular f. The method is as Clark et al. use it, and was not checked against the 2010 text.

An agent knows its own elements' weights and its share of f. Unlike the other online protocols,
this one evaluates f on sets other than the selection, and all agents keep in lock-step.

Departures: the draws of all stages travel the tree together, and so do their gains. When two
stages draw one element, the spare slot keeps what it held.
"""

from typing import Literal

import numpy as np

import agentd
from agentd.maths.arrays import Floats, Ints

ETA, GAMMA = 0.1, 0.05


class Dog(agentd.OnlineProtocol, frozen=True):
    """Online, k at a time: a bandit for each of greedy's stages (Golovin et al.)."""

    name = "dog"
    constraints = ("cardinality",)
    has_learners = False

    variant: Literal["repaired", "printed"] = "repaired"
    """The two variants are the same, since the method needs no repair."""

    async def run(self, node: agentd.Node, live: agentd.Live) -> None:
        own, selection = live.problem().owned_by(node.me), live.selection
        stages = [f"w{stage}" for stage in range(len(selection))]
        while stages:
            if node.me == node.view.root:
                await node.tick()
            await node.announce(0)
            logs = np.array([[live.memory(e).get(s, 0.0) for e in own.tolist()] for s in stages])
            picks, p = await _draw(node, own, logs, live.size)

            share = live.problem().share
            values = [share.measure(sorted(set(picks[: n + 1]))) for n in range(len(picks))]
            *sums, mass = await node.total(np.array([*values, share.extent.mass]))
            gains = np.diff(sums, prepend=0) / share.extent.divisor(mass)
            for stage, element, r in zip(
                stages, picks, gains / live.readings.span / p, strict=True
            ):
                if element in own:
                    memory = live.memory(element)
                    memory[stage] = memory.get(stage, 0.0) + ETA * float(r)

            old, selection = selection, list(dict.fromkeys(picks + selection))[: len(stages)]
            await live.replace(old, selection)


async def _draw(node: agentd.Node, own: Ints, logs: Floats, n: int) -> tuple[list[int], Floats]:
    """For each stage, draw an element with probability p = (1 − γ) w/Z + γ/n, and give that p."""
    log_z = await node.combine(np.logaddexp.reduce(logs, axis=1), np.logaddexp)
    p = (1 - GAMMA) * np.exp(logs - log_z[:, None]) + GAMMA / n
    # The first of independent exponential clocks to ring is drawn in proportion to its rate.
    rings = node.rng.exponential(1 / p)
    entries = [
        min(
            zip(rings[s].tolist(), own.tolist(), p[s].tolist(), strict=True), default=(np.inf, 0, 0)
        )
        for s in range(len(logs))
    ]
    first = await node.combine(list(map(list, entries)), lambda a, b: list(map(min, a, b)))
    return [int(element) for _, element, _ in first], np.array([chance for _, _, chance in first])
