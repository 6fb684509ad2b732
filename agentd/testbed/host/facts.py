"""What `agentd doctor` wants to know of a machine."""

import importlib.util
import os
import platform
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import kernel, services, tc
from .schedule import Json
from .shell import HostError, attempt, has_sudo, last_lines

REACH_SECONDS = 3
_IMPORTS = "import agentd.cli.app, agentd.cli.serve, scipy.linalg, scipy.sparse"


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
        "has_volatile_journal": any(Path("/run/log/journal").glob("*")),
        "is_root": os.geteuid() == 0,
        "has_sudo": has_sudo(),
        "modules": modules,
        "tc_trouble": tc_trouble,
        "reach": reach,
        "power_saving": [*filter(_saves_power, (link["ifname"] for link in kernel.own_links()))],
    }


def installation() -> Json | None:
    """Report how deployed agents run here, and why their program would not start."""
    host = services.supervisor()
    if not services.stamp(host.program):
        return None
    tried = attempt(host.program / "bin/python", "-c", _IMPORTS, cwd="/")
    trouble = (last_lines(tried.stderr, lines=1) or "it crashes") if tried.returncode else None
    return {"supervisor": host.name, "program": host.program, "trouble": trouble}


def _saves_power(device: str) -> bool:
    return "Power save: on" in attempt("iw", "dev", device, "get", "power_save").stdout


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
