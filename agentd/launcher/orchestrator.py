"""The course of a run: start the agents, kill and pause them on schedule, watch, and stop."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Protocol

from agentd.config.faults import Planned
from agentd.config.idle_faults import idle_faults
from agentd.config.launch import Launch
from agentd.events import FaultEvent, FaultSwitch, HealEvent
from agentd.results.completion import ExpectedViews, change_times, fault_times
from agentd.results.lateness import as_planned
from agentd.results.tracker import AgentStatus, Ending, RunTracker

WATCH_SECONDS = 0.02
OTHER_VIEWS = "the views did not become those that the faults leave"


class Fleet(Protocol):
    """The agents of one run. It feeds their events to the tracker."""

    async def start(self, agent: int, epoch: float | None) -> None: ...
    def begin(self, epoch: float) -> None: ...
    def shape(self, t: float, epoch: float) -> None:
        """Bring the kernel's rules to the faults that are active at t."""

    async def kill(self, agent: int) -> None: ...
    def freeze(self, agent: int, is_frozen: bool) -> None: ...
    async def stop(self) -> None: ...


class Orchestrator:
    def __init__(
        self,
        launch: Launch,
        fleet: Fleet,
        tracker: RunTracker,
        started_at: float,
        is_interrupted: Callable[[], bool],
    ) -> None:
        self._launch = launch
        self._fleet = fleet
        self._tracker = tracker
        self._started_at = started_at
        self._members = list(tracker.members.values())
        self._now = asyncio.get_running_loop().time
        self._faulted: dict[str, dict[int, Planned]] = {"kill": {}, "pause": {}}
        self._in_force: list[Planned] = []
        self._beginning = defaultdict[float, list[Planned]](list)
        for planned in (planned for planned in launch.schedule if planned.agents):
            self._beginning[planned.fault.at].append(planned)
        self._views = ExpectedViews(launch)
        self._is_interrupted = is_interrupted

    async def run(self) -> Ending:
        try:
            return await self._supervise()
        finally:
            self._tracker.is_closed = True
            await self._fleet.stop()

    async def _supervise(self) -> Ending:
        run = self._launch.run
        for agent in range(len(self._members)):
            if not self._is_interrupted():
                await self._fleet.start(agent, None)
        deadline = self._now() + run.join_timeout + run.timeout
        while not all(member.has_joined for member in self._members if member.is_present):
            if ending := await self._watch(deadline):
                return ending

        epoch = self._tracker.epoch = self._now()
        await self._apply_faults(0.0, epoch)
        self._fleet.begin(epoch)
        self._tracker.warnings |= dict.fromkeys(idle_faults(self._launch))
        deadline = epoch + self._launch.least_seconds + run.timeout
        awaited = fault_times(self._launch)
        last_awaited = max(awaited, default=0)
        due = deque(sorted({*awaited, *change_times(self._launch)}))
        last_fault_at = self._now()
        while True:
            while due and self._now() >= epoch + due[0]:
                await self._apply_faults(due.popleft(), epoch)
                last_fault_at = self._now()
            is_done = not (due and due[0] <= last_awaited) and self._all_are_done(last_fault_at)
            if is_done and self._views.are_reached(self._members, self._now() - epoch):
                break
            if ending := await self._watch(deadline, epoch + due[0] if due else math.inf):
                if ending.cause != "timeout" or not is_done:
                    return ending
                self._tracker.warnings[OTHER_VIEWS] = None
                break
        done = (member.done_at for member in self._members if member.is_present)
        ends = (self._now() if done_at is None else done_at for done_at in done)
        return Ending("finished", epoch - self._started_at, max([last_fault_at, *ends]) - epoch)

    async def _watch(self, deadline: float, wake_at: float = math.inf) -> Ending | None:
        """Let a moment pass, and say so if the run must end early."""
        await asyncio.sleep(max(min(WATCH_SECONDS, min(wake_at, deadline) - self._now()), 1e-6))
        now = self._now()
        epoch = now if self._tracker.epoch is None else self._tracker.epoch
        times = epoch - self._started_at, now - epoch
        if self._is_interrupted():
            return Ending("interrupted", *times)
        if self._tracker.errors:
            return Ending("failed", *times)
        return Ending("timeout", *times) if now >= deadline else None

    async def _apply_faults(self, t: float, epoch: float) -> None:
        """Kill, restart, pause and resume agents, to match the faults that are active at t."""
        self._fleet.shape(t, epoch)
        known = self._in_force + self._beginning.pop(t, [])
        self._in_force = [planned for planned in known if planned.fault.is_active(t)]
        dead, paused = (
            {a: plan for plan in self._in_force if plan.fault.kind == kind for a in plan.agents}
            for kind in ("kill", "pause")
        )
        paused = {agent: plan for agent, plan in paused.items() if agent not in dead}
        before, self._faulted = self._faulted, {"kill": dead, "pause": paused}

        # Faults at time zero come before the protocol begins, and so are never late.
        def record(agent: int, switch: type[FaultSwitch], planned: Planned) -> None:
            name, now = self._launch.topology.names[agent], self._now()
            event = switch(planned.fault.kind, t=now, agent=name)
            self._tracker.observe(as_planned(event, planned, t and now - epoch - t))

        for agent in sorted(dead.keys() - before["kill"]):
            await self._fleet.kill(agent)
            record(agent, FaultEvent, dead[agent])
        for agent in sorted(before["kill"].keys() - dead):
            record(agent, HealEvent, before["kill"][agent])
            self._members[agent].is_alive = True
            await self._fleet.start(agent, epoch)
        for agent in sorted((paused.keys() ^ before["pause"]) - dead.keys()):
            self._members[agent].is_frozen = agent in paused
            switch = FaultEvent if agent in paused else HealEvent
            record(agent, switch, (before["pause"] | paused)[agent])
            self._fleet.freeze(agent, agent in paused)

    def _all_are_done(self, last_fault_at: float) -> bool:
        """Count an agent as done, too, if its lease is too short for the network as it stays."""

        def never_finishes(member: AgentStatus) -> bool:
            lease, decision = member.lease, member.decision
            if not (lease and lease.needed and decision) or decision.step:
                return False
            return lease.t > max(last_fault_at, decision.t) + lease.needed

        present = (member for member in self._members if member.is_present)
        return all(member.done_at is not None or never_finishes(member) for member in present)
