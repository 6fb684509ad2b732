"""The four pages with which the manual begins, as someone with no Pis follows them."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import agentd
from agentd.results.summary import summary
from agentd.sweep.plan import load_plan
from tests import cameras
from tests.commands import invoke
from tests.processes import read_output
from tests.support import REPOSITORY
from tests.testbed.rack import needs_root

PATH = "first-run", "first-experiment", "own-data", "own-rack"
RUN, EXPERIMENT, DATA, RACK = ((REPOSITORY / f"docs/{name}.md").read_text() for name in PATH)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)```", page, re.S | re.M)


def write_files(folder, *changes, page=EXPERIMENT + RACK):
    for name, text in re.findall(r"```toml\n# (.*?)\n(.*?)```", page, re.S):
        for old, new in changes:
            text = text.replace(old, new)
        (folder / name).write_text(text)


def is_printed(shown, result):
    lines = {f"{label:9}  {text}" for label, text in summary(result.data)}
    return {line for line in shown.splitlines() if "…" not in line} <= lines


def test_each_page_leads_to_the_next():
    for page, following in zip((RUN, EXPERIMENT, DATA), PATH[1:], strict=True):
        assert page.endswith(f"({following}.md).\n")


def test_the_first_run_prints_what_is_shown():
    assert is_printed(*blocks(RUN, "text"), agentd.simulate("sensing"))
    assert f"agentd_submodular-{agentd.__version__}-" in RUN


def test_the_first_experiment_has_27_runs_that_the_simulator_takes(tmp_path):
    write_files(tmp_path, page=EXPERIMENT)
    assert len(load_plan(str(tmp_path / "loss.toml"), [], "sim").runs) == 27


def test_own_data_is_read_and_answered_as_shown(tmp_path):
    (tmp_path / "rooms.csv").write_text(*blocks(DATA, "csv"))
    write_files(tmp_path, page=DATA)
    launch, (layout, answer) = tmp_path / "rooms.toml", blocks(DATA, "text")
    said = invoke("check", launch).stdout
    assert all(line in said for line in [*layout.splitlines(), "1 from office"])
    launch.write_text(launch.read_text() + "missing = [-999]\n")
    assert "1 from office" not in invoke("check", launch).stdout
    assert is_printed(answer, agentd.simulate(launch))


@needs_root
@pytest.mark.processes
@pytest.mark.long
def test_the_rack_in_namespaces(tmp_path):
    """With shorter runs, and one seed. benchmarks/rack_sweep.py runs it whole, on hosts."""
    write_files(tmp_path, ("duration = 5", "duration = 0.5"), ("seeds = 3", "seeds = 1"))
    on_hosts = r"agentd (doctor|deploy|status|logs|stop) .*\n"
    script = re.sub(on_hosts, "", "".join(blocks(RACK, "sh"))).replace("--testbed", "--netns")
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=variables, check=True)

    for name in re.findall(r"`(out/[\w/.]+)`", RACK):
        assert (tmp_path / name).exists()
    with (tmp_path / "out/rack/runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["status"], float(row["held_value"]) > 0) for row in rows] == [("ok", True)] * 9
    run = read_output(tmp_path / "out/rack/runs/dog,0.4,seed=1")
    assert run.result["settings"]["fault"][0]["probability"] == 0.4
    assert {event["via"] for event in run.of("fault")} == {"tc"}


@pytest.mark.long
@pytest.mark.processes
def test_own_algorithm_leads_from_an_empty_folder_to_a_plot(tmp_path):
    """With one seed."""
    for name, text in cameras.FILES.items():
        (tmp_path / name).write_text(text.replace("seeds = 3", "seeds = 1"))
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = "".join(blocks(cameras.PAGE, "sh"))
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=variables, check=True)

    assert (tmp_path / "out/range/plot.png").exists()
    with (tmp_path / "out/range/runs.csv").open() as file:
        values = {
            (row["series"], row["topology"][6]): float(row["value"]) for row in csv.DictReader(file)
        }
    assert all(values[series, "1"] < values[series, "4"] for series in ("mine", "rag", "local"))
