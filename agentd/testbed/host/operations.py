"""What the operator can ask of a host. Arguments and results are JSON."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import facts, install, kernel, probe, reservation, services, switch
from .config import LEDGER_FILE, RUN_FILE, Config
from .link_faults import LinkFaults
from .owner import Owner
from .ports import control_port
from .process_faults import ProcessFaults
from .schedule import Json, Schedule
from .services import stamp
from .shell import HostError, become_root, boot_id, can_be_root


def whose() -> Json:
    """Report who has reserved this host, whose agents it has, and whose runs it keeps."""
    host = services.supervisor()
    # An earlier release left no note, and only root can read the keys of its service.
    if not (note := Owner(host).note()) and host.config.exists() and stamp(host.program):
        note = _owner_note(_supervisor())
    taken = Owner(services.Systemd()).taken() | Owner(services.Detached()).taken()
    return {"reserved": reservation.holder(), "owner": note, "taken": taken}


def _owner_note(host: services.Supervisor) -> Json | None:
    keys = Config(host.config).read("keys/public.json") if stamp(host.config) else None
    return Owner(host).note() or ({"key": keys.get("operator")} if keys else None)


def keep_run() -> None:
    """End the run, and store its events for their owner."""
    if note := _owner_note(host := _supervisor()):
        stop(remove=False, forgotten=[])
        run = {"histories": histories(Config(host.config).agents), "faults": fault_log()}
        Owner(host).keep(note, run)


def kept_run(name: str) -> Json:
    is_of_a_service = name in Owner(services.Systemd()).taken()
    return Owner(_supervisor(True) if is_of_a_service else services.Detached()).events(name)


def vacate() -> None:
    """After `keep_run`, make way for another operator's agents. The program stays."""
    if stamp((host := _supervisor()).config):
        switch.halt(host, staying={})
        host.remove_states()
        retire()


def inspect(agents: list[str], as_service: bool) -> Json:
    """Report what is there now. `as_service` says how agents are to run, if none is deployed."""
    try:
        host = _supervisor(as_service)
    except HostError as error:
        if stamp(services.Systemd().program) is not None:
            raise
        other = "For agents that nothing restarts, set detached = true under [service]"
        raise type(error)(f"{error}. {other}") from None
    config = Config(host.config)
    agents = list(dict.fromkeys([*agents, *config.agents]))
    return {
        "identity": f"{boot_id()} {Path('/proc/self/ns/net').readlink()} {host.config}",
        "supervisor": host.name,
        "has_systemd": services.has_systemd(),
        "program": stamp(host.program),
        "config": stamp(host.config),
        "faults": len(LinkFaults().listed()),
        "agents": config.agents,
        "running": [agent for agent in agents if host.is_running(agent)],
        "launch": config.launch,
        "topology": config.read("topology.toml") if stamp(host.config) else None,
        "keys": config.read("keys/public.json"),
        "ledger": config.read(LEDGER_FILE),
        "run": (config.read(RUN_FILE) or {}).get("run"),
        "is_stopped": any(any(host.folder(agent).glob("*.history/over")) for agent in agents),
    }


def digests() -> dict[str, str]:
    """Return the digest of each deployed file."""
    folder, found = _supervisor().config, {}
    for path in filter(Path.is_file, folder.rglob("*")):
        with contextlib.suppress(OSError), path.open("rb") as file:
            found[str(path.relative_to(folder))] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def control_ports(ports: dict[str, tuple[str | None, int, int]]) -> dict[str, str]:
    """Return what `control_port` finds for each agent's IP address and two ports."""
    _supervisor()  # Only root sees a service's sockets.
    return {agent: control_port(*ports[agent]) for agent in ports}


def install_program(program: str, as_service: bool) -> None:
    install.install_program(_supervisor(as_service), program)


def stage(program: str, with_preflight: bool) -> None:
    switch.stage(_supervisor(), program, with_preflight)


def discard() -> None:
    switch.discard(_supervisor())


def halt(
    staying: dict[str, list[str] | None], ends_run: bool
) -> dict[str, switch.PromisedSeconds | None]:
    host = _supervisor()
    if ends_run:
        _end_run(host)
    return switch.halt(host, staying)


def deploy(
    agents: list[str],
    stamps: tuple[str, str],
    unit: str,
    notes: dict[str, str],
    promised: float,
    received_at: float,
    owner: Json,
) -> list[str]:
    Owner(host := _supervisor()).write_note(owner)
    return switch.start(host, agents, stamps, unit, notes, received_at + promised)


def resume(agents: list[str]) -> None:
    """After `halt`, go on as before."""
    host = _supervisor()
    for agent in agents:
        if not host.is_running(agent):
            host.start(agent)


