"""ROS occupancy maps."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from agentd.errors import InputError
from agentd.inputs.maps import read_map
from tests.support import document, load

pytestmark = pytest.mark.usefixtures("in_a_folder")


@settings(max_examples=40)
@given(
    arrays(np.uint8, st.tuples(st.integers(1, 5), st.integers(1, 5))),
    st.sampled_from(["pgm", "png", "bmp", "plain"]),
    st.booleans(),
    st.sampled_from([0.196, 0.25]),
)
def test_a_ros_map_is_free_where_its_shade_is_below_the_threshold(shades, kind, negate, limit):
    shades[0, 0], image = 0 if negate else 254, "map.pgm" if kind == "plain" else f"map.{kind}"
    if kind == "plain":
        numbers = " ".join(map(str, shades.ravel()))
        Path(image).write_text(f"P2\n# by hand\n{shades.shape[1]} {len(shades)}\n255\n{numbers}\n")
    else:
        Image.fromarray(shades).save(image)
    told = (
        f"image: /robot/{image}\nnegate: {int(negate)}\nfree_thresh: {limit}\norigin: [0, 0, 0]\n"
    )
    Path("map.yaml").write_text(told)
    expected = [[(x if negate else 255 - x) / 255 < limit for x in row] for row in shades.tolist()]
    assert read_map(Path("map.yaml")).tolist() == read_map(Path(image)).tolist() == expected


def test_what_is_assumed_of_a_ros_map_is_said(notebook):
    Path("map.pgm").write_bytes(b"P5\n3 1\n255\n\x00\xcd\xfe")
    assert read_map(Path("map.pgm")).tolist() == [[False, False, True]]
    Path("map.yaml").write_text("image: map.pgm\nfree_thresh: 0.25\n")
    assert read_map(Path("map.yaml")).tolist() == [[False, True, True]]
    words = "no YAML file", "unknown count as obstacles: 1", "makes 1 cell free that are grey"
    assert all(one in note for one, note in zip(words, notebook.notes, strict=True))


@pytest.mark.parametrize(
    ("told", "image", "message"),
    [
        ("image: map.pgm", b"P5\n3 2\n255\n\xfe", "begins like a PGM image, and cannot be read"),
        ("image: map.pgm", b"P5\n5000 1\n255\n", "limit of 4,096"),
        ("image: map.pgm", b"P5\n1 1\n255\n\0", "no cell is free"),
        ("image: [", b"", "does not describe a ROS map"),
        ("image: !!python/object/apply:os.getcwd []", b"", "does not describe a ROS map"),
        ("image: map.pgm\nfree_thresh: 25", b"", "free_thresh"),
    ],
)
def test_faulty_ros_maps(told, image, message):
    Path("map.yaml").write_text(told)
    Path("map.pgm").write_bytes(image)
    with pytest.raises(InputError, match=message):
        read_map(Path("map.yaml"))


@pytest.mark.parametrize(
    ("mode", "free"),
    [("trinary", [1, 0, 0]), ("Trinary", [1, 0, 0]), ("scale", [1, 0, 0]), ("raw", [0, 0, 1])],
)
def test_the_modes(mode, free):
    Image.fromarray(np.array([[[254, 255], [254, 0], [0, 255]]], np.uint8)).save("map.png")
    Path("map.yaml").write_text(f"image: map.png\nmode: {mode}\n")
    assert read_map(Path("map.yaml")).tolist() == [free]


def test_both_files_are_among_those_of_a_launch():
    Path("map.pgm").write_bytes(b"P5\n1 1\n255\n\xfe")
    Path("map.yaml").write_text("image: map.pgm\n")
    launch = load(document("ring:1", workload={"kind": "coverage", "map": "map.yaml"}, k=None))
    assert launch.files() == [Path("map.yaml"), Path("map.pgm")]
