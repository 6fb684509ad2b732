"""What a run waits for before it is over: its faults, and then the views that they leave."""

from bisect import bisect_right
from collections.abc import Sequence

from agentd.config.faults import Planned
from agentd.config.launch import Launch
from agentd.config.run import Run
from agentd.maths.graphs import components
from agentd.results.tracker import AgentStatus

SeveredLinks = set[frozenset[int]]


def change_times(launch: Launch) -> list[float]:
    """Return when faults begin and end, up to the run's duration or else before its timeout."""
    faults = (planned.fault for planned in launch.schedule)
    return _within_run(launch, {t for fault in faults for t in (fault.at, fault.until)})


def fault_times(launch: Launch) -> list[float]:
    """Return the times that a run waits for, which leave out a medium's end and churn's kills."""
    times: set[float | None] = {None if launch.duration else launch.least_seconds}
    for fault in (planned.fault for planned in launch.faults):
        times |= {fault.at, None if fault.is_medium else fault.until}
    return _within_run(launch, times)


def _within_run(launch: Launch, times: set[float | None]) -> list[float]:
    if launch.duration:
        return sorted(t for t in times if t and t <= launch.duration)
    return sorted(t for t in times if t and t < launch.least_seconds + launch.run.timeout)


def quiet_seconds(run: Run) -> float:
    """Return how long the views may take to follow a change."""
    return 3 * run.failure_timeout + run.lease_seconds


class ExpectedViews:
    def __init__(self, launch: Launch) -> None:
        self._launch = launch
        self._changes = [0, *change_times(launch)]
        self._expected: tuple[object, list[tuple[list[int], SeveredLinks]]] = None, []

    def are_reached(self, members: Sequence[AgentStatus], elapsed: float) -> bool:
        """Tell whether the agents are in just the views that the faults in force leave possible."""
        if not self._launch.protocol.needs_views:
            return True
        present = [agent for agent, member in enumerate(members) if member.is_present]
        # Look slightly later, since adding the epoch may have rounded the last fault's time.
        t = elapsed + 1e-6
        active = [planned for planned in self._launch.faults if planned.fault.is_active(t)]
        # Nobody can tell which links a medium leaves, so there the views are only given their time.
        media = [planned.fault for planned in active if planned.fault.is_medium]
        quiet, is_open = quiet_seconds(self._launch.run), bool(media)
        if any(medium.at and t < medium.at + quiet for medium in media):
            return False
        if is_open and t > self._changes[bisect_right(self._changes, t) - 1] + quiet:
            return True
        cuts = [planned for planned in active if planned.fault.severs]
        if (present, cuts) != self._expected[0]:
            self._expected = (present, cuts), self._expected_views(present, cuts)
        numbers = self._launch.topology.numbers
        for part, severed in self._expected[1]:
            view = members[part[0]].view
            names = {own.view if (own := members[agent].view) else None for agent in part}
            if not view or len(names) > 1 or len(view.missing) + len(part) != len(members):
                return False
            # A link that is severed stays in the view for as long as it has a detour.
            down = {frozenset(numbers[name] for name in link) for link in view.cut}
            if not (is_open or (down <= severed if self._launch.run.detours else down == severed)):
                return False
        return True

    def _expected_views(
        self, present: list[int], cuts: list[Planned]
    ) -> list[tuple[list[int], SeveredLinks]]:
        """Return the members of each view, and the links among them that are severed."""
        topology, here = self._launch.topology, set(present)
        severed = {frozenset(arc) for cut in cuts for arc in cut.arcs}
        graph = {
            a: [b for b in topology.neighbours[a] if b in here and frozenset((a, b)) not in severed]
            for a in present
        }
        parts = components(graph)
        return [(part, {link for link in severed if link <= set(part)}) for part in parts]
