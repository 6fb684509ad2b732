"""A run at one moment, as a figure shows it. This module needs no matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Frame:
    t: float
    holdings: dict[str, list[str]]
    """The elements of each agent that holds any."""
    down: frozenset[str]
    apart: frozenset[str]
    """Agents that are up, but outside the largest view."""
    broken: frozenset[frozenset[str]]
    """Links that either end has reported down."""
    detours: dict[tuple[str, str], list[str]]
    """By sender and neighbour, the agents that its frames go through."""
    positions: dict[str, tuple[int, int]]
    decision: list[str] | None
    """The selection that was last decided, which may not be held yet."""
    value: float | None
    linked: frozenset[tuple[str, str]] = frozenset()
    """Links that both ends have reported up, in both orders."""

    @property
    def held(self) -> list[str]:
        return [element for elements in self.holdings.values() for element in elements]

    @property
    def routes(self) -> list[str]:
        return [route_text(*arc, via) for arc, via in sorted(self.detours.items())]


def route_text(sender: str, neighbour: str, via: Sequence[str]) -> str:
    return " → ".join([sender, *via, neighbour])
