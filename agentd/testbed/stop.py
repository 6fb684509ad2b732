"""`agentd stop`. Agents are asked first, and then their hosts, for what agents cannot do."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace

from agentd.config.launch import Whereabouts
from agentd.daemon.control import Status
from agentd.testbed.census import inspect_hosts
from agentd.testbed.control import NoAnswerError, answering, stop_agents
from agentd.testbed.host.config import LEDGER_FILE
from agentd.testbed.ledger import keep_copy, latest_ledger
from agentd.testbed.operators import require_rack, taking
from agentd.testbed.ssh import Replies, SshHost, hosts_of, on_all


@dataclass(frozen=True)
class Stopped:
    agents: dict[str, str]
    """This says what became of each agent."""
    failures: dict[SshHost, str]
    elsewhere: list[str]
    """These agents may still run, on hosts that this topology does not have."""


def stop_run(launch: Whereabouts, remove: bool, take: bool = False) -> Stopped:
    """Stop the run. Hosts that another operator has are refused, unless `take` is set."""
    replies = require_rack(launch, hosts_of(launch.topology), take)
    foreign = [host for host, occupancy in replies.results.items() if occupancy.objection(launch)]
    with taking(foreign, f"stop {launch.path.name} --take") if foreign else nullcontext():
        kept = on_all(foreign, lambda host: host.call("keep_run"))
        skipped = {name for host in foreign for name in host.agents}
        answers = stop_agents(launch, skipped) if set(launch.topology.names) - skipped else {}
        forgotten = {
            host: [] if host in foreign else occupancy.kept_for(launch)
            for host, occupancy in replies.results.items()
            if host not in kept.failures
        }
        absent = Replies[None]({}, replies.failures | kept.failures, replies.unreached)
        stopped = _stop_hosts(launch, answers, forgotten, absent, remove)
    taken = {name: "taken, and stopped" for host in kept.results for name in host.agents}
    outcomes = dict.fromkeys(launch.topology.names, "not stopped") | stopped.agents | taken
    return replace(stopped, agents=outcomes)


def stop_reserved(launch: Whereabouts) -> dict[SshHost, str]:
    """Stop the run on hosts that this command has reserved, and return the failures."""
    hosts = {host: list[str]() for host in hosts_of(launch.topology)}
    return _stop_hosts(launch, {}, hosts, Replies({}, {}), remove=False).failures


def _stop_hosts(
    launch: Whereabouts,
    answers: Mapping[str, Status | NoAnswerError],
    forgotten: Mapping[SshHost, list[str]],
    absent: Replies[None],
    remove: bool,
) -> Stopped:
    """`forgotten` has the hosts to ask, each with the kept runs that a removal deletes too."""
    topology, hosts = launch.topology, hosts_of(launch.topology)
    seen, stopped = inspect_hosts(forgotten), answering(answers)
    agents = {
        name: "stopped" if name in stopped else f"not running, or out of reach: {answer}"
        for name, answer in answers.items()
    }

    def clean(host: SshHost) -> None:
        host.call("clear_faults", name=None)
        still_ran = host.call("stop", remove=remove, forgotten=forgotten[host] if remove else [])
        for name in host.agents:
            agents[name] = "stopped" if name in (*still_ran, *stopped) else "was not running"
        if remove:
            host.call("remove_fault_log")

    def may_lack_ssh(name: str) -> bool:
        """An agent that was started by hand needs no ssh to be stopped."""
        entry = topology.entries[topology.numbers[name]]
        return entry.ssh is None and name in stopped and not remove

    cleaned = on_all(seen.results, clean)
    ledger = latest_ledger(launch, hosts, seen.results)
    failures = {}
    for host, why in (absent.failures | seen.failures | cleaned.failures).items():
        is_deployed = (
            host.destination in ledger.hosts or host not in absent.unreached | seen.unreached
        )
        if all(map(may_lack_ssh, host.agents)) and not is_deployed:
            agents |= dict.fromkeys(host.agents, f"stopped, but its host was not cleaned: {why}")
        else:
            failures[host] = why

    ledger = ledger.without([host.destination for host in cleaned.results])
    if ledger.rosters:
        # Record the stop, so that a later deploy reserves nothing for these agents.
        keep_copy(launch, ledger if ledger.running or not remove else None)
        notes = {LEDGER_FILE: ledger.as_text()}
        on_all(() if remove else cleaned.results, lambda host: host.call("note", notes=notes))
    here = {host.destination for host in hosts}
    elsewhere = [f"{agent} on {host}" for agent, host in ledger.running if host not in here]
    return Stopped(agents, failures, elsewhere)
