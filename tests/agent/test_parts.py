"""An agent's lease, averages and holdings, each on its own."""

import asyncio
import json

import pytest

from agentd.agent.config import AgentConfig
from agentd.agent.holdings import Holdings
from agentd.agent.learning import MOST_MARKS, Averages
from agentd.agent.lease import Lease
from agentd.agent.state import Checkpointer
from agentd.events import as_dict
from agentd.launcher.simulator import MemoryStore
from agentd.mesh.journal import Journal
from tests.support import document, load, write_benefits
from tests.virtual import Clock, channels, in_virtual_time, now

LEASE = 4.5


class Watch:
    t = 100.0

    def now(self):
        return self.t


def test_a_lease_counts_the_time_for_which_it_was_void():
    lease = Lease(watch := Watch(), None, LEASE)
    for watch.t, expires, lapsed in [(101, 101, 1), (102, 104, 2), (103, 103.5, 2), (107, 110, 5)]:
        lease.extend(expires)
        assert (lease.lapsed_seconds(), lease.is_void) == (lapsed, watch.t == 101)


def test_an_agents_own_averages_count_from_its_beginning_and_only_under_a_lease():
    watch, lapsed = Watch(), 7.0
    averages = Averages(watch.now, lambda: lapsed)
    averages.begin()
    assert averages.over_last(1) == 0
    watch.t = 102
    averages.add(10.0)
    averages.begin()
    watch.t, lapsed = 105, 8.0
    averages.add(4.0)
    watch.t = 110
    assert (averages.over_last(1), averages.over_last(0.5)) == ((2 * 10 + 5 * 4) / 10, 4)


def test_a_long_run_keeps_its_averages_in_bounded_space():
    averages = Averages((watch := Watch()).now, lambda: 0)
    averages.begin()
    for watch.t in range(100, 50_100):
        averages.add(watch.t - 100)
    assert averages.over_last(0.5) == pytest.approx(37_499, rel=1e-4)
    assert len(averages._marks[0]) < MOST_MARKS


class Host(Clock):
    def __init__(self):
        super().__init__()
        self.events, self.flush_seconds = [], 0

    def record(self, event):
        event = as_dict(event)
        self.events.append({key: event[key] for key in event if key not in ("t", "agent", "clock")})

    async def flush_releases(self):
        await asyncio.sleep(self.flush_seconds)

    def told(self):
        events, self.events = self.events, []
        return events


@in_virtual_time
async def test_three_late_renewals_in_a_row_bring_advice_and_only_a_valid_one_confirms():
    host = Host()
    lease = Lease(host, Journal(host, "a", 0), 10)
    confirmed = asyncio.create_task(lease.confirm())

    async def renewed(*ages):
        for age in ages:
            await asyncio.sleep(20)
            lease.extend(expires := now() + 0.99 * (10 - age))
            lease.judge(expires)
        await asyncio.sleep(0.01)
        return [(one["event"], one.get("kind"), one["needed"]) for one in host.told()]

    assert await renewed(30, 200.03) == []
    assert await renewed(11) == [("warning", "lease", 375.1), ("lease", None, 375.1)]
    assert (await renewed(7, 7), confirmed.done()) == ([], False)
    assert (await renewed(6.6), confirmed.done()) == ([("lease", None, None)], True)
    assert await renewed(7, 7, 6.6, 7, 7) == []

    lease.begin_view()
    confirmed = asyncio.create_task(lease.confirm())
    assert (await renewed(7, 7), confirmed.done()) == ([], False)
    assert (await renewed(7), confirmed.done()) == ([("warning", "lease", 13.2)], True)
    await asyncio.sleep(20)
    confirmed = asyncio.create_task(lease.confirm())
    assert (await renewed(), confirmed.done()) == ([], False)
    assert (await renewed(1), confirmed.done()) == ([], True)


