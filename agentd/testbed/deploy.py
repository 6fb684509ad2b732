"""`agentd deploy`: a launch, installed and running on every host."""

import time
from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from agentd.config.bundled import bundled
from agentd.config.launch import Launch
from agentd.config.topology import Topology
from agentd.daemon.keys import key_folder, make_keys, operator_keyring
from agentd.daemon.run_id import RUN_FILE, run_file
from agentd.errors import InputError, listing
from agentd.results.host_faults import PLANNED
from agentd.testbed.bundle import bundle, digest_of
from agentd.testbed.connection import Files, size_of
from agentd.testbed.control import answering, epoch_of, statuses
from agentd.testbed.faults import (
    Rules,
    add_rules,
    check_rules,
    clear_rules,
    planned_faults,
    rules_for,
)
from agentd.testbed.host.shell import HostError
from agentd.testbed.identity import latest_run, new_run, why_new
from agentd.testbed.ports import complaint, require_distinct_ports, taken_control_ports
from agentd.testbed.ssh import Host, Replies, on_all, require_hosts
from agentd.testbed.wheel import WHEEL_FILE, build_wheel

Inventory = Mapping[str, Any]
"""What a host has."""


class Progress:
    """Told of each step, from several threads."""

    def doing(self, host: Host, what: str | None) -> None:
        """A host begins something slow, or with None has ended it."""

    def new_run(self, why: str) -> None: ...

    def done(self, host: Host, what: str) -> None: ...


class Survey(NamedTuple):
    inventories: dict[Host, Inventory]
    unreachable: dict[Host, str]
    refusals: dict[Host, str]
    """From hosts that cannot run the launch."""


