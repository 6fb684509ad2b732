"""`status`, `collect` and `stop` on daemons that were started by hand."""

import json
import shutil
import subprocess

import pytest
import zmq

from agentd.config.loading import load_launch
from agentd.errors import InputError
from agentd.testbed.control import EventFeed, statuses
from tests.commands import invoke
from tests.processes import AGENTD, agentd, read_output, wait_for
from tests.support import sim

QUICK = {"failure_timeout": 1}
SKEWED = """
import runpy, time
wall = time.time
time.time = lambda: wall() + 3600 * {}
runpy.run_module("agentd", run_name="__main__")
"""


@pytest.fixture
def keyed(testbed):
    assert agentd("keys", testbed.write(run=QUICK).launch).returncode == 0
    return testbed


@pytest.mark.long
@pytest.mark.processes
def test_status_says_who_is_missing_and_why_and_stop_ends_the_rest(keyed):
    a, b = (keyed.serve(name) for name in "ab")
    a.expect("waiting", missing=["c"])
    done = agentd("status", keyed.launch, "--json")
    agents = json.loads(done.stdout)["agents"]
    assert (done.returncode, agents["a"]["state"], agents["a"]["missing"]) == (3, "waiting", ["c"])
    assert [link["up"] for link in agents["b"]["links"].values()] == [True, False]
    assert "nothing listens on" in agents["c"]["reason"]
    assert "none yet, waiting for c" in agentd("status", keyed.launch).stdout

    assert agentd("stop", keyed.launch).returncode == 0
    assert (a.finish()[0], b.finish()[0]) == (0, 0)


@pytest.mark.processes
def test_not_even_a_neighbours_key_opens_the_control_socket(keyed):
    keyed.serve("a").expect("waiting")
    keys = shutil.copytree(keyed.folder / "keys", keyed.folder / "neighbour")
    shutil.copy(keys / "b.secret", keys / "operator.key")
    public = json.loads((keys / "public.json").read_text())
    (keys / "public.json").write_text(json.dumps(public | {"operator": public["keys"]["b"]}))

    refused = statuses(load_launch(str(keyed.launch), [f"run.keys={keys}"]))["a"]
    assert str(refused) == "it does not admit this operator's key"
    assert statuses(load_launch(str(keyed.launch)))["a"].state == "waiting"


@pytest.mark.processes
def test_a_request_that_is_not_understood_is_refused_and_harms_nothing(keyed):
    keyed.serve("a").expect("waiting")
    secret = json.loads((keyed.folder / "keys/operator.key").read_text())["secret"].encode()
    public = json.loads((keyed.folder / "keys/public.json").read_text())["keys"]["a"].encode()
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.curve_secretkey, dealer.curve_serverkey = secret, public
        dealer.curve_publickey, dealer.linger, dealer.rcvtimeo = zmq.curve_public(secret), 0, 60_000
        dealer.connect(f"tcp://127.0.0.1:{keyed.ports['a'] + 1000}")
        for request in (b"\xff", b'{"version": 2, "ask": "stop"}', b'{"version": 1, "ask": "x"}'):
            dealer.send(request)
            assert "control protocol 1" in dealer.recv_json()["reason"]
    assert statuses(load_launch(str(keyed.launch)))["a"].state == "waiting"


@pytest.mark.long
@pytest.mark.processes
def test_the_feed_gives_each_event_once_even_across_a_crash(keyed):
    feed = EventFeed(load_launch(str(keyed.launch)))
    for starts in (1, 2):
        a = keyed.serve("a", "--state", keyed.folder / "state")
        a.expect("waiting")
        assert [e.starts for e in feed.fetch()["a"] if e.tag == "start"] == [starts]
        assert feed.fetch()["a"] == []
        a.close()


@pytest.mark.long
@pytest.mark.processes
def test_collect_merges_machines_whose_clocks_differ_by_hours(keyed):
    def serve(name, hours):
        return keyed.serve(name, "--state", keyed.folder, program=["-c", SKEWED.format(hours)])

    a, b, c = serve("a", -5), serve("b", 0), serve("c", 3)
    for hours in (-40, 9):  # It loses power, and wakes up in the past; then in the future.
        b.expect("done")
        a.close()
        b.expect("view", missing=["a"])
        b.expect("done")
        a = serve("a", hours)
        b.expect("view", missing=[])
    for served in (a, b):
        served.expect("done")
    c.expect("done", view=b.logged("done")[-1]["view"])

    assert agentd("collect", keyed.launch, "--out", keyed.folder / "out").returncode == 0
    outcome = read_output(keyed.folder / "out")
    assert outcome.result["selection"] == sim("path:3").result["selection"]
    assert outcome.events[-1]["t"] - outcome.events[0]["t"] < 300
    assert [event["starts"] for event in outcome.of("start", "a")] == [1, 2, 3]
    for done in outcome.of("done"):
        causes = [one["t"] for one in outcome.of("decide") if one["view"] == done["view"]]
        assert max(causes) <= done["t"]

    other = agentd("collect", keyed.launch, "--set", "constraint.k=1")
    assert (other.returncode, "other settings than these ran on a, b, c" in other.stderr) == (
        2,
        True,
    )


