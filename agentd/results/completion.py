"""What a run waits for before it is over: its faults, and then the views that they leave."""

from collections.abc import Sequence

from agentd.config.faults import Planned
from agentd.config.launch import Launch
from agentd.maths.graphs import components
from agentd.results.tracker import AgentStatus

SeveredLinks = set[frozenset[int]]


def fault_times(launch: Launch) -> list[float]:
    """When they begin and end: up to an online run's duration, and else before its timeout."""
    times = sorted({t for one in launch.faults for t in (one.fault.at, one.fault.until) if t})
    if launch.duration:
        return [t for t in times if t <= launch.duration]
    return [t for t in times if t < launch.run.timeout]


class ExpectedViews:
    def __init__(self, launch: Launch) -> None:
        self._launch = launch
        self._expected: tuple[object, list[tuple[list[int], SeveredLinks]]] = None, []

    def are_reached(self, members: Sequence[AgentStatus], elapsed: float) -> bool:
        """Whether they are the very views that the faults now in force leave possible."""
        if not self._launch.protocol.needs_views:
            return True
        present = [agent for agent, member in enumerate(members) if member.is_present]
        # A hair later, since the last fault's time may not have survived the addition of the epoch.
        t = elapsed + 1e-6
        cuts = [one for one in self._launch.faults if one.fault.severs and one.fault.is_active(t)]
        if (present, cuts) != self._expected[0]:
            self._expected = (present, cuts), self._expected_views(present, cuts)
        numbers = self._launch.topology.numbers
        for part, severed in self._expected[1]:
            view = members[part[0]].view
            names = {own.view if (own := members[agent].view) else None for agent in part}
            if not view or len(names) > 1 or len(view.missing) + len(part) != len(members):
                return False
            # A link that is severed stays in the view for as long as it has a detour.
            cut = {frozenset(numbers[name] for name in link) for link in view.cut}
            if not (cut <= severed if self._launch.run.detours else cut == severed):
                return False
        return True

    def _expected_views(
        self, present: list[int], cuts: list[Planned]
    ) -> list[tuple[list[int], SeveredLinks]]:
        """The members of each view, and the links among them that are severed."""
        topology, here = self._launch.topology, set(present)
        severed = {frozenset(arc) for one in cuts for arc in one.arcs}
        graph = {
            a: [b for b in topology.neighbours[a] if b in here and frozenset((a, b)) not in severed]
            for a in present
        }
        parts = components(graph)
        return [(part, {link for link in severed if link <= set(part)}) for part in parts]
