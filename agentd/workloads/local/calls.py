"""Calls of a `LocalWorkload`'s methods, with what they return checked."""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.names import distinct_names
from agentd.maths.arrays import finite
from agentd.maths.blackbox import BlackBox
from agentd.maths.matroids import Partition
from agentd.mesh.content import copied, decode_content, encode_content
from agentd.workloads.custom import black_box, guarded
from agentd.workloads.hooks import OBSERVE

if TYPE_CHECKING:
    from agentd.workloads.local.workload import LocalWorkload

MOST_CHOICES = 10_000
MOST_DESCRIPTION_BYTES = 100_000
DEEPEST_DESCRIPTION = 32

Descriptions = dict[str, Any]


class Calls:
    def __init__(self, workload: "LocalWorkload", place: str) -> None:
        self.workload = workload
        self.place = place
        self.lock = threading.RLock()
        """A program observes in its own thread, and the user's methods must not overlap."""
        self._firsts: dict[str, tuple[bytes, Descriptions]] = {}

    def first(self, agent: str) -> tuple[bytes, Descriptions]:
        """Return an agent's first state, packed, and its choices in that."""
        if agent not in self._firsts:
            state = self._state(guarded(partial(self.workload.start, agent), self.place), "start")
            self._firsts[agent] = state, guarded(partial(self.choices, agent, state), self.place)
        return self._firsts[agent]

    def advance(
        self, agent: str, state: bytes, held: list[str], seconds: float, observed: Collection[str]
    ) -> bytes:
        """What has been observed stays as it was seen."""
        kept = {key: value for key, value in decode_content(state).items() if key in observed}
        after = self.workload.advance(agent, decode_content(state), held, seconds)
        return self._state(after, "advance", kept)

    def observe(self, state: bytes, observed: Mapping[str, Any]) -> bytes:
        if keys := [key for key, value in observed.items() if _has_nan(value, DEEPEST_DESCRIPTION)]:
            raise InputError(OBSERVE, f"{keys[0]} has a NaN", "Leave out what is not known")
        return self._state(decode_content(state), OBSERVE, observed)

    def choices(self, agent: str, state: bytes) -> Descriptions:
        """Each description is as a neighbour would get it, so that `value` sees no difference."""
        offered = self.workload.choices(agent, decode_content(state))
        if not isinstance(offered, Mapping):
            problem = f"choices returned {offered!r:.40} for {agent}"
            raise InputError(self.place, problem, "Return a dict of descriptions by name")
        require_at_most(MOST_CHOICES, len(offered), f"choices of {agent}", self.place)
        names = list(map(str, offered))
        if names:
            distinct_names(names, f"choice of {agent}", self.place)
        return {
            name: decode_content(self._packed(description, f"the description of {agent}/{name}"))
            for name, description in zip(names, offered.values(), strict=True)
        }

    def value(self, picks: Iterable[Any]) -> float:
        """The user's method gets copies, since it may well change them."""
        with self.lock:
            value = self.workload.value(copied(list(picks)))
        if (number := finite(value)) is None:
            raise InputError(self.place, f"value returned {value!r:.40}", "Return a finite number")
        return number

    def _state(self, state: object, method: str, observed: Mapping[str, Any] = {}) -> bytes:
        if not isinstance(state, Mapping):
            problem = f"{method} returned {state!r:.40}"
            raise InputError(self.place, problem, "Return the state, as a dict")
        return self._packed({**state, **observed}, f"the state from {method}")

    def _packed(self, content: object, what: str) -> bytes:
        try:
            packed = encode_content(_plain(content, DEEPEST_DESCRIPTION))
        except (TypeError, ValueError, OverflowError) as error:
            remedy = "Use numbers, text, lists and dicts"
            raise InputError(self.place, f"{what} cannot be sent: {error}", remedy) from None
        if len(packed) > MOST_DESCRIPTION_BYTES:
            problem = f"{what} has {len(packed):,} bytes, of at most {MOST_DESCRIPTION_BYTES:,}"
            raise InputError(self.place, problem, "Leave out what value does not need")
        return packed


class Pool:
    """The choices of some agents, numbered as elements in the order of the agents."""

    def __init__(self, calls: Calls, offers: Mapping[int, Descriptions]) -> None:
        require_at_most(MOST_ELEMENTS, sum(map(len, offers.values())), "choices", calls.place)
        self._calls = calls
        agents = calls.workload.agents
        choices = [(agent, name) for agent in sorted(offers) for name in offers[agent]]
        self._picks = [offers[agent][name] for agent, name in choices]
        self.elements = tuple(f"{agents[agent]}/{name}" for agent, name in choices)
        self.owners = np.array([agent for agent, _ in choices], np.int64)
        self.matroid = Partition(self.owners, calls.workload.limit)

    def function(self) -> BlackBox:
        def value(selection: Sequence[int]) -> float:
            return self._calls.value(self._picks[element] for element in selection)

        return black_box([value], len(self.elements), self._calls.place)

    @classmethod
    def at_start(cls, calls: Calls, agents: Collection[int]) -> "Pool":
        """Read these agents' files, and no others."""
        names = calls.workload.agents
        return cls(calls, {agent: calls.first(names[agent])[1] for agent in agents})


def _plain(content: Any, levels: int) -> Any:
    """Sets are sorted, since their order differs between processes and a seed must give one run."""
    if type(content) in (str, int, float):
        return content
    if isinstance(content, np.ndarray) and content.ndim == 1 and content.dtype in (int, float):
        return content
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if content is None or isinstance(content, str | int | float | bytes):
        return content
    if not levels:
        raise ValueError(f"it is nested more than {DEEPEST_DESCRIPTION} deep")
    if isinstance(content, Mapping):
        return {_key(key): _plain(item, levels - 1) for key, item in content.items()}
    if not isinstance(content, list | tuple | range | set | frozenset):
        raise TypeError(f"it has a {type(content).__name__}")
    items = [_plain(item, levels - 1) for item in content]
    return sorted(items) if isinstance(content, set | frozenset) else items


def _has_nan(content: Any, levels: int) -> bool:
    if isinstance(content, str | int | float | np.floating):
        return bool(content != content)
    if isinstance(content, np.ndarray):
        return content.dtype.kind == "f" and bool(np.isnan(content).any())
    if levels and isinstance(content, list | tuple | Mapping):
        items = content if isinstance(content, list | tuple) else content.values()
        return any(_has_nan(item, levels - 1) for item in items)
    return False


def _key(key: Any) -> object:
    key = key.item() if isinstance(key, np.generic) else key
    if not isinstance(key, str | int | float):
        raise TypeError(f"a dict has the key {key!r:.40}")
    return key
