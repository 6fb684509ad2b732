"""Waiting for a deployed run to be over, as the launcher waits for one of its own."""

import time
from collections.abc import Mapping
from typing import Literal, NamedTuple

from agentd.config.launch import Launch
from agentd.daemon.control import Status
from agentd.errors import InputError
from agentd.events import ViewEvent
from agentd.results.completion import ExpectedViews, fault_times, quiet_seconds
from agentd.results.tracker import AgentStatus
from agentd.testbed.control import NoAnswerError, answering, epoch_of, statuses
from agentd.testbed.faults import stray_rules
from agentd.testbed.ssh import hosts_of, require_untaken

QUICK_SECONDS, SLOW_SECONDS = 0.1, 2.0
# A host's timer may act this much after the plan.
LAG_SECONDS = 0.3

RunCause = Literal["finished", "timeout", "failed"]


def require_end(launch: Launch, place: str) -> None:
    if launch.duration and not launch.own_duration:
        problem = f"{launch.protocol.name} is online, and with no run.duration it never ends"
        raise InputError(place, problem, "Set run.duration")


class Watched(NamedTuple):
    cause: RunCause
    disturbed: list[str]
    """These are the disturbances that only the operator could see."""


def wait_until_over(launch: Launch, run_id: str) -> Watched:
    """Wait until the faults have come and gone, and every remaining agent of this run is done."""
    disturbed = stray_rules(hosts_of(launch.topology))
    cause = _follow(launch, run_id, unreachable := dict[str, float]())
    silences = [f"{name} could not be reached at {t:.1f} s" for name, t in unreachable.items()]
    return Watched(cause, disturbed + silences)


def _follow(launch: Launch, run_id: str, unreachable: dict[str, float]) -> RunCause:
    """No fault touches a control port, so `unreachable` gets each agent whose port falls silent."""
    run, views, names = launch.run, ExpectedViews(launch), launch.topology.names
    faulted = {names[agent] for planned in launch.faults for agent in planned.agents}
    last_fault = max([t + LAG_SECONDS for t in fault_times(launch)], default=0)
    # Faults added by hand leave other views than planned, so a quiet time also ends the run.
    quiet = quiet_seconds(run)
    began, epoch = time.monotonic(), None
    heard_at, busy_at = dict.fromkeys(names, began), began
    while True:
        elapsed = time.monotonic() - epoch if epoch else 0.0
        active = [plan for plan in launch.schedule if epoch and plan.fault.is_active(elapsed)]
        absent = {names[agent] for plan in active for agent in plan.agents}
        answers, now = statuses(launch, skipped=absent), time.monotonic()
        require_untaken()
        running = {name: told for name, told in answering(answers).items() if told.run == run_id}
        for name, answer in answers.items():
            is_silent = isinstance(answer, NoAnswerError) and not answer.is_port_open
            if is_silent and epoch and name not in faulted:
                unreachable.setdefault(name, elapsed)
        heard_at |= dict.fromkeys([*running, *absent], now)
        if any("error" in status.latest for status in running.values()):
            return "failed"
        epoch = epoch or epoch_of(running, run_id)
        # A silent agent may be starting. After `join_timeout`, the others go on without it.
        max_silence = max(run.join_timeout, quiet)
        awaited = {name for name in names if now - heard_at[name] <= max_silence} - absent
        done = {name for name, status in running.items() if status.state == "done"}
        if elapsed < last_fault or awaited - done:
            busy_at = now
        elif views.are_reached(_members(launch, running), elapsed) or now > busy_at + quiet:
            return "finished"
        if now > (epoch or began + run.join_timeout) + launch.least_seconds + run.timeout:
            return "timeout"
        due = epoch + max(launch.duration or 0, last_fault) - now if epoch else 0
        time.sleep(min(max(due, QUICK_SECONDS), SLOW_SECONDS))


def _members(launch: Launch, running: Mapping[str, Status]) -> list[AgentStatus]:
    return [
        AgentStatus(view=running[name].last(ViewEvent))
        if name in running
        else AgentStatus(is_alive=False)
        for name in launch.topology.names
    ]
