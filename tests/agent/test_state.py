"""What an agent takes over from a process that had other settings."""

import json
from types import SimpleNamespace

import pytest

from agentd.agent.config import AgentConfig
from agentd.agent.state import Checkpointer
from agentd.config.loading import load_launch
from agentd.launcher.simulator import MemoryStore
from tests.support import RELEASED, document, load

HOST = SimpleNamespace(now=lambda: 0.0)


def caches(topology="path:2", protocol="trial", seed=1, **workload):
    return load(document(topology, protocol, {"kind": "caching", **workload}, None, seed=seed))


def robots(topology="path:2", **workload):
    return load(document(topology, "sga", {"kind": "coverage", **workload}, None))


def carried(before, after, **state):
    first = Checkpointer(store := MemoryStore(), AgentConfig.of(before, 0), HOST)
    for key, value in state.items():
        setattr(first.state, key, value)
    first.save()
    second = Checkpointer(store, AgentConfig.of(after, 0), HOST)
    assert store.content, "it was set aside"
    return second.state


HELD = ["c1/f1", "c1/f2", "c3/f7"]


@pytest.mark.parametrize(
    ("settings", "held", "learned"),
    [
        ({"capacity": 5}, HELD, HELD),
        ({"capacity": 1}, HELD[::2], HELD),
        ({"topology": "path:3"}, HELD[:2], HELD[:2]),
        ({"files": 5}, HELD[:2], HELD[:2]),
        ({"protocol": "online-exchange"}, HELD, []),
        ({"seed": 2}, HELD, []),
    ],
    ids=str,
)
def test_what_is_held_and_learned_goes_over_by_name(settings, held, learned):
    memory = {name: {"best": 0.5} for name in HELD}
    state = carried(caches(), caches(**settings), holding=HELD, learned=memory, starts=4, view=9)
    assert (state.holding, state.learned) == (held, {name: memory[name] for name in learned})
    assert (state.starts, state.view) == (4, 9)


def test_what_comes_to_need_a_lease_is_not_held_but_chosen_first():
    free, leased = (load(document("path:1", "trial", k=k)) for k in (None, 2))
    state = carried(free, leased, holding=["s3", "s5"])
    assert (state.holding, state.released) == ([], ["s3", "s5"])


@pytest.mark.parametrize(
    ("settings", "place"), [({"topology": "path:3"}, (3, (2, 1))), ({"size": [9, 9]}, (0, None))]
)
def test_a_robot_stays_where_it_is_unless_its_mission_changes(settings, place):
    state = carried(robots(), robots(**settings), step=3, position=(2, 1))
    assert (state.step, state.position) == place


def test_a_state_of_0_1_0_goes_over_to_other_settings():
    folder = RELEASED / "daemons/caches"
    store = MemoryStore((folder / "a/a.state.json").read_bytes())
    then, launch = (
        json.loads(store.content),
        load_launch(f"{folder}/launch.toml", ["workload.capacity=4"]),
    )
    Checkpointer(store, AgentConfig.of(launch, launch.topology.numbers["a"]), HOST).save()
    now = json.loads(store.content)
    assert (then["format"], now["format"]) == (1, 3)
    assert (now["holding"], now["learned"]) == (then["holding"], then["learned"])
