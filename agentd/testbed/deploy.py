"""`agentd deploy`: a launch, installed and running on every host."""

import time
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agentd.config.bundled import bundled
from agentd.config.launch import Launch
from agentd.config.topology import Topology
from agentd.daemon.control import Status, control_address
from agentd.daemon.keys import key_folder, make_keys, operator_keyring
from agentd.errors import InputError, listing
from agentd.testbed.bundle import bundle, digest_of
from agentd.testbed.control import statuses
from agentd.testbed.shaping import Rules, Timed, add_rules, check_rules, clear_rules, rules_for
from agentd.testbed.ssh import Files, Host, Replies, on_all, require_hosts
from agentd.testbed.wheel import WHEEL_FILE, build_wheel

SCHEDULE = "launch"
"""The launch file's faults are called launch.1, launch.2 and so on."""
INSTALLING_SECONDS = 1800
"""How long a fault waits for agents to begin, should the operator vanish before they do."""

Inventory = Mapping[str, Any]


@dataclass(frozen=True)
class Deployment:
    launch: Launch
    program: Files
    """Sent only to a host that lacks this very version."""
    bundles: dict[Host, dict[str, bytes | Path]]

    @classmethod
    def plan(cls, launch: Launch, wheels: Path | None) -> "Deployment":
        """Check all that can be checked without a host. Changes nothing."""
        hosts = require_hosts(launch.topology)
        _require_control_ports(launch.topology, hosts)
        launch.check_data()
        rules_for(_schedule(launch, elapsed=0), launch.topology, hosts)
        wheel = build_wheel(["metrics"] if launch.run.metrics else [])
        program = {WHEEL_FILE: wheel, **_wheels_in(wheels)}
        return cls(launch, program, {host: bundle(launch, host.agents) for host in hosts})

    def apply(self, tell: Callable[[Host, str], None]) -> dict[Host, str]:
        """Tells of each host as it is done, and returns those that failed, with the reason."""
        launch = self.launch
        make_keys(launch.topology, key_folder(launch))
        operator_keyring(launch)
        program = digest_of({WHEEL_FILE: self.program[WHEEL_FILE]})
        configs = {host: digest_of(files) for host, files in self.bundles.items()}
        unit = bundled("systemd", ".service")["agentd@"].read_text()

        seen: Replies[Inventory] = on_all(
            self.bundles, lambda host: host.call("inspect", agents=host.agents)
        )
        inventories, failures = seen.results, seen.failures
        _require_one_name_each(inventories, launch.topology)
        if refusals := check_rules(self._rules(inventories, elapsed=0)):
            return failures | {
                host: f"{why}. No host was changed" for host, why in refusals.items()
            }

        # A process that hangs still runs.
        answers = (
            statuses(launch)
            if any(inventory["running"] for inventory in inventories.values())
            else {}
        )
        mute = {name for name, answer in answers.items() if not isinstance(answer, Status)}

        def is_current(host: Host) -> bool:
            return bool(inventories[host]["config"] == program + configs[host])

        def install(host: Host) -> None:
            files = {f"config/{name}": source for name, source in self.bundles[host].items()}
            started = host.call(
                "deploy",
                {
                    **({} if inventories[host]["program"] == program else self.program),
                    **({} if is_current(host) else files),
                },
                agents=host.agents,
                program=program,
                config=configs[host],
                unit=unit,
            )
            done = f"started {listing(started)}" if started else "up to date and running"
            said = f"{done} ({inventories[host]['supervisor']})"
            if silent := [one for one in host.agents if one in mute and one not in started]:
                said += f", but with no answer from {listing(silent)}. See `agentd status`"
            tell(host, said)

        if not any(is_current(host) and inventories[host]["running"] for host in inventories):
            stale = [host for host in inventories if inventories[host]["faults"]]
            failures |= clear_rules(stale, SCHEDULE).failures
            failures |= add_rules(self._rules(inventories, elapsed=None), SCHEDULE)
        unscheduled = set(self._rules(inventories, elapsed=0))
        try:
            installed = on_all(inventories, install)
            failures |= installed.failures
            if ready := unscheduled & set(installed.results):
                failures |= self._start_schedule(ready)
            unscheduled &= set(failures)
        finally:
            clear_rules(unscheduled, SCHEDULE)
        return failures

    def _rules(self, hosts: Container[Host], elapsed: float | None) -> Rules:
        faults = _schedule(self.launch, elapsed)
        rules = rules_for(faults, self.launch.topology, list(self.bundles))
        return {host: rules[host] for host in rules if host in hosts}

    def _start_schedule(self, hosts: set[Host]) -> dict[Host, str]:
        """Faults count from the protocol's start, which only the agents know."""
        deadline = time.monotonic() + self.launch.run.join_timeout + 10
        while time.monotonic() < deadline:
            asked_at = time.monotonic()
            answers = [one for one in statuses(self.launch).values() if isinstance(one, Status)]
            if ages := [one.seconds for one in answers if one.seconds is not None]:
                elapsed = max(ages) + time.monotonic() - asked_at
                return add_rules(self._rules(hosts, elapsed), SCHEDULE)
            time.sleep(0.1)
        why = "no agent was seen to begin, so no fault is scheduled. See `agentd status`"
        return dict.fromkeys(hosts, why)


def _schedule(launch: Launch, elapsed: float | None) -> Iterator[Timed]:
    """Before the protocol has begun, only the faults at time zero that let agents join."""
    length = launch.run.duration or launch.run.timeout
    for number, planned in enumerate(launch.faults, start=1):
        fault, name = planned.fault, f"{SCHEDULE}.{number}"
        if fault.via != "tc":
            continue
        if elapsed is not None:
            # No rule is for ever: a board must not stay impaired when its operator has gone.
            until = fault.at + length if fault.until is None else fault.until
            yield Timed(name, planned, fault.at - elapsed, until - elapsed)
        elif fault.at == 0 and not fault.severs:
            yield Timed(name, planned, 0, INSTALLING_SECONDS)


def _wheels_in(folder: Path | None) -> Files:
    if folder is None:
        return {}
    if not (wheels := {f"wheels/{path.name}": path for path in folder.glob("*.whl")}):
        remedy = "Fill it with `pip download`, as docs/raspberry-pi.md shows"
        raise InputError(folder, "there is no wheel in this folder", remedy)
    return wheels


def _require_control_ports(topology: Topology, hosts: Sequence[Host]) -> None:
    for host in hosts:
        addresses = {topology.address(topology.numbers[name]): name for name in host.agents}
        for address, name in addresses.items():
            if other := addresses.get(control := control_address(address)):
                problem = f"{name} needs {control} for its control socket"
                place = f"{topology.source}: agents.{other}.address"
                raise InputError(place, problem, "Choose another port")


def _require_one_name_each(inventories: Mapping[Host, Inventory], topology: Topology) -> None:
    """Under two names, one host would get two sets of files, and each would replace the other."""
    first: dict[str, Host] = {}
    for host, inventory in inventories.items():
        if (other := first.setdefault(inventory["identity"], host)) != host:
            problem = f"{other.destination} and {host.destination} are one machine"
            raise InputError(topology.source, problem, "Give all its agents the same ssh")
