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
    """As last heard."""

    holding: tuple[str, ...] = ()
    version: int = 0
    """Of that holding. Zero until it has been heard."""
    echo: int = 0
    """The version of ours that it has."""
    word: Any = None


class Local:
    """One owner of elements. Its partners are those that share a term of f with it."""

    def __init__(self, terms: Terms, rng: np.random.Generator, first_version: int) -> None:
        self.me = terms.owner
        self.rng = rng
        self.memory: dict[str, Any] = {}
        """The protocol's own. It lasts as long as the process."""
        self.held: tuple[str, ...] = ()
        """Files or a move, by name."""
        self.required: tuple[str, ...] = ()
        self.excluded: Collection[str] = ()
        """Choices that `best` always has, and those that it never has."""
        self.partners: dict[int, Partner] = {}
        """Those that have been heard lately."""
        self.is_echoed = False
        """Whether they all know what is held here, and none is still awaited."""
        self.version = first_version
        self.terms = terms
        self.words: dict[int, Any] = {}
        self.ceilings: list[float] = []
        """This owner's term of a bound, for each set of prices so far."""

    def gains(self, spare: float = 0.0, without: Collection[int] = ()) -> dict[str, float]:
        """What each choice is worth here, beside what the partners hold, except those `without`.

        At `spare` 0 that is the gain in f, and at 1 in the potential g, which values spare copies.
        """
        others = {n: one.holding for n, one in self.partners.items() if n not in without}
        copies = spare * worth_of_copies(len(others) + 1)
        copies[0] = 1
        gains = self.terms.gains(others, copies)
        return {x: gains[x] for x in gains if x not in self.excluded} if self.excluded else gains

    def best(self, gains: Mapping[str, float]) -> list[str]:
        """As many as fit, by their gain for each unit of size. Ties go to the first."""
        if self.required or self.excluded:
            gains = {x: gains[x] for x in gains if x not in self.excluded}
            gains |= dict.fromkeys(self.required, math.inf)
        if (sizes := self.terms.sizes(gains)) is None:
            return heapq.nlargest(self.terms.capacity, gains, gains.__getitem__)
        room, chosen = float(self.terms.capacity), []
        for choice in sorted(sizes, key=lambda one: -gains[one] / sizes[one]):
            if sizes[choice] <= room:
                chosen.append(choice)
                room -= sizes[choice]
        return chosen

    def fits(self, choices: Iterable[str]) -> bool:
        sizes = (self.terms.size(choice) or math.inf for choice in choices)
        return math.fsum(sizes) <= self.terms.capacity

    def honours(self, choices: Collection[str]) -> bool:
        """Whether these have nothing excluded, and all that is required and known to fit."""
        if not (self.required or self.excluded):
            return True
        return {*choices}.isdisjoint(self.excluded) and {*choices}.issuperset(self.best({}))

    @property
    def has_chosen(self) -> bool:
        return any(choice not in self.required for choice in self.held)

    def hold(self, choices: Iterable[str]) -> None:
        held = tuple(sorted(set(choices), key=str))
        if held == self.held:
            return
        if strays := [one for one in held if not (isinstance(one, str) and self.terms.size(one))]:
            raise ProtocolError(f"the protocol chose {strays[0]!r:.40}. Choose from local.gains()")
        if not self.fits(held):
            raise ProtocolError("the protocol chose more than fits. Choose with local.best")
        if not self.honours(held):
            problem = "the protocol drops a required choice, or takes an excluded one"
            raise ProtocolError(f"{problem}. Choose with local.best")
        self.held, self.version, self.is_echoed = held, self.version + 1, False

    def tell(self, partner: int, word: Any) -> None:
        """It goes at the end of this tick, and may be lost. It is that partner's `word` from us."""
        self.words[partner] = word
