"""Each rule of `mesh/lease.py`: first on scripted rounds, then in whole simulated runs."""

import asyncio
import functools
import random

import pytest

from agentd.errors import PeerError
from agentd.mesh.lease import Promises
from agentd.results.summary import summary
from tests.outages import cut, time_with_nothing, until
from tests.support import sim, write_benefits
from tests.virtual import Clock, channels, in_virtual_time

LEASE = 4.5


async def for_seconds(seconds, grants, on_grant=lambda member, expires: None):
    """`grants` has each member's. Returns the time of the first, if there was one."""
    times, loop = [], asyncio.get_running_loop()

    async def follow(member):
        async for expires in grants[member]:
            times.append(loop.time())
            on_grant(member, expires)

    tasks = [asyncio.create_task(follow(member)) for member in grants]
    await asyncio.sleep(seconds)
    for task in tasks:
        if not task.cancel():
            task.result()
    return min(times, default=None)


def acquiring(promises, view, holders, on_free=lambda member: None, backers=None):
    async def free(member):
        on_free(member)

    return {
        me: promises[me].acquire(
            channel, holders, backers or len(view), functools.partial(free, me)
        )
        for me, channel in view.items()
    }


def keeping(promises, view, holders=None, on_counted=lambda member, cohort: None):
    claims = dict.fromkeys(holders or view, "held")
    return {
        me: promises[me].keep(channel, claims.get(me), functools.partial(on_counted, me))
        for me, channel in view.items()
    }


async def cohort_sizes(promises, name, members, **network):
    sizes, view = {}, channels(name, members, **network)
    await for_seconds(
        1, keeping(promises, view, None, lambda me, one: sizes.update({me: one.size}))
    )
    return [sizes.get(me) for me in members]


@pytest.mark.parametrize("stranger", [-1, 2, 2**60])
@in_virtual_time
async def test_a_holder_that_is_not_in_the_view_is_refused(stranger):
    promises, view = [Promises(Clock(), LEASE, 3) for _ in range(2)], channels("1", [0, 1])
    view[1].view.me = stranger
    with pytest.raises(PeerError, match="not in the view"):
        await for_seconds(1, keeping(promises, view))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("is_kept", [False, True])
@in_virtual_time
async def test_rules_1_and_2_every_promise_outlasts_every_holding(seed, is_kept):
    rng = random.Random(seed)
    clocks = [Clock(rate, rng.uniform(0, 1e4)) for rate in (0.995, 1.0, 1.005)]
    promises = [Promises(clock, LEASE, 3) for clock in clocks]
    await asyncio.sleep(2 * LEASE)
    view = channels("1", [0, 1, 2], lambda _: rng.choice([0.001, 0.001, 0.7]), clocks)
    margins = []

    def on_grant(holder, expires):
        ends = [
            clock.real(one.binding_until([])) for clock, one in zip(clocks, promises, strict=True)
        ]
        margins.append(min(ends) - clocks[holder].real(expires))

    grants = keeping(promises, view) if is_kept else acquiring(promises, view, [0, 1, 2])
    await for_seconds(60, grants, on_grant)
    assert 0 <= min(margins) < 0.1


@in_virtual_time
async def test_rules_1_and_2_hold_for_a_member_that_is_late_or_never_hears_the_count():
    promises, expiries = [Promises(Clock(), LEASE, 2) for _ in range(2)], []
    await asyncio.sleep(2 * LEASE)
    grants = keeping(promises, channels("1", [0, 1], lambda member: [0.01, 100][member]))

    async def late():
        await asyncio.sleep(1)
        await for_seconds(1, {0: grants[0]}, lambda _, expires: expiries.append(expires))

    await asyncio.gather(late(), for_seconds(2, {1: grants[1]}))
    assert 2 * LEASE + 2 < max(expiries) <= promises[1].binding_until([1])


@in_virtual_time
async def test_rule_1_rounds_that_run_side_by_side_never_shorten_a_promise():
    promises, ends = [Promises(Clock(), LEASE, 2) for _ in range(2)], []
    await asyncio.sleep(2 * LEASE)
    kept = keeping(promises, channels("1", [0, 1]))
    acquired = acquiring(promises, channels("1", [0, 1], lambda _: 0.3), [0, 1])

    async def watch():
        for _ in range(500):
            await asyncio.sleep(0.01)
            ends.append(promises[0].binding_until([0]))

    await asyncio.gather(for_seconds(5, kept), for_seconds(5, acquired), watch())
    assert ends == sorted(ends)


