"""Runs in views. The largest view's decision counts, and on a tie that with the first agent."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from agentd.events import Event, ReadingEvent, StartEvent, ViewEvent
from agentd.results.holdings import spans
from agentd.results.judges.base import Answer, Judge, Members, decisions_of, joined
from agentd.results.series import time_averages


class OfflineJudge(Judge):
    kind = "offline"

    def answer(self, agents: Sequence[str], members: Members) -> Answer:
        if not (views := [member.view for member in joined(members).values() if member.view]):
            return Answer([])
        view = min(views, key=lambda view: len(view.missing))
        decisions = (made for made in decisions_of(members).values() if made.view == view.view)
        # Online, the agent that has seen the most readings has the best averages.
        decision = max(decisions, key=lambda made: made.witnessed or 0, default=None)
        missing = set(view.missing)
        return Answer([name for name in agents if name not in missing], decision)


class OnlineJudge(OfflineJudge):
    kind = "online"
    keeps_changing = takes_readings = True

    def averages(self, events: Sequence[Event], seconds: float) -> dict[str, float]:
        """While nothing is held, the reading counts as 0."""
        readings, steps = _LatestReadings(), []
        relevant = StartEvent | ViewEvent | ReadingEvent
        upcoming = deque(event for event in events if isinstance(event, relevant))
        for start, stop, held in spans(events, seconds):
            steps.append((start, readings.of(held)))
            while upcoming and upcoming[0].t < stop:
                readings.observe(event := upcoming.popleft())
                steps.append((max(event.t, start), readings.of(held)))
        times, values = np.array(steps).T
        first, second = time_averages(times, values, np.array([0, seconds / 2, seconds])).tolist()
        return {"mean_value": (first + second) / 2, "settled_value": second}


class _LatestReadings:
    """The latest reading that each agent's process has had."""

    def __init__(self) -> None:
        self._views: dict[str, str] = {}
        self._read_in: dict[str, str] = {}
        """This maps each agent to its last view in which there was a reading."""
        self._values: dict[str, float] = {}
        self._missing: dict[str, int] = {}
        self._outdated: set[str] = set()

    def observe(self, event: Event) -> None:
        match event:
            case StartEvent(agent=agent):
                self._views.pop(agent, None)
                self._read_in.pop(agent, None)
            case ViewEvent(agent=agent, view=view):
                self._views[agent], self._missing[view] = view, len(event.missing)
                if view in self._values:
                    self._move(agent, view)
            case ReadingEvent(view=view):
                for agent in () if view in self._values else self._views:
                    if self._views[agent] == view:
                        self._move(agent, view)
                self._values[view] = event.value

    def of(self, holders: Iterable[str]) -> float:
        """Return the reading of their largest view. A view that a member has left comes last."""
        views = sorted({self._read_in[agent] for agent in holders if agent in self._read_in})
        best = min(
            views, key=lambda view: (view in self._outdated, self._missing[view]), default=""
        )
        return self._values.get(best, 0.0)

    def _move(self, agent: str, view: str) -> None:
        self._outdated.add(self._read_in.get(agent, ""))
        self._read_in[agent] = view
