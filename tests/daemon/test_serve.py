"""Daemons started one by one, as on several machines."""

import json
import re
import signal
import socket
import time
import urllib.request

import psutil
import pytest

from agentd.config.topology import Address
from agentd.daemon import recorder
from agentd.daemon.control import control_address
from agentd.events import BeginEvent, StartEvent, WaitingEvent
from agentd.results.result import Setup
from agentd.streams import LossyStream
from agentd.worker import Worker
from tests.commands import invoke
from tests.processes import PATIENCE_SECONDS, agentd, read_output, wait_for
from tests.support import REPOSITORY, document, load, sim

QUICK = {"failure_timeout": 1}


@pytest.mark.long
@pytest.mark.processes
def test_agents_started_far_apart_wait_say_who_is_missing_and_finish_together(testbed):
    testbed.write(run=QUICK)
    c = testbed.serve("c", "--once")
    c.expect("waiting", missing=["a", "b"])
    b = testbed.serve("b", "--once")
    c.expect("waiting", missing=["a"])
    a = testbed.serve("a", "--once")

    for served in (a, b, c):
        status, result = served.finish()
        assert (status, result["status"]) == (0, "ok")
        assert result["selection"] == sim("path:3").result["selection"]


@pytest.mark.long
@pytest.mark.processes
def test_after_the_join_timeout_the_run_goes_ahead_without_the_missing(testbed):
    testbed.write(run=QUICK | {"join_timeout": 3})
    for served in [testbed.serve(name, "--once") for name in "ab"]:
        status, result = served.finish()
        assert (status, result["status"]) == (3, "partial")
        assert "c" in result["missing"]


@pytest.mark.long
@pytest.mark.processes
def test_daemons_decide_again_when_an_agent_dies_and_when_it_returns(testbed):
    testbed.write(run=QUICK)
    a, _, c = (testbed.serve(name) for name in "abc")
    whole = a.expect("decide")

    c.process.kill()
    a.expect("view", missing=["c"])
    assert a.expect("decide")["value"] < whole["value"]

    testbed.serve("c")
    a.expect("view", missing=[])
    assert a.expect("decide")["selection"] == whole["selection"]


@pytest.mark.long
@pytest.mark.processes
def test_a_stalled_reader_catches_up(testbed):
    testbed.write(protocol={"name": "average", "rounds": 3000}, run={"failure_timeout": 30})
    agents = [testbed.serve(name, "--once") for name in "abc"]
    agents[1].expect("begin")
    stalled = psutil.Process(agents[1].process.pid)
    stalled.suspend()
    wait_for(lambda: all(psutil.Process(a.process.pid).status() != "running" for a in agents))
    stalled.resume()

    for served in agents:
        status, result = served.finish()
        assert (status, result["rounds"]) == (0, 3000)
        assert result["details"]["error"] < 1e-9


@pytest.mark.processes
def test_an_agent_that_restarts_while_its_neighbour_is_busy_resumes_both_ways(testbed):
    testbed.write("ab", run={"failure_timeout": 4, "lease": 1})
    a, b = (testbed.serve(name) for name in "ab")
    first = a.expect("decide")
    a.process.send_signal(signal.SIGSTOP)
    b.close()
    b = testbed.serve("b")
    b.expect("start")
    a.process.send_signal(signal.SIGCONT)

    for served in (a, b):
        assert served.expect("decide")["selection"] == first["selection"]


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_with_all_neighbours_down_exits_cleanly_and_writes_results(testbed, number):
    out = testbed.folder / "out"
    b = testbed.write(run=QUICK).serve("b", "--out", out, prefix=["env", "--default-signal=HUP"])
    b.expect("waiting")
    b.process.send_signal(number)

    status, result = b.finish()
    assert status == 0
    assert read_output(out).result == result
    assert result["reason"] == "stopped before a decision"
    assert read_output(out).of("waiting")


