"""A rack as an instrument: runs that stay apart, faults that leave their marks, and sweeps."""

import csv
import datetime
import shutil
import signal
import socket
import subprocess
from functools import partial

import pytest
import tomli_w

from agentd.launcher.netns import inside
from tests.processes import AGENTD, agentd, read_output, wait_for
from tests.support import document, write_files, write_toml
from tests.testbed.rack import Rack, needs_root, needs_sshd

pytestmark = [pytest.mark.long, pytest.mark.processes, needs_root, needs_sshd]

CACHES = {"protocol": "trial", "workload": {"kind": "caching"}, "k": None}
LOSS = {"kind": "loss", "via": "tc", "probability": 0.1}


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).start_sshd().preinstall()


def collected(rack, *args, status=0):
    rack.agentd("collect", "--out", rack.folder / "out", *args, status=status)
    return read_output(rack.folder / "out")


def first_holdings(outcome):
    return [outcome.of("hold", agent)[0]["elements"] for agent in "abc"]


def assert_clean(rack, pristine):
    for name, machine in rack.machines.items():
        wait_for(lambda name=name: not rack.processes(name), "the last process to end")
        assert machine.rules() == pristine[name]


def test_runs_with_a_duration_have_their_own_events_settings_and_learning(rack):
    rack.write(**CACHES, run={"duration": 1}, fault=[LOSS])
    assert "3 of 3 agents agree" in rack.agentd("deploy", "--wait").stdout
    runs = [collected(rack)]
    assert "up to date" in rack.agentd("deploy", "--wait").stdout
    again = collected(rack).result
    for key in ("run", "selection"):
        assert again[key] == runs[0].result[key]
    # The hosts' clocks are aligned by their events, and later ones refine that a little.
    for key in ("seconds", "mean_value"):
        assert again[key] == pytest.approx(runs[0].result[key], rel=0.02)

    changed = rack.agentd(
        "deploy", "--wait", "--set", "fault.1.probability=0.01", "--set", "seed=2"
    )
    assert "the faults have changed" in changed.stderr
    runs.append(collected(rack))
    refusal = rack.agentd("collect", "--set", "fault.1.probability=0.5", status=2)
    assert "other faults than these were deployed" in refusal.stderr
    rack.agentd("stop")
    # Hosts know what ran, without the operator's record and whatever the file says by now.
    shutil.rmtree(rack.folder / ".agentd")
    rack.write(**CACHES, run={"duration": 7})
    assert collected(rack).result["settings"] == runs[1].result["settings"]

    rack.write(**CACHES, run={"duration": 1}, fault=[LOSS | {"probability": 0.01}], seed=2)
    assert "was stopped" in rack.agentd("deploy", "--wait").stderr
    runs.append(collected(rack))
    assert [one.result["settings"]["fault"][0]["probability"] for one in runs] == [0.1, 0.01, 0.01]
    assert [one.result["settings"]["seed"] for one in runs] == [1, 2, 2]
    assert len({one.result["run"] for one in runs}) == 3
    for run in runs:
        assert [event["starts"] for event in run.of("start")] == [1] * 3
        assert first_holdings(run) == [[]] * 3
        assert (len(run.of("fault")), run.result["warnings"]) == (3, [])
        assert all(event["t"] < 0 for event in run.of("fault"))
        assert 1 <= run.result["seconds"] < 5


@pytest.mark.slow
def test_a_daemon_keeps_its_learning_across_a_stop_unless_it_is_deployed_fresh(rack):
    def running(*flags):
        rack.agentd("deploy", "--set", f"topology={rack.folder}/moved.toml", *flags)
        wait_for(lambda: all(one["holding"] for one in rack.json("status")["agents"].values()))
        outcome = collected(rack)
        rack.agentd("stop")
        return outcome

    rack.write(**CACHES)
    (rack.folder / "row.toml").rename(rack.folder / "moved.toml")  # Only --set finds it.
    first, second, fresh = running(), running(), running("--fresh")
    assert [len(one) for one in first_holdings(second)] == [3] * 3
    assert first_holdings(first) == first_holdings(fresh) == [[]] * 3
    assert first.result["run"] == second.result["run"] != fresh.result["run"]
    assert not list(rack.folder.rglob("*.aside-*"))
    lines = rack.agentd("logs", "--agent", "b").stdout.splitlines()
    assert {line.split()[2] for line in lines} == {"b"}
    assert [line.split()[3] for line in lines[:2] + lines[-1:]] == ["start", "hold", "stop"]


