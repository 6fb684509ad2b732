"""Each rule of `mesh/online/board.py`."""

import asyncio

import numpy as np
import pytest

from agentd.errors import PeerError
from agentd.maths.matroids import Partition
from agentd.mesh.online.board import Change
from agentd.mesh.online.slots import Half
from tests.mesh.tree import OWNERS, PACE, Tree, worth
from tests.virtual import HOP, in_virtual_time, now


def swap(leaving, joining, is_final=True):
    return Change([leaving], [joining], is_final)


async def submitted(tree, *changes):
    """How often the last member has had to measure for them, and its last reading."""
    last = tree.members[-1]
    before = len(last.measured)
    for change in changes:
        tree.members[0].board.submit(change)
    await asyncio.sleep(0.1)
    assert last.readings[-1].version == last.board.version
    assert last.readings[-1].value == worth(last.board.selection)
    return len(last.measured) - before


@in_virtual_time
async def test_rule_1_a_change_is_posted_only_once_it_has_been_made():
    async with Tree() as tree:
        root = tree.members[0].board
        tree.members[1].flush_seconds = 1
        move = tree.spawn(tree.members[2].slots.move, Half(joining=(6,)), Half((3,)), False)
        await asyncio.sleep(0.9)
        assert (root.selection, tree.history) == ({0, 3}, [([0], [0])])
        await move
        assert root.selection == root.settled == {0, 6}


@in_virtual_time
async def test_rule_2_all_see_the_same_changes_in_the_same_order_and_never_half_a_swap():
    async with Tree() as tree:
        changes = [swap(0, 1), swap(3, 4, False), swap(1, 2), swap(4, 3), swap(2, 8)]
        for change in changes:
            tree.members[0].board.submit(change)
            await asyncio.sleep(1.5 * HOP)
        await asyncio.sleep(0.2)
        first, *others = (member.bulletins for member in tree.members)
        assert others == [first, first]
        assert [version for version, *_ in first] == list(range(1, len(first) + 1))
        assert [change for _, batch, _ in first for change in batch] == changes
        assert {len(selection) for *_, selection in first} == {2}
        assert tree.members[2].board.settled == {3, 8}
        assert len(tree.members[2].readings) == len(first)


@in_virtual_time
async def test_rules_3_and_4_a_reading_is_the_sum_of_the_shares_at_the_bulletin_that_it_names():
    async with Tree() as tree:
        for change in (swap(0, 7), swap(3, 5), swap(7, 1)):
            await submitted(tree, change)
        for member in tree.members:
            expected = [(n, worth(one), -worth(one)) for n, _, one in member.bulletins]
            assert [(r.version, r.value, r.potential) for r in member.readings] == expected
            assert [t for t, _ in member.measured] == pytest.approx([0, 0.1, 0.2, 0.3])


@in_virtual_time
async def test_rule_3_no_reading_comes_before_all_releases_are_flushed():
    async with Tree() as tree:
        tree.members[2].flush_seconds = 1
        tree.members[0].board.submit(swap(0, 1))
        await asyncio.sleep(1)
        assert len(tree.members[0].readings) == 1
        await asyncio.sleep(0.1)
        assert len(tree.members[0].readings) == 2


@in_virtual_time
async def test_rule_5_undoing_all_trials_brings_the_old_reading_back_unmeasured():
    async with Tree() as tree:
        assert await submitted(tree, swap(0, 1, False), swap(3, 4, False)) == 1
        assert tree.members[1].board.settled == {0, 3}
        assert await submitted(tree, swap(1, 0)) == 1
        assert await submitted(tree, swap(4, 3)) == 0
        assert await submitted(tree, swap(0, 1, False)) == 1
        assert await submitted(tree, swap(1, 0), swap(3, 4, False), swap(4, 3)) == 1


@pytest.mark.parametrize("kept", [swap(0, 1), Change([0], [], True), Change([], [1], True)])
@in_virtual_time
async def test_rule_5_a_change_that_stays_makes_the_old_reading_worthless(kept):
    async with Tree() as tree:
        assert await submitted(tree, swap(3, 4, False)) == 1
        assert await submitted(tree, kept) == 1
        assert await submitted(tree, swap(4, 3)) == 1


@in_virtual_time
async def test_rule_5_nothing_is_remembered_of_an_f_that_changes():
    async with Tree(pace=PACE._replace(is_still=False)) as tree:
        assert [await submitted(tree, one) for one in (swap(0, 1, False), swap(1, 0))] == [1, 1]


@in_virtual_time
async def test_only_a_bulletin_that_asks_for_shares_is_a_question():
    async with Tree() as tree:
        await submitted(tree, swap(0, 1, False))
        await submitted(tree, swap(1, 0))
        assert tree.members[0].links.questions == [True, False, True, False, False]
        sent = zip(tree.members[1].links.sent, tree.members[1].links.questions, strict=True)
        assert [asks for (_, to, _), asks in sent if to == 2] == [True, False, True, False, False]


@in_virtual_time
async def test_readings_keep_their_pace_say_how_long_they_take_and_end_on_time():
    async with Tree(pace=PACE._replace(least=0.5, until=5.0)) as tree:
        tree.members[0].board.submit(swap(0, 1))
        await asyncio.gather(*tree.running)
        assert now() == pytest.approx(5 + 2 * HOP, abs=1e-4)
        last = tree.members[2]
        assert [t for t, _ in last.measured] == pytest.approx([0, 0.5, 2.5, 4.5], abs=1e-4)
        assert [reading.seconds for reading in last.readings] == [0.5] * 4

    async with Tree() as tree:
        tree.members[1].flush_seconds = 8 * HOP
        tree.members[0].board.submit(swap(0, 1))
        await asyncio.sleep(1)
        seconds = [reading.seconds / HOP for reading in tree.members[0].readings]
        assert seconds == pytest.approx([8, 8 + (20 - 8) / 8])


@in_virtual_time
async def test_a_view_that_begins_after_the_end_still_has_one_reading():
    async with Tree(pace=PACE._replace(until=0.0)) as tree:
        assert all(task.done() for task in tree.running)
        assert [reading.value for reading in tree.members[2].readings] == [worth([0, 3])]


@in_virtual_time
async def test_members_are_listed_by_part_once_each():
    async with Tree([0, 1, 2], Partition(np.arange(9) % 2, 2)) as tree:
        await submitted(tree, swap(1, 3), Change([5], [0], True))
        assert tree.members[1].board.members == {0: [0, 2], 1: [3]}


@in_virtual_time
async def test_a_stranger_or_a_flood_of_changes_is_refused():
    async with Tree() as tree:
        root = tree.members[0].board
        for _ in range(len(OWNERS) + 1):
            root.submit(swap(0, 99))
        with pytest.raises(PeerError, match=r"^more changes are waiting than there are elements$"):
            root.submit(swap(0, 1))
        await asyncio.sleep(0.1)
        tree.tasks.clear()
        for task in tree.running:
            with pytest.raises(PeerError, match=r"^a change names an element outside the view$"):
                await task
