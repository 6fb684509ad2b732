"""What caches tell each other of their requests."""

import msgspec
import numpy as np
import pytest

from agentd.agent.failures import Failures
from agentd.protocols.local import BestResponse
from agentd.protocols.owner import Local
from agentd.workloads.caching.stream import StreamTerms


def cache(owner):
    return StreamTerms(owner, 5, [(0, 1)], None, False, False, half_life=1e9)


def ask(terms, **counts):
    for file, count in counts.items():
        terms.add((0, 1), file, count, None, 0)
    terms.advance(0, 0)


def test_each_request_is_told_once_and_a_restart_on_either_side_neither_loses_nor_doubles():
    a, b, copies = cache(0), cache(1), np.ones(2)
    ask(a, x=8, y=2)
    b.on_data(0, a.data(1))
    ask(a, y=4)
    b.on_data(0, news := a.data(1))
    assert "x" not in msgspec.msgpack.decode(news)[3]
    assert b.gains({}, copies) == pytest.approx({"x": 8, "y": 6}, 0.01)

    b = cache(1)
    a.on_restart(1)
    b.on_data(0, a.data(1))
    assert b.gains({}, copies) == pytest.approx({"x": 8, "y": 6}, 0.01)

    a = cache(0)
    ask(a, x=8, y=6)  # It reads its log again.
    b.on_data(0, a.data(1))
    assert b.gains({}, copies) == pytest.approx({"x": 8, "y": 6}, 0.01)


def test_news_takes_at_most_100_bytes_for_a_request_and_has_the_favourite():
    a, b, sent = cache(0), cache(1), 0
    for tick in range(100):
        ask(a, favourite=3, **{f"{tick}/{n}".ljust(900, "x"): 1 for n in range(20)})
        b.on_data(0, news := a.data(1))
        sent += len(news)
    assert sent < 110 * 21 * 100
    assert b.gains({}, np.ones(2))["favourite"] == pytest.approx(300, 0.05)


def test_a_large_cache_rests_between_its_responses():
    terms, responses = StreamTerms(0, 5000, [], None, False, False, half_life=1e9), []
    local, gains = Local(terms, None, 1), terms.gains
    terms.gains = lambda *args: responses.append(1) or gains(*args)
    for _ in range(12):
        local.is_echoed = True
        ask(terms, **dict.fromkeys(map(str, range(6000)), 1))
        BestResponse().on_tick(local)
    assert len(responses) == 4


def test_a_file_that_keeps_failing_is_tried_ever_more_seldom():
    local, tries = Local(cache(0), None, 1), []
    failures = Failures(local)
    for now in range(2000):
        failures.refresh(now)
        if local.best({"x": 1}):
            tries.append(now)
            local.hold(["x"])
            failures.add(["x"], now)
            assert local.settled == ()
    assert tries == [0, 10, 30, 70, 150, 310, 630, 1230, 1830]
