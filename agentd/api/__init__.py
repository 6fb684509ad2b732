"""The Python API, which the top package exports. May import everything but `cli`."""

from agentd.api.runs import Result, run, simulate
from agentd.errors import InputError

__all__ = ["InputError", "Result", "run", "simulate"]