@in_virtual_time
async def test_rule_1_a_member_that_holds_nothing_is_not_waited_for():
    promises = [Promises(Clock(), LEASE, 2) for _ in range(2)]
    await asyncio.sleep(2 * LEASE)
    await for_seconds(1, keeping(promises, channels("1", [0, 1]), holders=[0]))
    assert promises[0].binding_until([0]) == Clock().now() < promises[1].binding_until([1])


@in_virtual_time
async def test_rule_1_a_promise_ends_within_a_lease_of_the_holders_death():
    promises = [Promises(Clock(), LEASE, 2) for _ in range(2)]
    grants = acquiring(promises, channels("1", [0, 1]), [1])
    await asyncio.gather(for_seconds(20, {0: grants[0]}), for_seconds(9, {1: grants[1]}))
    assert max(promises[0]._until.values()) <= 9 + LEASE


@pytest.mark.parametrize(("holder", "must_wait"), [(2, True), (1, False)])
@in_virtual_time
async def test_rule_3_a_view_acquires_once_no_absent_holder_is_backed(holder, must_wait):
    promises, expiries = [Promises(Clock(), LEASE, 3) for _ in range(3)], []
    grants = acquiring(promises, channels("1", [0, 1, 2]), [holder])
    await for_seconds(10, grants, lambda _, expires: expiries.append(expires))
    first = await for_seconds(10, acquiring(promises, channels("2", [0, 1]), [0]))
    assert first >= max(expiries) if must_wait else first < 10.1


@pytest.mark.parametrize(("backers", "must_wait"), [(3, False), (4, True)])
@in_virtual_time
async def test_rule_3_a_view_waits_for_as_many_free_members_as_it_needs(backers, must_wait):
    promises = [Promises(Clock(), LEASE, 5) for _ in range(3)]
    await asyncio.sleep(100)
    promises.append(Promises(Clock(), LEASE, 5))
    view = channels("1", [0, 1, 2, 3])
    first = await for_seconds(9, acquiring(promises, view, [0], backers=backers))
    assert first >= 100 + LEASE if must_wait else first < 100.1


@in_virtual_time
async def test_rule_3_a_majority_is_never_free_while_an_absent_holder_is_backed():
    promises, expiries = [Promises(Clock(), LEASE, 5) for _ in range(5)], []
    grants = acquiring(promises, channels("1", [0, 1, 2]), [0], backers=3)
    await for_seconds(10, grants, lambda _, expires: expiries.append(expires))
    later = acquiring(promises, channels("2", [2, 3, 4]), [4], backers=3)
    assert await for_seconds(10, later) >= max(expiries)


@in_virtual_time
async def test_rule_3_online_counts_those_who_are_free_about_as_soon_as_half_are():
    promises = []
    for seconds in (100, 0.1, 0.1, 2, 0):
        promises.append(Promises(Clock(), LEASE, 6))
        await asyncio.sleep(seconds)
    view = channels("1", range(5))
    counts = await asyncio.gather(*(promises[me].soon_free(view[me]) for me in view))
    assert counts == [(4, pytest.approx(LEASE))] * 5


@in_virtual_time
async def test_rule_3_a_slow_release_comes_off_nobodys_first_lease():
    promises, left = [Promises(Clock(), LEASE, 2) for _ in range(2)], []
    view = channels("1", [0, 1])
    grants = {
        me: promises[me].acquire(view[me], [0, 1], 2, functools.partial(asyncio.sleep, 4 * me))
        for me in view
    }
    first = await for_seconds(9, grants, lambda _, expires: left.append(expires - Clock().now()))
    assert first > 4
    assert min(left) > 0.85 * LEASE


@in_virtual_time
async def test_rule_3_all_have_let_go_before_any_acquires():
    promises, freed, seen = [Promises(Clock(), LEASE, 3) for _ in range(3)], set(), []
    view = channels("1", [0, 1, 2], lambda member: [0.001, 0.001, 0.5][member])
    await for_seconds(
        3, acquiring(promises, view, [0], freed.add), lambda *_: seen.append(len(freed))
    )
    assert seen[0] == 3


@in_virtual_time
async def test_rule_4_a_new_process_waits_a_lease_for_the_absent_and_costs_nobody_a_lapse():
    promises, expiries = [Promises(Clock(), LEASE, 3)], []
    await asyncio.sleep(100)
    promises.append(Promises(Clock(), LEASE, 3))
    grants = acquiring(promises, channels("1", [0, 1]), [0])
    first = await for_seconds(5, grants, lambda _, expires: expiries.append(expires))
    assert first >= 100 + LEASE
    assert min(expiries) > first + 0.9 * LEASE


