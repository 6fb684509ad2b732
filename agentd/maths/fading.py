"""Counts that fade, in bounded memory."""

import heapq
from collections.abc import Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)

# Far from the limits of a double, whatever the counts are.
MOST_HALVINGS = 100


class FadingCounts(Generic[K]):
    """Fading costs nothing for each key: new counts are scaled up instead.

    With twice `most` keys, the lesser half is forgotten.
    """

    def __init__(self, most: int | None = None) -> None:
        self.total = 0.0
        """The total includes the counts of forgotten keys."""
        self.most = most
        self._scaled: dict[K, float] = {}
        self._halvings = 0.0

    def __contains__(self, key: K) -> bool:
        return key in self._scaled

    def __len__(self) -> int:
        return len(self._scaled)

    def add(self, key: K, count: float) -> None:
        self.total += count
        self._scaled[key] = self._scaled.get(key, 0.0) + count * 2**self._halvings
        if self.most and len(self._scaled) >= 2 * self.most:
            self._scaled = {key: self._scaled[key] for key in self._largest(self.most)}

    def fade(self, halvings: float) -> None:
        self.total *= 2**-halvings
        self._halvings += halvings
        if self._halvings > MOST_HALVINGS:
            self._scaled, self._halvings = self.counts(), 0.0

    def of(self, key: K) -> float:
        return float(self._scaled.get(key, 0.0) * 2**-self._halvings)

    def pop(self, key: K) -> float:
        """Forget the key, and return its count."""
        return float(self._scaled.pop(key, 0.0) * 2**-self._halvings)

    def counts(self, most: int | None = None) -> dict[K, float]:
        factor, keys = 2**-self._halvings, self._largest(most) if most else self._scaled
        return {key: count for key in keys if (count := self._scaled[key] * factor)}

    def _largest(self, most: int) -> list[K]:
        # Of equal counts, the newer key stays.
        return heapq.nlargest(most, reversed(self._scaled), self._scaled.__getitem__)
