"""Maps in MovingAI's format, or in that of ROS."""

from pathlib import Path

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.formats.notes import record_layout
from agentd.formats.occupancy import is_occupancy_map, read_occupancy
from agentd.formats.text import read_text
from agentd.maths.arrays import Mask

MOST_SIDE = 4096
PASSABLE, BLOCKED = ".GS", "@OTW"


def read_map(path: Path) -> Mask:
    free = read_occupancy(path, MOST_SIDE) if is_occupancy_map(path) else _read_moving_ai(path)
    if not free.any():
        remedy = (
            "Check negate and free_thresh"
            if is_occupancy_map(path)
            else "Write . where a robot may go"
        )
        raise InputError(path, "no cell is free", remedy)
    return free


def _read_moving_ai(path: Path) -> Mask:
    """A header with height and width, the word `map`, and a line for each row."""
    lines = [
        (n, line.strip()) for n, line in enumerate(read_text(path).splitlines(), 1) if line.strip()
    ]
    words = [line.lower().split() for _, line in lines[:8]]
    header = {pair[0]: pair[1] for pair in words if len(pair) == 2}
    if ["map"] not in words or not all(
        header.get(key, "").isdecimal() for key in ("height", "width")
    ):
        raise InputError(
            path,
            "this is not a MovingAI map",
            "Start it with lines for height, width and map, or give a ROS map's .yaml file",
        )
    height, width, rows = (
        int(header["height"]),
        int(header["width"]),
        lines[words.index(["map"]) + 1 :],
    )
    require_at_most(MOST_SIDE, max(height, width), "cells in a line", path)

    if len(rows) != height:
        raise InputError(
            path, f"it has {len(rows)} rows, and its height is {height}", "Make them agree"
        )
    for number, row in rows:
        if len(row) != width:
            problem = f"this row has {len(row)} cells, and the width is {width}"
            raise InputError(f"{path}, line {number}", problem, "Make them agree")
        if strange := set(row) - set(PASSABLE + BLOCKED):
            problem = f"{min(strange)!r} is not a kind of ground"
            raise InputError(
                f"{path}, line {number}", problem, "Write . where it is free, and @ where not"
            )
    free = np.array([[cell in PASSABLE for cell in row] for _, row in rows], bool)
    cells = f"{width:,} × {height:,} cells, of which {free.sum():,} are free"
    record_layout(path, "a MovingAI map", cells)
    return free
