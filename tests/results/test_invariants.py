"""Each check must be able to fail. So a bug is planted for each, and the run must catch it."""

import dataclasses

from agentd.agent.config import AgentConfig
from agentd.config.generators import load_topology
from agentd.mesh.lease import Promises
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.views import View
from tests.support import REPOSITORY, sim

SPLIT = [{"kind": "partition", "agents": [0, 1, 2], "at": 1, "until": 12}]
FREEZE = [SPLIT[0] | {"kind": "pause"}]


def broken(outcome):
    assert (outcome.result["status"] == "failed") == bool(outcome.result["violations"])
    return {violation.partition(":")[0] for violation in outcome.result["violations"]}


def test_without_a_bug_nothing_is_broken():
    assert broken(sim("ring:8", k=8, run={"lease": 6}, fault=SPLIT + FREEZE)) == set()


def test_agents_that_keep_their_own_sums_break_agreement(monkeypatch):
    honest = Lockstep.combine

    async def combine(self, value, operation):
        await honest(self, value, operation)
        return value

    monkeypatch.setattr(Lockstep, "combine", combine)
    assert "agreement" in broken(sim("ring:8", {"name": "greedy", "lazy": False, "bound": False}))


def test_a_minority_that_acts_breaks_the_constraint(monkeypatch):
    monkeypatch.setattr(View, "majority", 1)
    assert broken(sim("ring:8", k=8, run={"lease": 6}, fault=SPLIT)) == {"constraint"}


def test_a_majority_that_does_not_wait_for_old_leases_breaks_the_constraint(monkeypatch):
    monkeypatch.setattr(Promises, "binding_until", lambda self, members: 0.0)
    assert broken(sim("ring:8", k=8, run={"lease": 6}, fault=FREEZE)) == {"constraint"}


def test_agents_that_take_shortcuts_break_neighbours_only(monkeypatch):
    honest, complete = AgentConfig.of, load_topology("complete:5", REPOSITORY, 1, None, "")

    def of(launch, me):
        return honest(dataclasses.replace(launch, topology=complete), me)

    monkeypatch.setattr(AgentConfig, "of", of)
    assert broken(sim("ring:5")) == {"neighbours"}
