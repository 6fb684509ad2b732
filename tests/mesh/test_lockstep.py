"""Sums over the tree, by protocols that do nothing else."""

import operator

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agentd
from agentd.launcher.simulator import HOP_SECONDS
from tests.support import sim, topologies

SUMS = 20


class Roll(agentd.Protocol):
    """Joining lists shows the order of a fold, and anything that it drops or repeats."""

    async def run(self, node, problem):
        for _ in range(SUMS):
            await node.tick()
            roll = await node.combine([node.me], operator.add)
            assert sorted(roll) == list(node.view.members)
            assert await node.announce(roll) == roll
        return agentd.Decision([])


class Sums(agentd.Protocol):
    count: int = 0

    async def run(self, node, problem):
        for _ in range(self.count):
            await node.total(1)
        return agentd.Decision([])


@settings(max_examples=25)
@given(topologies, st.integers(0, 99), st.sampled_from([0, 5, 200]))
def test_all_get_one_result_with_each_value_once_whoever_is_late(topology, seed, jitter):
    late = {"kind": "delay", "ms": jitter, "jitter_ms": jitter}
    result = sim(topology, {"name": Roll}, k=None, seed=seed, fault=[late]).result
    assert result["status"] == "ok", result["reason"]


@pytest.mark.parametrize("seed", range(4))
def test_a_sum_takes_one_crossing_of_the_tree_wherever_its_root_is(seed):
    none, many = (
        sim("path:12", {"name": Sums, "count": count}, k=None, seed=seed).result["seconds"]
        for count in (0, SUMS)
    )
    assert (many - none) / SUMS / HOP_SECONDS < 12.5
