"""The course of a run: start the agents, kill and pause them on schedule, watch, and stop."""

import asyncio
import math
from collections.abc import Callable
from typing import Protocol

from agentd.config.faults import Kill, Pause
from agentd.config.idle_faults import idle_faults
from agentd.config.launch import Launch
from agentd.events import FaultEvent, FaultSwitch, HealEvent
from agentd.results.completion import ExpectedViews, fault_times
from agentd.results.tracker import AgentStatus, Ending, RunTracker

WATCH_SECONDS = 0.02


class Fleet(Protocol):
    """The agents of one run. It feeds their events to the tracker."""

    async def start(self, agent: int, epoch: float | None) -> None: ...
    def begin(self, epoch: float) -> None: ...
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
        self._faulted: dict[str, set[int]] = {"kill": set(), "pause": set()}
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
        deadline = epoch + (self._launch.duration or 0) + run.timeout
        for t in fault_times(self._launch):
            while self._now() < epoch + t:
                if ending := await self._watch(deadline, wake_at=epoch + t):
                    return ending
            await self._apply_faults(t, epoch)

        last_fault_at = self._now()
        while not (
            self._all_are_done(last_fault_at)
            and self._views.are_reached(self._members, self._now() - epoch)
        ):
            if not (ending := await self._watch(deadline)):
                continue
            if ending.cause != "timeout" or not self._all_are_done(last_fault_at):
                return ending
            self._tracker.warnings["the views did not become those that the faults leave"] = None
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
        active = [planned for planned in self._launch.faults if planned.fault.is_active(t)]
        dead = {agent for plan in active if isinstance(plan.fault, Kill) for agent in plan.agents}
        paused = {
            agent for plan in active if isinstance(plan.fault, Pause) for agent in plan.agents
        }
        before, self._faulted = self._faulted, {"kill": dead, "pause": paused - dead}

        for agent in sorted(dead - before["kill"]):
            await self._fleet.kill(agent)
            self._record(agent, FaultEvent, "kill")
        for agent in sorted(before["kill"] - dead):
            self._record(agent, HealEvent, "kill")
            self._members[agent].is_alive = True
            await self._fleet.start(agent, epoch)
        for agent in sorted((paused ^ before["pause"]) - dead):
            self._members[agent].is_frozen = agent in paused
            self._record(agent, FaultEvent if agent in paused else HealEvent, "pause")
            self._fleet.freeze(agent, agent in paused)

    def _record(self, agent: int, switch: type[FaultSwitch], kind: str) -> None:
        name = self._launch.topology.names[agent]
        self._tracker.observe(switch(kind, t=self._now(), agent=name))

    def _all_are_done(self, last_fault_at: float) -> bool:
        """Count an agent as done, too, if its lease is too short for the network as it stays."""

        def never_finishes(member: AgentStatus) -> bool:
            lease, decision = member.lease, member.decision
            if not (lease and lease.needed and decision) or decision.step:
                return False
            return lease.t > max(last_fault_at, decision.t) + lease.needed

        present = (member for member in self._members if member.is_present)
        return all(member.done_at is not None or never_finishes(member) for member in present)