def test_a_kill_a_pause_and_a_partition_come_on_time_and_leave_the_simulators_answer(rack):
    faults = [
        {"kind": "kill", "agents": ["c"], "at": 1, "until": 2},
        {"kind": "pause", "agents": ["a"], "at": 3, "until": 5},
        {"kind": "partition", "agents": ["c"], "at": 6, "until": 8},
    ]
    run = {"failure_timeout": 1}
    simulated = rack.write(run=run, fault=faults).json("sim")
    rack.write(run=run, fault=[*faults[:2], faults[2] | {"via": "tc"}])
    pristine = {name: machine.rules() for name, machine in rack.machines.items()}
    rack.agentd("deploy", "--wait")
    outcome = collected(rack)
    for key in ("status", "selection", "value", "bound", "violations"):
        assert outcome.result[key] == simulated[key]
    assert outcome.held_at_end() == sorted(simulated["selection"])
    assert [fault["kind"] for fault in outcome.result["settings"]["fault"]] == [
        "kill",
        "pause",
        "partition",
    ]
    # They really happened.
    assert [event["starts"] for event in outcome.of("start", "c")] == [1, 2]
    assert {("a",), ("c",)} <= {tuple(view["missing"]) for view in outcome.of("view", "b")}

    assert agentd("report", rack.folder / "out", "--export=csv").returncode == 0
    with (rack.folder / "out/figures/marks.csv").open() as file:
        marks = [row for row in csv.DictReader(file) if row["kind"] in ("fault", "heal")]
    assert [mark["label"] for mark in marks] == [
        fault["kind"] + ending for fault in faults for ending in ("", " ends")
    ]
    assert [float(mark["t"]) for mark in marks] == pytest.approx([1, 2, 3, 5, 6, 8], abs=0.5)

    rack.agentd("stop")
    assert_clean(rack, pristine)


@pytest.mark.slow
def test_churn_a_trace_and_shared_air_act_on_hosts_as_in_the_simulator(rack):
    (trace := rack.folder / "links.csv").write_text("time,src,dst,pdr\n0,a,b,0\n2,a,b,0.9\n")
    churn = {"kind": "churn", "agents": ["c"], "up_seconds": 1, "down_seconds": 1, "at": 3}
    faults = [churn | {"until": 6}, {"kind": "trace", "file": "links.csv", "until": 1000}]
    rack.write(run={"failure_timeout": 1}, fault=[*faults, {"kind": "airtime", "kbit": 250}])
    rack.agentd("sim", "--out", rack.folder / "sim")
    rack.agentd("deploy", "--wait")
    real, simulated = collected(rack), read_output(rack.folder / "sim")
    for key in ("status", "selection", "value", "violations"):
        assert real.result[key] == simulated.result[key]
    assert real.result["settings"]["fault"] == simulated.result["settings"]["fault"]
    ours, theirs = (
        [kill["t"] for kill in outcome.of("fault", "c") if kill.get("cause") == "churn"]
        for outcome in (real, simulated)
    )
    assert theirs
    assert ours == pytest.approx(theirs, abs=0.5)
    assert real.of("link", "b")[2]["reason"] == simulated.of("link", "b")[2]["reason"]

    assert "up to date" in rack.agentd("deploy").stdout
    trace.write_text("time,src,dst,pdr\n0,a,b,1\n")
    assert "the faults have changed" in rack.agentd("deploy").stderr
    refusal = rack.agentd("fault add", "airtime", "--kbit=1", status=2)
    assert "Put it in the launch file" in refusal.stderr
    rack.agentd("stop")


def test_kills_and_pauses_are_added_listed_watched_and_end_by_themselves_or_with_the_stop(
    rack, stack
):
    def states():
        return [one["state"] for one in rack.json("status", status=None)["agents"].values()]

    rack.write(run={"failure_timeout": 1})
    pristine = {name: machine.rules() for name, machine in rack.machines.items()}
    assert "does not run there" in rack.agentd("fault add", "kill", "--agent", "a", status=1).stderr
    rack.agentd("deploy", "--wait")
    command = [*rack.laptop.prefix, *AGENTD, "watch", rack.launch]
    watch = subprocess.Popen(command, env=rack.environment, stdout=subprocess.PIPE, text=True)
    stack.enter_context(watch)
    stack.callback(watch.kill)
    assert "done; " in watch.stdout.readline()

    rack.agentd("fault add", "kill", "--agent", "a", "--for", "2")
    assert any("kill ends at" in line for line in watch.stdout)
    wait_for(lambda: states() == ["done"] * 3, "the restart")
    name = rack.agentd("fault add", "kill", "--agent", "c").stdout.split()[0]
    assert rack.json("fault list")["faults"][name]["agents"] == ["c"]
    assert "a fault has killed c" in rack.agentd("deploy").stdout
    assert states()[2] == "down"
    rack.agentd("fault clear", name)
    wait_for(lambda: states() == ["done"] * 3, "the restart")
    warning = collected(rack, status=None).result["warnings"][0]
    assert warning.startswith("faults were added that the settings lack: kill at")

    watch.kill()
    rack.agentd("fault add", "kill", "--agent", "a")
    rack.agentd("fault add", "pause", "--agent", "b")
    rack.agentd("stop")
    assert_clean(rack, pristine)
    assert rack.json("fault list")["faults"] == {}


