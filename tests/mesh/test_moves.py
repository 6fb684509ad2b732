"""Each rule of `mesh/online/slots.py`. Agent n owns the elements 3n, 3n + 1 and 3n + 2."""

import asyncio

import numpy as np
import pytest

from agentd.errors import PeerError, ProtocolError
from agentd.maths.matroids import Free, Partition
from agentd.mesh.online.slots import NOTHING, Half
from tests.mesh.tree import OWNERS, PACE, Tree, worth
from tests.virtual import HOP, in_virtual_time, now


def swap(tree, joining, leaving, is_trial=False):
    slots = tree.members[OWNERS[joining]].slots
    return slots.move(Half(joining=(joining,)), Half(leaving=(leaving,)), is_trial)


async def trial(tree, own, other, keep):
    slots = tree.members[OWNERS[own.elements[0]]].slots
    await slots.move(own, other, is_trial=True)
    await slots.conclude(own, other, keep)
    await asyncio.sleep(0.1)
    assert not any(member.slots.busy & {*own.elements, *other.elements} for member in tree.members)


@in_virtual_time
async def test_rules_1_and_2_the_asked_half_releases_and_flushes_before_the_asker_acquires():
    async with Tree() as tree:
        tree.members[0].flush_seconds = 1
        reading = await swap(tree, 6, 0)
        assert tree.history == [([3], [3]), ([3, 6], [3, 6])]
        assert tree.times[1] - tree.times[0] == pytest.approx(1 + 2 * HOP)
        assert reading.value == worth([3, 6])
        assert tree.members[0].answers == [reading]


@in_virtual_time
async def test_rule_1_a_half_that_is_refused_leaves_the_other_unmade_and_both_free():
    async with Tree() as tree:
        tree.members[0].refuses = True
        assert await swap(tree, 6, 0) is None
        tree.members[0].refuses = False
        assert [await swap(tree, 6, 1), await swap(tree, 3, 0)] == [None, None]
        assert not tree.history
        assert await swap(tree, 6, 0)


@pytest.mark.parametrize("is_trial", [False, True])
@in_virtual_time
async def test_rule_2_a_slot_that_stays_with_one_agent_passes_in_one_step(is_trial):
    async with Tree() as tree:
        await swap(tree, 4, 3, is_trial)
        assert tree.history == [([0, 4], [0, 3] if is_trial else [0, 4])]


@pytest.mark.parametrize(
    ("own", "other", "is_trial"),
    [
        (Half(joining=(6,)), NOTHING, False),
        (Half(joining=(6,)), Half(leaving=(7,)), False),
        (Half(joining=(6, 8)), Half(leaving=(0,)), False),
        (Half(leaving=(7,)), Half(joining=(1,)), False),
        (Half(leaving=(7,)), NOTHING, True),
    ],
)
@in_virtual_time
async def test_rule_2_no_step_of_a_move_or_of_its_undoing_may_take_a_slot(own, other, is_trial):
    async with Tree([0, 7], Partition(np.arange(9) % 2, 1)) as tree:
        with pytest.raises(ProtocolError, match="takes a slot that it has not freed"):
            await tree.members[2].slots.move(own, other, is_trial)
        assert not tree.history


@in_virtual_time
async def test_rule_2_a_slot_may_be_given_up_and_without_a_constraint_none_is_needed():
    async with Tree() as tree:
        assert (await tree.members[0].slots.move(Half((0,)), NOTHING, False)).value == worth([3])
    async with Tree(budget=Free()) as tree:
        await trial(tree, Half(joining=(6,)), NOTHING, keep=False)
        await trial(tree, Half(joining=(7,)), NOTHING, keep=True)
        assert [held for held, _ in tree.history] == [[0, 3, 6], [0, 3], [0, 3, 7], [0, 3, 7]]
        assert tree.history[-1][1] == [0, 3, 7]


@pytest.mark.parametrize(
    ("own", "other", "problem"),
    [
        (Half(joining=(1,)), Half((0,)), "another agent's element"),
        (NOTHING, Half((0,)), "another agent's element"),
        (Half(joining=(6,)), Half((None,)), "no element"),
    ],
)
@in_virtual_time
async def test_a_move_of_what_is_not_the_agents_to_move_is_an_error(own, other, problem):
    async with Tree() as tree:
        with pytest.raises(ProtocolError, match=problem):
            await tree.members[2].slots.move(own, other, False)


@in_virtual_time
async def test_rule_3_of_two_moves_that_touch_one_element_only_one_is_made():
    async with Tree() as tree:
        outcomes = await asyncio.gather(swap(tree, 4, 0), swap(tree, 6, 0), swap(tree, 4, 3))
        assert [bool(one) for one in outcomes] == [True, False, False]
        assert tree.history[-1] == ([3, 4], [3, 4])


@in_virtual_time
async def test_rule_3_both_elements_stay_busy_until_a_reading_has_the_final_change():
    async with Tree() as tree:
        await swap(tree, 6, 0, is_trial=True)
        await asyncio.sleep(5)
        assert [member.slots.busy for member in tree.members] == [{0}, set(), {6}]
        assert [await swap(tree, 4, 6), await swap(tree, 0, 3)] == [None, None]


