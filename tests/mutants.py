"""Mutation testing, by mutmut, of the code on which holding and bounds depend.

    python -m tests.mutants [GROUP ...]    # prints each mutant that survives

Each group meets only its own quick tests. The wording of messages is not mutated.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

from tests.support import REPOSITORY, toml

LEAST_CAUGHT = 0.9
GROUPS = {
    "views": ("mesh/views", "mesh/test_views.py"),
    "slots": ("mesh/online/board mesh/online/slots", "mesh/test_board.py mesh/test_moves.py"),
    "leases": (
        "mesh/lease agent/lease agent/holdings agent/offline agent/online",
        "mesh/test_lease.py agent",
    ),
    "files": ("daemon/sink", "daemon/test_sink.py daemon/test_actuator.py"),
    "matroids": (
        "maths/matroids maths/independence maths/linear",
        "maths/test_matroids.py",
    ),
    "bounds": (
        "maths/fixed maths/knapsack maths/prices maths/bounds maths/lazy_gains protocols/greedy",
        "maths/test_bounds.py protocols/test_knapsack.py",
    ),
}
# As mutmut records them. A mutant that hangs or crashes is caught.
SURVIVED, UNTESTED = (0,), (5, 33, None)


def prepare(folder, modules, tests):
    shutil.rmtree(folder, ignore_errors=True)
    for name in ("agentd", "tests", "launch", "topologies"):
        shutil.copytree(REPOSITORY / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
    settings = {
        "source_paths": ["agentd"],
        "also_copy": ["launch", "topologies"],
        "only_mutate": [f"agentd/{module}.py" for module in modules.split()],
        "pytest_add_cli_args_test_selection": [f"tests/{test}" for test in tests.split()],
        "disable_mutation_types": ["string"],
        "timeout_multiplier": 3.0,
    }
    table = "".join(f"{key} = {toml(value)}\n" for key, value in settings.items())
    project = (REPOSITORY / "pyproject.toml").read_text()
    (folder / "pyproject.toml").write_text(f"{project}\n[tool.mutmut]\n{table}")


def mutate(name):
    """How many mutants there are, and how many were caught."""
    prepare(folder := REPOSITORY / "out" / "mutants" / name, *GROUPS[name])
    mutmut = Path(sys.executable).with_name("mutmut")
    there = {"cwd": folder, "env": os.environ | {"PYTHONPATH": ""}}
    with (folder / "log").open("w") as log:
        subprocess.run([mutmut, "run"], stdout=log, stderr=log, check=True, **there)
    codes = {}
    for path in sorted(folder.glob("mutants/**/*.meta")):
        codes |= json.loads(path.read_text())["exit_code_by_key"]
    missed = [mutant for mutant, code in codes.items() if code in SURVIVED + UNTESTED]
    for mutant in missed:
        lines = subprocess.check_output([mutmut, "show", mutant], text=True, **there).splitlines()
        print(mutant, *(line for line in lines if line[:2] in ("- ", "+ ")), sep="\n")
    return Counter(all=len(codes), caught=len(codes) - len(missed))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", default=GROUPS, help=f"of {', '.join(GROUPS)}")
    counts = {name: mutate(name) for name in parser.parse_args().groups}
    total = counts["all"] = sum(counts.values(), Counter())
    for name, count in counts.items():
        print(f"{name}: {count['caught']} of {count['all']} mutants caught")
    return total["caught"] < LEAST_CAUGHT * total["all"]


if __name__ == "__main__":
    sys.exit(main())