def test_a_control_port_that_is_taken_is_named_by_each_command_and_won_back(rack):
    b = rack.write().machines["b"]
    take = partial(inside, b.namespace, partial(socket.create_server, (b.ip, 8400)))
    words = "another program has port 8400, which b needs"
    with take():
        assert words in rack.agentd("doctor", status=1).stdout
        assert words in rack.agentd("deploy", status=1).stderr
    rack.agentd("deploy")
    name = rack.agentd("fault add", "kill", "--agent", "b").stdout.split()[0]
    with take():
        rack.agentd("fault clear", name)
        wait_for(lambda: b.run("ss -Hltn sport = 7400"), "b")
        status = rack.json("status", status=3)["agents"]["b"]
        assert (status["state"], words in status["reason"]) == ("unknown", True)
    wait_for(lambda: rack.agentd("status", status=None).returncode == 0, "its control socket")


@pytest.mark.slow
def test_a_sweep_is_interrupted_goes_on_and_leaves_nothing(rack):
    def sweep(**more):
        launch = document("row.toml", **CACHES, run={"duration": 1}, fault=[LOSS | more])
        grid = {"fault.1.probability": [0.1, 0.2]}
        write_toml(rack.folder / "sweep.toml", {"launch": launch, "seeds": 1, "grid": grid})
        words = "sweep", rack.folder / "sweep.toml", "--testbed", "--out", out
        return subprocess.Popen(
            [*rack.laptop.prefix, *AGENTD, *words],
            env=rack.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    out = rack.write().folder / "out"
    pristine = {name: machine.rules() for name, machine in rack.machines.items()}
    rack.machines["a"].run("ip route add unreachable 10.74.0.2")
    with sweep() as refused:
        assert "it has no route to 10.74.0.2" in refused.stdout.read()
    assert (refused.returncode, (out / "runs").exists()) == (2, False)
    rack.machines["a"].run("ip route del unreachable 10.74.0.2")

    with sweep() as first:
        assert any(line.startswith("0.1,seed=1: ok") for line in first.stdout)
        wait_for(lambda: rack.machines["a"].rules() != pristine["a"], "the second run's rules")
        first.send_signal(signal.SIGINT)
        assert "the same command goes on" in first.stdout.read()
    assert first.returncode == 130
    assert_clean(rack, pristine)
    with sweep() as second:
        assert "2, of which 1 are still to make" in second.stdout.read()
    assert second.returncode == 0
    assert_clean(rack, pristine)

    with (out / "runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2
    for row in rows:
        loss = row["fault.1.probability"]
        run = read_output(out / f"runs/{loss},seed=1")
        assert run.result["settings"]["fault"][0]["probability"] == float(loss)
        assert (run.result["held_value"], first_holdings(run)) == (
            float(row["held_value"]),
            [[]] * 3,
        )
    assert (out / "plot.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("world", ["--testbed", "--netns"])
def test_a_sweep_has_a_plug_in_with_its_modules_and_a_measure(rack, world):
    code = """import datetime, agentd
class Mine(agentd.Workload):
    day: datetime.date
    def value(self, selection):
        from util.units import x
        return x * self.day.day * len(selection)
def half(result):
    return {"half": result.value / 2, "files": len(result.data["digests"])}
"""
    folder = rack.write().folder
    write_files({folder / "lab/mine.py": code, folder / "lab/util/units.py": "x = 5"})
    workload = {"kind": "lab/mine.py:Mine", "day": datetime.date(2024, 5, 2)}
    launch = document("row.toml", workload=workload, k=1)
    sweep = {"launch": launch, "seeds": 1, "measure": "lab/mine.py:half"}
    (folder / "sweep.toml").write_text(tomli_w.dumps(sweep))
    words = "sweep", folder / "sweep.toml", world, "--out", folder / "out"
    done = agentd(*words, prefix=rack.laptop.prefix, env=rack.environment)
    assert done.returncode == 0, done.stderr
    (row,) = csv.DictReader((folder / "out/runs.csv").read_text().splitlines())
    assert (row["half"], row["files"]) == ("5.0", "2")


@pytest.mark.slow
def test_24_hosts_behind_one_jump_host_all_answer(rack):
    """The jump host is an sshd as it comes, which drops logins when ten are under way."""
    config = rack.folder / "ssh/config"
    jump = f"Host pi*\nHostName {rack.machines['b'].ip}\nProxyJump {rack.machines['a'].ip}\n"
    config.write_text(config.read_text() + jump)
    agents = {
        f"pi{n}": {
            "address": f"10.74.0.2:{7400 + n}",
            "ssh": f"pi{n}",
            "neighbours": [f"pi{(n + 1) % 24}"],
        }
        for n in range(24)
    }
    rack.write()
    write_toml(rack.folder / "row.toml", {"agents": agents})
    assert rack.json("fault list")["faults"] == {}
    assert "MaxStartups" not in (rack.folder / "a/sshd.log").read_text()
