"""What the operator can ask of a host. Arguments and results are JSON."""

import contextlib
import importlib.util
import os
import platform
import socket
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from . import install, probe, schedule, services, tc
from .schedule import Json
from .shell import HostError, become_root, can_be_root

REACH_SECONDS = 3


def inspect(agents: list[str]) -> Json:
    """What is there now."""
    host = _supervisor()
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return {
        "identity": f"{boot} {Path('/proc/self/ns/net').readlink()} {host.config}",
        "supervisor": host.name,
        "program": install.stamp(host.program),
        "config": install.stamp(host.config),
        "faults": len(schedule.listed()),
        "running": [agent for agent in agents if host.is_running(agent)],
    }


def deploy(agents: list[str], program: str, config: str, unit: str) -> list[str]:
    return install.install(_supervisor(), agents, program, config, unit)


def stop(remove: bool) -> list[str]:
    """End the run on this host, and return the agents that still ran."""
    host = _supervisor()
    if install.stamp(host.config) is None and install.stamp(host.program) is None:
        return []
    running = [agent for agent in host.known() if host.is_running(agent)]
    for history in host.states.glob("*/*.history"):
        with contextlib.suppress(FileExistsError):
            (history / "over").touch(exist_ok=False)
    with ThreadPoolExecutor() as pool:
        list(pool.map(host.stop, host.known()))
    if remove:
        host.remove()
    return running


def histories(agents: list[str]) -> dict[str, Json]:
    """The events of agents that cannot be asked for them."""
    host = _supervisor()
    return {
        agent: {
            "run": (folder / "run").read_text(),
            "lines": "\n".join(
                path.read_text(errors="replace") for path in sorted(folder.glob("*.jsonl"))
            ),
        }
        for agent in agents
        for folder in host.folder(agent).glob("*.history")
    }


def check_faults(rules: list[Json]) -> None:
    become_root()
    schedule.check(rules)


def add_faults(rules: list[Json], replace: str) -> None:
    become_root()
    schedule.add(rules, replace)


def clear_faults(name: str | None) -> list[str]:
    if not schedule.FOLDER.exists():
        return []
    become_root()
    return schedule.clear(name)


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
    "list_faults": schedule.listed,
    **{
        operation.__name__: operation
        for operation in (
            inspect,
            deploy,
            stop,
            histories,
            check_faults,
            add_faults,
            clear_faults,
            examine,
            probe.hold_ports,
            probe.send_probes,
            probe.release_ports,
        )
    },
}