@in_virtual_time
async def test_rule_5_cohorts_split_and_are_joined_only_by_acquiring():
    promises = [Promises(Clock(), LEASE, 4) for _ in range(4)]
    await for_seconds(1, acquiring(promises, channels("1", [0, 1, 2, 3]), [0]))
    assert await cohort_sizes(promises, "2", [0, 1, 2]) == [3, 3, 3]
    assert await cohort_sizes(promises, "3", [1, 2, 3]) == [2, 2, 1]
    assert await cohort_sizes(promises, "4", [0, 1, 2, 3]) == [1, 2, 2, 1]
    assert await cohort_sizes(promises, "5", [0, 1, 2, 3]) == [1, 2, 2, 1]
    await for_seconds(1, acquiring(promises, channels("5", [0, 1, 2, 3]), [0]))
    assert await cohort_sizes(promises, "6", [0, 1, 3]) == [3, 3, 3]


@in_virtual_time
async def test_rule_5_a_member_that_was_counted_has_left_its_cohort_though_it_never_heard_so():
    promises = [Promises(Clock(), LEASE, 3) for _ in range(3)]
    await for_seconds(1, acquiring(promises, channels("1", [0, 1, 2]), [0]))
    assert await cohort_sizes(promises, "2", [0, 1], delay=lambda me: 100 * me) == [2, None]
    assert await cohort_sizes(promises, "3", [1, 2]) == [1, 1]


def sites_worth(tmp_path, *values):
    """Site n is agent n's, round and round, and is worth so much to a client of each agent."""
    rows = [[value * (site == n) for site, value in enumerate(values)] for n in range(len(values))]
    return write_benefits(tmp_path / "benefit.csv", [row for row in rows for _ in range(8)])


@pytest.mark.parametrize("victim", range(4))
@pytest.mark.parametrize("at", [5.0, 5.15, 5.3])
def test_those_who_stay_hold_through_a_death_and_the_right_set_follows_within_5_s(
    tmp_path, victim, at
):
    workload, death = sites_worth(tmp_path, 8, 7, 6, 5, 4, 3, 2, 1), {"kind": "kill", "at": at}
    faults = [death | {"agents": [victim]}, {"kind": "delay", "ms": 5}, until(15)]
    outcome = sim("ring:8", workload=workload, fault=faults)
    stayers = {"s0", "s1", "s2"} - {f"s{victim}"}
    assert all(stayers <= set(outcome.held_at(t / 100)) for t in range(100, 1500))
    assert outcome.held_at(at + 5) == sorted({"s0", "s1", "s2", "s3"} - {f"s{victim}"})[:3]
    assert not outcome.result["violations"]


@pytest.mark.parametrize("seed", range(3))
def test_online_a_death_in_the_midst_of_trials_leaves_the_slots_held(seed):
    deaths = [{"kind": "kill", "agents": [n], "at": 2 + 7 * n, "until": 8 + 7 * n} for n in (0, 1)]
    faults, run = [*deaths, {"kind": "delay", "ms": 5}], {"duration": 16}
    outcome = sim("ring:8", "trial", k=4, seed=seed, run=run, fault=faults)
    assert time_with_nothing(outcome) < 0.01
    assert outcome.result["held_share"] > 0.85


def test_a_slow_protocol_does_not_cost_what_is_held_while_it_runs_again():
    average = {"name": "consensus-greedy", "tolerance": 1e-6}
    faults = [{"kind": "delay", "ms": 30, "at": 3}, {"kind": "kill", "agents": [7], "at": 4}]
    outcome = sim("ring:8", average, fault=faults)
    assert outcome.result["seconds"] > 4 + 2 * LEASE
    assert time_with_nothing(outcome) < 0.02


def test_offline_a_minority_keeps_nothing_beyond_its_lease_however_long_it_thinks(tmp_path):
    average = {"name": "consensus-greedy", "tolerance": 1e-6}
    slow = {"kind": "delay", "ms": 100, "at": 3, "links": [[0, 1], [1, 2]]}
    faults = [slow, {"kind": "partition", "agents": [0, 1, 2], "at": 4}]
    outcome = sim("ring:8", average, sites_worth(tmp_path, 8, 7, 6, 5, 4, 3, 2, 1), fault=faults)
    assert outcome.of("decide", "0")[-1]["t"] > 4 + 2 * LEASE
    assert outcome.held_at(4 + LEASE + 0.5) == ["s3", "s4", "s5"]


