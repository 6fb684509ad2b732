"""What a local protocol sees: one cache or robot, and the latest word from its partners."""

import heapq
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentd.errors import ProtocolError
from agentd.maths.potential import worth_of_copies
from agentd.workloads.locality import Terms


@dataclass
class Partner:
    """A partner as it was last heard."""

    holding: tuple[str, ...] = ()
    version: int = 0
    """The version of that holding is zero until one has been heard."""
    echo: int = 0
    """This is the version of our own holding that the partner has."""
    word: Any = None


class Local:
    """One owner of elements. docs/python.md describes it."""

    def __init__(self, terms: Terms, rng: np.random.Generator, first_version: int) -> None:
        self.me = terms.owner
        self.rng = rng
        self.memory: dict[str, Any] = {}
        self.held: tuple[str, ...] = ()
        self.version = first_version
        self.required: tuple[str, ...] = ()
        self.excluded: Collection[str] = ()
        self.partners: dict[int, Partner] = {}
        self.is_echoed = False
        self.is_estimated = terms.is_estimated
        self.capacity, self.size, self.demand = terms.capacity, terms.size, terms.demand
        self.ceilings: list[float] = []
        """This owner has a term of the bound for each set of prices so far."""
        self.terms = terms
        self.words: dict[int, Any] = {}

    @property
    def step(self) -> int | None:
        return self.terms.step

    @property
    def situation(self) -> object:
        """It differs whenever `gains` or what is held may have changed."""
        versions = [(number, partner.version) for number, partner in self.partners.items()]
        return self.version, self.terms.gains_version, versions

    def gains(self, spare: float = 0.0, without: Collection[int] = ()) -> dict[str, float]:
        """Return each choice's worth beside what the partners hold, except those `without`.

        At `spare` 0 that is the gain in f, and at 1 in the potential g, which values spare copies.
        """
        others = {
            owner: partner.holding
            for owner, partner in self.partners.items()
            if owner not in without
        }
        copies = spare * worth_of_copies(len(others) + 1)
        copies[0] = 1
        gains = self.terms.gains(others, copies)
        return self._without_excluded(gains) if self.excluded else gains

    def best(self, gains: Mapping[str, float]) -> list[str]:
        """Return as many as fit, by their gain for each unit of size. Ties go to the first."""
        if self.required or self.excluded:
            gains = self._without_excluded(gains)
            gains |= dict.fromkeys(self.required, math.inf)
        if (sizes := self.terms.sizes(gains)) is None:
            return heapq.nlargest(self.terms.capacity, gains, gains.__getitem__)
        room, chosen = float(self.terms.capacity), []
        for choice in sorted(sizes, key=lambda choice: -gains[choice] / sizes[choice]):
            if sizes[choice] <= room:
                chosen.append(choice)
                room -= sizes[choice]
        return chosen

    def fits(self, choices: Iterable[str]) -> bool:
        sizes = (self.terms.size(choice) or math.inf for choice in choices)
        return math.fsum(sizes) <= self.terms.capacity

    def allows(self, choices: Collection[str]) -> bool:
        """Say whether these fit, with nothing excluded and all that is required and can fit."""
        if not (self.required or self.excluded):
            return self.fits(choices)
        is_honoured = {*choices}.isdisjoint(self.excluded) and {*choices}.issuperset(self.best({}))
        return is_honoured and self.fits(choices)

    def hold(self, choices: Iterable[str]) -> None:
        held = tuple(sorted(set(choices), key=str))
        if held == self.held:
            return
        if strays := [name for name in held if not (isinstance(name, str) and self.size(name))]:
            raise ProtocolError(f"the protocol chose {strays[0]!r:.40}. Choose from local.gains()")
        if not self.fits(held):
            raise ProtocolError("the protocol chose more than fits. Choose with local.best")
        if not self.allows(held):
            problem = "the protocol drops a required choice, or takes an excluded one"
            raise ProtocolError(f"{problem}. Choose with local.best")
        self.held, self.version, self.is_echoed = held, self.version + 1, False

    def tell(self, partner: int, word: Any) -> None:
        """It goes at the end of this tick, and may be lost. It is that partner's `word` from us."""
        self.words[partner] = word

    def _without_excluded(self, gains: Mapping[str, float]) -> dict[str, float]:
        return {choice: gain for choice, gain in gains.items() if choice not in self.excluded}
