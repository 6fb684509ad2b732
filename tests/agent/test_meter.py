"""What an agent remembers of its share's values."""

import asyncio
import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from agentd.agent.meter import REMEMBERED_ELEMENTS, ShareMeter
from agentd.maths.functions import Extent


def read(selections, is_still):
    """A lone agent's readings, a second apart, and the selections that it evaluated for them.

    f(S) is the sum of S, plus the time unless f is still.
    """
    evaluated = []

    def share_at(t):
        def measure(selection):
            evaluated.append(selection)
            return sum(selection) + (0 if is_still else t)

        return SimpleNamespace(measure=measure, extent=Extent(1.0, 1))

    async def gather(value, _):
        return value

    async def readings():
        config = SimpleNamespace(seed=0, capabilities={}, share_at=share_at)
        channel = SimpleNamespace(view=SimpleNamespace(parent=None), gather=gather)
        meter = ShareMeter(config, channel, 0, np.random.default_rng(0), is_still)
        return [(await meter(selection, t))[0] for t, selection in enumerate(selections)]

    return asyncio.run(readings()), evaluated


@pytest.mark.parametrize(
    ("is_still", "values", "evaluations"), [(True, [3, 4, 0, 3, 4], 3), (False, [3, 5, 2, 6, 8], 5)]
)
def test_a_selection_is_evaluated_again_only_if_f_moves(is_still, values, evaluations):
    readings, evaluated = read([[1, 2], [1, 3], [], [1, 2], [1, 3]], is_still)
    assert (readings, len(evaluated)) == (values, evaluations)


def test_a_long_search_does_not_remember_all_that_it_has_tried():
    pairs = map(list, itertools.combinations(range(100), 2))
    tried = list(itertools.islice(pairs, REMEMBERED_ELEMENTS // 2 + 1))
    readings, evaluated = read([*tried, tried[-1], tried[0]], is_still=True)
    assert evaluated == [*tried, tried[0]]
    assert readings[-2:] == [sum(tried[-1]), sum(tried[0])]
