"""What programs observe: robots' positions, sensors' readings and a `LocalWorkload`'s state."""

import asyncio
import json
import math
import statistics
import time
from functools import partial

import numpy as np
import pytest

import agentd
from agentd.agent.config import AgentConfig
from agentd.config.loading import load_launch
from agentd.daemon.setpoint import Setpoint, SetpointQueue
from agentd.errors import InputError
from agentd.results.judges import judge_of
from agentd.results.replay import Replay
from agentd.testbed.bundle import bundle
from agentd.workloads.coverage.hooks import Robot
from agentd.workloads.coverage.terms import RobotTerms
from agentd.workloads.local.hooks import Chooser, PickTerms
from agentd.workloads.sensing.live import LiveSensors
from agentd.workloads.timeline import Feed
from tests.processes import agentd as command
from tests.processes import read_output
from tests.programs import event_of, first, in_a_loop, observe_robots, slipping, spots
from tests.support import REPOSITORY, document, load, sim

ROOMS = {"kind": "coverage", "map": str(REPOSITORY / "examples/robots/map.yaml")}


def grid(side=10, **keys):
    return {"kind": "coverage", "size": [side, side], "start": "centre", **keys}


def seen_from(places, side):
    near = [(x + a, y + b) for x, y in places for a in (-1, 0, 1) for b in (-1, 0, 1)]
    return len({cell for cell in near if 0 <= min(cell) <= max(cell) < side})


def positions(result):
    return {name: agent["position"] for name, agent in result["agents"].items()}


@pytest.mark.parametrize("protocol", ["local", "greedy"])
def test_robots_that_slip_cover_what_perfect_ones_do_and_the_result_is_true(protocol):
    perfect, real = [], []
    for seed in range(4):
        launch = "complete:6", protocol, grid(steps=12), None
        perfect.append(sim(*launch, seed=seed).result["value"])
        with pytest.MonkeyPatch.context() as patch:
            places = observe_robots(patch, slipping(seed))
            outcome = sim(*launch, seed=seed)
        result = outcome.result
        assert (result["status"], positions(result), result["baselines"]) == ("ok", places, {})
        assert result["value"] == seen_from(places.values(), 10)
        last = Replay(judge_of(result), outcome.timeline).moment(math.inf)
        assert {name: list(place) for name, place in last.positions.items()} == places
        real.append(result["value"])
    assert statistics.fmean(real) >= 0.97 * statistics.fmean(perfect)


@pytest.mark.parametrize("protocol", ["local", "greedy"])
def test_a_blocked_robot_is_not_believed_and_the_other_makes_room(monkeypatch, protocol):
    observe_robots(monkeypatch, lambda name, step, start, goal: start if name == "0" else goal)
    result = sim("path:2", protocol, grid(steps=8), None).result
    assert positions(result)["0"] == [5, 5]
    assert result["value"] == seen_from(positions(result).values(), 10) >= 15


def test_a_robot_that_is_carried_to_a_far_one_is_heard_at_once(monkeypatch):
    def carry(name, step, start, goal):
        return [95, 95] if step == 3 else goal

    observe_robots(monkeypatch, carry)
    result = sim("path:2", "local", grid(100, steps=8, positions=[[3, 3], [95, 95]]), None).result
    assert result["value"] == 18


@pytest.mark.parametrize(
    ("seconds", "is_prompt"), [(0.001, True), (0.49, True), (0.7, True), (0.3, False)]
)
def test_each_move_starts_where_the_robot_was_last_seen(monkeypatch, seconds, is_prompt):
    observe_robots(monkeypatch, slipping(1, 0.4), seconds, is_prompt)
    outcome = sim("complete:4", "local", grid(5, steps=30), None)
    moves = {"stay": (0, 0), "north": (0, -1), "south": (0, 1), "east": (1, 0), "west": (-1, 0)}
    for hold in (hold for hold in outcome.of("hold") if hold["elements"]):
        goal, move = hold.get("goal", hold["position"]), hold["elements"][0].partition("/")[2]
        assert np.subtract(goal, hold["position"]).tolist() == list(moves[move])
        assert 0 <= min(goal) <= max(goal) < 5
    assert not outcome.of("error")


@pytest.mark.parametrize("protocol", ["local", "greedy"])
def test_the_last_move_counts_as_it_was_really_made(monkeypatch, protocol):
    observe_robots(monkeypatch, lambda name, step, start, goal: [0, 9], 0.4)
    result = sim("path:1", protocol, grid(positions=[[0, 0]]), None).result
    assert (positions(result), result["value"]) == ({"0": [0, 9]}, 4)


