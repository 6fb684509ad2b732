"""The time average of an online run's readings, from its events."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from agentd.mesh.host import Event
from agentd.results.holdings import spans
from agentd.results.series import time_averages


class _Readings:
    """The latest reading that each agent's process has had."""

    def __init__(self) -> None:
        self._views: dict[str, str] = {}
        self._read_in: dict[str, str] = {}
        """An agent's last view that has had a reading."""
        self._values: dict[str, float] = {}
        self._missing: dict[str, int] = {}
        self._outdated: set[str] = set()

    def observe(self, event: Event) -> None:
        agent, view = event["agent"], event.get("view", "")
        if event["event"] == "start":
            self._views.pop(agent, None)
            self._read_in.pop(agent, None)
        elif event["event"] == "view":
            self._views[agent], self._missing[view] = view, len(event["missing"])
            if view in self._values:
                self._move(agent, view)
        elif event["event"] == "reading":
            if view not in self._values:
                for member in [one for one in self._views if self._views[one] == view]:
                    self._move(member, view)
            self._values[view] = event["value"]

    def of(self, holders: Iterable[str]) -> float:
        """That of the largest of their views. One that some member has left comes last."""
        views = sorted({self._read_in[agent] for agent in holders if agent in self._read_in})
        best = min(views, key=lambda one: (one in self._outdated, self._missing[one]), default="")
        return self._values.get(best, 0.0)

    def _move(self, agent: str, view: str) -> None:
        self._outdated.add(self._read_in.get(agent, ""))
        self._read_in[agent] = view


def reading_averages(events: Sequence[Event], seconds: float) -> dict[str, float]:
    """The result's `mean_value` and `settled_value`. While nothing is held, the reading is 0."""
    readings, steps = _Readings(), []
    upcoming = deque(one for one in events if one["event"] in ("start", "view", "reading"))
    for start, stop, held in spans(events, seconds):
        steps.append((start, readings.of(held)))
        while upcoming and upcoming[0]["t"] < stop:
            readings.observe(event := upcoming.popleft())
            steps.append((max(event["t"], start), readings.of(held)))
    times, values = np.array(steps).T
    first, second = time_averages(times, values, np.array([0, seconds / 2, seconds])).tolist()
    return {"mean_value": (first + second) / 2, "settled_value": second}