@in_virtual_time
async def test_rule_3_a_request_is_refused_until_the_asked_has_read_the_askers_last_move():
    async with Tree([0, 6]) as tree:
        await tree.members[0].slots.move(Half((0,), (1,)), NOTHING, False)
        far, version = tree.members[2].slots, tree.members[0].readings[-1].version
        await asyncio.sleep(0.1)
        far.on_reading(tree.members[2].readings[-2])
        assert await swap(tree, 0, 6) is None
        far.on_reading(tree.members[2].readings[-1])
        assert (await swap(tree, 0, 6)).version == version + 1


@in_virtual_time
async def test_rule_4_a_trial_that_is_undone_is_released_and_flushed_first_and_never_settles():
    async with Tree() as tree:
        await swap(tree, 6, 0, is_trial=True)
        tree.members[2].flush_seconds = 1
        await tree.members[2].slots.conclude(Half(joining=(6,)), Half((0,)), keep=False)
        assert tree.history == [(held, [0, 3]) for held in ([3], [3, 6], [3], [0, 3])]
        assert tree.times[3] - tree.times[2] == pytest.approx(1 + 2 * HOP)
        assert tree.members[2].board.selection == {0, 3}


@pytest.mark.parametrize(("joining", "leaving"), [(6, 0), (1, 6)])
@in_virtual_time
async def test_rule_4_a_trial_that_is_kept_settles_by_release_and_then_acquire(joining, leaving):
    async with Tree([leaving]) as tree:
        tree.members[OWNERS[leaving]].flush_seconds = 1
        await trial(tree, Half(joining=(joining,)), Half((leaving,)), keep=True)
        assert tree.history[2:] == [([joining], []), ([joining], [joining])]
        assert 1 < tree.times[3] - tree.times[2] < now()


@pytest.mark.parametrize("keep", [False, True])
@in_virtual_time
async def test_rule_4_a_trial_within_one_agent_ends_in_one_step(keep):
    async with Tree() as tree:
        await trial(tree, Half(joining=(4,)), Half((3,)), keep)
        assert tree.history[1:] == [([0, 4], [0, 4]) if keep else ([0, 3], [0, 3])]


@pytest.mark.parametrize("keep", [False, True])
@in_virtual_time
async def test_rule_4_a_paired_trial_leaves_each_agent_full_throughout(keep):
    async with Tree([0, 7], Partition(OWNERS, 1)) as tree:
        await trial(tree, Half((0,), (1,)), Half((7,), (6,)), keep)
        assert {len(elements) for both in tree.history for elements in both} == {2}
        assert tree.history[-1] == (([1, 6],) * 2 if keep else ([0, 7],) * 2)


@in_virtual_time
async def test_rule_4_a_kept_trial_settles_no_slot_early_that_it_has_from_another():
    async with Tree([0, 3]) as tree:
        await trial(tree, Half((3,), (4, 5)), Half((0,)), keep=True)
        assert [settled for _, settled in tree.history[2:]] == [[3], [], [4], [4, 5]]


@in_virtual_time
async def test_rule_4_trials_that_share_bulletins_each_settle_by_themselves():
    async with Tree([0, 3, 4, 6], pace=PACE._replace(least=0.5)) as tree:
        tree.spawn(trial, tree, Half((0,), (1,)), NOTHING, True)
        await tree.members[2].slots.move(Half((6,), (7,)), NOTHING, is_trial=True)
        await asyncio.gather(
            trial(tree, Half((3,), (5,)), NOTHING, True), swap(tree, 8, 4, is_trial=True)
        )
        assert tree.history[-1] == ([1, 5, 7, 8], [1, 4, 5, 6])
        await tree.members[2].slots.conclude(Half(joining=(8,)), Half((4,)), keep=False)
        await asyncio.gather(
            *(tree.members[1].slots.move(Half((e,)), NOTHING, False) for e in (4, 5)),
            trial(tree, Half((1,), (2,)), NOTHING, True),
        )
        assert tree.history[-1] == ([2, 7], [2, 6])


@in_virtual_time
async def test_rule_4_keeping_one_trial_settles_no_other_of_the_same_agent():
    async with Tree([3, 4]) as tree:
        await swap(tree, 6, 4, is_trial=True)
        await swap(tree, 7, 3, is_trial=False)
        await tree.members[2].slots.move(Half((7,), (8,)), NOTHING, is_trial=True)
        await tree.members[2].slots.conclude(Half((7,), (8,)), NOTHING, keep=True)
        assert tree.history[-1] == ([6, 8], [4, 8])


@in_virtual_time
async def test_the_asked_agent_sees_its_half_and_may_be_asked_before_any_reading():
    tree, asked = Tree(), []
    tree.members[0].slots._on_request = lambda request: (
        asked.append(request.half) or asyncio.sleep(0)
    )
    assert await swap(tree, 1, 0) is None
    async with tree:
        assert asked == [Half(leaving=(0,))]


@in_virtual_time
async def test_adopting_a_selection_is_one_step_and_is_flushed():
    async with Tree() as tree:
        tree.members[1].flush_seconds = 1
        for _ in range(2):
            await tree.members[1].slots.adopt([1, 4, 5])
        assert (tree.history, now()) == ([([0, 4, 5], [0, 4, 5])], pytest.approx(2.1))


@in_virtual_time
async def test_a_request_for_anothers_element_is_refused_and_none_is_heard_after_the_end():
    async with Tree() as tree:
        router = tree.members[0].router
        for elements in ([3], []):
            with pytest.raises(PeerError, match=r"^it asks for elements that this agent does not"):
                router.send(0, [0, [elements, []]])
        tree.members[0].slots.close()
        router.send(0, [0, [[0], []]])
        await asyncio.sleep(1)
        assert not tree.history
