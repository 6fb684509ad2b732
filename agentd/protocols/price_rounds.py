"""The bound of `maths.prices`, worked out among partners.

A price moves by the picks of the caches in its user's reach. Those are all partners, so each of
them keeps the same copy of it, and only picks are sent. A cache begins a round once it has its
partners' picks of the last. For each round it has one term of the bound, and whoever has all the
terms of a round may add them up.
"""

import numpy as np

from agentd.maths import prices
from agentd.maths.arrays import Floats
from agentd.mesh.codec import Number, Record
from agentd.protocols.site import Local
from agentd.workloads.locality import Table

ROUNDS = 50
# Only a partner that has restarted is further behind than two.
MOST_ROUNDS_AT_ONCE = 3


class Picks(Record):
    wanted: Number
    """The first round whose picks the sender lacks."""
    first: Number
    rounds: list[list[str]]


class PriceRounds:
    def __init__(self, local: Local) -> None:
        self._local = local
        self._table: Table | None = None
        self._is_void = False
        self._own: list[list[str]] = []
        self._theirs: dict[int, list[list[str]]] = {}

    def tick(self, heard: dict[int, Picks]) -> dict[int, Picks]:
        """What to tell each partner."""
        table = self._local.terms.table()
        if self._table and table is not self._table:
            # A partner has come back with other data, and the copies of the prices have parted.
            self._is_void, self._local.ceilings = True, []
        if self._is_void or not table:
            return {}
        if not self._table:
            self._begin(table)
        for partner in heard.keys() & self._theirs.keys():
            known, picks = self._theirs[partner], heard[partner]
            if picks.first <= len(known):
                known += picks.rounds[len(known) - picks.first : max(ROUNDS - picks.first, 0)]
        while len(self._own) < ROUNDS and all(
            len(rounds) >= len(self._own) for rounds in self._theirs.values()
        ):
            self._play(table, len(self._own))

        told = {}
        for partner, known in self._theirs.items():
            first = heard[partner].wanted if partner in heard else 0
            told[partner] = Picks(len(known), first, self._own[first:][:MOST_ROUNDS_AT_ONCE])
        return told

    def _begin(self, table: Table) -> None:
        self._table = table
        self._shares: Floats = np.full(table.weights.shape, prices.FIRST_SHARE)
        self._theirs = {owner: [] for owner in table.rows_of if owner != self._local.me}

    def _play(self, table: Table, round_: int) -> None:
        if round_:
            counts = np.zeros(table.weights.shape, np.int64)
            for owner, rounds in {self._local.me: self._own, **self._theirs}.items():
                columns = [table.columns[x] for x in rounds[round_ - 1] if x in table.columns]
                counts[np.ix_(table.rows_of.get(owner, []), columns)] += 1
            self._shares = prices.repriced(self._shares, counts, round_ - 1)
        price = table.weights * self._shares
        picks, dearest = self._dearest(table, price.sum(axis=0))
        unpriced = float((table.weights - price)[table.is_own].sum())
        self._own.append(picks)
        self._local.ceilings.append(dearest + unpriced + table.unlisted)

    def _dearest(self, table: Table, totals: Floats) -> tuple[list[str], float]:
        """With sizes, a part of the next file fills the cache, so that no set is dearer."""
        terms, named = self._local.terms, self._local.terms.sizes(table.choices)
        sizes = np.ones(len(totals))
        if named is not None:
            sizes = np.array([named.get(one, np.inf) for one in table.choices])
        density = np.where(sizes <= terms.capacity, totals / sizes, 0)
        order = np.argsort(-density, kind="stable")[: np.count_nonzero(density)]
        parts = np.clip((terms.capacity - sizes[order].cumsum()) / sizes[order] + 1, 0, 1)
        return [table.choices[n] for n in order[parts >= 0.5]], float(totals[order] @ parts)
