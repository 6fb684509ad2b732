"""A launch as its hosts are to have it, and what they must offer for that."""

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass
from pathlib import Path

from agentd.config.launch import Launch
from agentd.daemon.deployment import RUN_FILE, run_file
from agentd.errors import InputError
from agentd.testbed.bundle import bundle, digest_of, extras_for
from agentd.testbed.connection import Files, size_of
from agentd.testbed.difference import Difference
from agentd.testbed.faults import Rules, check_rules, planned_faults, rules_for
from agentd.testbed.host.shell import HostError
from agentd.testbed.ledger import Inventory
from agentd.testbed.ports import complaint, require_distinct_ports, taken_control_ports
from agentd.testbed.ssh import SshHost, on_all, require_hosts
from agentd.testbed.wheel import WHEEL_FILE, build_wheel


class Progress:
    """A listener that is told of each step, from several threads."""

    def doing(self, host: SshHost, what: str | None) -> None:
        """A host begins something slow, or with None has ended it."""

    def difference(self, rows: list[Difference]) -> None: ...

    def done(self, host: SshHost, what: str) -> None: ...


@dataclass(frozen=True)
class Deployment:
    launch: Launch
    program: Files
    """The program is sent only to a host that lacks this very version."""
    bundles: dict[SshHost, dict[str, bytes | Path]]
    progress: Progress
    command: str
    """Other operators are told that this command has the hosts."""

    @classmethod
    def plan(
        cls,
        launch: Launch,
        wheels: Path | None,
        progress: Progress | None = None,
        command: str = "deploy",
    ) -> "Deployment":
        """Check all that can be checked without a host. This changes nothing."""
        launch.topology.require_plain_names()
        hosts = require_hosts(launch.topology)
        require_distinct_ports(launch.topology, hosts)
        launch.check_data()
        rules_for(planned_faults(launch, elapsed=0), launch.topology, hosts)
        wheel = build_wheel(extras_for(launch))
        program = {WHEEL_FILE: wheel, **_wheels_in(wheels)}
        bundles = {host: bundle(launch, host.agents) for host in hosts}
        return cls(launch, program, bundles, progress or Progress(), command)

    @property
    def program_digest(self) -> str:
        return digest_of({WHEEL_FILE: self.program[WHEEL_FILE]})

    def files(self, host: SshHost, run: str) -> Files:
        return self.bundles[host] | ({RUN_FILE: run_file(run)} if run else {})

    def rules(self, hosts: Container[SshHost], elapsed: float | None) -> Rules:
        faults = planned_faults(self.launch, elapsed)
        rules = rules_for(faults, self.launch.topology, list(self.bundles))
        return {host: rules[host] for host in rules if host in hosts}

    def refusals(self, hosts: Collection[SshHost]) -> dict[SshHost, str]:
        """Return the hosts that cannot run the launch, each with the reason. Nothing changes."""
        topology = self.launch.topology

        def check_ports(host: SshHost) -> None:
            for agent in taken_control_ports(host, topology, host.agents):
                raise HostError(". ".join(complaint(topology, agent)))

        links = {
            host: [rule for rule in rules if "arcs" in rule]
            for host, rules in self.rules(hosts, elapsed=0).items()
        }
        return on_all(hosts, check_ports).failures | check_rules(links)

    def install(self, inventories: Mapping[SshHost, Inventory]) -> dict[SshHost, str]:
        """Install the program where it is lacking, and return the failed hosts with reasons."""

        def install(host: SshHost) -> None:
            megabytes = sum(map(size_of, self.program.values())) / 1e6
            self.progress.doing(host, f"sending {megabytes:.1f} MB, and installing the program")
            try:
                host.call("install_program", self.program, program=digest, as_service=as_service)
            finally:
                self.progress.doing(host, None)

        digest, as_service = self.program_digest, not self.launch.service.detached
        lacking = [host for host in inventories if inventories[host]["program"] != digest]
        return on_all(lacking, install).failures


def _wheels_in(folder: Path | None) -> Files:
    if folder is None:
        return {}
    if not (wheels := {f"wheels/{path.name}": path for path in folder.glob("*.whl")}):
        remedy = "Fill it with `pip download`, as docs/raspberry-pi.md shows"
        raise InputError(folder, "there is no wheel in this folder", remedy)
    return wheels
