"""Carrying out a deploy: install everywhere, stop what is out of date, and only then start."""

import time
from collections.abc import Collection

import msgspec

from agentd.agent.reserve import Reserve, remedy_for
from agentd.config.bundled import bundled
from agentd.daemon import deployment as notes
from agentd.daemon.keys import make_keys, operator_keyring, require_secrets
from agentd.errors import InputError, count, listing
from agentd.results.host_faults import PLANNED
from agentd.testbed.change import RackChange
from agentd.testbed.control import answering, epoch_of, statuses
from agentd.testbed.faults import add_rules, clear_rules
from agentd.testbed.host.config import LEDGER_FILE
from agentd.testbed.host.switch import PromisedSeconds
from agentd.testbed.ledger import keep_copy
from agentd.testbed.operators import owner_note
from agentd.testbed.rosters import Roster, keepable, promised
from agentd.testbed.ssh import SshHost, on_all


def roll_out(
    change: RackChange, partial: bool = False, replace_keys: bool = False
) -> dict[SshHost, str]:
    """Carry out the change, and return the hosts that failed, each with the reason.

    A host whose installation fails holds up the others, unless `partial` is set or no agent stops.
    """
    launch, census = change.launch, change.census
    if not replace_keys:
        change.require_same_keys()
    make_keys(launch.topology, launch.key_folder)
    operator_keyring(launch)
    require_secrets(launch)
    if refusals := change.deployment.refusals(census.inventories):
        refused = {host: f"{why}. No host was changed" for host, why in refusals.items()}
        return census.unreachable | refused
    if not change.is_first:
        change.deployment.progress.difference(change.rows())
    return _Rollout(change, partial).run()