@pytest.mark.processes
@in_a_loop
async def test_a_view_values_a_robot_anew_that_is_moved_after_its_last_step(testbed):
    async with agentd.serve(testbed.write("a", workload=grid(), k=None).launch, "a") as agent:
        await event_of(agent, "decide", value=9)
        agent.observe(position=[0, 0])
        await event_of(agent, "decide", value=4)


@pytest.mark.parametrize(("is_observed", "steps"), [(False, [1, 2, 3]), (True, [3])])
def test_a_slow_program_gets_only_the_latest_move_of_a_robot_that_it_observes(is_observed, steps):
    queue = SetpointQueue({}, acts=True, needs_moves=True)
    for step in (1, 2, 3):
        queue.offer(Setpoint(["a/north"], None, step=step, is_observed=is_observed))
    assert [setpoint.step for setpoint in queue.waiting] == steps


def test_old_readings_count_only_if_they_have_a_time(tmp_path):
    lines = '{"readings": {"0": 1}}\n{"readings": {"0": 2}, "time": 70}\n'
    (tmp_path / "0.jsonl").write_text(lines)
    workload = {"kind": "sensing", "bin": 10, "states": f"{tmp_path}/{{agent}}.jsonl"}
    capabilities = AgentConfig.of(load(document("path:1", workload=workload)), 0).capabilities
    capabilities[Feed].start()
    assert [part.tolist() for part in capabilities[LiveSensors].bins.table()] == [[7], [[2]]]


def test_a_ros_map_is_observed_in_metres():
    """The map has its lower left corner at -6, -4, and a wall from -0.5 to 0 with a door."""
    config = AgentConfig.of(
        load(document("path:1", "local", ROOMS | {"cell_metres": 0.5}, None)), 0
    )
    motion = config.hooks.motion
    assert motion.free.shape == (16, 24)
    assert (motion.cell_at(-5.2, -3.3), motion.cell_at(5.01, 3.49)) == ((1, 14), (22, 1))
    assert (motion.place_of((1, 14)), motion.place_of((22, 1))) == ([-5.25, -3.25], [5.25, 3.25])
    assert (motion.cell_at(-0.25, 2.25), motion.cell_at(-0.25, 0.25)) == (None, (11, 7))
    assert motion.cell_at(-0.45, 2.25) == (10, 3)  # It may stand close to a wall.


@pytest.mark.parametrize(
    ("workload", "message"),
    [
        (ROOMS | {"cell_metres": 0.3}, "Give a multiple of 0.25"),
        (ROOMS | {"cell_metres": 100}, "no cell of that size is free"),
        (grid(cell_metres=1), "needs a ROS map"),
        (grid(states="one.jsonl"), "needs a file of its own"),
        ({"kind": "caching", "states": "{agent}"}, "only robots, sensors and a LocalWorkload"),
        ({"kind": "targets", "states": "{agent}"}, "depend on no state"),
        ({"kind": "sensing", "follow": True, "bin": 1}, "nothing would feed it"),
        ({"kind": "sensing", "follow": True, "bin": 1, "sensors": 3}, "needs generated data"),
        ({"kind": "sensing", "states": "{agent}", "readings": "{agent}"}, "both readings and"),
        ({"kind": "sensing", "states": "{agent}", "bin": 1, "fill": "none"}, "readings alone"),
    ],
)
def test_refusals(workload, message):
    with pytest.raises(InputError, match=message):
        agentd.simulate(document("path:2", "greedy", workload, None))


BAD = {
    "coverage": [
        *({"position": bad} for bad in ([10, 3], [-1, 0], [1e300, 0], [math.nan, 1], [1], "12")),
        *({"position": bad} for bad in (None, [1, 2, 3], ["1", "2"], [10**400, 1], {"x": 1})),
        {"positon": [1, 1]},
    ],
    "sensing": [
        *({"readings": bad} for bad in (21.5, {"z": 1}, {"a": "warm"}, {"a": math.inf})),
        *({"readings": {"a": 1}, "time": bad} for bad in ("noon", 1e15)),
        {"position": [1, 1]},
    ],
    "spots": [{"x": "one"}, {"x": math.nan}, {"x": object()}, {"x": 1, "notes": "x" * 200_000}],
}


