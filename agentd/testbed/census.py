"""What the hosts run now: those of the topology, and those that have left it."""

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from agentd.agent.reserve import remedy_for
from agentd.config.launch import Launch
from agentd.config.topology import Topology
from agentd.errors import InputError, suggestion
from agentd.testbed.ledger import Inventory, Ledger, installed_hosts, latest_ledger, ledger_on
from agentd.testbed.ssh import Host, Replies, on_all


@dataclass(frozen=True)
class Census:
    inventories: dict[Host, Inventory]
    unreachable: dict[Host, str]
    ledger: Ledger
    leaving: dict[Host, Inventory]
    """Hosts that the topology no longer has, and that still have its files."""
    lost: dict[Host, str]
    """Those that it no longer has, and that may still run but cannot be reached."""

    @classmethod
    def take(cls, launch: Launch, hosts: Collection[Host], gone: Collection[str] = ()) -> "Census":
        """`gone` names agents or hosts that the user knows to be off. Changes nothing."""
        seen = inspect_hosts(hosts, as_service=not launch.service.detached)
        _require_chosen_supervisor(launch, seen.results)
        _require_one_name_each(seen.results, launch.topology)
        ledger = latest_ledger(launch, hosts, seen.results)
        others = inspect_hosts(_outside(ledger, hosts, seen.results))
        _require_ledgers(launch, ledger, seen, others, gone)
        ledger = ledger.renamed(new_names := _new_names(seen.results, others))
        leaving = {
            Host(host.destination, tuple(one["agents"])): one
            for host, one in others.results.items()
            if host.destination not in new_names and _is_in(ledger, host, one)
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
        return any(one["running"] for one in (self.inventories | self.leaving).values())

    @property
    def members(self) -> dict[Host, Inventory]:
        """The topology's hosts that have been deployed to, unless that was in another rack."""
        return {
            host: one
            for host, one in self.inventories.items()
            if one["launch"] and (ledger_on(host, one) or self.ledger).rack == self.ledger.rack
        }

    def _silent_hosts(self, name: str) -> list[str]:
        """Those that cannot be reached, and have this name or an agent of it."""
        hosts = [*self.inventories, *self.unreachable, *self.leaving, *self.lost]
        known = [one for host in hosts for one in (host.destination, *host.agents)]
        known += [agent for roster in self.ledger.rosters for agent in roster.terms.agents]
        if name not in known:
            raise InputError(
                "--gone",
                f"no agent or host is called {name}",
                suggestion(name, dict.fromkeys(known)),
            )
        silent = self.unreachable | self.lost
        return [host.destination for host in silent if name in (host.destination, *host.agents)]


def inspect_hosts(hosts: Collection[Host], as_service: bool = False) -> Replies[Inventory]:
    return on_all(hosts, lambda x: x.call("inspect", agents=x.agents, as_service=as_service))


def _require_chosen_supervisor(launch: Launch, inventories: Mapping[Host, Inventory]) -> None:
    """An installation cannot move from one to the other."""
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


def _installed(inventories: Mapping[Host, Inventory]) -> list[str]:
    """The hosts in the topologies that these have."""
    return [host for found in inventories.values() for host in installed_hosts(found).values()]


def _outside(
    ledger: Ledger, hosts: Collection[Host], inventories: Mapping[Host, Inventory]
) -> list[Host]:
    """The rack's hosts that the topology no longer has."""
    destinations = ledger.hosts or _installed(inventories)
    agents: dict[str, list[str]] = {destination: [] for destination in destinations}
    for agent, destination in ledger.running:
        agents.setdefault(destination, []).append(agent)
    for host in hosts:
        agents.pop(host.destination, None)
    return [Host(destination, tuple(names)) for destination, names in agents.items()]


def _new_names(inventories: Mapping[Host, Inventory], others: Replies[Inventory]) -> dict[str, str]:
    """Hosts that only seem to have left, since they now go by another address or alias."""
    names: dict[str, str] = {}
    for host, one in inventories.items():
        was = {at for agent, at in installed_hosts(one).items() if agent in one["agents"]}
        same = [x for x in others.results if others.results[x]["identity"] == one["identity"]]
        same += [x for x in others.failures if x.destination in was]
        names |= {x.destination: host.destination for x in same}
    return names


def _is_in(ledger: Ledger, host: Host, inventory: Inventory) -> bool:
    """It may have been given to another launch since, and is then not this one's to stop."""
    theirs = ledger_on(host, inventory)
    return bool(theirs and theirs.rack == ledger.rack and theirs.number <= ledger.number)


def _require_one_name_each(inventories: Mapping[Host, Inventory], topology: Topology) -> None:
    """Under two names, one host would get two sets of files, and each would replace the other."""
    first: dict[str, Host] = {}
    for host, inventory in inventories.items():
        if (other := first.setdefault(inventory["identity"], host)) != host:
            problem = f"{other.destination} and {host.destination} are one machine"
            raise InputError(topology.source, problem, "Give all its agents the same ssh")