@dataclass(frozen=True)
class Deployment:
    launch: Launch
    program: Files
    """Sent only to a host that lacks this very version."""
    bundles: dict[Host, dict[str, bytes | Path]]
    progress: Progress = field(default_factory=Progress)

    @classmethod
    def plan(
        cls, launch: Launch, wheels: Path | None, progress: Progress | None = None
    ) -> "Deployment":
        """Check all that can be checked without a host. Changes nothing."""
        hosts = require_hosts(launch.topology)
        require_distinct_ports(launch.topology, hosts)
        launch.check_data()
        rules_for(planned_faults(launch, elapsed=0), launch.topology, hosts)
        wheel = build_wheel(("metrics",) if launch.run.metrics else ())
        program = {WHEEL_FILE: wheel, **_wheels_in(wheels)}
        bundles = {host: bundle(launch, host.agents) for host in hosts}
        return cls(launch, program, bundles, progress or Progress())

    def survey(self) -> Survey:
        """Ask the hosts what they have, and whether they can run this. Changes nothing."""
        topology = self.launch.topology
        seen: Replies[Inventory] = on_all(
            self.bundles, lambda host: host.call("inspect", agents=host.agents)
        )
        _require_one_name_each(seen.results, topology)

        def check_ports(host: Host) -> None:
            for agent in taken_control_ports(host, topology, host.agents):
                raise HostError(". ".join(complaint(topology, agent)))

        links = {
            host: [rule for rule in rules if "arcs" in rule]
            for host, rules in self._rules(seen.results, elapsed=0).items()
        }
        refusals = on_all(seen.results, check_ports).failures | check_rules(links)
        return Survey(seen.results, seen.failures, refusals)

    def install(self, inventories: Mapping[Host, Inventory]) -> dict[Host, str]:
        """The program, where it is lacking. Returns the hosts that failed, with the reason."""

        def install(host: Host) -> None:
            megabytes = sum(map(size_of, self.program.values())) / 1e6
            self.progress.doing(host, f"sending {megabytes:.1f} MB, and installing the program")
            try:
                host.call("install_program", self.program, program=digest)
            finally:
                self.progress.doing(host, None)

        digest = self._program_digest()
        lacking = [host for host in inventories if inventories[host]["program"] != digest]
        return on_all(lacking, install).failures

    def apply(self, fresh: bool = False) -> dict[Host, str]:
        """Returns the hosts that failed, with the reason. The others go ahead."""
        launch = self.launch
        make_keys(launch.topology, key_folder(launch))
        operator_keyring(launch)
        inventories, failures, refusals = self.survey()
        if refusals:
            return failures | {h: f"{why}. No host was changed" for h, why in refusals.items()}
        run, is_new = self._choose_run(inventories, fresh)
        failures |= self.install(inventories)

        def healthy() -> list[Host]:
            return [host for host in inventories if host not in failures]

        if is_new:
            # All of the old run ends before any of the new begins, or the two would meet.
            failures |= on_all(healthy(), lambda host: host.call("stop", remove=False)).failures
        is_running = not is_new and any(
            inventories[host]["running"] and self._is_current(host, inventories[host], run)
            for host in healthy()
        )
        unscheduled = set(self._rules(healthy(), elapsed=0))
        try:
            if not is_running:
                stale = [host for host in healthy() if inventories[host]["faults"]]
                failures |= clear_rules(stale, PLANNED).failures
                failures |= add_rules(self._rules(healthy(), elapsed=None), PLANNED)
            failures |= self._start({host: inventories[host] for host in healthy()}, run, is_new)
            if ready := unscheduled & set(healthy()):
                failures |= self._start_schedule(ready, run)
            unscheduled &= set(failures)
        finally:
            clear_rules(unscheduled, PLANNED)
        return failures

    def _choose_run(self, inventories: Mapping[Host, Inventory], fresh: bool) -> tuple[str, bool]:
        """Its id, and whether it is new."""
        installed = {host: one for host, one in inventories.items() if one["launch"]}
        run = latest_run(one["run"] or "" for one in installed.values())
        if not (
            members := {host: one for host, one in installed.items() if (one["run"] or "") == run}
        ):
            return new_run(run), True
        is_stopped = any(one["is_stopped"] for one in members.values())
        differs = any(
            not one["config"].endswith(digest_of(self._files(host, run)))
            for host, one in members.items()
        )
        earlier = next(iter(members.values()))["launch"]
        if why := "--fresh" if fresh else why_new(self.launch, earlier, is_stopped, differs):
            self.progress.new_run(why)
            return new_run(run), True
        return run, False

    def _start(
        self, inventories: Mapping[Host, Inventory], run: str, is_new: bool
    ) -> dict[Host, str]:
        unit = bundled("systemd", ".service")["agentd@"].read_text()
        # A process that hangs still runs.
        ran = [] if is_new else [name for one in inventories.values() for name in one["running"]]
        mute = set(ran) - set(answering(statuses(self.launch)) if ran else ())

        def start(host: Host) -> None:
            files, inventory = self._files(host, run), inventories[host]
            is_current = self._is_current(host, inventory, run)
            self.progress.doing(host, None if is_current else "starting")
            try:
                started = host.call(
                    "deploy",
                    {} if is_current else {f"config/{name}": files[name] for name in files},
                    agents=host.agents,
                    program=self._program_digest(),
                    config=digest_of(files),
                    unit=unit,
                )
            finally:
                self.progress.doing(host, None)
            killed = [one for one in host.agents if one not in (*started, *inventory["running"])]
            done = (
                f"started {listing(started)}"
                if started
                else "up to date" + " and running" * (not killed)
            )
            said = f"{done} ({inventory['supervisor']})"
            if killed:
                said += f", but a fault has killed {listing(killed)}. See `agentd fault list`"
            if silent := [one for one in host.agents if one in mute and one not in started]:
                said += f", but with no answer from {listing(silent)}. See `agentd status`"
            self.progress.done(host, said)

        return on_all(inventories, start).failures

    def _start_schedule(self, hosts: Collection[Host], run: str) -> dict[Host, str]:
        """Faults count from the protocol's start, which only the agents know."""
        deadline = time.monotonic() + self.launch.run.join_timeout + 10
        while time.monotonic() < deadline:
            if (epoch := epoch_of(statuses(self.launch), run)) is not None:
                return add_rules(self._rules(hosts, time.monotonic() - epoch), PLANNED)
            time.sleep(0.05)
        why = "no agent was seen to begin, so no fault is scheduled. See `agentd status`"
        return dict.fromkeys(hosts, why)

    def _program_digest(self) -> str:
        return digest_of({WHEEL_FILE: self.program[WHEEL_FILE]})

    def _files(self, host: Host, run: str) -> Files:
        return self.bundles[host] | ({RUN_FILE: run_file(run)} if run else {})

    def _is_current(self, host: Host, inventory: Inventory, run: str) -> bool:
        return bool(
            inventory["config"] == self._program_digest() + digest_of(self._files(host, run))
        )

    def _rules(self, hosts: Container[Host], elapsed: float | None) -> Rules:
        faults = planned_faults(self.launch, elapsed)
        rules = rules_for(faults, self.launch.topology, list(self.bundles))
        return {host: rules[host] for host in rules if host in hosts}


def _wheels_in(folder: Path | None) -> Files:
    if folder is None:
        return {}
    if not (wheels := {f"wheels/{path.name}": path for path in folder.glob("*.whl")}):
        remedy = "Fill it with `pip download`, as docs/raspberry-pi.md shows"
        raise InputError(folder, "there is no wheel in this folder", remedy)
    return wheels


def _require_one_name_each(inventories: Mapping[Host, Inventory], topology: Topology) -> None:
    """Under two names, one host would get two sets of files, and each would replace the other."""
    first: dict[str, Host] = {}
    for host, inventory in inventories.items():
        if (other := first.setdefault(inventory["identity"], host)) != host:
            problem = f"{other.destination} and {host.destination} are one machine"
            raise InputError(topology.source, problem, "Give all its agents the same ssh")
