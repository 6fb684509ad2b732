"""A sweep's runs on the topology's hosts: one at a time, each from a clean start."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from agentd.config.idle_faults import why_idle
from agentd.config.launch import Launch
from agentd.config.loading import build_launch
from agentd.errors import HaltError, InputError, listing
from agentd.results.completion import fault_times
from agentd.results.output import write_output
from agentd.results.repeat import write_repeat
from agentd.results.result import ResultData
from agentd.sweep.measure import Job, Outcome, outcome_of
from agentd.testbed.census import inspect_hosts
from agentd.testbed.change import RackChange
from agentd.testbed.collect import gather
from agentd.testbed.deploy import Deployment, Progress
from agentd.testbed.operators import ask_whose, reserved
from agentd.testbed.rollout import roll_out
from agentd.testbed.ssh import SshHost, hosts_of, on_all, stop_prompting
from agentd.testbed.stop import stop_reserved
from agentd.testbed.wait import Watched, wait_until_over

ASK_AGAIN_SECONDS, REMINDER_SECONDS = 2.5, 60


@dataclass
class Testbed:
    command: str
    wheels: Path | None
    take: bool
    host_timeout: float
    say: Callable[[str], None]
    is_clean: bool = False
    """The hosts are known to have no agent running and no fault."""

    @contextlib.contextmanager
    def prepared(self, launches: Sequence[Launch], progress: Progress) -> Iterator[None]:
        """Reserve the hosts, refuse what one of them cannot run, and only then install."""
        plans = [Deployment.plan(launch, self.wheels, progress) for launch in launches]
        hosts = {host.destination: host for plan in plans for host in plan.bundles}.values()
        with reserved(launches[0], hosts, self.command, self.take):
            for plan in plans:
                seen = inspect_hosts(plan.bundles, not plan.launch.service.detached)
                _refuse(seen.failures | plan.refusals(seen.results))
            for plan in {(*plan.bundles, *plan.program.values()): plan for plan in plans}.values():
                (change := RackChange(plan)).require_same_keys()
                _refuse(plan.install(change.census.inventories))
            _refuse(on_all(hosts, lambda host: host.call("clear_faults", name=None)).failures)
            stop_prompting()
            yield

    def make(self, job: Job) -> Outcome:
        self._await_hosts(launch := build_launch(job.document, job.path))
        try:
            if not self.is_clean:
                stop_reserved(launch)
            return self._measure(launch, job)
        except InputError as error:  # One run's trouble must not cost the others.
            return Outcome("failed", str(error))
        finally:
            self.is_clean = not (failures := stop_reserved(launch))
            if failures:
                self.say(f"agents may still run on {_named(failures)}")

    def _await_hosts(self, launch: Launch) -> None:
        began, remind_at = time.monotonic(), 0.0
        while absent := (standings := ask_whose(hosts_of(launch.topology))).failures:
            if (waited := time.monotonic() - began) > self.host_timeout:
                raise HaltError(f"after {waited:.0f} s of waiting, {_named(absent).rstrip('.')}")
            if waited >= remind_at:
                self.say(f"waiting up to {self.host_timeout - waited:.0f} s for {_named(absent)}")
                remind_at, self.is_clean = waited + REMINDER_SECONDS, False
            time.sleep(ASK_AGAIN_SECONDS)
        # A host that has booted was not reserved for a while.
        for host, standing in standings.results.items():
            if objection := replace(standing, reserved=None).objection(launch):
                raise HaltError(f"{host.destination}: {objection}")

    def _measure(self, launch: Launch, job: Job) -> Outcome:
        assert job.folder
        write_repeat(job.folder, launch, "deploy --fresh --wait")
        change = RackChange(Deployment.plan(launch, self.wheels, command=self.command), fresh=True)
        # A run that lacks a host is spoilt, but what the others have logged may tell why.
        failures = roll_out(change)
        watched = Watched("finished", []) if failures else wait_until_over(launch, change.run)
        if not (gathered := gather(launch, run=change.run)).events:
            return Outcome("failed", _named(failures) or listing(gathered.troubles, most=3))
        result, events = gathered.conclude(watched)
        if failures:
            result |= {"status": "failed", "reason": _named(failures)}
        write_output(job.folder, result, events)
        flaws = [*gathered.troubles, *_deviations(launch, gathered.launch, result)]
        # The result of a spoilt run may lack what the user's function counts on.
        outcome = outcome_of(result, events, None if flaws else job)
        if outcome.is_finished and flaws:
            outcome.status, outcome.reason = "failed", flaws[0]
        return outcome


def _deviations(asked: Launch, ran: Launch, result: ResultData) -> Iterator[str]:
    """A run with other settings, or without a fault, is not the point that it is plotted as."""
    if not asked.common_settings.match(ran.common_settings.values):
        yield "the agents ran other settings than those that were deployed"
    times = 0, *fault_times(asked)
    for planned, table in zip(asked.faults, asked.settings()["fault"], strict=True):
        is_due = planned.fault.at in times and not why_idle(planned, asked)
        if is_due and table not in result["settings"]["fault"]:
            yield f"fault.{planned.number} was not seen to begin"


def _refuse(failures: Mapping[SshHost, str]) -> None:
    if failures:
        raise InputError("--testbed", _named(failures).rstrip("."), "No run was made")


def _named(failures: Mapping[SshHost, str]) -> str:
    return listing((f"{host.destination}: {why}" for host, why in failures.items()), most=3)
