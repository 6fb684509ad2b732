"""What a deploy has to do, given what the hosts run. Working that out changes nothing."""

from collections.abc import Collection, Container, Iterator
from functools import cached_property

from agentd.agent.reserve import Reserve
from agentd.daemon.keys import unknown_keys
from agentd.errors import InputError, listing
from agentd.testbed import difference
from agentd.testbed.bundle import digest_of
from agentd.testbed.census import Census
from agentd.testbed.deploy import Deployment
from agentd.testbed.difference import Difference
from agentd.testbed.identity import latest_run, new_run, why_new
from agentd.testbed.rosters import HoldingRules, Roster, changed
from agentd.testbed.ssh import SshHost, on_all


class RackChange:
    def __init__(
        self, deployment: Deployment, fresh: bool = False, gone: Collection[str] = ()
    ) -> None:
        self.deployment = deployment
        self.launch = deployment.launch
        self.census = Census.take(self.launch, deployment.bundles, gone)
        self._fresh = fresh
        self._digests: dict[SshHost, str] = {}
        inventories = self.census.inventories
        self._installed = {host: found for host, found in inventories.items() if found["launch"]}
        runs = {host: found["run"] or "" for host, found in self.census.members.items()}
        self._last_run = latest_run(runs.values())
        self._members = [host for host in runs if runs[host] == self._last_run]

    def require_same_keys(self) -> None:
        """Other keys would lock out whoever has those that the hosts know."""
        folder = self.launch.key_folder
        for host, inventory in self._installed.items():
            if names := unknown_keys(self.launch.topology, folder, inventory["keys"] or {}):
                problem = f"{host.destination} has keys that are not here, for {listing(names)}"
                remedy = (
                    "Copy the keys folder that the hosts were deployed from, or deploy with"
                    " --replace-keys to lock that folder out"
                )
                raise InputError(folder, problem, remedy)

    @cached_property
    def why_new(self) -> str | None:
        """Say why the run that the hosts are in ends, or return None if it does not."""
        if not self._members:
            return None
        is_stopped = any(self._installed[host]["is_stopped"] for host in self._members)
        changed = {name for host in self._members for name in self._files_that_differ[host]}
        earlier = self._installed[self._members[0]]["launch"]
        return "--fresh" if self._fresh else why_new(self.launch, earlier, is_stopped, changed)

    @property
    def is_new(self) -> bool:
        return bool(self.why_new or not self._members)

    @cached_property
    def run(self) -> str:
        return new_run(self._last_run) if self.is_new else self._last_run

    def rosters(self, failed: Container[SshHost] = ()) -> list[Roster]:
        """Return the rosters that result if all hosts that answer are switched, except `failed`."""
        census, hosts = self.census, self.deployment.bundles
        answering = census.inventories | census.leaving
        reached = {host.destination for host in answering if host not in failed}
        places = {agent: host.destination for host in hosts for agent in host.agents}
        return changed(census.ledger.rosters, self.terms, places, reached)

    def stamp(self, host: SshHost, reserve: Reserve) -> str:
        """Files count as current only together with the program and reserve that go with them."""
        if host not in self._digests:
            self._digests[host] = digest_of(self.deployment.files(host, self.run))
        more = "".join(reserve.settings.values())
        return self.deployment.program_digest + self._digests[host] + more

    @property
    def is_first(self) -> bool:
        return not (self._members or self.census.leaving or self.census.lost)

    def rows(self) -> list[Difference]:
        rosters, rows = self.rosters(), list[Difference]()
        if self._members:
            # The host that was deployed to last has what most others run.
            ledgers = {host: self._installed[host]["ledger"] or {} for host in self._members}
            host = max(ledgers, key=lambda member: ledgers[member].get("number", 0))
            rows += difference.in_launch(self._installed[host], self.deployment.bundles[host])
        rows += difference.in_rosters(self.census.ledger.rosters, rosters)
        rows += self._hosts(rosters[0].reserve)
        if self.why_new:
            rows.append(("run", f"a new run begins, with nothing learned: {self.why_new}"))
        return rows

    def _hosts(self, reserve: Reserve) -> Iterator[Difference]:
        census, has_reserve = self.census, any(reserve.settings.values())
        for host, inventory in census.inventories.items():
            has_program = (inventory["config"] or "").startswith(self.deployment.program_digest)
            files = self._files_that_differ.get(host, [])
            updates = files if has_program else ["the program", *files]
            if host not in self._installed:
                yield host.destination, "is installed and started"
            elif updates:
                yield host.destination, f"restarts with {listing(updates)}"
            elif self.is_new or inventory["config"] != self.stamp(host, reserve):
                yield host.destination, "restarts with the reserve" if has_reserve else "restarts"
        for host in census.leaving:
            yield host.destination, "has left the topology, and is stopped"
        for host, why in (census.unreachable | census.lost).items():
            yield host.destination, f"cannot be switched: {why}"

    @cached_property
    def terms(self) -> HoldingRules:
        return HoldingRules.of(self.launch)

    @cached_property
    def _files_that_differ(self) -> dict[SshHost, list[str]]:
        digests = on_all(self._installed, lambda host: host.call("digests")).results
        return {
            host: difference.in_files(digests.get(host, {}), self.deployment.bundles[host])
            for host in self._installed
        }
