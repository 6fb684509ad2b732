"""`agentd stop`. Agents are asked first, and then their hosts, for what agents cannot do."""

from dataclasses import dataclass

from agentd.config.launch import Launch
from agentd.daemon.control import Status
from agentd.testbed.control import stop_agents
from agentd.testbed.ssh import Host, hosts_of, on_all


@dataclass(frozen=True)
class Stopped:
    agents: dict[str, str]
    """What became of each."""
    failures: dict[Host, str]


def stop_run(launch: Launch, remove: bool) -> Stopped:
    topology = launch.topology
    answers = stop_agents(launch)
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

    failures = {}
    for host, why in on_all(hosts_of(topology), clean).failures.items():
        if all(map(may_lack_ssh, host.agents)):
            agents |= dict.fromkeys(host.agents, f"stopped, but its host was not cleaned: {why}")
        else:
            failures[host] = why
    return Stopped(agents, failures)