@pytest.mark.processes
@pytest.mark.parametrize("kind", BAD)
@in_a_loop
async def test_bad_state_gets_an_input_error_and_the_agent_goes_on(testbed, kind):
    workload, good = {
        "coverage": (grid(steps=100), {"position": np.array([2.2, 6.9])}),
        "sensing": ({"kind": "sensing", "follow": True, "bin": 1}, {"readings": {"a": 1}}),
        "spots": (spots(testbed.folder), {"x": 7}),
    }[kind]
    protocol = "greedy" if kind == "sensing" else "local"
    testbed.write("a", protocol=protocol, workload=workload, k=None)
    async with agentd.serve(testbed.launch, "a", out=testbed.folder / "out") as agent:
        agent.observe(**good)
        for state in BAD[kind]:
            with pytest.raises(InputError):
                agent.observe(**state)
        if kind == "coverage":
            goal = (await first(agent.holdings(), lambda holding: holding.step)).goal
            assert math.dist(goal, [2, 7]) <= 1
        elif kind == "spots":
            await first(agent.holdings(), lambda holding: holding.elements == ["a/at 7"])
    assert not read_output(testbed.folder / "out").of("error")


@pytest.mark.processes
@in_a_loop
async def test_advance_leaves_what_was_observed_and_goes_on_with_the_rest(testbed, in_a_folder):
    class Walk(agentd.LocalWorkload):
        def start(self, agent):
            return {"x": 0, "age": 0}

        def advance(self, agent, state, held, seconds):
            return {"x": state["x"] + 1, "age": state["age"] + 1}

        def choices(self, agent, state):
            return {"{x} {age}".format(**state): 1}

        def value(self, picks):
            return len(picks)

    launch = document(str(testbed.write("a").folder / "row.toml"), "local", {"kind": Walk}, None)
    async with agentd.serve(launch, "a", {"run.rate": 100}) as agent:
        agent.observe(x=-100)
        late = await first(
            agent.holdings(), lambda now: now.elements and int(now.elements[0].split()[1]) > 10
        )
    assert late.elements[0].startswith("a/-100 ")


