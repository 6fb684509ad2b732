"""What a program tells its agent of the world: by a call, or through `workload.states`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from agentd.errors import InputError, suggestion
from agentd.inputs.follower import Follower
from agentd.inputs.states import follow_states
from agentd.workloads.base import is_per_agent
from agentd.workloads.capabilities import Capability
from agentd.workloads.hooks import OBSERVE, Hooks
from agentd.workloads.timeline import Feed


def require_keys(state: Mapping[str, object], known: Collection[str]) -> None:
    for key in state:
        if key not in known:
            raise InputError(OBSERVE, f"this workload has no {key!r:.40}", suggestion(key, known))


@dataclass(frozen=True)
class StateFiles(Capability):
    """Each agent follows a file of its own."""

    pattern: Path

    @classmethod
    def of(cls, pattern: object, place: str) -> "StateFiles | None":
        if pattern is None:
            return None
        if not (isinstance(pattern, Path) and is_per_agent(pattern)):
            problem, remedy = "each agent needs a file of its own", "Give a path with {agent} in it"
            raise InputError(f"{place}.states", problem, remedy)
        return cls(pattern)


class States(Feed):
    """One agent's file. Its lines go the same way as a program's calls."""

    poll_seconds = 0.02
    prompts_decision = False

    def __init__(self, path: Path, hooks: Hooks) -> None:
        self._follower = follow_states(path)
        self._hooks = hooks
        self._is_present = False

    @property
    def followers(self) -> Sequence[Follower[object]]:
        return [self._follower]

    def start(self) -> None:
        """Read the old lines first, so that the agent never acts on any but the last."""
        self.read_all()
        self._is_present = True
        self._hooks.catch_up()

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        states = self._follower.poll(complain)
        for number, state in states:
            try:
                self._hooks.take_observation(state, self._is_present)
            except InputError as error:
                complain(error.at(f"{self._follower.tail.path}, line {number}"))
        if states and self._is_present:
            self._hooks.throttle.request()
        return bool(states)
