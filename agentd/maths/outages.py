"""Times at which something is out, with exponential lengths. A seed fixes them all."""

import math
import random
from bisect import bisect_right
from collections.abc import Iterator

# A block has so many draws on average, so an empty one is rare.
DRAWS_PER_BLOCK = 32


class Bursts:
    """Gilbert's two states in continuous time: `share` of it is in bursts of that mean length.

    The state is drawn anew at the times of a Poisson process. Each block of time has its own seed,
    so a process that starts late finds the same bursts as one that ran all along.
    """

    def __init__(self, seed: str, share: float, mean_seconds: float) -> None:
        self._seed = seed
        self._share = share
        self._block_seconds = DRAWS_PER_BLOCK * mean_seconds * (1 - share)
        self._block: int | None = None
        self._times: list[float] = []
        self._states: list[bool] = []

    def is_out(self, t: float) -> bool:
        blocks = t / self._block_seconds
        if (block := math.floor(blocks)) != self._block:
            earlier = block - 1
            while not (before := self._draws(earlier)):
                earlier -= 1
            draws = [before[-1], *self._draws(block)]
            self._block = block
            self._times, self._states = [time for time, _ in draws], [out for _, out in draws]
        return self._states[bisect_right(self._times, blocks) - 1]

    def _draws(self, block: int) -> list[tuple[float, bool]]:
        """Return each draw's time, in blocks, and whether it came out as a burst."""
        rng, time, draws = random.Random(f"{self._seed}/{block}"), 0.0, []
        while (time := time + rng.expovariate(DRAWS_PER_BLOCK)) < 1:
            draws.append((block + time, rng.random() < self._share))
        return draws


def burst_steps(share: float, mean_seconds: float, rate: float) -> tuple[float, float]:
    """Return the chances that a burst begins and ends between two packets of a Poisson stream."""
    redrawn = 1 / (1 + rate * mean_seconds * (1 - share))
    return redrawn * share, redrawn * (1 - share)


def downtimes(
    seed: str, up_seconds: float, down_seconds: float, start: float, end: float
) -> Iterator[tuple[float, float]]:
    """Yield the spans that begin before the end, of something that is up at the start."""
    rng, t = random.Random(seed), start
    while (t := t + rng.expovariate(1 / up_seconds)) < end:
        yield t, (t := t + rng.expovariate(1 / down_seconds))
