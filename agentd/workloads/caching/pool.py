"""The requests that a cache tells its partners of, and those that it has heard of from them.

Rules:

1. A partner is told each request once, as an increment. One that is new gets the counts so far.
2. Each request earns a few bytes, which all partners share. The files that have gained the most
   since they were last told come first, and the others wait.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, TypeVar

import msgspec
from msgspec import Meta

from agentd.maths.fading import FadingCounts
from agentd.workloads.caching.network import Group

REQUEST_BYTES = 100
# For each partner, a cache begins with so many bytes, and a tick earns so many.
FIRST_BYTES, TICK_BYTES = 3000, 10
# A message and its echo take so many bytes, and an entry takes so many beside its file's name.
MESSAGE_BYTES, ENTRY_BYTES = 150, 6
# This keeps a message within a frame.
MOST_MESSAGE_BYTES = 500_000
# Counts travel as multiples of a unit: this share of the least, or if more, this of the largest.
COARSEST_UNIT, FINEST_UNIT = 2**-5, 2**-15

K = TypeVar("K")
Amount = Annotated[float, Meta(ge=0, le=1e200)]
Units = Annotated[int, Meta(ge=0, le=2**16)]


class News(NamedTuple):
    is_whole: bool
    """It replaces all that was heard from this cache."""
    requests: Amount
    """The cache has had so many since its start."""
    unit: Amount
    files: dict[str, Units]
    traffic: list[tuple[Group, Units]]
    sizes: list[Amount]
    """They are in the order of the files, with 0 where none is known."""


@dataclass
class Counts:
    files: FadingCounts[str] = field(default_factory=FadingCounts)
    traffic: FadingCounts[Group] = field(default_factory=FadingCounts)
    halvings: float = 0.0
    """They have faded up to this point."""

    def add(self, files: Mapping[str, float], traffic: Mapping[Group, float]) -> None:
        for file, count in files.items():
            self.files.add(file, count)
        for group, count in traffic.items():
            self.traffic.add(group, count)

    def faded(self, halvings: float) -> "Counts":
        """Most counts are seldom looked at, so they fade only then."""
        self.files.fade(halvings - self.halvings)
        self.traffic.fade(halvings - self.halvings)
        self.halvings = halvings
        return self


class PooledCounts:
    def __init__(self, partners: Collection[int], size: Callable[[str], float | None]) -> None:
        """`size` returns what is known of a file's size."""
        self.halvings = self.requests = 0.0
        self.most_files = 0
        """Each partner's counts are kept for so many files, and a new one is told so many."""
        self._partners, self._size = partners, size
        self._untold, self._told = Counts(), Counts()
        self._owed: dict[int, Counts] = {}
        """A partner is missing here if it needs all the counts."""
        self._heard: dict[int, tuple[Counts, float]] = {}
        self._credit = float(FIRST_BYTES * max(len(partners), 1))

    def add_request(self, group: Group, count: float) -> None:
        self._credit += REQUEST_BYTES
        self._bounded(self._untold).traffic.add(group, count)

    def add_file(self, file: str, count: float) -> None:
        self._bounded(self._untold).files.add(file, count)

    def on_tick(self) -> None:
        self._credit += TICK_BYTES * len(self._partners)

    def release(self, worth: Callable[[str, float], float]) -> bool:
        """Make news of what can be afforded, and say whether there is any."""
        untold, partners = self._bounded(self._untold), max(len(self._partners), 1)
        room = min(self._credit / partners, MOST_MESSAGE_BYTES) - MESSAGE_BYTES
        if room < MESSAGE_BYTES:
            return False
        counts, traffic = untold.files.counts(), untold.traffic.counts()
        ranked = sorted(counts, key=lambda file: -worth(file, counts[file]))
        files = {file: untold.files.pop(file) for file in _affordable(ranked, room)}
        if not (files or traffic):
            return False
        untold.traffic = FadingCounts()
        self._credit -= partners * (MESSAGE_BYTES + sum(map(_cost, files)))
        self._credit -= sum(len(group) * (len(group) + ENTRY_BYTES) for group in traffic)
        for told in (self._told, *self._owed.values()):
            self._bounded(told).add(files, traffic)
        return True

    def news_for(self, partner: int) -> bytes:
        owed, self._owed[partner] = self._owed.get(partner), Counts(halvings=self.halvings)
        source = self._bounded(owed or self._told)
        counts = source.files.counts(self.most_files)
        files = {file: counts[file] for file in _affordable(counts, MOST_MESSAGE_BYTES)}
        traffic = {group: n for group, n in source.traffic.counts().items() if partner in group}
        amounts = [*files.values(), *traffic.values()] or [0]
        unit = max(min(amounts) * COARSEST_UNIT, max(amounts) * FINEST_UNIT)
        sizes = [_short(self._size(file) or 0) for file in files]
        counted = _in_units(files, unit), [*_in_units(traffic, unit).items()]
        news = News(not owed, _short(self.requests), unit, *counted, sizes if any(sizes) else [])
        return msgspec.msgpack.encode(news)

    def start_afresh(self, partner: int) -> None:
        self._owed.pop(partner, None)

    def requests_since(self, partner: int, news: News) -> float:
        """Count the partner's requests since its last news."""
        is_known = partner in self._heard and not news.is_whole
        return max(news.requests - self._heard[partner][1], 0) if is_known else 0

    def hear(self, partner: int, news: News) -> None:
        is_new = news.is_whole or partner not in self._heard
        counts = self._bounded(Counts() if is_new else self._heard[partner][0])
        counts.add(
            {file: units * news.unit for file, units in news.files.items()},
            {group: units * news.unit for group, units in news.traffic},
        )
        self._heard[partner] = counts, news.requests

    def heard(self) -> list[Counts]:
        return [counts.faded(self.halvings) for counts, _ in self._heard.values()]

    def _bounded(self, counts: Counts) -> Counts:
        counts.files.most = self.most_files
        return counts.faded(self.halvings)


def _cost(file: str) -> int:
    return len(file) + ENTRY_BYTES


def _affordable(files: Collection[str], room: float) -> Iterator[str]:
    """Yield the first of these files. The last may be a little more than there is room for."""
    spent = itertools.accumulate(map(_cost, files), initial=0)
    return (file for file, before in zip(files, spent, strict=False) if before < room)


def _in_units(counts: Mapping[K, float], unit: float) -> dict[K, int]:
    return {key: round(count / unit) for key, count in counts.items()} if unit else {}


def _short(amount: float) -> float:
    """A whole number takes fewer bytes."""
    return int(amount) if amount % 1 == 0 and amount < 2**53 else amount
