"""`agentd run --netns`, and daemons on a cable that can be pulled."""

import contextlib
import subprocess
import sys

import psutil
import pytest

from agentd.testbed.host.tc import kernel_modules
from tests.processes import AGENTD, Served, agentd, is_running, run, wait_for
from tests.support import REPOSITORY, document, sim, write_toml
from tests.testbed.rack import Machine, Rack, needs_root

pytestmark = [pytest.mark.long, pytest.mark.processes]

NETNS = {"flags": ["--netns"]}
LOSS = {"kind": "loss", "via": "tc", "probability": 0.1}


@needs_root
def test_a_partition_cuts_its_links_alone_and_heals_to_the_fault_free_answer(tmp_path):
    fault = {"kind": "partition", "via": "tc", "agents": ["0", "1"], "until": 3}
    outcome = run(tmp_path, "ring:5", run={"failure_timeout": 1}, fault=[fault], **NETNS)
    lost = {event["agent"] + event["neighbour"] for event in outcome.links_lost()}
    assert lost == {"12", "21", "04", "40"}
    assert {one["agent"] + "".join(one["neighbours"]) for one in outcome.of("heal")} == lost
    assert ["0", "1"] in [view["missing"] for view in outcome.of("view", "3")]
    for key in ("status", "selection", "value"):
        assert outcome.result[key] == sim("ring:5").result[key]


@needs_root
def test_losing_a_tenth_of_all_packets_changes_nothing(tmp_path):
    outcome = run(tmp_path, "ring:5", fault=[LOSS], **NETNS)
    assert outcome.of("fault")[-1]["t"] < outcome.of("begin")[0]["t"]
    for key in ("status", "selection", "value"):
        assert outcome.result[key] == sim("ring:5").result[key]


@needs_root
def test_loss_is_measured_on_the_chosen_link_alone_and_a_killed_launcher_leaves_nothing(
    tmp_path, stack
):
    faults = [
        LOSS | {"links": [["0", "1"]], "one_way": True},
        {"kind": "pause", "agents": [0], "at": 100},
    ]
    launch = write_toml(tmp_path / "launch.toml", document("ring:3", fault=faults))
    launcher = stack.enter_context(subprocess.Popen([*AGENTD, "run", launch, "--netns"]))
    stack.callback(launcher.kill)

    def agents():
        """They are the forkserver's children, in the order of their start."""
        parents = (one for one in psutil.Process(launcher.pid).children() if is_running(one))
        with contextlib.suppress(psutil.NoSuchProcess):
            found = [
                c for one in parents if "forkserver" in str(one.cmdline()) for c in one.children()
            ]
            return len(found) == 3 and all(one.num_threads() > 1 for one in found) and found

    processes = sorted(wait_for(agents), key=lambda one: one.pid)
    machines = [
        Machine(f"/proc/{p.pid}/ns/net", f"10.74.0.{n}") for n, p in enumerate(processes, 1)
    ]
    wait_for(lambda: machines[1].rules()[1].count("pref"), "the fault")

    # Four and a half standard deviations each way.
    assert machines[0].loss_to(machines[1].ip, 7400, 600) == pytest.approx(0.1, abs=0.055)
    others = [(1, 0), (0, 2), (2, 0), (1, 2), (2, 1)]
    assert [machines[a].loss_to(machines[b].ip, 7400, 100) for a, b in others] == [0] * 5

    launcher.kill()
    wait_for(
        lambda: not any(map(is_running, processes)), "the agents, and so their namespaces, to go"
    )


@needs_root
def test_a_delay_is_refused_where_there_is_no_netem(tmp_path):
    if "sch_netem" in kernel_modules():
        pytest.skip("this kernel has netem")
    content = document(fault=[LOSS, {"kind": "delay", "via": "tc", "ms": 5}])
    done = agentd("run", write_toml(tmp_path / "launch.toml", content), "--netns")
    assert done.returncode == 2
    assert "fault.2: the kernel lacks sch_netem" in done.stderr


