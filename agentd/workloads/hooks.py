"""What a workload does inside an agent, beyond giving it a share of f.

Most workloads need none of this. One that does offers a capability whose `kept_by` returns its
`Hooks`. Sensing learns its covariance through them, and robots move.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from agentd.errors import InputError
from agentd.maths.arrays import Ints, finite
from agentd.maths.functions import SetFunction
from agentd.maths.problem import Problem, Solution
from agentd.mesh.host import Throttle
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.workloads.capabilities import Capability

if TYPE_CHECKING:
    from agentd.agent.context import Context

# An agent acts on observations at most once in so many ticks, or in views so many seconds.
PAUSE_TICKS, VIEW_PAUSE_SECONDS = 1.5, 0.5
OBSERVE = "observe"
"""This is the place in a message about an observation."""

Place = tuple[float, float, float]


def place_from(given: object) -> Place | None:
    """Return x, y and z of a position that has two or three finite numbers."""
    parts = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(parts, list | tuple) and len(parts) in (2, 3)):
        return None
    x, y, z = map(finite, [*parts, 0][:3])
    return None if x is None or y is None or z is None else (x, y, z)


class Solver(Protocol):
    """An offline protocol at work. All members of the view make these calls together."""

    async def pose(self, channel: Lockstep, share: SetFunction) -> Problem: ...
    async def solve(self, node: Node, problem: Problem) -> Solution: ...


class Hooks(Capability):
    """One process's hooks. Each does nothing unless it is overridden."""

    surveys_at_start: bool | None = None
    """Where there are surveys, this says whether any sensor is awake for the first."""
    is_driven = False
    """A program may observe this agent: it has the agent inside it, or writes its states."""
    needs_program = False
    """The agent has no input but observations."""

    takes_position = False
    """The workload itself has a use for an observed position, apart from any `range` fault."""
    radio_range: float | None = None
    """The workload's own radios reach so far, in the unit of `place`."""
    _observed_place: Place | None = None

    def place(self) -> Place | None:
        """Return where the agent is, for a `range` fault. With None, the topology says."""
        return self._observed_place

    def allows(self, position: tuple[int, int]) -> bool:
        """Say whether the agent can go on from the position that its last process stored."""
        return False

    def attach(self, context: "Context") -> None:
        """Take the agent's state, clock and journal. This comes before all the hooks below."""
        self._context = context
        self.throttle = Throttle(context.host, self._pause_seconds(), self.catch_up)
        """Observations may come far more often than it pays to act on them."""

    def start(self) -> None:
        """This is called just before the agent looks for its neighbours."""

    def begin(self) -> None:
        """This is called when the run's time begins."""

    def stop(self) -> None:
        """This is called when the agent stops."""

    def describe(self, elements: Sequence[str]) -> dict[str, Any]:
        """Return the fields that a `hold` event needs beside the names."""
        return {}

    def take_observation(self, state: Mapping[str, Any], is_present: bool) -> None:
        """Keep the position for a `range` fault, and let `observe` have what the workload uses."""
        if not ("position" in state and self._context.config.has_range):
            self.observe(state, is_present)
            return
        if not (place := place_from(state["position"])):
            problem = f"{state['position']!r:.40} is no position"
            raise InputError(OBSERVE, problem, "Give [x, y] in the unit of the fault's reach")
        if own := {key: state[key] for key in state if self.takes_position or key != "position"}:
            self.observe(own, is_present)
        self._observed_place = place

    def observe(self, state: Mapping[str, Any], is_present: bool) -> None:
        """Keep what a program has seen, or raise `InputError` and change nothing.

        Any thread may call this, so it must leave the agent alone. A state is not of the present if
        it lay in a file before the agent started.
        """
        remedy = "Observe robots, live sensors or a LocalWorkload"
        raise InputError(OBSERVE, "this workload has no state", remedy)

    def catch_up(self) -> None:
        """Act on what has been observed. The throttle calls this, in the agent's own thread."""

    def _pause_seconds(self) -> float:
        config = self._context.config
        return VIEW_PAUSE_SECONDS if config.protocol.needs_views else PAUSE_TICKS / config.run.rate

    # The following are for agents in views.

    def in_view(
        self, node: Node, renew: Callable[[], None]
    ) -> contextlib.AbstractAsyncContextManager[None]:
        """Prepare a view, and run beside its protocol. `renew` ends the view."""
        return contextlib.nullcontext()

    def usable(self, elements: Ints) -> Ints:
        """Return those of the view's elements that may be chosen."""
        return elements

    async def plan(self, node: Node, solver: Solver) -> Solution | None:
        """Pose and solve problems of the workload's own, or return None to solve the usual one."""
        return None

    def on_held(self) -> None:
        """This is called once the view's selection is held."""

    async def until_over(self) -> None:
        """Wait until the workload lets the agent be done."""

    # The following are for local protocols.

    step_seconds: float | None = None
    """If this is set, a choice is acted on only when a step of this length ends."""

    def act_on(self, chosen: Sequence[str]) -> list[str]:
        """Take note of the chosen elements, and return what is now to be held for them."""
        return list(chosen)

    def take_step(self, step: int, choices: Sequence[str]) -> str:
        """Act on the choice of a step that has ended, and return the one that was really made."""
        raise NotImplementedError