class _Rollout:
    def __init__(self, change: RackChange, is_partial: bool) -> None:
        self._change = change
        self._census = census = change.census
        self._deployment = change.deployment
        self._progress = change.deployment.progress
        self._is_partial = is_partial
        self._failures = census.unreachable | census.lost
        self._staged: set[SshHost] = set()
        self._halted: set[SshHost] = set()
        self._promises: dict[str, PromisedSeconds | None] = {}

    def run(self) -> dict[SshHost, str]:
        change, census = self._change, self._census
        reserve = change.rosters()[0].reserve
        outdated = [*census.leaving.values(), *map(census.inventories.get, self._stale(reserve))]
        would_stop = any(inventory and inventory["running"] for inventory in outdated)
        self._failures |= self._deployment.install(census.inventories)
        self._stage(reserve)
        # A host that is down does not hold up the deploy, unless it is a new one.
        known = {host for host in census.unreachable if host.destination in census.ledger.hosts}
        unready = (self._failures.keys() & self._deployment.bundles.keys()) - known
        if unready and would_stop and not self._is_partial:
            self._discard(census.inventories)
            remedy = "No host was switched; --partial goes ahead without this one"
            return self._failures | {
                host: f"{self._failures[host].rstrip('.')}. {remedy}" for host in unready
            }
        hung = self._hung_agents(reserve)
        try:
            rosters = self._halt()
        except (InputError, KeyboardInterrupt):
            on_all(self._usable(census.inventories | census.leaving), self._resume)
            self._discard(census.inventories)
            raise
        wait = promised(self._promises, census.ledger.rosters)
        explained = {host: self._explained(host, rosters) for host in self._failures}
        self._begin(rosters, time.monotonic() + wait, hung)
        self._discard([host for host in explained if host in census.inventories])
        self._failures |= on_all(self._usable(census.leaving), self._retire).failures
        return self._failures | explained

    def _usable(self, hosts: Collection[SshHost]) -> list[SshHost]:
        return [host for host in hosts if host not in self._failures]

    def _stale(self, reserve: Reserve) -> list[SshHost]:
        inventories, stamp = self._census.inventories, self._change.stamp
        hosts = self._usable(inventories)
        return [host for host in hosts if inventories[host]["config"] != stamp(host, reserve)]

    def _stage(self, reserve: Reserve) -> None:
        def stage(host: SshHost) -> None:
            files = self._deployment.files(host, self._change.run)
            host.call(
                "stage",
                {f"config/{name}": files[name] for name in files},
                program=self._deployment.program_digest,
                with_preflight=self._census.is_live,
            )

        hosts = [host for host in self._stale(reserve) if host not in self._staged]
        self._staged.update(hosts)
        self._failures |= on_all(hosts, stage).failures

    def _discard(self, hosts: Collection[SshHost]) -> None:
        on_all(hosts, lambda host: host.call("discard"))

    def _hung_agents(self, reserve: Reserve) -> set[str]:
        """Return the agents that are not to be restarted, and whose processes run but hang."""
        inventories, stale = self._census.inventories, self._stale(reserve)
        current = [host for host in self._usable(inventories) if host not in stale]
        going_on = {agent for host in current for agent in inventories[host]["running"]}
        skipped = set(self._change.launch.topology.names) - going_on
        answers = statuses(self._change.launch, skipped=skipped) if going_on else {}
        return going_on - set(answering(answers))

    def _halt(self) -> list[Roster]:
        """Stop outdated agents. Repeat if a host fails, since that changes the reserve."""
        launch, before, terms = self._change.launch, self._census.ledger.rosters, self._change.terms

        def halt(host: SshHost) -> dict[str, PromisedSeconds | None]:
            agents = host.agents if host in self._census.inventories else ()
            staying = {agent: keepable(launch, before, terms, agent) for agent in agents}
            return dict(host.call("halt", staying=staying, ends_run=self._change.is_new))

        while True:
            rosters, failed = self._change.rosters(self._failures), len(self._failures)
            self._stage(reserve := rosters[0].reserve)
            if len(self._failures) == failed:
                hosts = {*self._stale(reserve), *self._usable(self._census.leaving)} - self._halted
                replies = on_all(hosts, halt)
                self._halted.update(replies.results)
                for promises in replies.results.values():
                    self._promises |= promises
                self._failures |= replies.failures
            if len(self._failures) == failed:
                return rosters

    def _resume(self, host: SshHost) -> None:
        host.call(
            "resume", agents=(self._census.inventories | self._census.leaving)[host]["running"]
        )

    def _retire(self, host: SshHost) -> None:
        if self._census.leaving[host]["faults"]:
            host.call("clear_faults", name=None)
        host.call("retire")
        self._progress.done(host, f"stopped {listing(host.agents)}, as it has left the topology")

    def _begin(self, rosters: list[Roster], promised_until: float, hung: set[str]) -> None:
        """Start the agents, between the faults that precede them and those that count from then."""
        inventories, rules = self._census.inventories, self._deployment.rules
        unhalted = set(self._usable(inventories)) - self._halted
        is_running = any(inventories[host]["running"] for host in unhalted)
        unscheduled = set(rules(self._usable(inventories), elapsed=0))
        try:
            if not is_running:
                stale = [host for host in self._usable(inventories) if inventories[host]["faults"]]
                self._failures |= clear_rules(stale, PLANNED).failures
                self._failures |= add_rules(rules(self._usable(inventories), elapsed=None), PLANNED)
            self._start(rosters, promised_until, hung)
            if ready := self._usable(unscheduled):
                self._failures |= self._start_schedule(ready)
            unscheduled &= set(self._failures)
        finally:
            clear_rules(unscheduled, PLANNED)

    def _start(self, rosters: list[Roster], promised_until: float, hung: set[str]) -> None:
        change, reserve, hosts = self._change, rosters[0].reserve, self._deployment.bundles
        ledger = self._census.ledger.after(rosters, hosts)
        # A new run is an experiment, and waits for all its agents as any run does.
        missed = [agent for host in hosts if host in self._failures for agent in host.agents]
        told = notes.Unreached(reserve=reserve, absent=() if change.is_new else tuple(missed))
        texts = {
            LEDGER_FILE: ledger.as_text(),
            notes.CHANGE_FILE: msgspec.json.encode(told).decode(),
        }
        unit = bundled("systemd", ".service")["agentd@"].read_text()
        owner = owner_note(change.launch, self._deployment.command)

        def start(host: SshHost) -> None:
            self._progress.doing(host, "starting" if host in self._halted else None)
            try:
                started = host.call(
                    "deploy",
                    agents=host.agents,
                    stamps=(self._deployment.program_digest, change.stamp(host, reserve)),
                    unit=unit,
                    notes=texts,
                    promised=promised_until - time.monotonic(),
                    received_at=None,
                    owner=owner,
                )
            finally:
                self._progress.doing(host, None)
            self._progress.done(host, self._outcome(host, started, hung))

        if ready := self._usable(self._census.inventories):
            keep_copy(change.launch, ledger)
            self._failures |= on_all(ready, start).failures

    def _outcome(self, host: SshHost, started: list[str], hung: set[str]) -> str:
        inventory = self._census.inventories[host]
        killed = [agent for agent in host.agents if agent not in (*started, *inventory["running"])]
        unchanged = "up to date" if killed else "up to date and running"
        done = f"started {listing(started)}" if started else unchanged
        outcome = f"{done} ({inventory['supervisor']})"
        if killed:
            outcome += f", but a fault has killed {listing(killed)}. See `agentd fault list`"
        if silent := [agent for agent in host.agents if agent in hung and agent not in started]:
            outcome += f", but with no answer from {listing(silent)}. See `agentd status`"
        return outcome

    def _explained(self, host: SshHost, rosters: list[Roster]) -> str:
        """Say why the host failed, and what may still run there."""
        why = self._failures[host].rstrip(".")
        own = [roster for roster in rosters if host.destination in dict(roster.running).values()]
        if not own:
            return why
        if own == rosters[:1]:
            return f"{why}. It may still run with its earlier settings" if self._halted else why
        left = "It has left the topology, and" if host not in self._deployment.bundles else "It"
        why += f". {left} may still run with its earlier settings"
        if (reserve := rosters[0].reserve).holders:
            why += f", for which the others leave {count(reserve.slots, 'slot')} reserved"
        return f"{why}. {remedy_for(host.destination)}"

    def _start_schedule(self, hosts: Collection[SshHost]) -> dict[SshHost, str]:
        """Schedule the faults from the protocol's start, which only the agents know."""
        launch = self._change.launch
        deadline = time.monotonic() + launch.run.join_timeout + 10
        while time.monotonic() < deadline:
            if (epoch := epoch_of(statuses(launch), self._change.run)) is not None:
                return add_rules(self._deployment.rules(hosts, time.monotonic() - epoch), PLANNED)
            time.sleep(0.05)
        why = "no agent was seen to begin, so no fault is scheduled. See `agentd status`"
        return dict.fromkeys(hosts, why)