@pytest.mark.processes
def test_collect_with_nobody_to_ask_writes_nothing(keyed):
    done = agentd("collect", keyed.launch, "--out", keyed.folder / "out")
    assert (done.returncode, "nothing to collect" in done.stderr) == (1, True)
    assert not any((keyed.folder / "out").iterdir())


@pytest.mark.long
@pytest.mark.processes
def test_an_online_run_has_no_end_and_can_be_collected_on_the_way(testbed):
    testbed.write("ab", protocol="trial", run=QUICK | {"timeout": 0.1})
    assert agentd("keys", testbed.launch).returncode == 0
    a, b = (testbed.serve(name, "--once") for name in "ab")
    for served in (a, b, a):
        served.expect("decide")
    assert agentd("collect", testbed.launch, "--out", testbed.folder / "out").returncode == 0
    outcome = read_output(testbed.folder / "out")
    assert outcome.of("reading")
    assert outcome.result["mean_value"] > 0
    assert [one["status"] for one in outcome.result["agents"].values()] == ["unfinished"] * 2


def test_the_status_is_1_if_no_agent_answers(testbed):
    invoke("keys", testbed.write("a").launch)
    shown = json.loads(invoke("status", testbed.launch, "--json", status=1).stdout)
    assert (shown["format"], shown["agents"]["a"]["state"]) == (1, "down")


@pytest.mark.processes
def test_collect_tells_the_value_and_the_average_up_to_now_and_no_baselines_of_live_input(testbed):
    def collected():
        return json.loads(agentd("collect", testbed.launch, "--json").stdout)

    (testbed.folder / "files.csv").write_text("x\n")
    (testbed.folder / "reach.csv").write_text("user,cache\nu,a\n")
    (log := testbed.folder / "a.csv").write_text("user,file\nu,x\n" + "u,other\n" * 9)
    paths = {"requests": "{agent}.csv", "catalogue": "files.csv", "reach": "reach.csv"}
    testbed.write(
        "a", protocol="trial", workload={"kind": "caching", "follow": True, **paths}, k=None
    )
    invoke("keys", testbed.launch)
    first = testbed.serve("a").expect("decide")["value"]
    with log.open("a") as file:  # The selection stays, so the agent records no new decision.
        file.write("u,x\n" * 90)
    assert wait_for(lambda: (now := collected())["mean_value"] > 5 * first and now)[
        "value"
    ] == pytest.approx(0.91)
    assert (first, collected()["baselines"]) == (pytest.approx(0.1), {})


@pytest.mark.long
@pytest.mark.processes
def test_logs_are_followed_and_each_line_comes_once(keyed, stack):
    a, *_ = (keyed.serve(name, "--state", keyed.folder) for name in "abc")
    a.expect("done")
    logs = subprocess.Popen(
        [*AGENTD, "logs", keyed.launch, "--follow"], stdout=subprocess.PIPE, text=True
    )
    stack.enter_context(logs)
    stack.callback(logs.kill)
    lines = [logs.stdout.readline()]
    a.close()
    while "missing a" not in lines[-1]:
        lines.append(logs.stdout.readline())
        assert lines[-1]
    assert len(set(lines)) == len(lines)
    assert sorted(line.split()[2] for line in lines if " start " in line) == ["a", "b", "c"]


def test_a_deploy_cannot_wait_for_a_run_with_no_end(testbed):
    with pytest.raises(InputError, match="--wait: trial is online"):
        invoke("deploy", testbed.write(protocol="trial").launch, "--wait")


@pytest.mark.long
@pytest.mark.processes
def test_local_daemons_count_from_the_oldest_and_only_collect_knows_the_value(testbed):
    workload, settings = {"kind": "caching", "caches": 2}, {"duration": 2, "rate": 30}
    testbed.write("ab", protocol="local", workload=workload, k=None, run=settings)
    invoke("keys", testbed.launch)
    (a := testbed.serve("a")).expect("ready")
    testbed.serve("b").expect("done")
    a.expect("done")
    told = statuses(load_launch(str(testbed.launch)))
    assert told["b"].latest["done"]["t"] - told["b"].latest["begin"]["t"] < 2
    assert "-> b" in invoke("status", testbed.launch).stdout
    result = json.loads(agentd("collect", testbed.launch, "--json").stdout)
    assert result["selection"] == told["a"].holding + told["b"].holding
    assert (result["status"], result["value"] > 0, told["a"].value) == ("ok", True, None)
    a.process.terminate()
    own = a.finish()[1]
    assert (own["selection"], own["value"], own["bound"]) == (told["a"].holding, None, None)
