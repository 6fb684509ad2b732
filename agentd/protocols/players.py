"""What cdcg and sga share: each part of the constraint is a player, with one choice to make."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agentd.maths.arrays import Ints
from agentd.maths.matroids import Partition
from agentd.mesh.node import Node
from agentd.protocols.base import Decision, Problem
from agentd.protocols.bounds import bound_from


@dataclass(frozen=True)
class Player:
    agent: int
    """The owner of its first element, who chooses for it."""
    options: Ints


def players_of(problem: Problem) -> list[Player]:
    """In the order of the input."""
    assert isinstance(problem.matroid, Partition)
    parts = problem.matroid.parts[problem.elements]
    options = (problem.elements[parts == part] for part in dict.fromkeys(parts.tolist()))
    return [Player(int(problem.owners[ones[0]]), ones) for ones in options]


def best_option(
    options: Ints, gains: NDArray[np.float64 | np.int64], rng: np.random.Generator
) -> int:
    """Ties are broken at random. By order, agents that start together would never part."""
    ties = options[gains >= gains.max() - 1e-12 * abs(gains.max())]
    return int(ties[int(rng.random() * len(ties))])


async def with_bound(node: Node, problem: Problem, selection: list[int]) -> Decision:
    bound = await bound_from(node, problem, selection)
    return Decision(sorted(selection), node.rounds, bound)
