import itertools

import pytest

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.inputs.maps import read_map
from agentd.workloads.capabilities import Baselines, HeldValue
from agentd.workloads.coverage.hooks import Robots
from agentd.workloads.picture import Picture
from tests.support import DATA, document, load, needs_data, sim

CORRIDOR = "type octile\nheight 2\nwidth 5\nmap\n.....\n.@T@@\n"


def corridor(tmp_path, text=CORRIDOR, **settings):
    (tmp_path / "corridor.map").write_text(text)
    return {"kind": "coverage", "map": str(tmp_path / "corridor.map")} | settings


@pytest.mark.parametrize(
    ("start", "move", "end"), [([1, 2], "north", [1, 1]), ([0, 1], "east", [1, 1])]
)
def test_x_goes_east_and_y_goes_south(start, move, end):
    workload = {"kind": "coverage", "size": [3, 3], "positions": [start]}
    result = sim("ring", "greedy", workload, None).result
    assert (result["selection"], result["value"]) == ([f"0/{move}"], 9)
    assert result["agents"]["0"]["position"] == end


def test_obstacles_are_not_cells(tmp_path):
    assert sim("ring", "sga", corridor(tmp_path, radius=9, robots=1), None).result["value"] == 6


def test_moves_off_the_map_or_into_an_obstacle_are_not_offered(tmp_path):
    launch = load(document("ring", "sga", corridor(tmp_path, positions=[[1, 0], [0, 1]]), None))
    motion = launch.instance.capabilities[Robots].motion
    offered = motion.offered(motion.starts)
    names = [launch.instance.elements[element] for element in offered]
    assert names == ["0/stay", "0/east", "0/west", "1/stay", "1/north"]


def test_a_robot_starts_knowing_its_own_position_alone():
    workload = {"kind": "coverage", "positions": [[0, 0], [7, 7]]}
    config = AgentConfig.of(load(document("path:2", "cdcg", workload, None)), 0)
    assert (config.hooks.motion.starts, config.whole) == ({0: (0, 0)}, None)
    assert not any(one in config.capabilities for one in (Baselines, HeldValue, Picture))
    assert set(config.share.covers.by.tolist()) == {0, 2, 3}


def test_robots_take_the_names_of_the_topologys_agents():
    result = sim("trio", "sga", {"kind": "coverage"}, None).result
    assert [name.split("/")[0] for name in result["selection"]] == ["left", "middle", "right"]


@pytest.mark.parametrize(
    ("text", "settings", "complaint"),
    [
        (CORRIDOR, {"positions": [[1, 1]] * 2}, r"\[1, 1\] is off the map or in an obstacle"),
        (CORRIDOR, {"positions": [[0, 0]] * 3}, "3 positions for 2 agents"),
        (CORRIDOR.replace(".....", "...."), {}, "line 5: this row has 4 cells"),
        (CORRIDOR.replace("T", "?"), {}, r"line 6: '\?' is not a kind of ground"),
        (CORRIDOR.replace("height 2", "height 3"), {}, "its height is 3"),
        (".....\n", {}, "not a MovingAI map"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, text, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        load(document("path:2", "sga", corridor(tmp_path, text, **settings), None))


@needs_data
@pytest.mark.parametrize(("name", "cells"), [("room-32-32-4", 682), ("random-32-32-10", 922)])
def test_the_movingai_maps(name, cells):
    assert read_map(DATA / "maps" / f"{name}.map").sum() == cells


def test_every_kind_of_ground(tmp_path):
    corridor(tmp_path, "height 1\nwidth 7\nmap\n.GS@OTW\n")
    assert read_map(tmp_path / "corridor.map").tolist() == [[True] * 3 + [False] * 4]


def test_robots_may_start_at_the_centre_of_a_grid_that_is_10_by_10_by_default():
    instance = load(document("ring", "sga", {"kind": "coverage", "start": "centre"}, None)).instance
    motion = instance.capabilities[Robots].motion
    assert (motion.free.shape, [*motion.starts.values()]) == ((10, 10), [(5, 5)] * 12)


def test_a_step_takes_at_least_step_seconds():
    workload = {"kind": "coverage", "steps": 4, "step_seconds": 1.5}
    moves = sim("ring:2", "sga", workload, None).of("position", "0")
    times = [move["t"] for move in moves if move["step"]]
    assert [round(b - a, 1) >= 1.5 for a, b in itertools.pairwise(times)] == [True] * 3
