"""What the tests of users' files share."""

import re
import tomllib
from pathlib import Path

from agentd.inputs.options import Options
from agentd.inputs.readings import files
from agentd.inputs.tables.first_row import Rule
from agentd.inputs.tables.table import open_table
from agentd.settings import parse
from agentd.workloads.caching.workload import Caching
from agentd.workloads.sensing.workload import Sensing


def saved(kind, key, text, **keys):
    Path("t.csv").write_text(text)
    return parse(kind, {key: "t.csv"} | keys, Path("launch.toml"))


def said(notebook):
    return " ".join(notebook.notes)


def read_table(path, heading="", **keys):
    """The first row as the header, and the others."""
    table = open_table(path, Rule([heading] if heading else []), Options(**keys))
    rows = table.rows()
    return table.heading or next(rows), rows


def read_readings(path, **keys):
    return files.read_readings(path, parse(Sensing, keys, Path("launch.toml"))._cleaning)


def read_requests(path, **keys):
    return parse(Caching, keys, Path("launch.toml")).file_at(path).read()


def remedies(message):
    """By case, the keys that a refusal prints, as they are once pasted into a launch file."""
    cases = re.findall(r"(?m)^(\S.*):\n((?:    \w+ = .*\n?)+)", str(message))
    return {case: tomllib.loads(keys) for case, keys in cases}
