"""The examples of docs/python.md, as files."""

import re

from tests.support import REPOSITORY

BLOCKS = re.findall(
    r"```(python|toml)\n(.*?)```", (REPOSITORY / "docs" / "python.md").read_text(), re.S
)
SCRIPT = BLOCKS[0][1]
SOURCES = {code.split()[1].removesuffix(".py"): code for _, code in BLOCKS[1::2]}
LAUNCHES = dict(zip(SOURCES, (text for _, text in BLOCKS[2::2]), strict=True))


def write_example(folder, name):
    (folder / f"{name}.py").write_text(SOURCES[name])
    (folder / "readers-0.txt").write_text("art\nart cars\ncars\n")
    (folder / "readers-1.txt").write_text("maths\nmaths\nmaths art\nart\n")
    (folder / "launch.toml").write_text(LAUNCHES[name])
    return folder / "launch.toml"
