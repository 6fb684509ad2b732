"""One time line from unequal clocks. The true times are known here, so they can be compared."""

import random

import pytest

from agentd.events import HoldEvent, LinkEvent, StartEvent
from agentd.mesh.journal import Journal
from agentd.results.collected import conclude_testbed
from agentd.results.conclusion import violations
from agentd.results.merge import merge
from tests.support import document, load, simulate_launch, typed

HOUR = 3600


class World:
    def __init__(self):
        self.t, self.events = 0.0, []


class Machine:
    def __init__(self, world, name, ahead):
        self.world, self.uptime = world, random.Random(name).uniform(0, 1e6)
        self.journal = Journal(self, name, 1e9 + world.t + ahead)
        self.journal.record(StartEvent(1))

    def now(self):
        return self.world.t + self.uptime

    def record(self, event):
        self.world.events.append(event)

    def tell(self, other):
        other.journal.witness(self.journal.stamp(self.now()), other.now())


def test_leaps_of_hours_vanish_and_a_late_starter_is_placed_by_its_later_events():
    world = World()
    a = Machine(world, "a", -3 * HOUR)
    world.t = 600
    b = Machine(world, "b", 5 * HOUR)
    world.t = 602
    b.tell(a)
    a.journal.record(LinkEvent("b", True))
    a.tell(b)
    b.journal.record(LinkEvent("a", True))

    merged = merge(reversed(world.events * 2))
    assert [event.t for event in merged] == pytest.approx([0, 600, 602, 602], abs=1e-4)


@pytest.mark.parametrize("stepped", [0, HOUR])
def test_the_time_in_which_no_agent_runs_is_kept(stepped):
    world = World()
    Machine(world, "a", 0)
    world.t = 40
    Machine(world, "a", stepped)
    assert [event.t for event in merge(world.events)] == pytest.approx([0, 40], abs=1e-4)


def test_a_dead_holders_lease_ends_before_its_heirs_begins_but_a_true_overlap_is_found():
    launch = load(document("path:2", k=1))
    for waited, breaches in ((3.01, 0), (2.5, 1)):
        world = World()
        holder = Machine(world, "0", HOUR)
        world.t = 50
        holder.journal.record(HoldEvent(["s1"], holder.now() + 3))
        world.t += waited - 1
        heir = Machine(world, "1", HOUR)
        world.t += 1
        heir.journal.record(HoldEvent(["s2"], heir.now() + 3))
        assert len(violations(launch, merge(world.events))) == breaches


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["greedy", "trial"])
@pytest.mark.parametrize("seed", range(4))
def test_simulated_faults_on_machines_hours_apart_raise_no_false_alarm(seed, protocol, monkeypatch):
    rng = random.Random(seed)
    skew = {name: rng.uniform(0, 20 * HOUR) for name in "01234"}

    def skewed(host, name, wall_seconds):
        return Journal(host, name, wall_seconds + skew[name])

    monkeypatch.setattr("agentd.launcher.simulator.Journal", skewed)
    faults = [
        {
            "kind": "partition",
            "agents": rng.sample("01234", 2),
            "at": 1,
            "until": rng.uniform(4, 9),
        },
        {"kind": "pause", "agents": [rng.choice("01234")], "at": rng.uniform(2, 9), "until": 14},
        {"kind": "delay", "ms": 20, "jitter_ms": 15},
    ]
    launch = load(document("ring:5", protocol, seed=seed, fault=faults, run={"duration": 20}))
    true = simulate_launch(launch)
    events = [
        event
        | {
            key: event[key] + skew[event["agent"]]
            for key in ("t", "expires")
            if event.get(key) is not None
        }
        for event in true.events
        if "clock" in event
    ]

    result, timeline = conclude_testbed(launch, typed(events), dict.fromkeys(skew, 1))
    for key in ("status", "violations", "selection", "messages"):
        assert result[key] == true.result[key]
    assert result["seconds"] == pytest.approx(true.result["seconds"], abs=0.1)
    assert [event.clock for event in timeline] == sorted(event["clock"] for event in events)
