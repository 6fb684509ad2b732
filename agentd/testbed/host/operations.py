"""What the operator can ask of a host. Arguments and results are JSON."""

import contextlib
import hashlib
import importlib.util
import os
import platform
import socket
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from . import install, link_faults, probe, services, switch, tc
from .config import LEDGER_FILE, RUN_FILE, Config
from .link_faults import LinkFaults
from .ports import control_port
from .process_faults import ProcessFaults
from .schedule import Json, Schedule
from .services import stamp
from .shell import HostError, become_root, boot_id, can_be_root

REACH_SECONDS = 3


def inspect(agents: list[str]) -> Json:
    """What is there now."""
    host = _supervisor()
    config = Config(host.config)
    agents = list(dict.fromkeys([*agents, *config.agents]))
    return {
        "identity": f"{boot_id()} {Path('/proc/self/ns/net').readlink()} {host.config}",
        "supervisor": host.name,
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
        "is_stopped": any(any(host.folder(one).glob("*.history/over")) for one in agents),
    }


def digests() -> dict[str, str]:
    """Of the deployed files."""
    folder, found = _supervisor().config, {}
    for path in filter(Path.is_file, folder.rglob("*")):
        with contextlib.suppress(OSError), path.open("rb") as file:
            found[str(path.relative_to(folder))] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def control_ports(ports: dict[str, tuple[str | None, int, int]]) -> dict[str, str]:
    """For each agent's IP address and two ports, what `control_port` finds."""
    _supervisor()  # Only root sees a service's sockets.
    return {agent: control_port(*ports[agent]) for agent in ports}


def install_program(program: str) -> None:
    install.install_program(_supervisor(), program)


def stage(program: str, with_preflight: bool) -> None:
    switch.stage(_supervisor(), program, with_preflight)


def discard() -> None:
    switch.discard(_supervisor())


def halt(staying: dict[str, list[str] | None], ends_run: bool) -> dict[str, switch.Promises | None]:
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
) -> list[str]:
    return switch.start(_supervisor(), agents, stamps, unit, notes, received_at + promised)


def resume(agents: list[str]) -> None:
    """After `halt`, go on as before."""
    host = _supervisor()
    for agent in agents:
        if not host.is_running(agent):
            host.start(agent)


def retire() -> None:
    """After `halt`, take away the keys and files. The program and the agents' folders stay."""
    _supervisor().remove_config()


def note(notes: dict[str, str]) -> None:
    if stamp((host := _supervisor()).config):
        switch.write_notes(host, host.config, notes)


def stop(remove: bool) -> list[str]:
    """End the run on this host, and return the agents that still ran."""
    host = _supervisor()
    if stamp(host.config) is None and stamp(host.program) is None:
        return []
    if remove:
        host.require_own_folders()
    running = [agent for agent in host.known() if host.is_running(agent)]
    _end_run(host)
    switch.halt(host, staying={} if remove else dict.fromkeys(Config(host.config).agents))
    if remove:
        host.remove()
        with contextlib.suppress(OSError):  # Only root can.
            LinkFaults().log_file.unlink()
    return running


def _end_run(host: services.Supervisor) -> None:
    for history in host.states.glob("*/*.history"):
        with contextlib.suppress(FileExistsError):
            (history / "over").touch(exist_ok=False)


def histories(agents: list[str]) -> dict[str, Json]:
    """The events of agents that cannot be asked for them."""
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
    if link_faults.FOLDER.exists():
        become_root()
    return LinkFaults().clear(name)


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
    """To be read. Asking which supervisor is in charge would try sudo, and fill its log."""
    return [LinkFaults(), ProcessFaults(services.Systemd()), ProcessFaults(services.Detached())]


def examine(neighbours: list[tuple[str, int]]) -> Json:
    """The facts for `agentd doctor`."""
    if can_be_root():
        become_root()
    return facts(neighbours)


def facts(neighbours: list[tuple[str, int]]) -> Json:
    try:
        modules, tc_trouble = tc.kernel_modules(), None
    except HostError as error:
        modules, tc_trouble = [], str(error)
    with ThreadPoolExecutor(32) as pool:
        reach = list(pool.map(_reach, neighbours))
    return {
        "python": platform.python_version(),
        "machine": platform.machine(),
        "is_64_bit": sys.maxsize > 2**32,
        "has_venv": importlib.util.find_spec("ensurepip") is not None,
        "has_systemd": services.has_systemd(),
        "is_root": os.geteuid() == 0,
        "modules": modules,
        "tc_trouble": tc_trouble,
        "reach": reach,
    }


def _reach(neighbour: tuple[str, int]) -> str:
    try:
        socket.create_connection((neighbour[0], neighbour[1]), REACH_SECONDS).close()
    except socket.gaierror:
        return "unknown"
    except ConnectionRefusedError:
        return "closed"
    except OSError:
        return "unreachable"
    return "open"


def _supervisor() -> services.Supervisor:
    host = services.supervisor()
    if host.needs_root:
        become_root()
    return host


OPERATIONS: dict[str, Callable[..., Any]] = {
    operation.__name__: operation
    for operation in (
        *(inspect, digests, control_ports, histories, examine),
        *(install_program, stage, discard, halt, deploy, resume, retire, note, stop),
        *(check_faults, add_faults, clear_faults, list_faults, fault_log),
        *(check_process_faults, add_process_faults, clear_process_faults),
        *(probe.hold_ports, probe.send_probes, probe.release_ports),
    )
}
