"""What a local protocol needs of a workload: each owner's terms of f, and who shares them.

An owner is a cache or a robot. Its *choices* are files or moves, by name, and the element for a
choice is `owner/choice`. Owners that share a term of f are *partners*.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

from agentd.maths.arrays import Floats, Mask
from agentd.workloads.capabilities import Capabilities, Capability
from agentd.workloads.placement import Placement

Holders = Mapping[int, Collection[str]]
"""What some owners hold."""


class Table(NamedTuple):
    """Known weights. A choice covers a row's entry for it if any owner of that row holds it."""

    choices: Sequence[str]
    columns: Mapping[str, int]
    """By choice."""
    rows_of: Mapping[int, Sequence[int]]
    """By owner. Those that have a row in common are partners, and have the very same row."""
    weights: Floats
    """Rows × choices."""
    is_own: Mask
    """The rows that are this owner's share of f."""
    unlisted: float
    """What could be covered of the rest of its share."""


class Terms:
    """The terms of f that one owner's choices touch, as far as it has heard of them.

    What partners send is checked with msgspec, and is a `ValueError` if it is wrong.
    """

    kind: ClassVar[Literal["known", "stream", "moves"]]

    owner: int
    capacity: int
    revision = 0
    """It changes whenever the gains may have."""
    edition = 0
    """It changes with `news`. Zero while there is none."""

    def partners(self) -> Collection[int]:
        """Those who are to be told what this owner holds."""
        raise NotImplementedError

    def advance(self, t: float, now: float) -> None:
        """`t` is the run's time, which may leap to a partner's. `now` never leaps."""

    def size(self, choice: str) -> float | None:
        """In the unit of `capacity`. None for what cannot be chosen."""
        raise NotImplementedError

    def sizes(self, choices: Iterable[str]) -> dict[str, float] | None:
        """None where every choice counts as one."""
        return None

    def recall(self, sizes: Mapping[str, float]) -> None:
        """Those of what is held, which must not be forgotten."""

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        """What each choice would add, if a term that c others cover counted `copies[c]` times."""
        raise NotImplementedError

    def share(self, holders: Holders) -> tuple[float, float] | None:
        """What is covered of this owner's share of f, and the whole of that share."""
        return None

    def table(self) -> Table | None:
        """Where f stands still, once all partners' news is in."""
        return None

    def brief(self) -> Any:
        """A few numbers, which go to the partners at every tick."""
        return None

    def on_brief(self, partner: int, brief: Any) -> None: ...

    def news(self, partner: int) -> bytes:
        """What a partner needs of this owner's data. It is sent until it has arrived."""
        raise NotImplementedError

    def on_news(self, partner: int, content: bytes) -> None:
        raise ValueError("no news is expected")


class Sites(NamedTuple):
    """What one agent keeps."""

    terms: Sequence[Terms]
    """One for each of its owners."""
    capabilities: Capabilities


@dataclass(frozen=True)
class Locality(Capability):
    if_lacking = "needs a caching or a coverage workload"

    owners: Sequence[str]
    capacity: int
    overlaps: Callable[[], Iterable[tuple[int, int]]]
    """The pairs of owners that can share a term."""
    sites: Callable[[Placement, int], Sites]
    """For one agent."""
    is_open: bool = False
    """Whether choices come with the input. The element `owner/` then stands for them all."""
    choices: Sequence[str] = ()
    """As f numbers them for each owner. None are known of an open catalogue that is live."""
    sizes: Mapping[str, float] | None = None
    """By choice, where they have sizes. Live input leaves it empty."""

    def split(self, element: str) -> tuple[int, str]:
        """Its owner and its choice. No owner's name begins with another's and a slash."""
        cut = element.index("/")
        while element[:cut] not in self._owners:
            cut = element.index("/", cut + 1)
        return self._owners[element[:cut]], element[cut + 1 :]

    def number(self, element: str) -> int:
        owner, choice = self.split(element)
        return owner * len(self.choices) + self._choices[choice]

    @cached_property
    def _owners(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.owners)}

    @cached_property
    def _choices(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.choices)}


@dataclass(frozen=True)
class OnlyLocal(Capability):
    """The settings have something that no other kind of protocol can honour."""

    reason: str
    """What is said of the others."""


@dataclass(frozen=True)
class Lasting(Capability):
    """The workload itself ends an online run."""

    seconds: Callable[[float], float]
    """At a rate of ticks."""
    if_offline: str | None = None
    """What is said of an offline protocol, if none can be used."""


Change = tuple[float, Collection[str], Collection[str]]
"""A time, the elements that are held from then on, and those that no longer are."""


@dataclass(frozen=True)
class Playback(Capability):
    """Requests are played against what was held, and against other policies."""

    judge: Callable[[Iterable[Change], float], dict[str, dict[str, float]]]
    """Up to a time. It gives the result's `details` and `baselines`."""
