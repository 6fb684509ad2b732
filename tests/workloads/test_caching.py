import gc
import itertools
import types

import numpy as np
import pytest

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.inputs.lists import read_catalogue
from agentd.workloads.caching.demand import Demand
from agentd.workloads.caching.network import random_reach
from tests import oracles
from tests.support import DATA, document, load, needs_data, sim

REACH = "user,cache\nu1,a\nu2,a\nu2,b\nu3,b\n"
REQUESTS = "user,file,count,time\nu1,x,4,0\nu2,y,3,1\nu3,z,2,10\nu3,y,1,11\n"


@pytest.fixture
def workload(tmp_path):
    def workload(**files):
        for name, text in ({"reach": REACH, "requests": REQUESTS} | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return {"kind": "caching", "capacity": 1} | {
            key: str(tmp_path / f"{key}.csv") for key in ("reach", "requests")
        }

    return workload


def test_the_value_is_the_share_of_requests_served_in_reach(workload):
    result = sim("ring", "greedy", workload(), None).result
    assert (result["selection"], result["value"]) == (["a/x", "b/y"], 0.8)


def test_without_a_cache_the_value_stays_on_the_whole_problems_scale(workload):
    kill = [{"kind": "kill", "agents": ["b"]}]
    assert sim("ring", "greedy", workload(), None, fault=kill).result["value"] == 0.4


def test_each_users_demand_is_known_to_one_cache_in_its_reach(workload):
    launch = load(document("ring", "trial", workload() | {"window": 100}, None))
    a, b = (AgentConfig.of(launch, agent) for agent in (0, 1))
    assert (a.share.weights.tolist(), b.share.weights.tolist()) == ([4], [3, 1, 2])

    seen, pending = set(), [a]
    while pending:
        if id(thing := pending.pop()) not in seen and not isinstance(
            thing, type | types.ModuleType
        ):
            seen.add(id(thing))
            assert not isinstance(thing, Demand) or thing.counts.tolist() == [4]
            is_function = isinstance(thing, types.FunctionType)
            pending += thing.__closure__ or () if is_function else gc.get_referents(thing)


def test_with_a_file_for_each_agent_the_view_adds_up_the_total(workload, tmp_path):
    own = {"a": "file,count\nx,4\nunlisted,1\n", "b": "user,file,count\nu2,y,3\nu3,z,2\n"}
    settings = workload(catalogue="file\nx\ny\nz\n", **own)
    settings |= {
        "requests": str(tmp_path / "{agent}.csv"),
        "catalogue": str(tmp_path / "catalogue.csv"),
    }
    for protocol in ("greedy", "trial"):
        result = sim("ring", protocol, settings, None, run={"duration": 5}).result
        assert (result["selection"], result["value"]) == (["a/x", "b/y"], 0.7)


def test_a_window_slides_over_the_requests_at_the_speed_asked_for(workload):
    settings = workload() | {"window": 2, "speedup": 0.5}
    early, late = (
        sim("ring", "trial", settings, None, run={"duration": t}).result for t in (1.5, 30)
    )
    assert early["value"] == 1
    assert (late["selection"][1], late["value"]) == ("b/z", pytest.approx(2 / 3))


def test_a_window_slides_over_sensor_readings_too(tmp_path):
    rng = np.random.default_rng(0)
    rows = [(t, *rng.normal(0, [9, 1] if t < 50 else [1, 3])) for t in range(100)]
    (tmp_path / "r.csv").write_text("time,p,q\n" + "".join(f"{t},{p},{q}\n" for t, p, q in rows))
    settings = {"kind": "sensing", "readings": str(tmp_path / "r.csv"), "window": 20, "speedup": 5}
    outcome = sim("ring", "trial", settings, 1, run={"duration": 20})
    assert outcome.held_at(4.5) in (["p"], [])
    assert outcome.result["selection"] == ["q"]
    last = np.cov(np.array(rows)[-21:, 1:], rowvar=False)
    assert outcome.result["value"] == pytest.approx(oracles.explained_variance(last)([1]))


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_generator_and_its_optimum(seed):
    reach = random_reach(20, 3, seed)
    assert reach.sum(axis=1).mean() == 2
    popularity = np.arange(1, 11) ** -0.8 / (np.arange(1, 11) ** -0.8).sum()

    def served(files):
        return np.mean([popularity[list({*np.array(files)[row]})].sum() for row in reach])

    result = sim(
        "ring", "trial", {"kind": "caching", "capacity": 1}, None, seed=seed, run={"duration": 0.1}
    ).result
    optimum = max(map(served, itertools.product(range(10), repeat=3)))
    assert result["baselines"]["hindsight"] == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("files", "change", "complaint"),
    [
        ({"reach": "user,cache\nv1,a\n"}, {}, "lists none of the users"),
        ({"requests": "user,file\n"}, {}, "there is no request"),
        ({"requests": "user,file\nu1,x\n"}, {"window": 5}, "a window needs times"),
        ({}, {"shift": 5}, "only without requests"),
        ({}, {"requests": "{agent}.csv"}, "Add catalogue and reach"),
    ],
)
def test_bad_input_names_its_cause(workload, files, change, complaint):
    with pytest.raises(InputError, match=complaint):
        load(document("ring", "greedy", workload(**files) | change, None))


