"""The manual's examples, as files."""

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


def write_readers_data(folder):
    """The files that the manual's other launch files expect their reader to have."""
    (folder / "readings").mkdir()
    readings = "time,station,t\n" + "".join(
        f"{t * 3600},{s},{t * s}\n" for t in (1, 2) for s in (1, 2)
    )
    for name, text in {
        "temperatures.csv": "a,b\n1,2\n2,1\n4,4\n",
        "weather.csv.gz": readings,
        "rooms.csv": "time,_field,a\n1,temperature,2\n2,temperature,3\n",
        "access.log": "time,user,file\n0,u,x\n9,u,x\n",
        "reach.csv": "user,cache\nu,pi1\n",
        "readings/a.csv": "".join(f"{t},{t % 5}\n" for t in range(30)),
        "readings/b.csv": "".join(f"{t},{t % 7}\n" for t in range(30)),
        "travel_times.csv": "from_id,to_id,minutes\nann,north,9\n",
        "population.csv": "id,people\nann,3\n",
        "views.csv": "owner,choice,target\na,left,door\nb,left,door\n",
        "net.txt": "pi1 pi2\npi2 3\n",
    }.items():
        (folder / name).write_text(text)