class Pair:
    """Agent 0 has s0, s2 and s4, and 1 has the rest. Only s0 is in a part of its own."""

    def __init__(self, folder):
        rows = "".join(f"s{n},{'shared' if n else 'own'}\n" for n in range(6))
        (folder / "parts.csv").write_text("element,part\n" + rows)
        constraint = {"kind": "partition", "table": str(folder / "parts.csv"), "limit": 3}
        workload = write_benefits(folder / "b.csv", [[1] * 6])
        launch = load(document("path:2", workload=workload, constraint=constraint))
        self.hosts, self.stores, self.holdings = (
            [Host(), Host()],
            [MemoryStore(), MemoryStore()],
            [],
        )
        for me, host in enumerate(self.hosts):
            config = AgentConfig.of(launch, me)
            checkpointer = Checkpointer(self.stores[me], config, host)
            self.holdings.append(Holdings(config, host, Journal(host, "", 0), checkpointer))

    async def in_view(self, seconds, selection=None, allowance=lambda size, held, rows: held):
        keep, grant = (channels(str(now()), [0, 1]) for _ in range(2))

        async def live(me):
            async with self.holdings[me].kept(keep[me], allowance):
                if selection is not None:
                    await self.holdings[me].acquire(grant[me], selection, [0, 1], 2)

        tasks = [asyncio.create_task(live(me)) for me in (0, 1)]
        await asyncio.sleep(seconds)
        for task in tasks:
            if not task.cancel():
                task.result()
        await asyncio.wait(tasks)

    def states(self, me):
        told = [(one["elements"], one.get("settled")) for one in self.hosts[me].told()]
        return [one for n, one in enumerate(told) if not n or one != told[n - 1]]


@in_virtual_time
async def test_what_needs_no_lease_is_taken_at_once_and_alone_is_stored(tmp_path):
    pair = Pair(tmp_path)
    await pair.in_view(0.1, [0, 1, 2])
    expires = pytest.approx(0.01 + 0.99 * LEASE)
    assert pair.hosts[0].told() == [
        {"event": "hold", "elements": ["s0"], "expires": None},
        {"event": "hold", "elements": ["s0", "s2"], "expires": expires, "unleased": ["s0"]},
    ]
    assert pair.hosts[1].told() == [{"event": "hold", "elements": ["s1"], "expires": expires}]
    assert json.loads(pair.stores[0].content)["holding"] == ["s0"]
    assert pair.stores[1].content is None
    await asyncio.sleep(LEASE)
    assert (pair.states(0), pair.states(1)) == ([(["s0"], None)], [])

    pair.holdings[0].hold([], settled=[0])
    assert json.loads(pair.stores[0].content)["holding"] == ["s0"]
    pair.holdings[0].hold_unleased([2])
    pair.holdings[0].hold([])
    assert pair.states(0) == [([], ["s0"]), ([], None)]
    assert json.loads(pair.stores[0].content)["holding"] == []


@in_virtual_time
async def test_a_new_decision_is_taken_up_only_once_what_it_lacks_is_released_and_flushed(tmp_path):
    pair = Pair(tmp_path)
    await pair.in_view(1, [0, 1, 2, 4])
    pair.holdings[0].hold([0, 2], settled=[0, 4])
    pair.hosts[0].flush_seconds = 1
    pair.states(0), pair.states(1)
    await pair.in_view(0.9, [1, 3, 4])
    assert (pair.states(0), pair.states(1)) == ([(["s2"], ["s4"]), ([], ["s4"])], [(["s1"], None)])
    await pair.in_view(1.1, [1, 3, 4])
    assert pair.states(0) == [([], ["s4"]), (["s4"], None)]
    assert pair.states(1) == [(["s1"], None), (["s1", "s3"], None)]


@in_virtual_time
async def test_a_cohort_keeps_and_renews_what_its_allowance_leaves_of_its_claims(tmp_path):
    pair, asked = Pair(tmp_path), []
    await pair.in_view(1, [0, 1, 2, 3])
    pair.holdings[0].hold([0, 4], settled=[0, 2])

    def without(*elements):
        def allowance(size, held, rows):
            asked.append((size, held, sorted(rows)))
            return set(held) - set(elements)

        return allowance

    await pair.in_view(2 * LEASE, allowance=without(3))
    rows = [(element, ["shared", True]) for element in (1, 2, 3, 4)]
    assert asked == [(2, [1, 3, 4], rows), (2, [1, 2, 3], rows)] * 2
    assert (pair.states(0)[-1], pair.states(1)[-1]) == (
        (["s0", "s4"], ["s0", "s2"]),
        (["s1"], None),
    )
    await pair.in_view(0.1, allowance=without(1, 4))
    assert (pair.states(0), pair.states(1)) == ([(["s0"], ["s0", "s2"])], [([], None)])
    await pair.in_view(2 * LEASE)
    assert [holdings.lease.is_void for holdings in pair.holdings] == [False, True]
    await pair.in_view(2 * LEASE, allowance=lambda *_: None)
    assert (pair.holdings[0].lease.is_void, pair.states(0)[-1]) == (True, (["s0"], None))