@pytest.mark.parametrize("kind", ["robots", "spots"])
def test_an_observation_reaches_the_neighbours_within_two_ticks(tmp_path, monkeypatch, kind):
    """Agent 0 is seen at x = 1, 2, 3 and so on, in bursts of 100 a second."""
    hooks, terms, method = {
        "robots": (Robot, RobotTerms, "on_status"),
        "spots": (Chooser, PickTerms, "on_picks"),
    }[kind]
    times, heard, hosts, began = [1 + x / 100 + x // 20 * 0.71 for x in range(1, 120)], [], [], []
    start, hear = hooks.start, getattr(terms, method)

    def observe(self, state):
        self.observe(state, True)
        self.throttle.request()

    def on_start(self):
        start(self)
        hosts.append(host := self._context.host)
        began.append(host.now())
        for x, t in enumerate(times, 1) if self._context.config.identity.me == 0 else ():
            state = {"position": [x, 0]} if kind == "robots" else {"x": x}
            host.call_at(host.now() + t, partial(observe, self, state))

    def on_word(self, partner, word):
        hear(self, partner, word)
        if partner == 0 and (told := [word[1:]] if kind == "robots" else self._heard[0]):
            heard.append((hosts[1].now() - began[0], max(told[0][:1], default=0)))

    monkeypatch.setattr(hooks, "start", on_start)
    monkeypatch.setattr(terms, method, on_word)
    robots = {"kind": "coverage", "size": [130, 1], "radius": 130, "steps": 14}
    workload = robots | {"positions": [[0, 0], [0, 0]]} if kind == "robots" else spots(tmp_path)
    sim("path:2", "local", workload, None, run={"duration": 7})
    for x, t in enumerate(times, 1):
        assert any(t <= at <= t + 0.2 and seen >= x for at, seen in heard)


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("way", ["call", "file"])
@in_a_loop
async def test_observed_readings_feed_sensing(testbed, way):
    """b varies the most, so it is the one to stay awake."""
    source = {"follow": True} if way == "call" else {"states": "{agent}.jsonl"}
    workload = {"kind": "sensing", "bin": 0.1, "warmup": 8, **source}
    testbed.write("ab", workload=workload, k=1, run={"failure_timeout": 0.5, "lease": 1})
    rng = np.random.default_rng(1)

    async def feed():
        while True:
            for name, agent, spread in (("a", a, 1), ("b", b, 20)):
                state = {"readings": {name: spread * rng.uniform()}}
                if way == "call":
                    agent.observe(**state)
                else:
                    with (testbed.folder / f"{name}.jsonl").open("a") as file:
                        print(json.dumps(state), file=file)
            await asyncio.sleep(0.05)

    async with agentd.serve(testbed.launch, "a") as a, agentd.serve(testbed.launch, "b") as b:
        feeding = asyncio.create_task(feed())
        assert a.holding.survey
        await first(b.holdings(), lambda holding: holding.elements == ["b"])
        await first(a.holdings(), lambda holding: not (holding.survey or holding.elements))
        estimate = await event_of(a, "estimate")
        assert abs(estimate["time"] - time.time()) < 60
        assert -1 < estimate["estimates"][0] < 2
        feeding.cancel()


@pytest.mark.long
@pytest.mark.processes
@in_a_loop
async def test_observed_sensors_take_turns_and_are_told_when_to_wake(testbed):
    workload = {"kind": "sensing", "bin": 0.2, "warmup": 5, "follow": True, "period": 3}
    testbed.write("ab", protocol="local", workload=workload, k=None)

    async def feed(name, agent):
        while True:
            if agent.holding.survey or agent.holding.elements:
                agent.observe(readings={name: 20 + math.sin(time.time())})
            await asyncio.sleep(0.03)

    async with agentd.serve(testbed.launch, "a") as a, agentd.serve(testbed.launch, "b") as b:
        feeding = asyncio.gather(feed("a", a), feed("b", b))
        asleep = await first(a.holdings(), lambda holding: not (holding.survey or holding.elements))
        await first(a.holdings(), lambda holding: holding.elements == ["a"])
        assert time.time() > asleep.next_wake - 0.01 > time.time() - 60
        estimate = await event_of(a, "estimate")
        assert abs(estimate["estimates"][0] - 20) < 2
        feeding.cancel()
        await asyncio.wait([feeding])


@pytest.mark.parametrize("protocol", ["local", "rag", "greedy"])
def test_the_last_good_line_of_a_file_of_states_counts_from_the_start(tmp_path, protocol):
    lines = b'\xef\xbb\xbf{"x": 1}\r\n\r\n{"x": 2}\r\n[3]\r\n{"x": "four"}\r\n{"x": 5'
    (tmp_path / "0.jsonl").write_bytes(lines)
    workload = spots(tmp_path, states=f"{tmp_path}/{{agent}}.jsonl")
    outcome = sim(
        "path:2", protocol, workload, None, run={"duration": 3} if protocol == "local" else {}
    )
    assert outcome.result["selection"] == ["0/at 2", "1/at 0"]
    assert {name for hold in outcome.of("hold", "0") for name in hold["elements"]} == {"0/at 2"}
    assert (outcome.result["value"], outcome.result["baselines"]) == (2, {})


@pytest.mark.processes
def test_a_daemon_follows_its_states_through_bad_lines_and_a_rotation(testbed):
    def write(*lines):
        with (testbed.folder / "a.jsonl").open("a") as file:
            print(*lines, sep="\n", file=file)

    write('{"position": [1, 1]}')
    testbed.write("a", protocol="local", workload=grid(steps=1000, states="{agent}.jsonl"), k=None)
    daemon = testbed.serve("a")
    daemon.expect("position", position=[1, 1])
    write('{"position": [70, 1]}', '{"position": [8, 8]}')
    daemon.expect("warning", "a.jsonl, line 2: observe: [70, 1] is off the map")
    daemon.expect("position", position=[8, 8])
    (testbed.folder / "a.jsonl").rename(testbed.folder / "a.jsonl.1")
    write("{" * 10_000, '{"position": [0, 4]}')
    daemon.expect("position", position=[0, 4])
    assert [5, 5] not in [entry["position"] for entry in daemon.logged("position")]


@pytest.mark.processes
def test_states_are_neither_deployed_nor_part_of_the_digests(testbed):
    (testbed.folder / "a.jsonl").write_text('{"position": [1, 1]}\n')
    testbed.write("ab", protocol="local", workload=grid(states="{agent}.jsonl"), k=None)
    assert command("keys", testbed.launch).returncode == 0
    result = agentd.simulate(testbed.launch, out=testbed.folder / "out")
    assert (result.data["digests"], result.data["agents"]["a"]["position"]) == ({}, [1, 1])
    (testbed.folder / "a.jsonl").write_text('{"position": [2, 2]}\n')
    assert agentd.simulate(testbed.folder / "out/repeat.toml").status == "ok"
    assert not [name for name in bundle(load_launch(str(testbed.launch)), "a") if "jsonl" in name]