@pytest.mark.processes
def test_a_daemon_keeps_its_output_current_while_it_runs(testbed):
    out = testbed.folder / "out"
    testbed.write("ab", run=QUICK)
    a, b = (testbed.serve(name, "--out", out) for name in "ab")
    a.expect("done")
    b.expect("done")
    results = wait_for(lambda: len(found := list(out.rglob("result.json"))) == 2 and found)
    assert [json.loads(path.read_text())["status"] for path in results] == ["ok", "ok"]


@pytest.mark.processes
def test_neighbours_with_other_settings_say_what_differs(testbed):
    testbed.write("ab", run=QUICK)
    a, b = testbed.serve("a"), testbed.serve("b", "--set", "constraint.k=2")
    a.expect("warning", "b runs other launch settings")
    b.expect("warning", "constraint.k is 3 there and 2 here")
    assert not a.logged("link")


@pytest.mark.processes
def test_a_second_daemon_on_the_same_port_names_the_clash(testbed):
    testbed.write("ab").serve("a").expect("start")
    second = agentd("serve", testbed.launch, "--id", "a")
    assert second.returncode == 2
    assert "another daemon has the name a" in second.stderr


@pytest.mark.long
@pytest.mark.processes
def test_a_second_daemon_elsewhere_is_named_by_the_neighbour_and_disturbs_nothing(testbed):
    testbed.write("ab", run=QUICK)
    a, _ = (testbed.serve(name) for name in "ab")
    a.expect("done")
    testbed.serve("b", "--listen", f"127.0.0.1:{testbed.free_port()}")
    a.expect("warning", "two daemons use the name b")
    assert [entry["up"] for entry in a.logged("link")] == [True]


@pytest.mark.processes
def test_a_host_name_is_looked_up(testbed):
    testbed.write("ab", host="localhost", run=QUICK)
    assert [one.finish()[0] for one in [testbed.serve(name, "--once") for name in "ab"]] == [0, 0]


STEPPED_CLOCK = """
import itertools, runpy, time
wall, hours = time.time, itertools.cycle([-5, 9, -3])
time.time = lambda: wall() + 3600 * next(hours)
runpy.run_module("agentd", run_name="__main__")
"""


@pytest.mark.processes
def test_a_wall_clock_that_jumps_by_hours_changes_neither_leases_nor_the_order_of_events(testbed):
    testbed.write("ab", k=20, run=QUICK)
    folders = {name: testbed.folder / name for name in "ab"}
    started = time.monotonic()
    a = testbed.serve("a", "--once", "--out", folders["a"], program=["-c", STEPPED_CLOCK])
    b = testbed.serve("b", "--once", "--out", folders["b"])
    assert (a.finish()[0], b.finish()[0]) == (0, 0)

    a, b = (read_output(folder) for folder in folders.values())
    assert all(abs(event["t"]) < time.monotonic() - started for event in a.events)
    leases = [hold["expires"] - hold["t"] for hold in a.of("hold") if hold["elements"]]
    assert leases
    assert all(0 < seconds <= 2.25 for seconds in leases)
    # Neither can be done before the other has decided, and the hybrid clock shows it.
    assert a.of("done")[0]["clock"] > b.of("decide")[0]["clock"]
    assert b.of("done")[0]["clock"] > a.of("decide")[0]["clock"]


@pytest.mark.long
@pytest.mark.processes
def test_gossiping_daemons_exit_once_all_have_the_proof(testbed):
    testbed.write(
        protocol="greedicolumn", workload={"kind": "mincut", "hard": True}, k=None, run=QUICK
    )
    a, b = (testbed.serve(name, "--once") for name in "ab")
    a.expect("ready")
    results = [one.finish() for one in (a, b, testbed.serve("c", "--once"))]
    assert len({(status, result["value"], result["bound"]) for status, result in results}) == 1
    assert results[0][0] == 0


@pytest.mark.processes
def test_an_endless_online_daemon_gives_its_selection_when_it_is_stopped(testbed):
    a, _ = (testbed.write("ab", protocol="trial", run=QUICK).serve("a"), testbed.serve("b"))
    a.expect("decide")
    a.process.terminate()
    status, result = a.finish()
    assert (status, result["status"], len(result["selection"])) == (0, "ok", 3)
    assert result["mean_value"] > 0


