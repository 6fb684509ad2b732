"""Closed and full streams, and few descriptors, cost no result and give no traceback."""

import os
import subprocess
from pathlib import Path

import pytest

from tests import processes
from tests.commands import invoke

pytestmark = [pytest.mark.processes, pytest.mark.usefixtures("in_a_folder")]


def in_shell(testbed, command, before="", after=""):
    words = [*command.split(), testbed.write("a").launch, "--out=out"]
    return processes.agentd(*words, prefix=["sh", "-c", f'{before} exec "$@" {after}', "sh"])


@pytest.mark.parametrize(
    ("command", "streams"),
    [("sim", "2>&-"), ("run", "<&- >&- 2>&-"), ("serve --id=a --once", "2>/dev/full >&-")],
)
def test_a_run_goes_on_without_its_streams(testbed, command, streams):
    assert in_shell(testbed, command, after=streams).returncode == 0
    assert processes.read_output(Path("out")).result["status"] == "ok"


def test_a_result_that_cannot_be_printed_is_written_and_the_command_says_so(testbed):
    done = in_shell(testbed, "sim --json", after=">/dev/full")
    said = "error: standard output cannot be written (No space left on device).\n"
    assert (done.returncode, done.stderr) == (1, said)
    assert processes.read_output(Path("out")).result["status"] == "ok"


@pytest.mark.parametrize(("command", "limit"), [("run", 7), ("run", 30), ("serve --id=a", 30)])
def test_too_few_descriptors_give_one_line_with_the_remedy(testbed, command, limit):
    done = in_shell(testbed, command, before=f"ulimit -n {limit};")
    (line,) = done.stderr.splitlines()
    assert (done.returncode > 0, "ulimit -n" in line) == (True, True)


def test_a_sweep_outlives_its_reader_and_status_asks_few_agents_at_once_if_it_must(testbed):
    Path("sweep.toml").write_text(f'launch = "{testbed.write("a").launch}"\nseeds = 1\n')
    reader, writer = os.pipe()
    os.close(reader)
    command = [*processes.AGENTD, "sweep", "sweep.toml", "--out=out", "--jobs=1"]
    assert subprocess.run(command, stdout=writer).returncode == 0
    os.close(writer)
    assert Path("out/runs.csv").exists()

    invoke("keys", testbed.write([f"a{number}" for number in range(30)]).launch)
    few = ["sh", "-c", 'ulimit -n 24; exec "$@"', "sh"]
    assert (
        processes.agentd("status", testbed.launch, prefix=few).stdout.count("nothing listens") == 30
    )
