"""Closed and full streams, and few descriptors, cost no result and give no traceback."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests import processes
from tests.commands import invoke

pytestmark = [pytest.mark.processes, pytest.mark.usefixtures("in_a_folder")]


def in_shell(testbed, command, before="", after=""):
    words = [*command.split(), testbed.write("a").launch, "--out=out"]
    return processes.agentd(*words, prefix=["sh", "-c", f'{before} exec "$@" {after}', "sh"])


@pytest.mark.long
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


@pytest.mark.long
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


def test_a_hang_up_ends_a_run_with_a_result_and_leaves_no_folder(testbed, stack):
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # A socket's path is short.
    launch = testbed.write("ab", protocol="trial", run={"duration": 100}).launch
    command, variables = (
        [*processes.AGENTD, "run", launch, "--out=out"],
        {"TMPDIR": str(scratch)},
    )
    launcher = stack.enter_context(
        subprocess.Popen(command, env=os.environ | variables, start_new_session=True)
    )
    live = Path("out/running.jsonl")
    processes.wait_for(lambda: live.exists() and '"decide"' in live.read_text())
    os.killpg(launcher.pid, signal.SIGHUP)
    assert launcher.wait(processes.PATIENCE_SECONDS) == 130
    result = processes.read_output(Path("out")).result
    assert (result["reason"], result["missing"], list(scratch.iterdir())) == (
        "interrupted",
        [],
        [],
    )


def test_a_line_of_the_log_is_short_however_much_is_held(testbed):
    Path("a.log").write_text("file\n" + "".join(f"/files/{number}\n" for number in range(20_000)))
    workload = {"kind": "caching", "follow": True, "requests": "{agent}.log", "capacity": 20_000}
    served = testbed.write("a", protocol="local", workload=workload, k=None).serve("a")
    served.expect("hold", elements_count=20_000)
    assert max(len(json.dumps(entry)) for entry in served.log) < 2000


@pytest.mark.parametrize(("level", "kinds"), [("warning", set()), ("DEBUG", {"traffic", "done"})])
def test_the_log_level_sets_what_is_logged(testbed, level, kinds):
    served = testbed.write("a").serve("a", "--once", "--log-level", level)
    assert served.finish()[0] == 0
    assert {entry["event"] for entry in served.log} & {"traffic", "done"} == kinds


def test_a_reader_that_comes_back_is_told_how_many_lines_it_has_missed():
    script = """
import logging, sys
from agentd import streams
from agentd.daemon.logs import configure_log, log_event
from agentd.events import DoneEvent, StartEvent
streams.guard_streams()
configure_log(logging.INFO)
with streams.never_blocking(streams.ERRORS):
    for number in range(5000):
        log_event(StartEvent(number))
    print("all are logged", flush=True)
    streams._guarded[streams.ERRORS].worker.finish(90)
    log_event(DoneEvent(None))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        assert process.stdout.readline() == "all are logged\n"
        entries = list(map(json.loads, process.stderr))
    missed = [
        int(one["message"].split()[0].replace(",", "")) for one in entries if "message" in one
    ]
    assert len(entries) - len(missed) + sum(missed) == 5001
    assert sum(missed) > 0


def test_lines_for_the_journal_carry_their_priority(testbed):
    def logged(*words, is_journal=True):
        with Path("log").open("w") as log:
            status = os.fstat(log.fileno())
            stream = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino + (not is_journal)}"}
            command = [*processes.AGENTD, "serve", launch, "--once", *words]
            subprocess.run(command, stdout=subprocess.DEVNULL, stderr=log, env=os.environ | stream)
        return {line[:3] for line in Path("log").read_text().splitlines()}

    launch = testbed.write("a", fault=[{"kind": "kill", "agents": ["a"]}]).launch  # It warns.
    assert logged("--id=a") == {"<4>", "<6>"}
    assert logged("--id=nobody") == {"<3>"}
    assert {start[0] for start in logged("--id=a", is_journal=False)} == {"{"}
