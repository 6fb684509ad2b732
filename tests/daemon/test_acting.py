"""Demand goes in, and decisions come out, through real processes."""

import json
import sys
import time
import urllib.request

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.processes import run, wait_for

pytestmark = pytest.mark.processes

QUICK = {"failure_timeout": 1}
ODD = "a \"b\" 'c' $(touch pwned); `d`"
# It notes what it is told, and its arguments.
NOTE = """
import json, sys
told = json.load(sys.stdin) | {"arguments": sys.argv[1:]}
with open(f"told-{told['agent']}.jsonl", "a") as file:
    print(json.dumps(told), file=file)
"""


def told(folder, agent):
    path = folder / f"told-{agent}.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def holding(path):
    return json.loads(path.read_text()) if path.exists() else {}


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["trial", "greedy"])
def test_appended_requests_change_what_a_cache_holds_and_its_command_is_told(testbed, protocol):
    folder, quoted = testbed.folder, '"' + ODD.replace('"', '""') + '"'
    (folder / "files.csv").write_text(f"file\nold\n{quoted}\n")
    (folder / "reach.csv").write_text("user,cache\nu,a\nv,b\n")
    for name in "ab":
        (folder / f"{name}.csv").write_text("file,count\nold,3\n")
    workload = {"kind": "caching", "capacity": 1, "follow": True, "requests": "{agent}.csv"}
    workload |= {"catalogue": "files.csv", "reach": "reach.csv"}
    settings = QUICK | {"on_change": [sys.executable, "-c", NOTE, ODD]}
    testbed.write("ab", protocol=protocol, workload=workload, k=None, run=settings)
    for name in "ab":
        testbed.serve(name, "--state", folder)
    wait_for(lambda: told(folder, "a") and told(folder, "a")[-1]["elements"] == ["a/old"])

    with (folder / "a.csv").open("a") as file:
        file.write(f"{quoted},50\n")
    wait_for(lambda: told(folder, "a")[-1]["elements"] != ["a/old"])
    last = told(folder, "a")[-1]
    assert (last["added"], last["removed"]) == ([f"a/{ODD}"], ["a/old"])
    assert (last["arguments"], last["expires"]) == ([ODD], None)
    wait_for(lambda: holding(folder / "a.holding.json")["elements"] == [f"a/{ODD}"])
    wait_for(lambda: holding(folder / "b.holding.json")["elements"] == ["b/old"])
    assert not (folder / "pwned").exists()


@pytest.mark.long
def test_a_lease_has_an_end_in_the_file_and_the_command_is_told_when_it_comes(testbed):
    settings = QUICK | {
        "on_change": [sys.executable, "-c", NOTE],
        "holding_file": "now/{agent}.json",
    }
    testbed.write("ab", k=20, run=settings)
    _, b = (testbed.serve(name) for name in "ab")
    path = testbed.folder / "now" / "a.json"
    held = wait_for(lambda: holding(path).get("elements") and holding(path))
    assert held["expires"] < time.time() + 2.25 * QUICK["failure_timeout"]
    wait_for(lambda: holding(path)["expires"] > held["expires"], "a renewal")
    wait_for(lambda: told(testbed.folder, "a")[-1:] and told(testbed.folder, "a")[-1]["added"])

    b.process.kill()
    wait_for(lambda: told(testbed.folder, "a")[-1]["removed"] == sorted(held["elements"]))
    wait_for(lambda: holding(path)["elements"] == [])


@pytest.mark.long
@pytest.mark.parametrize("act_on", ["settled", "trials"])
def test_trials_are_told_only_if_that_is_asked_for(tmp_path, act_on):
    (tmp_path / "b.csv").write_text("client,good,bad\nc,2,1\n")
    command = ["sh", "-c", "cat >> told-0.jsonl"]
    # The delay makes a trial outlast the command, so that it is not merged with its undoing.
    slow = [{"kind": "delay", "ms": 60}]
    settings = {"duration": 4, "on_change": command, "act_on": act_on, "lease": 5}
    workload = {"kind": "facility", "benefit": "b.csv"}
    assert (
        run(tmp_path, "path:2", "trial", workload, 1, run=settings, fault=slow).result["value"] == 2
    )
    times = [one["added"] for one in told(tmp_path, "0")].count(["good"])
    assert times == 1 if act_on == "settled" else times > 1


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        (["sh", "-c", "echo no such relay >&2; exit 3"], "exited with 3: no such relay"),
        (["./absent"], "cannot run ./absent"),
    ],
)
def test_a_failing_command_gets_a_warning_and_stops_nothing(testbed, command, complaint):
    a = testbed.write("a", k=None, run={"on_change": command}).serve("a")
    wait_for(lambda: any(complaint in one["message"] for one in a.logged("warning")))
    wait_for(lambda: a.logged("done"))


@pytest.mark.long
def test_a_command_that_hangs_stalls_nothing(tmp_path):
    hang = ["sh", "-c", "while [ ! -e out/result.json ]; do sleep 0.1; done"]
    outcome = run(tmp_path, "ring:3", run=QUICK | {"on_change": hang})
    assert outcome.result["status"] == "ok"
    assert not outcome.links_lost()


def test_each_agent_serves_its_metrics_on_loopback(testbed):
    port = testbed.free_port()
    testbed.write("ab", run=QUICK)
    a = testbed.serve("a", "--set", f"run.metrics={port}")
    testbed.serve("b")
    decision = a.expect("decide")
    a.expect("done")

    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    page = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode()
    samples = {s.name: s for family in text_string_to_metric_families(page) for s in family.samples}
    assert samples["agentd_value"].value == decision["value"]
    assert samples["agentd_view_members"].value == 2
    assert samples["agentd_link_up"][1:3] == ({"neighbour": "b"}, 1)
    assert (
        samples["agentd_sent_bytes_total"].value > samples["agentd_sent_messages_total"].value > 0
    )
    listening = psutil.Process(a.process.pid).net_connections()
    assert {one.laddr.ip for one in listening if one.laddr.port == port} == {"127.0.0.1"}
