"""The commands of docs/tutorial.md, as someone with no Pis types them."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import read_output
from tests.support import REPOSITORY
from tests.testbed.rack import needs_root

PAGE = (REPOSITORY / "docs/tutorial.md").read_text()


def write_files(folder, *changes):
    for name, text in re.findall(r"```toml\n# (.*?)\n(.*?)```", PAGE, re.S):
        for old, new in changes:
            text = text.replace(old, new)
        (folder / name).write_text(text)


@needs_root
@pytest.mark.processes
def test_the_tutorial_in_namespaces(tmp_path):
    """With shorter runs, and one seed. benchmarks/rack_sweep.py runs it whole, on hosts."""
    write_files(tmp_path, ("duration = 5", "duration = 0.5"), ("seeds = 3", "seeds = 1"))
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).replace("--testbed", "--netns")
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=variables, check=True)

    for name in re.findall(r"`(out/[\w/.]+)`", PAGE):
        assert (tmp_path / name).exists()
    with (tmp_path / "out/runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["status"], float(row["held_value"]) > 0) for row in rows] == [("ok", True)] * 9
    run = read_output(tmp_path / "out/runs/dog,0.4,seed=1")
    assert run.result["settings"]["fault"][0]["probability"] == 0.4
    assert {event["via"] for event in run.of("fault")} == {"tc"}
