"""Judging robots after their run: what other planners reach, and what they really saw."""

import statistics
from collections.abc import Callable, Sequence

from agentd.events import Event, PositionEvent
from agentd.maths import central
from agentd.maths.arrays import Ints, generator
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid
from agentd.workloads.capabilities import Objective
from agentd.workloads.coverage.motion import GridMotion


def walks(
    motion: GridMotion, matroid: Matroid, seed: int, agents: Sequence[int]
) -> dict[str, float]:
    """Where the robots would end, had they taken every step by central greedy or at random.

    Greedy's ties are broken at random, as the protocols' are.
    """

    def walk(choose: Callable[[SetFunction, Ints], list[int]]) -> float:
        positions = {agent: motion.starts[agent] for agent in agents}
        for _ in range(motion.steps):
            function = motion.function(positions)
            selection = choose(function, motion.offered(positions))
            for element in selection:
                agent = motion.owner(element)
                positions[agent] = motion.moved(positions[agent], element)
        return function.measure(selection)

    rng = generator(seed, "baseline")
    repeats = range(max(central.RANDOM_SELECTIONS // motion.steps, 1))
    return {
        "greedy": walk(
            lambda function, moves: central.greedy(function, matroid, rng.permutation(moves))
        ),
        "random": statistics.fmean(
            walk(lambda _, moves: central.random_selection(matroid, moves, rng)) for _ in repeats
        ),
    }


def cells_seen(motion: GridMotion, names: Sequence[str], events: Sequence[Event]) -> Objective:
    """A robot that holds a move has made it, so f is what such robots see from where they are."""
    numbers, positions = {name: n for n, name in enumerate(names)}, dict(motion.starts)
    moves = [event for event in events if isinstance(event, PositionEvent)]
    upcoming = moves[::-1]

    def value(t: float, held: tuple[int, ...]) -> float:
        while upcoming and upcoming[-1].t <= t:
            move = upcoming.pop()
            positions[numbers[move.agent]] = move.position[0], move.position[1]
        robots = {robot: positions[robot] for robot in map(motion.owner, held)}
        return motion.function(robots).measure(list(map(motion.staying, robots))) if robots else 0

    return Objective(value, sorted({move.t for move in moves}))
