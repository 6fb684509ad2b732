import json
import os
import re
import subprocess
import sys

import pytest

from agentd import __version__
from agentd.errors import InputError
from tests.commands import invoke
from tests.processes import agentd, read_output
from tests.support import document, write_toml


@pytest.mark.long
@pytest.mark.processes
def test_one_seed_gives_one_run_byte_for_byte_and_another_seed_another(tmp_path):
    def events(folder, seed):
        assert agentd("sim", "faults", "--set", f"seed={seed}", "--out", folder).returncode == 0
        return (folder / "events.jsonl").read_bytes()

    assert events(tmp_path / "a", 1) == events(tmp_path / "b", 1) != events(tmp_path / "c", 2)


@pytest.mark.processes
def test_json_prints_the_result_alone_and_events_are_in_order(tmp_path):
    done = agentd("sim", "facility", "--json", "--out", tmp_path)
    result, events = read_output(tmp_path)
    assert json.loads(done.stdout) == result
    assert [event["t"] for event in events] == sorted(event["t"] for event in events)
    assert result["messages"] == sum(sum(a["sent"].values()) for a in result["agents"].values())


@pytest.mark.processes
def test_the_summary_gives_the_answer_its_quality_and_its_cost():
    lines = dict(line.split(maxsplit=1) for line in agentd("sim", "facility").stdout.splitlines())
    assert lines["status"] == "ok: 9 of 9 agents agree"
    assert len(lines["selection"].split(", ")) == 5
    assert "of the optimum" in lines["bound"]
    assert "central greedy" in lines["baselines"]
    assert "random" in lines["baselines"]
    assert "messages" in lines["traffic"]


@pytest.mark.processes
@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"fault": [{"kind": "kill", "agents": [0]}]}, 3),
        ({"fault": [{"kind": "kill", "agents": [0], "until": 4}]}, 0),
        ({"run": {"timeout": 0.001}}, 1),
    ],
)
def test_the_exit_status_tells_the_outcome(tmp_path, change, status):
    launch = write_toml(tmp_path / "launch.toml", document(**change))
    assert agentd("sim", launch).returncode == status


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("command", ["run", "sim", "check"])
def test_bad_input_gets_one_line_and_status_2(command):
    done = agentd(command, "sensing", "--set", "workload.readings=absent.csv")
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert "absent.csv: there is no such file" in line


@pytest.mark.processes
def test_a_name_cannot_steer_the_terminal(tmp_path):
    (tmp_path / "b.csv").write_text("client,[bold]\x1b[2Jsite\nc,1\n")
    launch = write_toml(
        tmp_path / "l.toml", document(workload={"kind": "facility", "benefit": "b.csv"})
    )
    assert "[bold]\\x1b[2Jsite" in agentd("sim", launch).stdout


@pytest.mark.processes
def test_list_names_protocols_workloads_and_bundled_files():
    words = set(agentd("list").stdout.split())
    assert {"consensus-greedy", "facility", "cardinality", "sensing", "trio"} <= words


@pytest.mark.processes
def test_init_writes_a_file_that_runs_and_never_overwrites(tmp_path):
    assert agentd("init", cwd=tmp_path).returncode == 0
    assert agentd("sim", "launch.toml", cwd=tmp_path).returncode == 0
    (tmp_path / "launch.toml").write_text("mine")
    assert agentd("init", cwd=tmp_path).returncode == 2
    assert (tmp_path / "launch.toml").read_text() == "mine"


@pytest.mark.processes
def test_init_copies_an_example_with_its_data(tmp_path):
    agentd("init", "here/cube.toml", "--from", "matroid", cwd=tmp_path)
    assert agentd("check", "here/cube.toml", cwd=tmp_path).returncode == 0


@pytest.mark.processes
def test_the_version_and_shell_completion():
    assert agentd("--version").stdout == f"agentd {__version__}\n"
    asking = {"_AGENTD_COMPLETE": "complete_bash", "COMP_WORDS": "agentd si", "COMP_CWORD": "1"}
    assert agentd(env=os.environ | asking).stdout.split() == ["sim"]


@pytest.mark.processes
def test_check_describes_the_problem_that_will_run_and_warns_of_a_missing_program():
    said = agentd("check", "caching", "--set", 'run.on_change=["./fetch.sh"]', check=True).stdout
    assert "partition, from the workload" in said
    assert "no program ./fetch.sh" in said


@pytest.mark.processes
def test_a_fault_that_the_file_lacks_cannot_be_set():
    done = agentd("check", "sensing", "--set", "fault.1.at=1")
    assert (done.returncode, "one of the file's faults" in done.stderr) == (2, True)


@pytest.mark.processes
def test_watch_refuses_a_sweeps_folder(tmp_path):
    (tmp_path / "ledger.jsonl").touch()
    done = agentd("watch", tmp_path)
    assert (done.returncode, "a sweep's folder" in done.stderr) == (2, True)


@pytest.mark.processes
def test_a_refusal_prints_its_keys_and_the_first_rows_on_lines_of_their_own(tmp_path):
    (table := tmp_path / "b.csv").write_text("client;a;b\n\x1b[2J;1,200;3\n")
    command = [
        sys.executable,
        "-m",
        "agentd",
        "check",
        "facility",
        f"--set=workload.benefit={table}",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.splitlines()[-4:]) == (
        2,
        [
            '    decimal = ","',
            "It begins, as it was read:",
            "    1: client | a | b",
            "    2: \\x1b[2J | 1,200 | 3",
        ],
    )


def test_check_notes_what_was_left_out(tmp_path):
    (tmp_path / "r.csv").write_text("a,b,sparse\n1,2,\n2,1,\n3,5,9\n")
    said = invoke("check", "sensing", "--set", f"workload.readings={tmp_path}/r.csv").stdout
    assert re.search(r"note .* are left out: sparse", said)


def test_check_notes_a_bad_line_of_live_input(tmp_path):
    files = {"a.csv": "file,count\nx,1\nx,many\n", "f.csv": "x\n", "r.csv": "user,cache\nu,a\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    workload = {"kind": "caching", "follow": True, "requests": "{agent}.csv"}
    workload |= {"catalogue": "f.csv", "reach": "r.csv"}
    launch = write_toml(tmp_path / "l.toml", document("ring", "trial", workload, None))
    assert re.search(r"note .*skipped.*a\.csv, line 3", invoke("check", launch).stdout)


def test_check_reads_the_file_of_every_agent(tmp_path):
    for name, text in {
        "s.csv": "x\n",
        "0.csv": "client,x\nc,1\n",
        "1.csv": "client,x\nd,-1\n",
    }.items():
        (tmp_path / name).write_text(text)
    workload = {"kind": "facility", "benefit": "{agent}.csv", "catalogue": "s.csv"}
    with pytest.raises(InputError, match=r"1\.csv, line 2, column 2"):
        invoke("check", write_toml(tmp_path / "l.toml", document("ring:2", workload=workload)))
