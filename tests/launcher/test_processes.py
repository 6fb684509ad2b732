"""`agentd run`: a process for each agent."""

import os
import signal
import socket
import subprocess

import psutil
import pytest

from agentd.launcher import processes as fleet
from agentd.launcher.netns import inside, new_namespace
from agentd.launcher.processes import _reserve_port
from agentd.protocols import PROTOCOLS
from tests import oracles
from tests.processes import AGENTD, is_running, read_output, run, wait_for
from tests.support import DATA, document, load, needs_data, sim, write_benefits, write_toml
from tests.testbed.rack import Machine, needs_root

QUICK = {"failure_timeout": 1}
# A run lasts until its last fault has begun.
MUCH_LATER = [{"kind": "loss", "probability": 0.1, "at": 100}]
ROUGH = [
    {"kind": "loss", "probability": 0.3},
    {"kind": "duplicate", "probability": 0.3},
    {"kind": "delay", "ms": 3, "jitter_ms": 3},
]


class Launcher:
    """An `agentd run` that the test can look into while it goes on."""

    def __init__(self, folder, content):
        self.out, self.topology = folder / "out", load(content).topology
        command = [*AGENTD, "run", write_toml(folder / "launch.toml", content), "--out", self.out]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
        self.family = []

    def connected(self):
        """Wait for every link, and return each agent's process and port."""

        def listeners():
            self.family = psutil.Process(self.process.pid).children(recursive=True)
            found = [(one, c) for one in self.family for c in one.net_connections("tcp")]
            ports = {c.laddr.port: one for one, c in found if c.status == "LISTEN"}
            calls = {(one, ports.get(c.raddr.port)) for one, c in found if c.raddr}
            self.calls = {(a.pid, b.pid) for a, b in calls if b}
            return len(self.calls) >= 2 * len(self.topology.links) and ports

        return wait_for(listeners, "all links")

    def wait(self):
        status = self.process.wait(60)
        wait_for(lambda: not any(map(is_running, self.family)), "the agents to end")
        return status


@pytest.fixture
def launch(tmp_path):
    launchers = []

    def launch(*args, **kwargs):
        launchers.append(Launcher(tmp_path, document(*args, **kwargs)))
        return launchers[-1]

    yield launch
    for launcher in launchers:
        launcher.process.kill()
        launcher.process.wait()


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("protocol", ["greedy", "consensus-greedy"])
def test_processes_pick_what_the_simulator_picks(tmp_path, protocol):
    real, simulated = run(tmp_path, "grid:3x2", protocol, run=QUICK), sim("grid:3x2", protocol)
    for key in ("selection", "value", "bound"):
        assert real.result[key] == simulated.result[key]
    assert len({agent["pid"] for agent in real.result["agents"].values()}) == 6
    assert real.held_at_end() == sorted(real.result["selection"])


@pytest.mark.long
@needs_data
@pytest.mark.processes
def test_52_processes_choose_the_intel_lab_sensors(tmp_path):
    workload = {"kind": "sensing", "readings": str(DATA / "sensors" / "intel_temperature.csv")}
    result = run(tmp_path, "geometric", workload=workload, k=5).result
    assert result["selection"] == ["19", "47", "30", "21", "18"]
    assert result["value"] == pytest.approx(0.9721, abs=1e-4)
    assert [one["selection"] for one in result["agents"].values()] == [result["selection"]] * 52


@pytest.mark.processes
def test_tcp_connections_are_exactly_the_links_and_ctrl_c_leaves_nothing_behind(launch):
    launcher = launch("geometric:9", fault=MUCH_LATER)
    launcher.connected()
    os.killpg(launcher.process.pid, signal.SIGINT)
    assert launcher.wait() == 130

    result = read_output(launcher.out).result
    assert (result["status"], result["reason"]) == ("failed", "interrupted")
    name = {agent["pid"]: name for name, agent in result["agents"].items()}
    pairs = {frozenset((name[a], name[b])) for a, b in launcher.calls}
    assert pairs == set(map(frozenset, launcher.topology.named_links()))


@pytest.mark.processes
def test_no_agent_outlives_a_killed_launcher_not_even_a_frozen_one(launch):
    launcher = launch("ring:4", fault=MUCH_LATER)
    next(iter(launcher.connected().values())).suspend()
    launcher.process.kill()
    assert launcher.wait() == -signal.SIGKILL


@pytest.mark.long
@pytest.mark.processes
def test_a_frozen_agent_does_not_hold_up_the_stop_and_the_ports_are_freed(launch):
    launcher = launch("ring:4", fault=MUCH_LATER)
    ports = launcher.connected()
    next(iter(ports.values())).suspend()
    launcher.process.terminate()
    assert launcher.wait() == 130
    for port in ports:
        socket.create_server(("127.0.0.1", port)).close()


