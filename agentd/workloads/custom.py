"""Workloads that users write: a class with a few methods, or a plain function."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from agentd.errors import InputError, listing, require_at_most, users_line
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.names import distinct_names
from agentd.maths.arrays import digest, finite, least_positive
from agentd.maths.blackbox import BlackBox
from agentd.maths.fixed import HEADROOM, Extent
from agentd.settings import Name, Size
from agentd.workloads.base import AgentsAreOwners, BaseWorkload, Instance, OwnersAreAgents
from agentd.workloads.capabilities import Capabilities, Capability, Claims, WholeFunction
from agentd.workloads.placement import Placement

DEFAULT_AGENTS = 8
PROBED_ELEMENTS = 100

Function = Callable[[frozenset[str]], float]


class Workload(BaseWorkload, frozen=True, dict=True):
    """Subclass this, and write `value` or `share`. Annotated attributes are keys of its table."""

    monotone: ClassVar[bool | None] = None
    """Protocols that need it are refused if this is False. Only True tightens the bound."""
    submodular: ClassVar[bool | None] = None
    """Only if this is True are there lazy evaluation and a bound."""

    def elements(self) -> Iterable[object] | None:
        """Return the elements' names. By default each agent has one, with the agent's name."""
        return None

    def owner(self, element: str) -> object:
        """Return the name of the agent that holds an element. By default agentd deals them out."""
        return None

    def value(self, selection: frozenset[str]) -> float:
        """Return f of the selection. Write this where every agent knows all of f."""
        raise NotImplementedError("write a method value(selection), or share(agent, selection)")

    def share(self, agent: str, selection: frozenset[str]) -> float:
        """Return one agent's term of f. It is called only in that agent, or for the baselines."""
        raise NotImplementedError

    def load(self, seed: int, place: str) -> Instance:
        is_shared = type(self).share is not Workload.share
        function = UserFunction(
            self.value, self.share if is_shared else None, self.monotone, self.submodular
        )
        instance = function.instance(guarded(self.elements, place), place)
        if type(self).owner is Workload.owner:
            return instance
        if self.assign != "name" or AgentsAreOwners in instance.capabilities:
            problem = "it has a method owner, which needs elements, and no assign"
            raise InputError(place, problem, "Write elements too, and remove that key")
        owners = guarded(lambda: tuple(str(self.owner(name)) for name in instance.elements), place)
        capabilities = instance.capabilities.adding(OwnersAreAgents())
        return replace(instance, owners=owners, capabilities=capabilities)


class FunctionWorkload(BaseWorkload, frozen=True):
    """What a plain function is wrapped in."""

    function: ClassVar[Function]

    elements: Size | tuple[Name, ...] | None = None
    monotone: bool | None = None
    submodular: bool | None = None

    @classmethod
    def around(cls, function: Function) -> type["FunctionWorkload"]:
        return type(
            "Function", (cls,), {"function": staticmethod(function), "__doc__": function.__doc__}
        )

    def load(self, seed: int, place: str) -> Instance:
        elements = range(self.elements) if isinstance(self.elements, int) else self.elements
        function = UserFunction(type(self).function, None, self.monotone, self.submodular)
        return function.instance(elements, place)


class UserFunction:
    def __init__(
        self,
        whole: Function,
        share: Callable[[str, frozenset[str]], float] | None,
        monotone: bool | None,
        submodular: bool | None,
    ) -> None:
        self._whole = whole
        self._share = share
        self._claims = Claims(monotone, submodular)

    def instance(self, elements: Iterable[object] | None, place: str) -> Instance:
        def instance_for(agents: Iterable[object]) -> Instance:
            return self._instance(agents, place, AgentsAreOwners(instance_for))

        if elements is None:
            return instance_for(range(DEFAULT_AGENTS))
        return self._instance(elements, place)

    def _instance(self, elements: Iterable[object], place: str, *more: Capability) -> Instance:
        if isinstance(elements, range):
            require_at_most(MOST_ELEMENTS, len(elements), "elements", place)
        names = distinct_names([str(name) for name in elements], "element", place)

        def share(placement: Placement, agents: Collection[int]) -> BlackBox:
            if self._share:
                functions: list[Function] = [
                    partial(self._share, placement.agents[a]) for a in agents
                ]
            else:
                functions = [self._whole]
            terms = [partial(_call, function, names) for function in functions]
            # Where all know f, each has it all for a term, and the sum is divided by their number.
            return black_box(terms, len(names), place, mass=0 if self._share else 1)

        claims, whole = self._claims, None if self._share else WholeFunction()
        return Instance(
            elements=names,
            owners=names,
            share=share,
            monotone=claims.monotone is not False,
            submodular=claims.submodular is True,
            fingerprint=digest(names),
            capabilities=Capabilities(claims, whole, *more),
        )


def guarded(call: Callable[[], Any], place: object) -> Any:
    """Call the user's code, and report an error in it as bad input at the line that raised."""
    try:
        return call()
    except InputError:
        raise
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise InputError(users_line(error) or place, problem, "Mend that code") from error


def black_box(
    terms: Sequence[Callable[[Sequence[int]], float]], size: int, place: str, mass: float = 0
) -> BlackBox:
    """Probe the user's terms of f, to find a scale that their values fit."""
    sizes = np.abs([guarded(partial(_probe, term, size, place), place) for term in terms])
    extent = Extent(HEADROOM * float(sizes.max(initial=0)), len(terms), mass)
    return BlackBox(terms, size, extent, least_positive(sizes))


def _call(function: Function, names: Sequence[str], selection: Sequence[int]) -> float:
    chosen = frozenset(names[element] for element in selection)
    if (number := finite(value := function(chosen))) is None:
        raise ValueError(f"f({{{listing(sorted(chosen))}}}) is {value!r}, not a finite number")
    return number


def _probe(term: Callable[[Sequence[int]], float], size: int, place: str) -> list[float]:
    """Return values that show how large and how small f gets."""
    if empty := term([]):
        raise InputError(place, f"f of the empty set is {empty:g}, not 0", "Subtract that from it")
    sets = [
        range(size),
        range(size // 2),
        *([n] for n in range(0, size, size // PROBED_ELEMENTS + 1)),
    ]
    return [term(selection) for selection in sets]
