"""What real processes cost, against the kernel's own counts, and what befalls them unplanned."""

import csv
import json
import platform
import signal
import subprocess
import time

import psutil
import pytest

from agentd.daemon import control_server
from agentd.daemon.history import parse_events
from agentd.sweep.measure import outcome_of
from tests import processes
from tests.processes import AGENTD, Served, wait_for
from tests.support import document, write_toml
from tests.testbed.rack import Rack, needs_root

pytestmark = [pytest.mark.long, pytest.mark.processes]

AVERAGE = {"name": "average", "size": 2000, "rounds": 300}
LOADS = {
    "idle": {"protocol": "greedy"},
    "long frames": {"protocol": AVERAGE, "workload": None, "k": None},
    "short frames": {"protocol": "trial"},
    # A local protocol sends all that it can as datagrams.
    "gossip": {"protocol": "local", "workload": {"kind": "caching"}, "k": None},
}


def sent_bytes(machine):
    return json.loads(machine.run("ip -s -json link show eth0"))[0]["stats64"]["tx"]["bytes"]


@needs_root
@pytest.mark.parametrize("transport", ["tcp", "auto"])
@pytest.mark.parametrize(
    "load",
    [
        "long frames",
        "gossip",
        *(pytest.param(x, marks=pytest.mark.long) for x in ("idle", "short frames")),
    ],
)
def test_wire_bytes_are_within_a_tenth_of_the_interfaces_count(tmp_path, stack, load, transport):
    rack = Rack(tmp_path, stack)
    for machine in rack.machines.values():  # A new interface announces itself over IPv6.
        machine.run("echo 1 > /proc/sys/net/ipv6/conf/eth0/disable_ipv6")
    rack.write(**LOADS[load], run={"transport": transport, "rate": 50, "failure_timeout": 0.4})
    rack.agentd("keys")
    before = {name: sent_bytes(machine) for name, machine in rack.machines.items()}
    agents = {name: Served(rack.launch, name, prefix=x.prefix) for name, x in rack.machines.items()}
    for agent in agents.values():
        stack.callback(agent.close)
    for agent in agents.values():
        agent.expect("decide")
    wait_for(lambda: sent_bytes(rack.machines["b"]) > before["b"] + 70_000, "steady traffic")
    spent = {name: psutil.Process(x.process.pid).cpu_times() for name, x in agents.items()}
    resident = {name: psutil.Process(x.process.pid).memory_info().rss for name, x in agents.items()}
    for name in "bac":  # The others' connections to b end before they do.
        agents[name].process.terminate()
        own = agents[name].finish()[1]["agents"][name]
        counted = sent_bytes(rack.machines[name]) - before[name]
        print(f"{load} {transport} {name}: {own['wire_bytes']} of {counted}, {own['bytes']}")
        assert own["cpu_seconds"] == pytest.approx(sum(spent[name][:2]), abs=0.5)
        assert own["host"]["kernel"] == platform.release()
        assert own["wire_bytes"] == pytest.approx(counted, rel=0.1)
        assert resident[name] * 0.95 <= own["peak_rss_bytes"] < 2 * resident[name]


def disturbed_run(folder, stack, act):
    launch = write_toml(folder / "launch.toml", document("ring:3", "trial", run={"duration": 4}))
    command = [*AGENTD, "run", launch, "--out", folder / "out"]
    launcher = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(launcher.kill)
    live = folder / "out/running.jsonl"
    wait_for(lambda: live.exists() and '"decide"' in live.read_text())
    wait_for(lambda: json.loads(live.read_text().split("\n")[-2]).get("t", 0) > 0.7)
    act(psutil.Process(launcher.pid).children(recursive=True)[-1])
    return launcher.stdout.read(), processes.read_output(folder / "out").result


def test_a_death_that_no_fault_planned_is_told_and_the_counts_and_baselines_stay(tmp_path, stack):
    said, result = disturbed_run(tmp_path, stack, psutil.Process.kill)
    (dead,), (sentence,) = result["missing"], result["disturbed"]
    assert sentence.startswith(f"{dead} died")
    assert sentence in said
    assert outcome_of(result, []).status == "disturbed"
    assert all(result["agents"][dead][key] > 0 for key in ("cpu_seconds", "wire_bytes", "bytes"))
    whole = processes.agentd("sim", tmp_path / "launch.toml", "--json").stdout
    assert result["baselines"]["greedy"] == json.loads(whole)["baselines"]["greedy"]


