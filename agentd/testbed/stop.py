"""`agentd stop`. Agents are asked first, and then their hosts, for what agents cannot do."""

from dataclasses import dataclass

from agentd.config.launch import Whereabouts
from agentd.daemon.control import Status
from agentd.testbed.census import inspect_hosts
from agentd.testbed.control import stop_agents
from agentd.testbed.host.config import LEDGER_FILE
from agentd.testbed.ledger import keep_copy, latest_ledger
from agentd.testbed.ssh import Host, hosts_of, on_all


@dataclass(frozen=True)
class Stopped:
    agents: dict[str, str]
    """What became of each."""
    failures: dict[Host, str]
    elsewhere: list[str]
    """Agents that may still run, on hosts that this topology does not have."""


def stop_run(launch: Whereabouts, remove: bool) -> Stopped:
    topology, hosts = launch.topology, hosts_of(launch.topology)
    answers = stop_agents(launch)
    seen = inspect_hosts(hosts)
    agents = {
        name: "stopped" if isinstance(answer, Status) else f"not running, or out of reach: {answer}"
        for name, answer in answers.items()
    }

    def clean(host: Host) -> None:
        host.call("clear_faults", name=None)
        still_ran = host.call("stop", remove=remove)
        for name in host.agents:
            is_stopped = name in still_ran or isinstance(answers[name], Status)
            agents[name] = "stopped" if is_stopped else "was not running"

    def may_lack_ssh(name: str) -> bool:
        """An agent that was started by hand needs no ssh to be stopped."""
        entry = topology.entries[topology.numbers[name]]
        return entry.ssh is None and isinstance(answers[name], Status) and not remove

    cleaned = on_all(seen.results, clean)
    ledger = latest_ledger(launch, hosts, seen.results)
    failures = {}
    for host, why in (seen.failures | cleaned.failures).items():
        is_deployed = host.destination in ledger.hosts or host not in seen.unreached
        if all(map(may_lack_ssh, host.agents)) and not is_deployed:
            agents |= dict.fromkeys(host.agents, f"stopped, but its host was not cleaned: {why}")
        else:
            failures[host] = why

    ledger = ledger.without([host.destination for host in cleaned.results])
    if ledger.rosters:
        # So that a later deploy reserves nothing for these, wherever they are by then.
        keep_copy(launch, ledger if ledger.running or not remove else None)
        notes = {LEDGER_FILE: ledger.as_text()}
        on_all(() if remove else cleaned.results, lambda host: host.call("note", notes=notes))
    here = {host.destination for host in hosts}
    elsewhere = [f"{agent} on {host}" for agent, host in ledger.running if host not in here]
    return Stopped(agents, failures, elsewhere)
