"""Distributed submodular optimization on a real network.

The public interface is the `agentd` command and its files. docs/architecture.md maps the packages.
"""

__version__ = "0.1.0"
