"""Online holding under faults."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.launcher.simulator import MemoryStore
from agentd.maths.matroids import slots
from agentd.mesh.online.slots import Slots
from tests.support import sim


@given(st.integers(0, 30), st.lists(st.integers(1, 9), min_size=1, max_size=5))
def test_disjoint_views_never_have_more_than_k_slots(k, sizes):
    assert (
        sum(slots(k, size, sum(sizes)) for size in sizes) <= k == slots(k, sum(sizes), sum(sizes))
    )


def most_held(outcome):
    held, most = {}, 0
    for hold in outcome.of("hold"):
        held[hold["agent"]] = hold
        alive = [one for one in held.values() if (one["expires"] or 0) > hold["t"]]
        most = max(
            most,
            *(
                sum(len(one.get(key, one["elements"])) for one in alive)
                for key in ("elements", "settled")
            ),
        )
    return most


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["trial", "dco", "dog"])
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "kill", "agents": [0, 1, 2]},
        {"kind": "pause", "agents": [0, 1, 2]},
        {"kind": "partition", "agents": [0, 1, 2]},
        {"kind": "loss", "probability": 0.7},
    ],
    ids=lambda fault: fault["kind"],
)
def test_never_more_than_k_and_all_k_within_ten_seconds_of_healing(protocol, fault):
    outcome = sim(
        "ring:8", protocol, k=5, run={"duration": 19}, fault=[fault | {"at": 1, "until": 9}]
    )
    assert (outcome.result["status"], most_held(outcome)) == ("ok", 5)
    assert np.median([len(outcome.held_at(t)) for t in np.linspace(18, 19, 9)]) == 5


def test_both_sides_of_a_partition_keep_working_with_their_share_of_the_slots():
    split = [{"kind": "partition", "agents": [0, 1, 2], "at": 1}]
    outcome = sim("ring:8", "trial", k=5, run={"duration": 12}, fault=split)
    sizes = [len(agent["selection"]) for agent in outcome.result["agents"].values()]
    assert (outcome.result["status"], sizes) == ("partial", [1] * 3 + [4] * 5)
    assert len(outcome.held_at_end()) == 5
    assert len({one["view"] for one in outcome.of("reading") if one["t"] > 6}) == 2


def test_a_cache_that_is_cut_off_stays_full_with_no_lease():
    split = [{"kind": "partition", "agents": ["c1"], "at": 1}]
    outcome = sim("ring", "trial", {"kind": "caching"}, None, run={"duration": 8}, fault=split)
    assert len(outcome.held_at_end()) == 9
    assert {hold["expires"] for hold in outcome.of("hold")} == {None}


def test_acquiring_before_the_release_is_caught(monkeypatch):
    honest = Slots._ask

    async def hasty(self, says, other, own):
        self._hold(self.held | set(own.joining), self.held)
        return await honest(self, says, other, own)

    monkeypatch.setattr(Slots, "_ask", hasty)
    assert "constraint" in sim("ring:4", "trial", run={"duration": 1}).result["violations"][0]


def test_a_restarted_cache_holds_what_it_held_and_remembers_what_it_learned(monkeypatch):
    loaded, honest = [], MemoryStore.load
    monkeypatch.setattr(
        MemoryStore, "load", lambda self: loaded.append(self.content) or honest(self)
    )
    kill = [{"kind": "kill", "agents": ["c1"], "at": 25, "until": 26}]
    outcome = sim("ring", "trial", {"kind": "caching"}, None, run={"duration": 27}, fault=kill)
    before, after = next(
        pair for pair in itertools.pairwise(outcome.of("hold", "c1")) if pair[1]["t"] >= 26
    )
    assert after["elements"] == before.get("settled", before["elements"]) != []
    assert min(memory["eagerness"] for memory in json.loads(loaded[-1])["learned"].values()) < 0.1
