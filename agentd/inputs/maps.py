"""Maps in MovingAI's format, or in that of ROS."""

from pathlib import Path

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.inputs.notes import record_layout
from agentd.inputs.occupancy import is_occupancy_map, read_occupancy
from agentd.inputs.text import read_text
from agentd.maths.arrays import Mask

MOST_SIDE = 4096
PASSABLE, BLOCKED = ".GS", "@OTW"


def read_map(path: Path) -> Mask:
    is_ros = is_occupancy_map(path)
    if not (free := read_occupancy(path, MOST_SIDE) if is_ros else _read_moving_ai(path)).any():
        remedy = "Check negate and free_thresh" if is_ros else "Write . where a robot may go"
        raise InputError(path, "no cell is free", remedy)
    return free


def _read_moving_ai(path: Path) -> Mask:
    """It has a header with height and width, the word `map`, and a line for each row."""
    lines = [(n, x.strip()) for n, x in enumerate(read_text(path).splitlines(), 1) if x.strip()]
    words = [line.lower().split() for _, line in lines[:8]]
    sizes = {x[0]: int(x[1]) for x in words if len(x) == 2 and x[1].isdecimal() and len(x[1]) < 10}
    if ["map"] not in words or not {"height", "width"} <= {*sizes}:
        remedy = "Start it with lines for height, width and map, or give a ROS map's .yaml file"
        raise InputError(path, "this is not a MovingAI map", remedy)
    height, width, rows = sizes["height"], sizes["width"], lines[words.index(["map"]) + 1 :]
    require_at_most(MOST_SIDE, max(height, width), "cells in a line", path)
    if len(rows) != height:
        problem = f"it has {len(rows)} rows, and its height is {height}"
        raise InputError(path, problem, "Make them agree")
    for number, row in rows:
        place = f"{path}, line {number}"
        if len(row) != width:
            problem = f"this row has {len(row)} cells, and the width is {width}"
            raise InputError(place, problem, "Make them agree")
        if strange := set(row) - set(PASSABLE + BLOCKED):
            problem = f"{min(strange)!r} is not a kind of ground"
            raise InputError(place, problem, "Write . where it is free, and @ where not")
    free = np.array([[cell in PASSABLE for cell in row] for _, row in rows], bool)
    cells = f"{width:,} × {height:,} cells, of which {free.sum():,} are free"
    record_layout(path, "a MovingAI map", cells)
    return free
