"""What a local protocol sees: one owner of choices, and the latest word from its partners."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentd.errors import ProtocolError
from agentd.maths.knapsack import by_density, filled
from agentd.maths.potential import worth_of_copies
from agentd.workloads.locality import Holders, Terms


@dataclass
class Partner:
    """A partner as it was last heard."""

    holding: tuple[str, ...] = ()
    version: int = 0
    """The version of that holding is zero until one has been heard."""
    echo: int = 0
    """This is the version of our own holding that the partner has."""
    is_tentative: bool = False
    word: Any = None


class Local:
    """One owner of elements. docs/python.md describes it."""

    def __init__(self, terms: Terms, rng: np.random.Generator, first_version: int) -> None:
        self.me = terms.owner
        self.rng = rng
        self.memory: dict[str, Any] = {}
        self.held: tuple[str, ...] = ()
        self.settled: tuple[str, ...] = ()
        """This is what the agent acts on. It differs while what is `held` is tentative."""
        self.is_tentative = False
        self.version = self.chosen_version = first_version
        """The first also changes when what is held is described anew."""
        self.ticks_left = math.inf
        self.required: tuple[str, ...] = ()
        self.excluded: Collection[str] = ()
        self.partners: dict[int, Partner] = {}
        self.is_echoed = False
        self.is_estimated, self.is_additive = terms.is_estimated, terms.is_additive
        self.capacity, self.size, self.demand = terms.capacity, terms.size, terms.demand
        self.ceilings: list[float] = []
        """This owner has a term of the bound for each set of prices so far."""
        self.terms = terms
        self.words: dict[int, Any] = {}

    @property
    def step(self) -> int | None:
        return self.terms.step

    @property
    def choices_version(self) -> int:
        return self.terms.choices_version

    @property
    def situation(self) -> object:
        """It differs whenever `gains` or what is held may have changed."""
        versions = [(number, partner.version) for number, partner in self.partners.items()]
        return self.version, self.terms.gains_version, versions

    @property
    def holders(self) -> Holders:
        """Return what the partners were last heard to hold, and what is settled here."""
        held = {number: partner.holding for number, partner in self.partners.items()}
        return held | {self.me: self.settled}

    def gains(
        self, spare: float = 0.0, without: Collection[int] = (), beside: Collection[str] = ()
    ) -> dict[str, float]:
        """Return each choice's worth beside what the partners hold, except those `without`.

        At `spare` 0 that is the gain in f, and at 1 in the potential g, which values spare copies.
        The owner's choices `beside` count as held, and are left out.
        """
        others: dict[int, Collection[str]] = {
            owner: partner.holding
            for owner, partner in self.partners.items()
            if owner not in without
        }
        copies = spare * worth_of_copies(len(others) + 1)
        copies[0] = 1
        if beside and not self.is_additive:
            others[self.me] = beside
        gains = self.terms.gains(others, copies)
        for choice in beside:
            gains.pop(choice, None)
        return self._without_excluded(gains) if self.excluded else gains

    def best(self, gains: Mapping[str, float]) -> list[str]:
        """Return as many as fit, by their gain for each unit of size. Ties go to the first.

        If it gains more, the best of those that were left out comes before all others.
        """
        if self.required or self.excluded:
            gains = self._without_excluded(gains)
            gains |= dict.fromkeys(self.required, math.inf)
        if (sizes := self.terms.sizes(gains)) is None:
            return heapq.nlargest(self.terms.capacity, gains, gains.__getitem__)
        chosen = filled(order := by_density(gains, sizes), sizes, self.terms.capacity)
        taken, room = set(chosen), self.capacity - sum(sizes.get(name, 0) for name in self.required)
        left_out = (choice for choice in order if choice not in taken and sizes[choice] <= room)
        if (large := max(left_out, key=gains.__getitem__, default=None)) is None:
            return chosen
        other = filled(order, sizes, self.terms.capacity, large)
        gained = math.fsum(gains[choice] for choice in set(other) - taken)
        lost = math.fsum(gains[choice] for choice in taken.difference(other))
        return other if gained > lost else chosen

    def fits(self, choices: Iterable[str]) -> bool:
        sizes = (self.terms.size(choice) or math.inf for choice in choices)
        return math.fsum(sizes) <= self.terms.capacity

    def allows(self, choices: Collection[str]) -> bool:
        """Say whether these fit, with nothing excluded and all that is required and can fit."""
        if not (self.required or self.excluded):
            return self.fits(choices)
        is_honoured = {*choices}.isdisjoint(self.excluded) and {*choices}.issuperset(self.best({}))
        return is_honoured and self.fits(choices)

    def hold(self, choices: Iterable[str], tentative: bool = False) -> None:
        """Partners hear of a `tentative` holding, but the agent goes on acting on the last."""
        held = tuple(sorted(set(choices), key=str))
        if held != self.held:
            self._require_allowed(held)
            self.held, self.version, self.is_echoed = held, self.version + 1, False
            self.chosen_version = self.version
        self.is_tentative, self.settled = tentative, self.settled if tentative else self.held

    def tell(self, partner: int, word: Any) -> None:
        """It goes at the end of this tick, and may be lost. It is that partner's `word` from us."""
        self.words[partner] = word

    def restrict(self, required: tuple[str, ...], excluded: Collection[str]) -> None:
        """Replace what is required and excluded, and let go of the latter."""
        self.required, self.excluded, before = required, excluded, self.held
        self._keep(lambda choice: choice not in excluded)
        self.terms.gains_version += 1
        if self.held != before:
            self.version = self.chosen_version = self.version + 1

    def redescribe(self) -> None:
        """The choices have changed. Drop those that are gone, and tell partners of the others."""
        self._keep(self.size)
        self.version += 1

    def _keep(self, is_kept: Callable[[str], object]) -> None:
        self.held = tuple(filter(is_kept, self.held))
        self.settled = tuple(filter(is_kept, self.settled))

    def _require_allowed(self, held: tuple[str, ...]) -> None:
        if strays := [name for name in held if not (isinstance(name, str) and self.size(name))]:
            raise ProtocolError(f"the protocol chose {strays[0]!r:.40}. Choose from local.gains()")
        if not self.fits(held):
            raise ProtocolError("the protocol chose more than fits. Choose with local.best")
        if not self.allows(held):
            problem = "the protocol drops a required choice, or takes an excluded one"
            raise ProtocolError(f"{problem}. Choose with local.best")

    def _without_excluded(self, gains: Mapping[str, float]) -> dict[str, float]:
        return {choice: gain for choice, gain in gains.items() if choice not in self.excluded}
