"""Distributed submodular optimization on a real network.

The names below are the whole Python API, and docs/python.md is its manual. Everything else is
private, and docs/architecture.md maps it.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agentd.agent.peer import Peer
    from agentd.errors import InputError
    from agentd.launcher.api import Result, run, simulate
    from agentd.maths.problem import Decision, Problem
    from agentd.mesh.node import Node
    from agentd.protocols.base import LocalProtocol, OnlineProtocol, PeerProtocol, Protocol
    from agentd.protocols.live import Live
    from agentd.protocols.owner import Local
    from agentd.workloads.custom import Workload
    from agentd.workloads.local.workload import LocalWorkload

__all__ = [
    "Decision",
    "InputError",
    "Live",
    "Local",
    "LocalProtocol",
    "LocalWorkload",
    "Node",
    "OnlineProtocol",
    "Peer",
    "PeerProtocol",
    "Problem",
    "Protocol",
    "Result",
    "Workload",
    "run",
    "simulate",
]
__version__ = "0.3.0.dev0"

_MODULES = (
    "errors",
    "protocols.base",
    "agent.peer",
    "workloads.custom",
    "workloads.local.workload",
    "launcher.api",
)


def __getattr__(name: str) -> object:
    # Imported on first use, so that a daemon does not carry the launcher and the simulator.
    for module in _MODULES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"agentd.{module}"), name, None):
            return found
    raise AttributeError(f"module 'agentd' has no attribute {name!r}")
