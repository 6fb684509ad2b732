"""What real processes cost, and how that adds up over an agent's starts and over all agents."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

COSTS: dict[str, Callable[[Iterable[float]], float]] = {
    "cpu_seconds": sum,
    "peak_rss_bytes": max,
    "wire_bytes": sum,
}


def total_costs(agents: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
    """Takes a result's `agents`. It is empty for a simulated run."""
    measured = [agent for agent in agents.values() if agent.keys() >= COSTS.keys()]
    return {key: round(of(x[key] for x in measured), 4) for key, of in COSTS.items() if measured}
