"""What a local protocol needs of a workload: each owner's terms of f, and who shares them.

An owner is a cache, a robot, a sensor or an agent. Its *choices* are files, moves, phases or a
user's own, by name, and the element for a choice is `owner/choice`. Owners that share a term of f
are *partners*.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from agentd.maths.arrays import Floats
from agentd.maths.prices import KnownDemand
from agentd.workloads.base import Instance
from agentd.workloads.capabilities import Capabilities, Capability
from agentd.workloads.placement import Placement

NEEDS_LOCALITY = "needs a caching, coverage or targets workload, or a LocalWorkload"

Holders = Mapping[int, Collection[str]]
"""It maps owners to the choices that they hold."""


class Terms:
    """The terms of f that one owner's choices touch, as far as it has heard of them.

    A workload writes `partners`, `size` and `gains`. What partners send is checked with msgspec,
    and is a `ValueError` if it is wrong.
    """

    owner: int
    capacity: int
    gains_version = 0
    """It changes whenever the gains may have."""
    data_version = 0
    """It changes with `data`, and is zero while there is none."""
    is_estimated = False
    """Gains that are estimated from a stream are noisy."""
    is_additive = True
    """The owner's choices leave each other's gains as they are, as a cache's files do."""
    choices_version = 0
    """It changes when the choices themselves do, or their descriptions."""
    sizes_version = 0
    """It changes when the size of something that is held may have."""
    is_scarce = False
    """The agent sets this while the air is too full for a note to every partner."""
    step: int | None = None
    """Where a choice lasts for one step, this counts the steps."""

    def partners(self) -> Collection[int]:
        """Return the owners that are to be told what this one holds."""
        raise NotImplementedError

    def size(self, choice: str) -> float | None:
        """Return the size in the unit of `capacity`, or None for what cannot be chosen."""
        raise NotImplementedError

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        """Return what each choice adds, if a term that c others cover counts `copies[c]` times.

        Unless choices are additive, this owner may be among the others.
        """
        raise NotImplementedError

    def urgency(self, partner: int) -> float:
        """Return how much the partner needs news, from 0 to 1. It counts where air is scarce."""
        return 1.0

    def advance(self, t: float, now: float) -> None:
        """`t` is the run's time, which may leap to a partner's. `now` never leaps."""

    def sizes(self, choices: Iterable[str]) -> dict[str, float] | None:
        """Return None where every choice counts as one."""
        return None

    def pin_sizes(self, sizes: Mapping[str, float]) -> None:
        """Do not forget these sizes, since their choices are held."""

    def expect_sizes(self) -> None:
        """The user's command will report the sizes of what is held."""

    def on_size(self, choice: str, size: float) -> None:
        """Take note of such a report."""

    def on_holders(self, holders: Holders) -> None:
        """This is called when what this owner or a partner holds has changed."""

    def share(self, holders: Holders) -> tuple[float, float] | None:
        """Return what is covered of this owner's share of f, and the whole of that share."""
        return None

    def demand(self) -> KnownDemand | None:
        """Return the weights of the terms, if f stands still and all partners' data is in."""
        return None

    def picks(self, held: Sequence[str]) -> bytes | None:
        """Describe a holding, if partners cannot tell its worth from the names."""
        return None

    def on_picks(self, partner: int, picks: bytes | None) -> None: ...

    def status(self) -> Any:
        """Return a few numbers, which go to the partners in every note."""
        return None

    def on_status(self, partner: int, status: Any) -> None: ...

    def on_silence(self, partner: int) -> None:
        """This is called when a partner that was heard has been silent for too long."""

    def on_restart(self, partner: int) -> None:
        """This is called when a partner has forgotten all that it was sent."""

    def data(self, partner: int) -> bytes:
        """Return what a partner needs of this owner's data. All that it was sent has arrived."""
        raise NotImplementedError

    def on_data(self, partner: int, content: bytes) -> None:
        raise ValueError("no data is expected")


class Sites(NamedTuple):
    """What one agent keeps: the terms of each of its owners, and its capabilities."""

    terms: Sequence[Terms]
    capabilities: Capabilities


@dataclass(frozen=True)
class Locality(Capability):
    owners: Sequence[str]
    capacity: int
    overlaps: Callable[[], Iterable[tuple[int, int]]] | None
    """It yields the pairs of owners that can share a term, if that is known before the run."""
    sites: Callable[[Placement, int], Sites]
    """It returns what one agent keeps."""
    is_open: bool = False
    """If this is set, choices come with the input, and the element `owner/` stands for them all."""
    choices: Sequence[str] = ()
    """They are in the order in which f numbers them. A live, open catalogue has none."""
    sizes: Mapping[str, float] | None = None
    """It gives each choice's size, if choices have sizes. Live input leaves it empty."""
    relays: bool = True
    """Unless this is set, partners are an owner's neighbours, and nothing crosses more links."""
    owners_are_elements: bool = False
    """If this is set, what is held is an owner itself, at times that follow from its choice."""

    def split(self, element: str) -> tuple[int, str]:
        return split_element(element, self._owners)

    def number(self, element: str) -> int:
        owner, choice = self.split(element)
        return owner * len(self.choices) + self._choices[choice]

    @cached_property
    def _owners(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.owners)}

    @cached_property
    def _choices(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.choices)}


def split_element(element: str, owners: Mapping[str, int]) -> tuple[int, str]:
    """Return the owner and the choice. No owner's name begins with another's and a slash."""
    cut = element.index("/")
    while element[:cut] not in owners:
        cut = element.index("/", cut + 1)
    return owners[element[:cut]], element[cut + 1 :]


class OwnChoices(Capability):
    """What one agent may hold, by name. An agent keeps this if only it knows them."""

    prefix: str
    """With this before it, a choice's name is that of its element."""
    descriptions: Mapping[str, Any]

    def value(self, picks: Iterable[Any]) -> float:
        """Return f of any agents' choices, given by their descriptions."""
        raise NotImplementedError

    def allows_together(self, names: Collection[str]) -> bool:
        raise NotImplementedError


@dataclass(frozen=True)
class Unlisted(Capability):
    """Only its owner knows a choice, so the instance has just the element `owner/` for each."""

    listed: Callable[[Collection[int]], Instance]
    """It reads these agents' files, and returns an instance with their first choices."""
    changes: bool
    """The choices change during the run."""


@dataclass(frozen=True)
class OnlyLocal(Capability):
    """The settings have something that no other kind of protocol can honour."""

    reason: str
    """This ends the message that refuses any other protocol."""


@dataclass(frozen=True)
class OnlyOverlap(Capability):
    """This key shapes the topology `overlap`, and would do nothing with any other."""

    key: str


@dataclass(frozen=True)
class FixedDuration(Capability):
    """The workload itself ends an online run."""

    seconds: Callable[[float], float]
    """It returns the run's length, given the rate of ticks."""
    if_offline: str | None = None
    """If offline protocols cannot be used, this ends the message that refuses one."""


HoldingChange = tuple[float, Collection[str], Collection[str]]
"""It has a time, the elements that are held from then on, and those that no longer are."""


POLICIES = {
    "lru": "LRU",
    "s3fifo": "S3-FIFO",
    "lfu": "a fading LFU",
    "gdsf": "GDSF",
    "hashing": "S3-FIFO behind hashing",
}
"""A replay of requests has these baselines, which people know by these names."""


@dataclass(frozen=True)
class Playback(Capability):
    """Requests are played against what was held, and against other policies."""

    judge: Callable[[Iterable[HoldingChange], float], dict[str, Any]]
    """It plays the changes up to a time, and returns `details`, `baselines` and further `notes`."""
