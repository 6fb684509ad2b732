"""Distributed submodular optimization on a real network.

The names below are the whole Python API, and docs/python.md is its manual. Everything else is
private, and docs/architecture.md maps it.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agentd.errors import InputError
    from agentd.launcher.api import Result, run, simulate
    from agentd.mesh.node import Node
    from agentd.protocols.base import Decision, LocalProtocol, OnlineProtocol, Problem, Protocol
    from agentd.protocols.live import Live
    from agentd.protocols.site import Local
    from agentd.workloads.custom import Workload

__all__ = [
    "Decision",
    "InputError",
    "Live",
    "Local",
    "LocalProtocol",
    "Node",
    "OnlineProtocol",
    "Problem",
    "Protocol",
    "Result",
    "Workload",
    "run",
    "simulate",
]
__version__ = "0.3.0.dev0"

_MODULES = ("errors", "workloads.custom", "protocols.base", "launcher.api")


def __getattr__(name: str) -> object:
    # Imported on first use, so that a daemon does not carry the launcher and the simulator.
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"agentd.{module}"), name, None):
            return found
    raise AttributeError(f"module 'agentd' has no attribute {name!r}")