def retire() -> None:
    """After `halt`, take away the keys and files. The program and the agents' folders stay."""
    (host := _supervisor()).remove_config()
    Owner(host).forget(taken=[])


def note(notes: dict[str, str]) -> None:
    if stamp((host := _supervisor()).config):
        switch.write_notes(host, host.config, notes)


def stop(remove: bool, forgotten: list[str]) -> list[str]:
    """End the run on this host, and return the agents that still ran.

    `forgotten` names the kept runs that are removed too.
    """
    host, running = _supervisor(bool(Owner(services.Systemd()).taken().keys() & forgotten)), []
    is_installed = stamp(host.config) is not None or stamp(host.program) is not None
    if is_installed:
        if remove:
            host.require_own_folders()
        running = [agent for agent in host.known() if host.is_running(agent)]
        _end_run(host)
        switch.halt(host, staying={} if remove else dict.fromkeys(Config(host.config).agents))
    if remove:
        Owner(host).forget(forgotten)
        if is_installed:
            host.remove()
        services.Detached().remove_root()
    return running


def _end_run(host: services.Supervisor) -> None:
    for history in host.states.glob("*/*.history"):
        with contextlib.suppress(FileExistsError):
            (history / "over").touch(exist_ok=False)


def histories(agents: list[str]) -> dict[str, Json]:
    """Return the stored events of agents that cannot be asked for them."""
    host = _supervisor()
    return {
        agent: {
            "run": (folder / "run").read_text(),
            "launch": "".join(path.read_text() for path in folder.glob("launch.json")),
            "lines": "\n".join(
                path.read_text(errors="replace")
                for path in sorted(folder.glob("*.jsonl"))
                if path.exists()
            ),
        }
        for agent in agents
        for folder in host.folder(agent).glob("*.history")
    }


def check_faults(rules: list[Json]) -> None:
    become_root()
    LinkFaults().check(rules)


def add_faults(rules: list[Json], replace: str, received_at: float) -> None:
    become_root()
    faults = LinkFaults()
    faults.add(faults.check(rules), replace, received_at)


def clear_faults(name: str | None) -> list[str]:
    if not LinkFaults().is_idle():
        become_root()
    return LinkFaults().clear(name)


def remove_fault_log() -> None:
    if (log := LinkFaults().log_file).exists():
        become_root()
        log.unlink()


def stray_rules() -> list[tuple[str, str, bool]]:
    """Report what is wrong with tc here, each with its remedy and whether it surely harms."""
    found = [
        (f"has {rule}", f"Run `sudo {undo}`", is_sure)
        for rule, undo, is_sure in kernel.foreign_rules()
    ]
    clear = "Run `agentd fault clear`"
    for rule in LinkFaults().listed():
        if "found" in rule:
            found.append(("has rules of agentd's with no record", clear, True))
        elif rule["is_gone"]:
            found.append((f"has lost the rules of {rule['name']}", clear, True))
    return found


def check_process_faults(rules: list[Json]) -> None:
    ProcessFaults(_supervisor()).check(rules)


def add_process_faults(rules: list[Json], replace: str, received_at: float) -> None:
    host = _supervisor()
    host.runtime.mkdir(exist_ok=True)
    host.runtime.chmod(0o755)
    ProcessFaults(host).add(rules, replace, received_at)


def clear_process_faults(name: str | None) -> list[str]:
    is_any = ProcessFaults(services.supervisor()).folder.exists()
    return ProcessFaults(_supervisor()).clear(name) if is_any else []


def list_faults() -> list[Json]:
    return [rule for schedule in _schedules() for rule in schedule.listed()]


def fault_log() -> list[Json]:
    return [event for schedule in _schedules() for event in schedule.log()]


def _schedules() -> list[Schedule]:
    """Return all schedules, to be read. Asking which is in use would try sudo, and fill its log."""
    return [LinkFaults(), ProcessFaults(services.Systemd()), ProcessFaults(services.Detached())]


def examine(neighbours: list[tuple[str, int]]) -> Json:
    """Return the facts for `agentd doctor`."""
    if can_be_root():
        become_root()
    return facts.facts(neighbours)


def _supervisor(as_service: bool = False) -> services.Supervisor:
    host = services.supervisor(as_service)
    if host.needs_root:
        become_root()
    return host


OPERATIONS: dict[str, Callable[..., Any]] = {
    operation.__name__: operation
    for operation in (
        *(whose, keep_run, kept_run, vacate),
        *(inspect, digests, control_ports, histories, examine, facts.installation),
        *(install_program, stage, discard, halt, deploy, resume, retire, note, stop),
        *(check_faults, add_faults, clear_faults, list_faults, stray_rules),
        *(fault_log, remove_fault_log),
        *(check_process_faults, add_process_faults, clear_process_faults),
        *(probe.hold_ports, probe.send_probes, probe.release_ports),
    )
}
