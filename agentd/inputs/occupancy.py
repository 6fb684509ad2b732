"""ROS occupancy maps: an image, and a YAML file that says what its shades mean."""

import contextlib
import io
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from agentd.errors import InputError, count, require_at_most
from agentd.inputs import binary
from agentd.inputs.notes import leave_note, record_layout
from agentd.inputs.text import MEGABYTE, read_bytes, read_text
from agentd.maths.arrays import Floats, Mask

YAML_SUFFIXES = ".yaml", ".yml"
IMAGE_SUFFIXES = ".pgm", ".png", ".bmp", ".jpg", ".jpeg"
# What `map_saver` writes where nothing is known.
UNKNOWN_SHADE = 205

_Share = Annotated[float, Meta(ge=0, le=1)]


class _Description(msgspec.Struct):
    """The defaults are those of `map_saver`."""

    image: str
    resolution: float | None = None
    negate: bool = False
    free_thresh: _Share = 0.196
    occupied_thresh: _Share = 0.65
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def is_occupancy_map(path: Path) -> bool:
    return path.suffix.lower() in (*YAML_SUFFIXES, *IMAGE_SUFFIXES)


def companions(path: Path) -> list[Path]:
    """The other file of a map's two. It is also found if it is put beside this one."""
    with contextlib.suppress(InputError):
        if is_occupancy_map(path):
            return [file for file in _files(path) if file and file != path]
    return []


def read_occupancy(path: Path, most_side: int) -> Mask:
    """Which pixels are free, by y from the top and then x."""
    described, image = _files(path)
    told = _describe(described) if described else _Description(image.name)
    shades, is_clear = _shades(image, most_side)
    if told.mode == "raw":
        occupancy = np.where(shades <= 100, shades / 100, np.nan)
    else:
        occupancy = np.where(is_clear, np.nan, shades / 255 if told.negate else 1 - shades / 255)
    free: Mask = occupancy < told.free_thresh

    if not described:
        leave_note(path, "no YAML file describes it, so it is read as map_saver writes its maps")
    if unknown := int((~free & ~(occupancy > told.occupied_thresh)).sum()):
        leave_note(path, f"cells that are unknown count as obstacles: {unknown:,}")
    if told.mode == "trinary" and (grey := int((free & (shades == UNKNOWN_SHADE)).sum())):
        problem = f"free_thresh makes {count(grey, 'cell')} free that are grey, as unknown ones are"
        leave_note(described, f"{problem}. To keep robots out, set it to 0.196")
    size = f", each of {told.resolution:g} m" if told.resolution else ""
    cells = f"{free.shape[1]:,} × {free.shape[0]:,} cells{size}, of which {free.sum():,} are free"
    record_layout(path, f"a ROS occupancy map in {image.name}", cells)
    return free


def _files(path: Path) -> tuple[Path | None, Path]:
    """The description, if there is one, and the image."""
    if path.suffix.lower() in YAML_SUFFIXES:
        named = path.parent / _describe(path).image
        # `map_saver` may write the whole path on the robot.
        beside = path.parent / named.name
        return path, beside if beside.is_file() and not named.is_file() else named
    for other in filter(Path.is_file, map(path.with_suffix, YAML_SUFFIXES)):
        if Path(_describe(other).image).name == path.name:
            return other, path
    return None, path


def _describe(path: Path) -> _Description:
    import yaml  # Only such maps need it.

    remedy = "Give the YAML file that map_saver wrote"
    try:
        content = yaml.safe_load(read_text(path, MEGABYTE))
        if isinstance(content, dict) and isinstance(content.get("mode"), str):
            content["mode"] = content["mode"].lower()  # ROS takes it in any case.
        return msgspec.convert(content, _Description, strict=False)
    except (yaml.YAMLError, msgspec.ValidationError, RecursionError, ValueError) as error:
        problem = f"this does not describe a ROS map ({' '.join(str(error).split())})"
        raise InputError(path, problem, remedy) from None


def _shades(path: Path, most_side: int) -> tuple[Floats, Mask]:
    """From 0 for black to 255 for white, and which pixels are not opaque."""
    raw = read_bytes(path)
    kind = binary.PGM if raw.startswith((b"P2", b"P5")) else binary.kind_of(raw)
    if not kind or kind not in (binary.PGM, binary.PNG, binary.BMP, binary.JPEG):
        problem = f"this is {kind.name}" if kind else "this is no image"
        raise InputError(path, problem, "Save the map as PGM or PNG")
    with binary.reading(path, kind):
        from PIL import Image

        with Image.open(io.BytesIO(raw)) as image:
            require_at_most(most_side, max(image.size), "cells in a line", path)
            if image.mode.startswith("I"):
                return np.asarray(image) / 257, np.zeros(image.size[::-1], bool)
            pixels = np.asarray(image.convert("RGBA"))
    return pixels[..., :3].mean(axis=2), pixels[..., 3] < 255
