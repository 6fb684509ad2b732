"""`kill` and `pause` on this host. They are done by the user who runs its agents."""

import signal
import time

from .schedule import Json, Schedule
from .services import Supervisor
from .shell import HostError

# At this interval, a fault catches up with an agent that was not running, and a watchdog is fed.
REVIEW_SECONDS = 1.0


class ProcessFaults(Schedule):
    def __init__(self, host: Supervisor) -> None:
        super().__init__(host.runtime / "faults")
        self._host = host
        self._dead: list[str] = []
        self._paused: list[str] = []
        self._is_abandoning = False
        self._acted_at: dict[str, float] = {}

    def check(self, rules: list[Json]) -> None:
        self._read()
        for agent in (agent for rule in rules for agent in rule["agents"]):
            if not (agent in self._dead or self._host.is_running(agent)):
                raise HostError(f"{agent} does not run there as `agentd deploy` starts it")

    def killed(self) -> list[str]:
        self._read()
        return self._dead

    def abandon(self) -> None:
        """Clear all faults, for agents that are not to go on."""
        self._is_abandoning = True
        self.clear(None)

    def restore(self, stored: Json) -> None:
        self._dead, self._paused = stored.get("dead", []), stored.get("paused", [])

    def effects(self) -> Json:
        return {"dead": self._dead, "paused": self._paused}

    def next_change(self, after: float) -> float | None:
        due = super().next_change(after)
        return due and min(due, after + REVIEW_SECONDS)

    def apply(self, active: list[Json]) -> list[Json]:
        host, wanted = self._host, {"kill": set[str](), "pause": set[str]()}
        for rule in active:
            wanted[rule["kind"]].update(rule["agents"])
        were_dead, were_paused = set(self._dead), set(self._paused)
        self._acted_at = {}
        # Signals go first, because a supervisor on a busy board takes seconds to answer.
        for agent in wanted["kill"]:
            self._timed(agent, host.signal(agent, signal.SIGKILL))
        killed = set(self._acted_at)
        dead = killed | wanted["kill"] & were_dead
        self._dead = sorted(dead)
        paused = {name for name in wanted["pause"] - dead if self._timed(name, host.pause(name))}
        self._paused = sorted(paused)
        for agent in were_paused - paused - dead:
            number = signal.SIGKILL if self._is_abandoning else signal.SIGCONT
            self._timed(agent, host.signal(agent, number))
        for agent in killed:
            host.keep_down(agent)
        for agent in () if self._is_abandoning else were_dead - dead:
            host.start(agent, wait=False)
            self._timed(agent, True)
        return [
            {"agent": agent, "kind": rule["kind"], "name": rule["name"]}
            for rule in active
            for agent in rule["agents"]
            if agent in (dead if rule["kind"] == "kill" else paused)
        ]

    def time_of(self, change: Json) -> float:
        return self._acted_at.get(change["agent"]) or super().time_of(change)

    def _timed(self, agent: str, has_acted: bool) -> bool:
        """Record when an agent was acted on, and return `has_acted`."""
        if has_acted:
            self._acted_at[agent] = time.monotonic()
        return has_acted