def test_online_each_side_of_a_split_keeps_only_its_slots(tmp_path):
    workload = sites_worth(tmp_path, 9, 0, 0, 0, 9, 0, 0, 0, 9, 0, 0, 0, 9, 0, 0, 0)
    split = {"kind": "partition", "agents": [0], "at": 10}
    outcome = sim("ring:4", "trial", workload, 4, run={"duration": 20}, fault=[split])
    assert outcome.result["status"] == "partial"
    assert len(outcome.of("hold", "0")[-1]["elements"]) == 1


def test_an_agent_that_goes_from_one_holder_to_another_is_not_counted_for_both(tmp_path):
    """0 and 2 hold two of four slots each, and 1 meets them in turn. Then 3 takes its own."""
    faults = [
        {"kind": "partition", "agents": [3], "at": 10},
        cut([0, 2], at=10),
        {"kind": "pause", "agents": [2], "at": 10, "until": 17},
        {"kind": "pause", "agents": [0], "at": 14},
    ]
    run = {"duration": 24, "lease": 10, "detours": False}
    workload = sites_worth(tmp_path, 9, 0, 9, 0, 9, 0, 9, 0)
    outcome = sim("complete:4", "trial", workload, 4, run=run, fault=faults)
    assert sorted(int(site[1:]) % 4 for site in outcome.held_at(22)) == [0, 0, 2, 3]
    assert not outcome.result["violations"]


def in_turns(victims, period, down_seconds):
    times = (2 + period * turn for turn in range(len(victims)))
    return [
        {"kind": "kill", "agents": [victim], "at": at, "until": at + down_seconds}
        for victim, at in zip(victims, times, strict=True)
    ]


@pytest.mark.long
@pytest.mark.parametrize(("protocol", "least"), [("greedy", 0.9), ("trial", 0.65)])
def test_slots_stay_filled_with_a_death_every_4_s(protocol, least):
    deaths, run = in_turns([5 * turn % 12 for turn in range(12)], 4, 9), {"rate": 2}
    run |= {"duration": 58} if protocol == "trial" else {}
    result = sim(
        "complete:12", protocol, {"kind": "facility", "sites": 24}, 4, fault=deaths, run=run
    ).result
    assert (result["status"], result["held_share"] > least) == ("ok", True)


def test_an_agent_that_keeps_crashing_costs_the_others_nothing(tmp_path):
    faults = [{"kind": "kill", "agents": [1], "at": 3}, *in_turns([0] * 8, 5, 2)]
    outcome = sim(
        "complete:8", workload=sites_worth(tmp_path, 0, 9, 8, 7, 6, 5, 4, 3), fault=faults
    )
    assert {tuple(outcome.held_at(t)) for t in range(10, 39)} == {("s2", "s3", "s4")}


def test_online_a_view_takes_the_slots_of_its_free_members_at_once_and_the_rest_later():
    faults = [
        {"kind": "kill", "agents": [5], "at": 0},
        {"kind": "kill", "agents": [4], "at": 0, "until": 10},
    ]
    outcome = sim("complete:6", "trial", k=6, run={"duration": 18, "rate": 0.01}, fault=faults)
    assert [len(outcome.held_at(t)) for t in (9, 12, 17)] == [4, 4, 5]
    assert min(one["t"] for one in outcome.of("decide", "4")) < 11


def test_a_run_whose_slots_stood_empty_is_not_a_plain_ok():
    split = {"kind": "partition", "agents": [0, 1], "at": 1, "until": 20}
    result = sim("ring:4", fault=[split]).result
    (warning,) = (one for one in result["warnings"] if one.startswith("slots stood empty"))
    assert warning.endswith("at worst 0 of 3 were filled")
    assert float(warning.split()[4]) == pytest.approx(20 - LEASE + 1, abs=0.5)
    assert summary(result)[0][1] == "ok: 4 of 4 agents agree, but slots stood empty"
    assert not sim("ring:4", "trial", run={"duration": 5}).result["warnings"]


def test_the_summary_of_a_quiet_offline_run_has_no_averages_near_0():
    assert "held" not in dict(summary(sim().result))
    assert "held" in dict(summary(sim(fault=[until(5)]).result))
