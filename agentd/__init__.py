"""Distributed submodular optimization on a real network.

The names below are the whole Python API, and docs/python.md is its manual. Everything else is
private, and docs/architecture.md maps it.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agentd.agent.peer import Peer
    from agentd.daemon.embedded import RunningAgent, serve
    from agentd.daemon.program import Holding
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
    "Holding",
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
    "RunningAgent",
    "Workload",
    "run",
    "serve",
    "simulate",
]
__version__ = "0.3.0.dev0"

_MODULES = {
    "errors": ["InputError"],
    "protocols.base": ["LocalProtocol", "OnlineProtocol", "PeerProtocol", "Protocol"],
    "protocols.live": ["Live"],
    "protocols.owner": ["Local"],
    "maths.problem": ["Decision", "Problem"],
    "mesh.node": ["Node"],
    "agent.peer": ["Peer"],
    "workloads.custom": ["Workload"],
    "workloads.local.workload": ["LocalWorkload"],
    "launcher.api": ["Result", "run", "simulate"],
    "daemon.embedded": ["Holding", "RunningAgent", "serve"],
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that a daemon carries no simulator, and a simulation no sockets.
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"agentd.{module}"), name)
    raise AttributeError(f"module 'agentd' has no attribute {name!r}")