@pytest.mark.long
@pytest.mark.processes
def test_survivors_of_a_kill_decide_on_their_own_data(tmp_path):
    matrix = [[(3 * c + 5 * s * s + c * s) % 11 for s in range(8)] for c in range(8)]
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    fault = [{"kind": "kill", "agents": ["1"]}]
    result = run(tmp_path, "ring:4", workload=workload, run=QUICK, fault=fault, status=3).result

    left = [n for n in range(8) if n % 4 != 1]
    value = oracles.facility_value([matrix[client] for client in left])
    assert result["selection"] == [f"s{site}" for site in oracles.greedy(value, left, 3)]
    assert (result["missing"], result["agents"]["1"]["status"]) == (["1"], "down")


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("kind", ["kill", "pause", "partition"])
def test_an_agent_that_returns_is_taken_back(tmp_path, kind):
    fault = [{"kind": kind, "agents": ["1"], "at": 0, "until": 3}]
    outcome = run(tmp_path, "ring:4", run=QUICK, fault=fault)
    assert ["1"] in [view["missing"] for view in outcome.of("view", "3")]
    assert outcome.result["selection"] == sim("ring:4").result["selection"]


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("protocol", ["greedy", "consensus-greedy"])
def test_loss_duplicates_and_jitter_change_nothing(tmp_path, protocol):
    outcome = run(tmp_path, "ring:5", protocol, fault=ROUGH)
    assert outcome.result["selection"] == sim("ring:5", protocol).result["selection"]
    assert not outcome.links_lost()


@pytest.mark.long
@pytest.mark.processes
def test_a_large_message_crosses_a_slow_link_with_no_false_suspicion(tmp_path):
    protocol = {"name": "average", "size": 10_000, "rounds": 1}
    outcome = run(tmp_path, "path:2", protocol, run=QUICK, fault=[{"kind": "rate", "kbit": 400}])
    assert outcome.result["seconds"] > 80_000 * 8 / 400e3 > QUICK["failure_timeout"]
    assert outcome.result["details"]["error"] < 1e-12
    assert not outcome.links_lost()


@pytest.mark.long
@pytest.mark.processes
def test_robots_go_on_when_one_is_killed_half_way(tmp_path):
    workload = {"kind": "coverage", "steps": 10, "step_seconds": 0.2}
    fault = [{"kind": "kill", "agents": ["2"], "at": 1}]
    protocol = {"name": "cdcg", "T": 10}
    outcome = run(tmp_path, "ring:5", protocol, workload, None, run=QUICK, fault=fault, status=3)
    assert outcome.of("position", "2")[-1]["step"] < outcome.of("position", "0")[-1]["step"] == 10
    living = [
        one["position"] for one in outcome.result["agents"].values() if one["status"] == "done"
    ]
    assert outcome.result["value"] == oracles.cells_seen(living, 10, 10)


@pytest.mark.processes
def test_a_cut_is_proved_on_a_lossy_one_way_ring(tmp_path):
    settings = "directed-ring", "greedicolumn", {"kind": "mincut", "nodes": 8, "hard": True}, None
    result = run(tmp_path, *settings, fault=[{"kind": "loss", "probability": 0.5}]).result
    assert result["selection"] == sim(*settings).result["selection"]
    assert result["value"] == result["bound"]


@pytest.mark.long
@pytest.mark.processes
def test_an_online_protocol_gets_its_slots_back_after_a_kill(tmp_path):
    fault = [{"kind": "kill", "agents": ["1"], "at": 0.5, "until": 3}]
    outcome = run(tmp_path, "ring:4", "trial", k=4, run=QUICK | {"duration": 6}, fault=fault)
    assert len(outcome.held_at_end()) == 4
    assert outcome.result["value"] > outcome.result["baselines"]["random"]


@pytest.mark.long
@pytest.mark.processes
@needs_root
def test_agents_on_loopback_talk_by_datagrams(tmp_path, stack):
    machine = Machine(stack.enter_context(new_namespace()), None)
    machine.run("ip link set lo up")
    # At full speed the run can end before UDP's first greeting is answered, and busy links use TCP.
    protocol, paced = {"name": "average", "rounds": 50}, [{"kind": "delay", "ms": 30}]
    outcome = inside(machine.namespace, lambda: run(tmp_path, "ring:3", protocol, fault=paced))
    counters = [line.split() for line in machine.run("grep ^Udp: /proc/net/snmp").splitlines()]
    assert int(dict(zip(*counters, strict=True))["InDatagrams"]) > outcome.result["messages"] / 2
    assert not outcome.result["warnings"]


@pytest.mark.processes
@needs_root
def test_a_reserved_port_is_free_for_udp(stack):
    def check():
        for port in set(range(40000, 40064)) - {40020}:
            stranger = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            stranger.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # As libzmq does.
            stranger.bind(("127.0.0.1", port))
        assert _reserve_port(stack) == 40020

    machine = Machine(stack.enter_context(new_namespace()), None)
    machine.run("ip link set lo up; echo 40000 40063 >/proc/sys/net/ipv4/ip_local_port_range")
    inside(machine.namespace, check)


def test_agents_in_rounds_take_turns_where_they_outnumber_the_cores_of_an_idle_machine(monkeypatch):
    in_rounds = {name for name, kind in PROTOCOLS.items() if kind.runs_in_rounds}
    assert in_rounds == {"average", "consensus-greedy", "cdcg"}
    assert fleet._running_threads() >= 1
    policies = {}
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1})
    monkeypatch.setattr(os, "sched_setscheduler", lambda *to: policies.update([to[:2]]))
    for agents, running, policy in ((2, 1, None), (3, 2, None), (3, 1, os.SCHED_BATCH)):
        monkeypatch.setattr(fleet, "_running_threads", lambda running=running: running)
        fleet.use_batch_scheduling([os.getpid()] * agents)
        assert policies.get(os.getpid()) == policy
