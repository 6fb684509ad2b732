"""What the hosts run now: those of the topology, and those that have left it."""

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from agentd.agent.reserve import remedy_for
from agentd.config.launch import Launch
from agentd.config.topology import Topology
from agentd.errors import InputError, suggestion
from agentd.testbed.ledger import Inventory, Ledger, installed_hosts, latest_ledger, ledger_on
from agentd.testbed.ssh import Replies, SshHost, on_all


@dataclass(frozen=True)
class Census:
    inventories: dict[SshHost, Inventory]
    unreachable: dict[SshHost, str]
    ledger: Ledger
    leaving: dict[SshHost, Inventory]
    """These hosts have left the topology, and still have its files."""
    lost: dict[SshHost, str]
    """These hosts have left it and may still run, but cannot be reached."""

    @classmethod
    def take(
        cls, launch: Launch, hosts: Collection[SshHost], gone: Collection[str] = ()
    ) -> "Census":
        """Ask the hosts, and change nothing. `gone` names agents or hosts known to be off."""
        seen = inspect_hosts(hosts, as_service=not launch.service.detached)
        _require_chosen_supervisor(launch, seen.results)
        _require_one_name_each(seen.results, launch.topology)
        ledger = latest_ledger(launch, hosts, seen.results)
        others = inspect_hosts(_outside(ledger, hosts, seen.results))
        _require_ledgers(launch, ledger, seen, others, gone)
        ledger = ledger.renamed(new_names := _new_names(seen.results, others))
        leaving = {
            SshHost(host.destination, tuple(inventory["agents"])): inventory
            for host, inventory in others.results.items()
            if host.destination not in new_names and _is_in(ledger, host, inventory)
        }
        ours = {host.destination for host in leaving}
        ledger = ledger.without({host.destination for host in others.results} - ours)
        census = cls(seen.results, seen.failures, ledger, leaving, others.failures)
        ledger = ledger.without([host for name in gone for host in census._silent_hosts(name)])
        running = {host for _, host in ledger.running}
        lost = {host: why for host, why in others.failures.items() if host.destination in running}
        return replace(census, ledger=ledger, lost=lost)

    @property
    def is_live(self) -> bool:
        return any(found["running"] for found in (self.inventories | self.leaving).values())

    @property
    def members(self) -> dict[SshHost, Inventory]:
        """Return the topology's hosts that have been deployed to, unless in another rack."""
        return {
            host: found
            for host, found in self.inventories.items()
            if found["launch"] and (ledger_on(host, found) or self.ledger).rack == self.ledger.rack
        }

    def _silent_hosts(self, name: str) -> list[str]:
        """Return the hosts that cannot be reached and have this name, or an agent of this name."""
        hosts = [*self.inventories, *self.unreachable, *self.leaving, *self.lost]
        known = [label for host in hosts for label in (host.destination, *host.agents)]
        known += [agent for roster in self.ledger.rosters for agent in roster.terms.agents]
        if name not in known:
            remedy = suggestion(name, dict.fromkeys(known))
            raise InputError("--gone", f"no agent or host is called {name}", remedy)
        silent = self.unreachable | self.lost
        return [host.destination for host in silent if name in (host.destination, *host.agents)]


def inspect_hosts(hosts: Collection[SshHost], as_service: bool = False) -> Replies[Inventory]:
    return on_all(
        hosts, lambda host: host.call("inspect", agents=host.agents, as_service=as_service)
    )


def _require_chosen_supervisor(launch: Launch, inventories: Mapping[SshHost, Inventory]) -> None:
    """Refuse to move an installation between systemd and detached processes."""
    for host, inventory in inventories.items():
        is_detached = inventory["supervisor"] == "detached"
        if inventory["has_systemd"] and is_detached != launch.service.detached:
            how = "detached, so nothing restarts them" if is_detached else "as services"
            keep = f"To keep that, set detached = {str(is_detached).lower()} under [service]"
            remedy = f"{keep}. Or else collect, run `agentd stop --remove`, and deploy again"
            raise InputError(host.destination, f"its agents run {how}", remedy)


def _require_ledgers(
    launch: Launch,
    ledger: Ledger,
    seen: Replies[Inventory],
    others: Replies[Inventory],
    gone: Collection[str],
) -> None:
    """Nothing tells what agents with no ledger may hold, so they must be known to have stopped."""
    stop = f"Run `agentd stop {shlex.quote(str(launch.path))}` on the topology that it has"
    for host, inventory in (seen.results | others.results).items():
        if inventory["running"] and not ledger_on(host, inventory):
            problem = "its agents run with no ledger, as those of 0.1.0 do"
            remedy = f"{stop}, and deploy again. They keep what they hold and have learned"
            raise InputError(host.destination, problem, remedy)
    earlier = () if ledger.hosts else _installed(seen.results)
    for host, why in (seen.failures | others.failures).items():
        if host.destination in earlier and not {host.destination, *host.agents} & {*gone}:
            problem = f"it may still run agents of 0.1.0, and cannot be asked: {why.rstrip('.')}"
            raise InputError(host.destination, problem, remedy_for(host.destination))


def _installed(inventories: Mapping[SshHost, Inventory]) -> list[str]:
    """Return the hosts that the topologies in these inventories name."""
    return [host for found in inventories.values() for host in installed_hosts(found).values()]


def _outside(
    ledger: Ledger, hosts: Collection[SshHost], inventories: Mapping[SshHost, Inventory]
) -> list[SshHost]:
    """Return the rack's hosts that the topology no longer has."""
    destinations = ledger.hosts or _installed(inventories)
    agents: dict[str, list[str]] = {destination: [] for destination in destinations}
    for agent, destination in ledger.running:
        agents.setdefault(destination, []).append(agent)
    for host in hosts:
        agents.pop(host.destination, None)
    return [SshHost(destination, tuple(names)) for destination, names in agents.items()]


def _new_names(
    inventories: Mapping[SshHost, Inventory], others: Replies[Inventory]
) -> dict[str, str]:
    """Map each host that only seems to have left to the address or alias that it now goes by."""
    names: dict[str, str] = {}
    for host, found in inventories.items():
        was = {at for agent, at in installed_hosts(found).items() if agent in found["agents"]}
        same = [old for old, its in others.results.items() if its["identity"] == found["identity"]]
        same += [old for old in others.failures if old.destination in was]
        names |= {old.destination: host.destination for old in same}
    return names


def _is_in(ledger: Ledger, host: SshHost, inventory: Inventory) -> bool:
    """Tell whether the host is still this ledger's to stop, or has gone to another launch."""
    theirs = ledger_on(host, inventory)
    return bool(theirs and theirs.rack == ledger.rack and theirs.number <= ledger.number)


def _require_one_name_each(inventories: Mapping[SshHost, Inventory], topology: Topology) -> None:
    """Under two names, one host would get two sets of files, and each would replace the other."""
    first: dict[str, SshHost] = {}
    for host, inventory in inventories.items():
        if (other := first.setdefault(inventory["identity"], host)) != host:
            problem = f"{other.destination} and {host.destination} are one machine"
            raise InputError(topology.source, problem, "Give all its agents the same ssh")
