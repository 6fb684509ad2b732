"""Prints pip constraints that hold each dependency of the product at its declared lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + [x for k in extras if k != "dev" for x in extras[k]]:
    print("==".join(re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()))
