"""A bound on weighted coverage from prices.

Give each item x a price λ between 0 and its weight w, and each element the sum of its items'
prices. No allowed set covers more than Σ (w − λ) plus the highest-priced allowed set. Any prices
prove that, and good ones come near the value of the linear programme.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from agentd.maths.arrays import Floats, Ints, Mask

FIRST_SHARE = 0.5
"""An item's first price is this share of its weight."""
ROUNDS = 50
# Only a partner that has restarted is further behind than two rounds.
MOST_ROUNDS_AT_ONCE = 3


def repriced(shares: Floats, picks: Ints, round_: int) -> Floats:
    """An item that the set covers twice gets cheaper, and one that it misses gets dearer."""
    step = 1.2 * (round_ + 1) ** -0.75
    factors = np.exp(-step * (np.arange(picks.max(initial=0) + 1) - 1))
    moved: Floats = np.minimum(shares * factors[picks], 1.0)
    return moved


class KnownDemand(NamedTuple):
    """The weights that one owner knows. It covers a row's entry for each choice that it holds."""

    choices: Sequence[str]
    columns: Mapping[str, int]
    rows_of: Mapping[int, Sequence[int]]
    """Owners that have a row in common are partners, and have the very same row."""
    weights: Floats
    """There is a column for each choice."""
    is_own: Mask
    """These rows are this owner's share of f."""
    unlisted: float
    """So much could be covered of the rest of its share."""
    sizes: Floats


class Picks(NamedTuple):
    """An owner tells a partner its highest-priced sets of some rounds."""

    wanted: Annotated[int, Meta(ge=0)]
    """This is the first round whose picks the sender lacks."""
    first: Annotated[int, Meta(ge=0)]
    rounds: list[list[str]]


class PriceRounds:
    """One owner's part in working out the bound among partners.

    A price moves by the picks of the owners of its row. Each of them keeps the same copy of it, so
    only picks are sent. An owner begins a round once it has its partners' picks of the last. For
    each round it has one term of the bound, and whoever has all the terms may add them up.
    """

    def __init__(self, owner: int, capacity: float, demand: KnownDemand) -> None:
        self.demand = demand
        self.ceilings: list[float] = []
        self._owner = owner
        self._capacity = capacity
        self._shares: Floats = np.full(demand.weights.shape, FIRST_SHARE)
        self._own: list[list[str]] = []
        self._theirs = {other: list[list[str]]() for other in demand.rows_of if other != owner}

    def advance(self, heard: Mapping[int, Picks]) -> dict[int, Picks]:
        """Play the rounds that these picks allow, and return what to tell each partner."""
        for partner in heard.keys() & self._theirs.keys():
            known, picks = self._theirs[partner], heard[partner]
            if picks.first <= len(known):
                known += picks.rounds[len(known) - picks.first : max(ROUNDS - picks.first, 0)]
        while len(self._own) < ROUNDS and all(
            len(rounds) >= len(self._own) for rounds in self._theirs.values()
        ):
            self._play(len(self._own))

        told = {}
        for partner, known in self._theirs.items():
            first = heard[partner].wanted if partner in heard else 0
            told[partner] = Picks(len(known), first, self._own[first:][:MOST_ROUNDS_AT_ONCE])
        return told

    def _play(self, round_: int) -> None:
        demand = self.demand
        if round_:
            counts = np.zeros(demand.weights.shape, np.int64)
            for owner, rounds in {self._owner: self._own, **self._theirs}.items():
                picked = filter(demand.columns.__contains__, rounds[round_ - 1])
                columns = [demand.columns[choice] for choice in picked]
                counts[np.ix_(demand.rows_of.get(owner, []), columns)] += 1
            self._shares = repriced(self._shares, counts, round_ - 1)
        price = demand.weights * self._shares
        picks, highest = self._highest_priced_set(price.sum(axis=0))
        unpriced = float((demand.weights - price)[demand.is_own].sum())
        self._own.append(picks)
        self.ceilings.append(highest + unpriced + demand.unlisted)

    def _highest_priced_set(self, totals: Floats) -> tuple[list[str], float]:
        """With sizes, a part of the next choice fills the capacity, so that no set costs more."""
        choices, sizes = self.demand.choices, self.demand.sizes
        density = np.where(sizes <= self._capacity, totals / sizes, 0)
        order = np.argsort(-density, kind="stable")[: np.count_nonzero(density)]
        parts = np.clip((self._capacity - sizes[order].cumsum()) / sizes[order] + 1, 0, 1)
        return [choices[column] for column in order[parts >= 0.5]], float(totals[order] @ parts)