@pytest.mark.processes
def test_a_daemon_outlives_a_hang_up_under_nohup_and_ctrl_c_ends_it_with_130(testbed):
    out = testbed.folder / "out"
    out.mkdir()
    (out / "events.jsonl").write_text(last_start := '{"t":0,"agent":"a","event":"start"}\n')
    a = testbed.write("a", run={"insecure": True}).serve(
        "a", "--out", out, prefix=["env", "--ignore-signal=HUP"]
    )
    a.expect("done")
    a.process.send_signal(signal.SIGHUP)
    # Without keys there is no control socket.
    listening = psutil.Process(a.process.pid).net_connections("tcp")
    assert [one.laddr.port for one in listening] == [testbed.ports["a"]]

    a.process.send_signal(signal.SIGINT)
    assert a.finish() == (130, read_output(out).result)
    assert (out / "earlier-1/events.jsonl").read_text() == last_start
    assert {"a.state.json", "a.holding.json"} <= {path.name for path in out.iterdir()}


def test_a_daemons_events_are_kept_in_two_files_of_bounded_size(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "LARGEST_EVENTS_BYTES", 1000)
    monkeypatch.setattr(recorder, "log_event", lambda _: None)
    kept = recorder.Recorder(Setup.of(load(document("ring:1")), "serve"), "0", tmp_path, 0, True)
    kept.record(StartEvent(1, agent="0"))
    kept.record(BeginEvent(agent="0"))
    for t in range(1, 200):
        kept.record(WaitingEvent([], t=t, agent="0"))
        kept._disk.finish(PATIENCE_SECONDS)
    older, newer = (path.read_text() for path in sorted(tmp_path.iterdir()))
    assert len(newer) < 1100 > len(older) > 1000
    times = [json.loads(line)["t"] for line in (older + newer).splitlines()]
    assert times == list(range(int(times[0]), 200))


def test_a_detached_agents_log_is_begun_afresh_at_its_limit(tmp_path):
    sizes, path = [], tmp_path / "log"
    with LossyStream(path, "a") as log:
        log.most_bytes, log.worker = 1000, Worker(1)
        for number in range(50):
            log.write(f"{number:99}\n".encode())
            log.worker.finish(PATIENCE_SECONDS)
            sizes.append(path.stat().st_size)
    assert (max(sizes), path.read_text().split()[-1]) == (1100, "49")


@pytest.mark.processes
def test_every_metric_in_the_manual_is_served_on_the_agents_own_port(testbed):
    port = testbed.free_port()
    testbed.write("ab", run=QUICK)
    # The second agent takes the port after the one that is given.
    b = testbed.serve("b", "--set", f"run.metrics=127.0.0.1:{port - 1}")
    testbed.serve("a")
    b.expect("done")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    page = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode()
    listed = re.findall(r"`(agentd_\w+)`", (REPOSITORY / "docs/acting.md").read_text())
    of_live_input = {"agentd_survey", "agentd_input_age_seconds", "agentd_held_bytes"}
    of_live_input |= {f"agentd_{name}_total" for name in ("input_lines", "requests", "hits")}
    assert set(re.findall(r"# TYPE (agentd_\w+)", page)) == set(listed) - of_live_input
    assert "process_resident_memory_bytes" in page


@pytest.mark.long
@pytest.mark.processes
def test_listen_moves_all_three_ports(testbed):
    invoke("keys", testbed.write("ab").launch)
    a = testbed.serve("a", "--listen", f"127.0.0.1:{(port := testbed.free_port())}")
    a.expect("waiting")

    def bound():
        sockets = psutil.Process(a.process.pid).net_connections()
        found = {(one.type, one.laddr.port) for one in sockets if one.status in ("LISTEN", "NONE")}
        return len(found) >= 4 and found

    tcp, udp = socket.SOCK_STREAM, socket.SOCK_DGRAM
    control = control_address(Address("", port)).port
    ((kind, _),) = wait_for(bound) - {(tcp, port), (udp, port), (tcp, control)}
    assert kind == udp  # That one only sends.