def test_a_process_that_is_frozen_for_a_while_is_told(tmp_path, stack):
    def freeze(process):
        process.send_signal(signal.SIGSTOP)
        subprocess.run(["sleep", "1.2"])  # The length of the freeze is what is tested.
        process.send_signal(signal.SIGCONT)

    said, result = disturbed_run(tmp_path, stack, freeze)
    assert any("stood still for" in x for x in result["disturbed"])
    assert "but the run was disturbed" in said
    processes.agentd("sim", tmp_path / "launch.toml", "--out", tmp_path / "sim")
    processes.agentd(
        "report", tmp_path / "out", tmp_path / "sim", "--out", tmp_path, "--export=csv"
    )
    real, simulated = csv.DictReader(
        (tmp_path / "figures/comparison_runs.csv").read_text().splitlines()
    )
    assert (real["status"], simulated["status"], simulated["wire_bytes"]) == ("disturbed", "ok", "")
    assert float(real["wire_bytes"]) == sum(x["wire_bytes"] for x in result["agents"].values())


def test_planned_kills_and_pauses_disturb_nothing_and_counts_add_up_over_starts(tmp_path):
    faults = [
        {"kind": "kill", "agents": ["0"], "at": 0.7, "until": 1},
        {"kind": "pause", "agents": ["1"], "at": 0.5, "until": 2},
    ]
    run = processes.run(tmp_path, "ring:3", "trial", run={"duration": 3}, fault=faults)
    assert run.result["disturbed"] == []
    counts, agent = run.of("traffic", "0"), run.result["agents"]["0"]
    assert len(counts) == 2
    assert agent["wire_bytes"] == sum(event["wire_bytes"] for event in counts)
    assert agent["cpu_seconds"] == pytest.approx(sum(event["cpu_seconds"] for event in counts))
    assert agent["peak_rss_bytes"] == max(event["peak_rss_bytes"] for event in counts)
    assert processes.agentd("report", tmp_path / "out").returncode == 0
    page = (tmp_path / "out/report.html").read_text()
    assert f"{agent['cpu_seconds']:.2f} s of processor" in page
    assert page.count(f"kernel {platform.release()}") == 3


def test_agents_that_are_all_started_again_by_hand_are_collected_as_a_new_run(testbed):
    def finish_a_run(stop):
        agents = [testbed.serve(name, "--out", testbed.folder / name) for name in "ab"]
        for agent in agents:
            agent.expect("done")
        collected = json.loads(processes.agentd("collect", testbed.launch, "--json").stdout)
        for agent in agents:
            agent.process.send_signal(stop)
        return collected, [agent.finish()[1] for agent in agents]

    testbed.write("ab", protocol="trial", run={"duration": 1})
    finish_a_run(signal.SIGTERM)
    collected, own = finish_a_run(signal.SIGTERM)
    assert (collected["value"], collected["disturbed"]) == (own[0]["value"], [])
    assert 0 < collected["messages"] <= sum(result["messages"] for result in own)
    assert collected["seconds"] < 2


def test_a_daemon_that_is_killed_early_keeps_its_counts(testbed):
    def counts():
        segments = (state / "a.history").glob("*.jsonl")
        events = (event for path in segments for event in parse_events(path.read_bytes()))
        return [event for event in events if event.tag == "traffic" and event.sent]

    testbed.write("ab", protocol="trial", run={"duration": 1000})
    state = testbed.folder / "state"
    a, _ = (testbed.serve(name, "--state", state) for name in "ab")
    a.expect("begin")
    began = time.monotonic()
    early = wait_for(counts, "its counts")[0]
    a.close()
    assert early.t < began + control_server.TRAFFIC_SECONDS / 2
    testbed.serve("a", "--state", state).expect("start")
    processes.agentd("collect", testbed.launch, "--out", testbed.folder / "out")
    run = processes.read_output(testbed.folder / "out")
    first, second = (event["wire_bytes"] for event in run.of("traffic", "a"))
    assert run.result["agents"]["a"]["wire_bytes"] == first + second > first >= early.wire_bytes
    assert run.result["disturbed"][0].startswith("a was started again")
