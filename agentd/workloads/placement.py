"""Which agent gets which sensor, site or client."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from agentd.errors import InputError, listing
from agentd.inputs.names import composed, lookalikes
from agentd.maths.arrays import Ints

REMEMBERED = 8


@dataclass(frozen=True)
class Placement:
    agents: tuple[str, ...]
    by_name: bool
    place: str
    """It names the workload's table in messages."""
    _placed: dict[int, tuple[Sequence[str], Ints]] = field(default_factory=dict, compare=False)
    """Results are cached by a tuple's identity, since all simulated agents ask about the same."""

    def agents_of(self, names: Sequence[str]) -> Ints:
        """Return each name's agent: its namesake if all have one, or each in turn if none has."""
        if id(names) in self._placed:
            return self._placed[id(names)][1]
        agents = self._place(names)
        if isinstance(names, tuple) and len(self._placed) < REMEMBERED:
            self._placed[id(names)] = names, agents
        return agents

    def _place(self, names: Sequence[str]) -> Ints:
        distinct = list(dict.fromkeys(names))
        agent_of = {
            form: n for n, name in enumerate(self.agents) for form in (composed(name), name)
        }
        unknown = [name for name in distinct if name not in agent_of]
        if (
            self.by_name
            and len(unknown) == len(distinct)
            and (pairs := lookalikes(self.agents, unknown))
        ):
            remedy = 'Spell them the same, or set assign = "order" under [workload]'
            raise InputError(self.place, f"names look like those of agents: {pairs}", remedy)
        if not self.by_name or len(unknown) == len(distinct):
            agent_of = {name: turn % len(self.agents) for turn, name in enumerate(distinct)}
        elif unknown:
            raise InputError(
                self.place,
                f"some names in the data are agents, but not {listing(unknown)}",
                'Add those to the topology, or set assign = "order" under [workload]',
            )
        return np.array([agent_of[name] for name in names], np.int64)