def test_a_second_constraint_is_refused():
    with pytest.raises(InputError, match="brings its own constraint"):
        load(document("ring", "greedy", {"kind": "caching"}, k=2))


@pytest.mark.long
@needs_data
def test_a_real_trace_with_no_users():
    trace = str(DATA / "traces" / "cloudPhysicsIO.csv.gz")
    settings = {"kind": "caching", "requests": trace, "file_column": "lbn", "capacity": 5}
    launch = load(document("ring", "greedy", settings, None))
    assert (len(launch.instance.elements), launch.share([0, 1, 2]).extent.mass) == (
        3 * 48_974,
        113_872,
    )
    result = sim("ring", "greedy", settings, None).result
    assert result["bound"] >= result["value"] > 100 * result["baselines"]["random"]
    with pytest.raises(InputError, match=r"run\.rate.* Lower it to 0\.41"):
        load(document("ring", "trial", settings, None))


@pytest.mark.parametrize("text", ["x\ny z\n", "File\r\nx\r\ny z", "file,\nx,\ny z,\n"])
def test_a_catalogue_is_one_column_however_it_is_saved(tmp_path, text):
    (tmp_path / "files.csv").write_text(text)
    assert read_catalogue(tmp_path / "files.csv", "file") == ("x", "y z")


def served(settings, element):
    """The number of requests."""
    launch = load(document("ring", "greedy", settings, None))
    return launch.share([0, 1]).measure([launch.instance.elements.index(element)])


def test_the_most_asked_for_files_are_offered_and_the_rest_count_as_unserved(workload):
    settings = workload(requests="user,file,count\nu1,rare,1\nu1,y,3\nu1,x,4\n") | {"files": 2}
    result = sim("ring", "greedy", settings | {"capacity": 3}, None).result
    assert (sorted(result["selection"]), result["value"]) == (["a/x", "a/y", "b/x", "b/y"], 7 / 8)


def test_requests_with_no_user_are_dealt_to_the_users_in_turn(workload):
    settings = workload(requests="file,count\nx,1\nx,2\nx,4\nx,8\n")
    assert [served(settings, one) for one in ("a/x", "b/x")] == [1 + 2 + 8, 2 + 4]


def test_in_an_agents_own_trace_an_unlisted_user_reaches_that_agents_caches(workload, tmp_path):
    settings = workload(catalogue="x\ny\n", a="user,file\nguest,x\n", b="user,file\nu3,y\n")
    settings["requests"] = str(tmp_path / "{agent}.csv")
    settings["catalogue"] = str(tmp_path / "catalogue.csv")
    assert [served(settings, one) for one in ("a/x", "b/x")] == [1, 0]


def test_an_offline_protocol_uses_the_whole_trace_whatever_the_window(workload):
    assert sim("ring", "greedy", workload() | {"window": 0.5}, None).result["value"] == 0.8


def test_over_20000_ticks_a_second_for_one_agent_are_refused_online_alone():
    def launch(protocol, rate):
        workload = {"kind": "caching", "files": 20}
        return load(document("ring", protocol, workload, None, run={"rate": rate}))

    assert launch("trial", 1000).run.rate < launch("greedy", 1001).run.rate
    with pytest.raises(InputError, match=r"run\.rate.* 20,000 times a second"):
        launch("trial", 1001)
