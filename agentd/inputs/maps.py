"""Maps: MovingAI's, and ROS's, which are an image and a YAML file on its shades."""

import contextlib
import io
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from agentd.errors import InputError, count, require_at_most
from agentd.inputs import binary
from agentd.inputs.notes import leave_note, record_layout
from agentd.inputs.text import MEGABYTE, read_bytes, read_text
from agentd.maths.arrays import Floats, Mask

MOST_SIDE = 4096
PASSABLE, BLOCKED = ".GS", "@OTW"
YAML_SUFFIXES = ".yaml", ".yml"
IMAGE_SUFFIXES = ".pgm", ".png", ".bmp", ".jpg", ".jpeg"
# `map_saver` writes this shade where nothing is known.
UNKNOWN_SHADE = 205

_Share = Annotated[float, Meta(ge=0, le=1)]


def read_map(path: Path) -> Mask:
    is_ros = is_occupancy_map(path)
    if not (free := _read_occupancy(path) if is_ros else _read_moving_ai(path)).any():
        remedy = "Check negate and free_thresh" if is_ros else "Write . where a robot may go"
        raise InputError(path, "no cell is free", remedy)
    return free


class MapFrame(NamedTuple):
    """A ROS map's frame, in metres. Its x grows to the right, and its y upwards."""

    left: float
    bottom: float
    cell: float


def read_frame(path: Path) -> MapFrame | None:
    """Return None for a map that has no scale. As in ROS's navigation, a yaw counts for nothing."""
    described = _files(path)[0] if is_occupancy_map(path) else None
    if not (described and (spec := _describe(described)).resolution and spec.resolution > 0):
        return None
    return MapFrame(spec.origin[0], spec.origin[1], spec.resolution)


def _read_moving_ai(path: Path) -> Mask:
    """Read a header with height and width, the word `map`, and then a line for each row."""
    stripped = map(str.strip, read_text(path).splitlines())
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    words = [line.lower().split() for _, line in lines[:8]]
    pairs = (pair for pair in words if len(pair) == 2)
    sizes = {key: int(size) for key, size in pairs if size.isdecimal() and len(size) < 10}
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


class _RosYaml(msgspec.Struct):
    """The YAML file of a ROS map. The defaults are those of `map_saver`."""

    image: str
    resolution: float | None = None
    origin: Annotated[list[float], Meta(min_length=2)] = msgspec.field(
        default_factory=lambda: [0, 0]
    )
    negate: bool = False
    free_thresh: _Share = 0.196
    occupied_thresh: _Share = 0.65
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def is_occupancy_map(path: Path) -> bool:
    return path.suffix.lower() in (*YAML_SUFFIXES, *IMAGE_SUFFIXES)


def companions(path: Path) -> list[Path]:
    """List the other of a ROS map's two files. It is also found if it lies beside this one."""
    with contextlib.suppress(InputError):
        if is_occupancy_map(path):
            return [file for file in _files(path) if file and file != path]
    return []


def _read_occupancy(path: Path) -> Mask:
    """Mark the free pixels, by y from the top and then x."""
    described, image = _files(path)
    spec = _describe(described) if described else _RosYaml(image.name)
    shades, is_clear = _shades(image)
    if spec.mode == "raw":
        occupancy = np.where(shades <= 100, shades / 100, np.nan)
    else:
        occupancy = np.where(is_clear, np.nan, shades / 255 if spec.negate else 1 - shades / 255)
    free: Mask = occupancy < spec.free_thresh

    if not described:
        leave_note(path, "no YAML file describes it, so it is read as map_saver writes its maps")
    if unknown := int((~free & ~(occupancy > spec.occupied_thresh)).sum()):
        leave_note(path, f"cells that are unknown count as obstacles: {unknown:,}")
    if spec.mode == "trinary" and (grey := int((free & (shades == UNKNOWN_SHADE)).sum())):
        problem = f"free_thresh makes {count(grey, 'cell')} free that are grey, as unknown ones are"
        leave_note(described, f"{problem}. To keep robots out, set it to 0.196")
    size = f", each of {spec.resolution:g} m" if spec.resolution else ""
    cells = f"{free.shape[1]:,} × {free.shape[0]:,} cells{size}, of which {free.sum():,} are free"
    record_layout(path, f"a ROS occupancy map in {image.name}", cells)
    return free


def _files(path: Path) -> tuple[Path | None, Path]:
    """Return the map's YAML file, if there is one, and its image."""
    if path.suffix.lower() in YAML_SUFFIXES:
        named = path.parent / _describe(path).image
        # `map_saver` may write the whole path on the robot.
        beside = path.parent / named.name
        return path, beside if beside.is_file() and not named.is_file() else named
    for other in filter(Path.is_file, map(path.with_suffix, YAML_SUFFIXES)):
        if Path(_describe(other).image).name == path.name:
            return other, path
    return None, path


def _describe(path: Path) -> _RosYaml:
    import yaml  # Only such maps need it.

    remedy = "Give the YAML file that map_saver wrote"
    try:
        content = yaml.safe_load(read_text(path, MEGABYTE))
        if isinstance(content, dict) and isinstance(content.get("mode"), str):
            content["mode"] = content["mode"].lower()  # ROS takes it in any case.
        return msgspec.convert(content, _RosYaml, strict=False)
    except (yaml.YAMLError, msgspec.ValidationError, RecursionError, ValueError) as error:
        problem = f"this does not describe a ROS map ({' '.join(str(error).split())})"
        raise InputError(path, problem, remedy) from None


def _shades(path: Path) -> tuple[Floats, Mask]:
    """Return shades from 0 for black to 255 for white, and mark the pixels that are not opaque."""
    raw = read_bytes(path)
    kind = binary.PGM if raw.startswith((b"P2", b"P5")) else binary.kind_of(raw)
    if not kind or kind not in (binary.PGM, binary.PNG, binary.BMP, binary.JPEG):
        problem = f"this is {kind.name}" if kind else "this is no image"
        raise InputError(path, problem, "Save the map as PGM or PNG")
    with binary.reading(path, kind):
        from PIL import Image

        with Image.open(io.BytesIO(raw)) as image:
            require_at_most(MOST_SIDE, max(image.size), "cells in a line", path)
            if image.mode.startswith("I"):
                return np.asarray(image) / 257, np.zeros(image.size[::-1], bool)
            pixels = np.asarray(image.convert("RGBA"))
    return pixels[..., :3].mean(axis=2), pixels[..., 3] < 255
