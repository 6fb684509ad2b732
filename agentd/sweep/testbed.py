"""A sweep's runs on the topology's hosts: one at a time, each from a clean start."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from agentd.config.idle_faults import why_idle
from agentd.config.launch import Launch, build_launch
from agentd.errors import InputError, listing
from agentd.results.completion import fault_times
from agentd.results.output import write_output
from agentd.results.result import Result
from agentd.sweep.measure import Job, Outcome, outcome_of
from agentd.testbed.census import inspect_hosts
from agentd.testbed.change import Change
from agentd.testbed.collect import gather
from agentd.testbed.deploy import Deployment, Progress
from agentd.testbed.rollout import roll_out
from agentd.testbed.ssh import Host
from agentd.testbed.stop import stop_run
from agentd.testbed.wait import wait_until_over


def prepare(launches: Iterable[Launch], wheels: Path | None, progress: Progress) -> None:
    """Refuse what some host cannot run, and only then install the program."""
    deployments = [Deployment.plan(launch, wheels, progress) for launch in launches]
    for deployment in deployments:
        seen = inspect_hosts(deployment.bundles)
        _refuse(seen.failures | deployment.refusals(seen.results))
    for deployment in {(*one.bundles, *one.program.values()): one for one in deployments}.values():
        (change := Change(deployment)).require_same_keys()
        _refuse(deployment.install(change.census.inventories))


def run_on_hosts(jobs: Mapping[str, Job], wheels: Path | None) -> Iterator[tuple[str, Outcome]]:
    for key, job in jobs.items():
        launch = build_launch(job.document, job.path)
        try:
            outcome = _measure(launch, job, wheels)
        except InputError as error:  # One run's trouble must not cost the others.
            outcome = Outcome("failed", str(error))
        finally:
            failures = stop_run(launch, remove=False).failures
        yield (
            key,
            Outcome("failed", _named(failures)) if failures and outcome.is_finished else outcome,
        )


def _measure(launch: Launch, job: Job, wheels: Path | None) -> Outcome:
    if failures := roll_out(Change(Deployment.plan(launch, wheels), fresh=True)):
        return Outcome("failed", _named(failures))
    cause = wait_until_over(launch)
    gathered = gather(launch)
    result, events = gathered.conclude(cause)
    assert job.folder
    write_output(job.folder, result, events)
    outcome = outcome_of(result, events)
    if outcome.is_finished and (
        flaw := next(iter(gathered.troubles), None) or _missed(launch, result)
    ):
        outcome.status, outcome.reason = "failed", flaw
    return outcome


def _missed(launch: Launch, result: Result) -> str | None:
    """A run without one of its faults is not the point that it would be plotted as."""
    times = 0, *fault_times(launch)
    for number, planned in enumerate(launch.faults, start=1):
        is_due = planned.fault.at in times and not why_idle(planned, launch)
        if is_due and launch.settings()["fault"][number - 1] not in result["settings"]["fault"]:
            return f"fault.{number} was not seen to begin"
    return None


def _refuse(failures: Mapping[Host, str]) -> None:
    if failures:
        raise InputError("--testbed", _named(failures).rstrip("."), "No run was made")


def _named(failures: Mapping[Host, str]) -> str:
    return listing((f"{host.destination}: {why}" for host, why in failures.items()), most=3)
