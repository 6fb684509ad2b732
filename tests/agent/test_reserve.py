"""An agent beside others that have earlier settings, and one that is stopped for a change."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from agentd.agent.config import AgentConfig
from agentd.agent.reserve import NO_RESERVE, Reserve
from agentd.launcher.simulator import MemoryStore, SimProcess
from agentd.mesh.identity import fingerprint
from tests.support import document, load
from tests.virtual import in_virtual_time

LEASE, THEIRS = 2, 5


class Alone:
    """Agent 0 of two. The other is absent."""

    def __init__(self, reserve=NO_RESERVE, promised_until=None, protocol="trial", **settings):
        launch = load(document("path:2", protocol, run={"lease": LEASE, "rate": 1e-6}, **settings))
        self.events, self.store = [], MemoryStore()
        fleet = SimpleNamespace(
            agenda=asyncio.get_running_loop().agenda,
            tracker=SimpleNamespace(observe=self.events.append),
            clock_rates=[1.0],
            stores=[self.store],
            carry=lambda *_: None,
        )
        self.agent = SimProcess(fleet, AgentConfig.of(launch, 0, True, "", reserve, ["1"]), 1).agent
        self.agent.start(0.0, promised_until)

    def holds(self):
        return [(e.t, e.elements) for e in self.events if e.tag == "hold"]

    async def first_hold(self):
        await asyncio.sleep(10)
        self.agent.stop()
        return next(((round(t), len(held)) for t, held in self.holds() if held), None)


def reserve(slots):
    return Reserve(("1 on pi",), slots, ("1",), THEIRS)


@pytest.mark.parametrize(
    ("settings", "first"),
    [
        ({}, (LEASE, 2)),
        ({"promised_until": 0.0}, (0, 2)),
        ({"reserve": reserve(1)}, (THEIRS, 4)),
        ({"reserve": reserve(1), "promised_until": 1.0}, (1, 4)),
        ({"reserve": reserve(9)}, None),
        ({"reserve": reserve(0), "protocol": "greedy"}, (THEIRS, 5)),
        ({"reserve": reserve(1), "protocol": "greedy"}, None),
    ],
    ids=range(7),
)
@in_virtual_time
async def test_when_and_how_much_is_first_held(settings, first):
    assert await Alone(**settings, k=5).first_hold() == first


@in_virtual_time
async def test_at_a_stop_it_releases_its_lease_and_tells_what_it_has_promised():
    alone = Alone(reserve(1), promised_until=9.0)
    assert alone.agent.role.promises() == {"0": 9, "1": 9, "": 9}
    await asyncio.sleep(10)
    (_, held), promises = alone.holds()[-1], alone.agent.role.promises()
    assert (list(promises), promises["0"]) == (["0"], pytest.approx(10 + LEASE, abs=0.5))
    alone.agent.stop(releases=True)
    assert (alone.holds()[-1][1], json.loads(alone.store.content)["released"]) == ([], held)


@pytest.mark.parametrize(("cache", "kept"), [(None, 6), ("c3", 3)])
@in_virtual_time
async def test_at_a_stop_it_keeps_the_caches_that_stay_its_own(cache, kept):
    alone = Alone(workload={"kind": "caching"}, k=None)
    await asyncio.sleep(1)
    alone.agent.stop(True, cache and [f"{cache}/f{n}" for n in range(1, 11)])
    held = alone.holds()[-1][1]
    assert (len(held), json.loads(alone.store.content)["holding"]) == (kept, held)


def test_agents_with_different_reserves_do_not_meet():
    launch = load(document("path:2"))
    reserves = NO_RESERVE, reserve(1), reserve(2), Reserve(("1 on pi",), 1, (), THEIRS)
    configs = [AgentConfig.of(launch, 0, reserve=one) for one in reserves]
    assert len({fingerprint(one.identity.settings) for one in configs}) == len(reserves)
