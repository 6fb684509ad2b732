"""Distributed submodular optimization on a real network.

The names below are the whole Python API, and docs/python.md is its manual. Everything else is
private, and docs/architecture.md maps it.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agentd.api import InputError, Result, run, simulate

__all__ = ["InputError", "Result", "run", "simulate"]
__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    # Imported on first use, so that a daemon does not carry the launcher and the simulator.
    if name in __all__:
        return getattr(importlib.import_module("agentd.api"), name)
    raise AttributeError(f"module 'agentd' has no attribute {name!r}")
