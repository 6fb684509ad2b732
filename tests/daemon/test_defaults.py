"""Daemons that have nothing but a launch file, and the commands that look after them."""

import http.client
import json
import shutil
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from agentd.config.loading import load_launch
from agentd.config.topology import Address, names_loopback
from agentd.daemon.keys import load_keyring, make_loopback_keys
from agentd.errors import InputError
from tests import processes
from tests.commands import invoke
from tests.processes import wait_for
from tests.support import document, write_benefits, write_toml

pytestmark = pytest.mark.usefixtures("in_a_folder")
LOOPBACK = Address("127.0.0.1", 7400)


def launched(topology="ring:4", **more):
    return load_launch(str(write_toml(Path("launch.toml"), document(topology, **more))))


def test_agents_that_start_at_once_get_keys_that_fit_and_one_more_gets_its_own():
    def start(me):
        barrier.wait()
        make_loopback_keys(launch, LOOPBACK)
        return load_keyring(launch, me, LOOPBACK).public

    launch, barrier = launched("ring:8"), threading.Barrier(8)
    with ThreadPoolExecutor(8) as pool:
        first, *others = pool.map(start, range(8))
    assert others == [first] * 7
    assert make_loopback_keys(launched("ring:9"), LOOPBACK) == ["8"]


def test_no_keys_are_made_where_other_machines_or_a_named_folder_should_have_them():
    assert not make_loopback_keys(launched(), Address("192.0.2.1", 7400))
    assert not make_loopback_keys(launched(run={"insecure": True}), LOOPBACK)
    launch = launched(run={"keys": "typo"})
    assert not make_loopback_keys(launch, LOOPBACK)
    with pytest.raises(InputError, match="no public key"):
        load_keyring(launch, 0, LOOPBACK)
    assert [path.name for path in Path().iterdir()] == ["launch.toml"]
    make_loopback_keys(launched(), LOOPBACK)
    Path("keys/operator.key").unlink()
    assert not make_loopback_keys(launched("ring:5"), LOOPBACK)


@pytest.mark.processes
@pytest.mark.parametrize("folder", ["keys", "."])
def test_git_stages_no_key_and_all_else(folder):
    invoke("keys", launched().path, "--out", folder)
    subprocess.run(["git", "init", "-q"], check=True)
    assert subprocess.check_output(["git", "add", "-n", "."], text=True) == "add 'launch.toml'\n"


@pytest.mark.long
@pytest.mark.processes
def test_another_users_process_cannot_speak_for_a_neighbour(testbed, stack):
    a = testbed.write("ab").serve("a")
    a.expect("note", "made keys for a, b")
    Path("other").mkdir()
    for name in ("launch.toml", "row.toml"):
        shutil.copy(name, "other")
    stranger = processes.Served("other/launch.toml", "b", "--set=run.insecure=true")
    stack.callback(stranger.close)
    a.expect("warning", "key")
    stranger.close()
    assert not stranger.logged("decide")
    assert testbed.serve("b", "--once").finish()[1]["status"] == "ok"


@pytest.mark.long
@pytest.mark.processes
def test_a_refused_start_changes_nothing_and_a_result_is_never_beside_anothers_events(testbed):
    def files():
        found = (x for x in Path().rglob("*") if x.is_file() and x.suffix != ".lock")
        return {path: path.read_bytes() for path in found}

    testbed.write("a", k=None)
    assert testbed.serve("a", "--once", "--out=old").finish()[0] == 0
    shutil.copytree("old", "out")
    first = Path("out/result.json").read_text()
    a = testbed.serve("a", "--out=out", "--set=protocol.name=duo", "--set=run.rate=1e-6")
    a.expect("note", "moved the earlier run to out/earlier-1")
    a.expect("decide")
    assert not Path("out/result.json").exists()
    assert Path("out/earlier-1/result.json").read_text() == first

    a.process.send_signal(
        signal.SIGSTOP
    )  # It is paused, so that only another process can change a file.
    wait_for(lambda: psutil.Process(a.process.pid).status() == "stopped")
    before = files()
    for folder, why in (("out", "already runs with its state here"), ("old", "cannot listen")):
        done = processes.agentd("serve", "launch.toml", "--id=a", "--set=seed=2", "--out", folder)
        assert (done.returncode, why in done.stderr) == (2, True), done.stderr
    assert files() == before


@pytest.mark.processes
def test_status_logs_and_stop_need_no_data_and_metrics_refuse_a_foreign_host(testbed):
    def asked_as(host):
        connection = http.client.HTTPConnection("127.0.0.1", port)
        connection.request("GET", "/metrics", headers={"Host": host})
        with connection.getresponse() as reply:
            return reply.status, b"agentd_value" in reply.read()

    workload, port = write_benefits(Path("b.csv"), [[1, 2]]), testbed.free_port()
    a = testbed.write("a", workload=workload, k=1, run={"metrics": port}).serve("a")
    a.expect("done")
    assert asked_as(f"localhost:{port}") == (200, True)
    assert asked_as("rebound.example") == (403, False)

    Path("b.csv").write_text("")
    testbed.launch.write_text(testbed.launch.read_text().replace('"greedy"', '"gone.py:Mine"'))
    status = json.loads(invoke("status", testbed.launch, "--json").stdout)
    assert status["agents"]["a"]["holding"] == ["s1"]
    assert "decide" in invoke("logs", testbed.launch).stdout
    invoke("stop", testbed.launch)
    assert a.finish()[0] == 0


def test_only_names_of_loopback_pass_for_it():
    hosts = "localhost", "LOCALHOST:80", "127.0.0.2:9400", "[::1]:9400", "[::1]"
    others = "", "localhost.example", "127.0.0.1.example:80", "192.0.2.1", "a@localhost"
    assert [host for host in (*hosts, *others) if names_loopback(host)] == list(hosts)