@pytest.mark.parametrize("command", ["run", "sim"])
def test_a_tc_fault_is_refused_where_it_would_do_nothing(tmp_path, command):
    done = agentd(command, write_toml(tmp_path / "launch.toml", document(fault=[LOSS])))
    assert done.returncode == 2
    assert "fault.1.via: faults through tc need `agentd run --netns`" in done.stderr


@needs_root
def test_daemons_do_not_wait_for_tcp_when_their_cable_is_out(tmp_path, stack):
    """benchmarks/cable.py measures how soon they resume after a whole minute."""
    rack = Rack(tmp_path, stack, "ab").write(run={"failure_timeout": 1})
    rack.agentd("keys")
    a, b = (Served(rack.launch, name, prefix=one.prefix) for name, one in rack.machines.items())
    for served in (a, b):
        stack.callback(served.close)
    whole = a.expect("decide")

    rack.switch.run("ip link set to-b nomaster")
    a.expect("view", missing=["b"])
    # Left alone, TCP would hold on for a quarter of an hour, and try ever more rarely.
    for machine in rack.machines.values():
        wait_for(lambda m=machine: not m.run("ss -Htn state established dport = 7400"), "a hang-up")
    rack.switch.run("ip link set to-b master hub")
    a.expect("view", missing=[])
    assert a.expect("decide")["selection"] == whole["selection"]


@needs_root
def test_an_agent_says_when_its_address_is_gone_and_has_datagrams_again_once_it_is_back(testbed):
    def ip(verb):
        command = ["nsenter", f"--target={a.process.pid}", "--net", "ip", "address", verb]
        subprocess.run([*command, "10.77.0.1/32", "dev", "lo"], check=True)

    agents = {
        "a": {"address": "10.77.0.1:7400", "neighbours": ["b"]},
        "b": {"address": "10.77.0.2:7400"},
    }
    write_toml(testbed.folder / "net.toml", {"agents": agents})
    write_toml(testbed.launch, document("net.toml", run={"failure_timeout": 1, "metrics": 9400}))
    agentd("keys", testbed.launch)
    setup = (
        'ip link set lo up; for n in 1 2; do ip address add 10.77.0.$n/32 dev lo; done; exec "$@"'
    )
    a = testbed.serve("a", prefix=["unshare", "--net", "sh", "-c", setup, "sh"])
    a.expect("start")
    inside = ["nsenter", f"--target={a.process.pid}", "--net"]
    testbed.serve("b", prefix=inside)
    a.expect("done")
    ip("del")
    a.expect("view", missing=["b"])
    wait_for(lambda: "no longer has the address 10.77.0.1" in str(a.logged("warning")))
    ip("add")
    a.expect("view", missing=[])
    ask = "from tests.processes import metric; exit(not metric(9400, 'link_datagrams'))"
    wait_for(
        lambda: subprocess.run([*inside, sys.executable, "-c", ask], cwd=REPOSITORY).returncode == 0
    )


@needs_root
def test_faults_that_come_faster_than_tc_can_follow_are_recorded_as_late(tmp_path):
    faults = [LOSS | {"at": 0.2 + n / 500, "until": 0.2 + (n + 0.5) / 500} for n in range(20)]
    outcome = run(tmp_path, "ring:4", fault=faults, **NETNS)
    last = outcome.of("heal")[-1]
    assert (last["number"], last["t"] - last["late"]) == (20, pytest.approx(0.239, abs=0.002))
    assert "fault.20, a loss fault, ended at" in outcome.result["warnings"][0]


@needs_root
def test_bursts_are_refused_where_the_kernel_has_no_netem(tmp_path):
    if "sch_netem" in kernel_modules():
        pytest.skip("this kernel has netem")
    launch = write_toml(tmp_path / "launch.toml", document(fault=[LOSS | {"burst_seconds": 1}]))
    done = agentd("run", launch, "--netns")
    assert (done.returncode, "fault.1: the kernel lacks sch_netem" in done.stderr) == (2, True)
