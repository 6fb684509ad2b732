"""Which agent has which sensors, where each has a file of its own. No such file is opened."""

import glob
import re
from pathlib import Path

from agentd.errors import InputError
from agentd.formats.tables.columns import describe
from agentd.formats.tables.names import distinct_names, note_lookalikes
from agentd.formats.tables.table import read_table


def read_owners(path: Path) -> dict[str, str]:
    """By sensor, from a table of both."""
    header, rest = read_table(path, heading="sensor")
    sensor, agent, rows = header.column("sensor"), header.column("agent"), list(rest)
    sensors = distinct_names([row.name(sensor, "sensor") for row in rows], "sensor", path)
    agents = [row.name(agent, "agent") for row in rows]
    describe(header, sensor=sensor, agent=agent)
    note_lookalikes(sensors, path)
    note_lookalikes(agents, path)
    return dict(zip(sensors, agents, strict=True))


def agents_with_files(pattern: Path, place: str) -> list[str]:
    """For a topology that names no agents. 9 comes before 10."""
    parts = str(pattern).split("{agent}")
    expression = re.escape(parts[0]) + "([^/]+)" + r"\1".join(map(re.escape, parts[1:]))
    paths = glob.glob("*".join(map(glob.escape, parts)))  # noqa: PTH207 (it may be absolute)
    if not (names := [found[1] for path in paths if (found := re.fullmatch(expression, path))]):
        remedy = "Check the path, or name the agents in a topology file"
        raise InputError(place, f"no file is called like {pattern}", remedy)
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
