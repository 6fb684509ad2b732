"""Checks for control ports that another program or another agent has taken."""

from collections.abc import Collection, Mapping, Sequence

from agentd.config.topology import Topology
from agentd.daemon.control import Status, control_address
from agentd.errors import InputError
from agentd.testbed.control import NoAnswerError
from agentd.testbed.ssh import SshHost, hosts_of, on_all


def taken_control_ports(
    host: SshHost, topology: Topology, agents: Collection[str]
) -> dict[str, bool]:
    """Map each of these agents whose control port is taken on the host to whether it runs."""
    addresses = {
        name: topology.address(topology.numbers[name]) for name in host.agents if name in agents
    }
    ports = {name: (at.ip, at.port, control_address(at).port) for name, at in addresses.items()}
    found = host.call("control_ports", ports=ports) if ports else {}
    return {agent: state == "lost" for agent, state in found.items() if state != "fine"}


def complaint(topology: Topology, agent: str) -> tuple[str, str]:
    """Return the problem and the remedy for an agent whose control port is taken."""
    port = control_address(topology.address(topology.numbers[agent])).port
    problem = f"another program has port {port}, which {agent} needs for its control socket"
    return problem, "Stop that program, or give the agent another port"


def require_distinct_ports(topology: Topology, hosts: Sequence[SshHost]) -> None:
    for host in hosts:
        addresses = {topology.address(topology.numbers[name]): name for name in host.agents}
        for address, name in addresses.items():
            if other := addresses.get(control := control_address(address)):
                problem = f"{name} needs {control} for its control socket"
                place = f"{topology.source}: agents.{other}.address"
                raise InputError(place, problem, "Choose another port")


def running_unheard(topology: Topology, answers: Mapping[str, Status | NoAnswerError]) -> list[str]:
    """Return the agents that run while another program answers on their control ports."""
    doubtful = [
        name
        for name, answer in answers.items()
        if isinstance(answer, NoAnswerError) and answer.is_port_open
    ]
    found = on_all(hosts_of(topology), lambda host: taken_control_ports(host, topology, doubtful))
    return [agent for taken in found.results.values() for agent, runs in taken.items() if runs]
