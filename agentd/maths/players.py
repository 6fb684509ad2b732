"""A partition as a game: each part of the constraint is a player, with one choice to make."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agentd.maths.arrays import Ints
from agentd.maths.matroids import Partition
from agentd.maths.problem import Problem


@dataclass(frozen=True)
class Player:
    agent: int
    """The owner of the player's first element chooses for it."""
    options: Ints


def players_of(problem: Problem) -> list[Player]:
    """Return the players in the order of the input."""
    assert isinstance(problem.matroid, Partition)
    parts = problem.matroid.parts[problem.elements]
    by_part = (problem.elements[parts == part] for part in dict.fromkeys(parts.tolist()))
    return [Player(int(problem.owners[options[0]]), options) for options in by_part]


def best_option(
    options: Ints, gains: NDArray[np.float64 | np.int64], rng: np.random.Generator
) -> int:
    """Ties are broken at random. By order, agents that start together would never part."""
    ties = options[gains >= gains.max() - 1e-12 * abs(gains.max())]
    return int(ties[int(rng.random() * len(ties))])
