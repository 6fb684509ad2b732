"""Traces that are played request by request, and the policies beside them."""

import csv
import random
from functools import lru_cache

import pytest

from agentd.errors import InputError
from agentd.results.summary import summary
from agentd.workloads.caching import stream
from agentd.workloads.caching import workload as caching
from agentd.workloads.caching.policies import FadingLfu, Gdsf, Lru, S3Fifo
from agentd.workloads.locality import Playback
from tests.support import document, load, needs_data, real_trace, sim

REACH = {"u0": "a", "u1": "ba", "u2": "bc", "u3": "c"}


@pytest.fixture
def trace(tmp_path):
    def write(rows, **keys):
        with (tmp_path / "trace.csv").open("w") as file:
            csv.writer(file).writerows([("time", "user", "file", "size")[: len(rows[0])], *rows])
        pairs = (f"{user},{cache}\n" for user in REACH for cache in REACH[user])
        (tmp_path / "reach.csv").write_text("user,cache\n" + "".join(pairs))
        files = {"requests": str(tmp_path / "trace.csv"), "reach": str(tmp_path / "reach.csv")}
        return {"kind": "caching", "replay": True, "capacity": 2} | files | keys

    return write


def shifting(count=1500):
    """Halfway, other files become the favourites."""
    rng = random.Random(1)
    ranks = rng.choices(range(20), [1 / n**1.5 for n in range(1, 21)], k=count)
    names = (f"{'xy'[n > count / 2]}{rank}" for n, rank in enumerate(ranks))
    return [(1e6 + n, rng.choice([*REACH]), name) for n, name in enumerate(names)]


@pytest.mark.parametrize(
    ("protocol", "keys"),
    [
        ("local", {}),
        ("local", {"half_life": 100}),
        ("local", {"window": 200}),
        ("trial", {"half_life": 100}),
    ],
)
def test_each_request_meets_what_was_held_at_its_moment(trace, protocol, keys):
    rows = shifting()
    outcome = sim("overlap", protocol, trace(rows, speedup=300, **keys), None)
    result, judged = outcome.result, rows[300:]
    hits = sum(
        any(f"{cache}/{file}" in outcome.held_at((t - 1e6) / 300) for cache in REACH[user])
        for t, user, file in judged
    )
    insertions, held = 0, {}
    for hold in outcome.of("hold"):
        added = set(hold["elements"]) - held.get(hold["agent"], set())
        insertions += len(added) * (299 / 300 < hold["t"] < 1499 / 300)
        held[hold["agent"]] = set(hold["elements"])
    assert result["details"]["hit_ratio"] == pytest.approx(hits / 1200)
    assert result["details"]["insertions_per_request"] == pytest.approx(insertions / 1200)
    assert 1499 / 300 <= result["seconds"] < 5.5
    assert set(result["baselines"]) == {"lru", "s3fifo", "lfu", "gdsf", "hashing"}
    if protocol == "local":
        assert {"y0", "y1"} <= {name[2:] for name in result["selection"]}
        assert hits / 1200 > 0.45


def test_an_agent_holds_no_file_before_it_was_asked_for(trace):
    rows = [(n, "u1", f"f{n // 10}") for n in range(40)]
    outcome = sim("overlap", "local", trace(rows, speedup=10, capacity=9), None)
    holds = [(hold["t"], name) for hold in outcome.of("hold") for name in hold["elements"]]
    assert {name[2:] for _, name in holds} == {"f0", "f1", "f2", "f3"}
    assert all(t > int(name[-1]) for t, name in holds)


def test_too_many_files_to_number_for_each_cache_give_the_same_run(trace, monkeypatch):
    workload = trace(shifting(400), speedup=200)
    listed = sim("overlap", "local", workload, None).result
    monkeypatch.setattr(caching, "MOST_ELEMENTS", 10)
    assert load(document("overlap", "local", workload, None)).locality.is_open
    unlisted = sim("overlap", "local", workload, None).result
    for key in ("selection", "value", "held_value", "held_share", "details", "baselines"):
        assert unlisted[key] == pytest.approx(listed[key])


def test_small_files_are_preferred_and_a_cache_is_never_overfull(trace):
    sizes = {"big": 10, "huge": 11, "s1": 3, "s2": 3, "s3": 4}
    names = ["big", "big", "huge", "huge", "huge", "s1", "s2", "s3"] * 30
    rows = [(n, "u0", name, sizes[name]) for n, name in enumerate(names)]
    workload = trace(rows, speedup=100, capacity=10, size_column="size")
    result = sim("overlap", "local", workload, None).result
    assert [name for name in result["selection"] if name[0] == "a"] == ["a/s1", "a/s2", "a/s3"]
    assert (result["status"], result["value"]) == ("ok", pytest.approx(3 / 8, abs=0.01))


def test_a_half_life_weighs_a_finished_trace_as_at_its_end(trace):
    rows = [(0, "u0", "old")] * 4 + [(30, "u0", "new")]
    workload = trace(rows, replay=False, half_life=10, capacity=1)
    result = sim("overlap", "greedy", workload, None).result
    assert ("a/new" in result["selection"], result["value"]) == (True, pytest.approx(1 / 1.5))


def played(policy, files):
    hits = []
    for n, file in enumerate(files):
        hits.append(file in policy.held)
        (policy.on_hit if hits[-1] else policy.on_miss)(file, 1, n)
    return hits


def test_lru_is_that_of_the_standard_library():
    files, cached = random.Random(1).choices(range(12), k=500), lru_cache(5)(lambda file: file)
    list(map(cached, files))
    assert sum(played(Lru(5, lambda _: 1), files)) == cached.cache_info().hits


@pytest.mark.parametrize(
    "make", [lambda *both: S3Fifo(*both, 1), lambda *both: FadingLfu(*both, 1000), Gdsf]
)
def test_the_other_policies_keep_their_favourites_through_a_scan_and_within_the_capacity(make):
    assert played(make(10, lambda _: 1), [1, 2] * 9 + [*range(10, 60), 1, 2])[-2:] == [True, True]
    policy, rng = make(20, lambda file: 1 + file % 7), random.Random(1)
    for _ in range(300):
        played(policy, [rng.randrange(30)])
        assert 0 < sum(1 + file % 7 for file in policy.held) <= 20


@pytest.mark.parametrize("replay", [False, True])
def test_one_large_file_can_beat_many_small_ones_also_for_the_baseline(tmp_path, trace, replay):
    rows = [(n, "u0", *(("large", 100) if n % 50 else ("small", 1))) for n in range(100)]
    rows += [(100, "u0", "large", 100)] * 2
    workload = trace(rows, replay=replay, capacity=100, size_column="size")
    (tmp_path / "reach.csv").write_text("user,cache\nu0,a\n")
    workload |= {"speedup": 50} if replay else {}
    result = sim("overlap", "local", workload, None, run={"duration": 2}).result
    assert result["selection"] == ["a/large"]
    assert replay or result["baselines"]["greedy"] == result["value"] == pytest.approx(100 / 102)


@pytest.mark.parametrize(
    "keys", [{"speedup": 100}, {"speedup": 100, "window": 99}, {"replay": False}]
)
def test_the_objective_of_bytes_takes_what_spares_the_origin_most(tmp_path, trace, keys):
    sizes, names = {"film": 10, "a": 1, "b": 1}, ["film", "a", "a", "b", "b"] * 60
    workload = trace([(n, "u0", name, sizes[name]) for n, name in enumerate(names)], **keys)
    (tmp_path / "reach.csv").write_text("user,cache\nu0,c\n")
    for objective, held, value in (("hits", "ab", 4 / 5), ("bytes", ["film"], 10 / 14)):
        more = {"capacity": 10, "size_column": "size", "objective": objective}
        result = sim("overlap", "local", workload | more, None, run={"duration": 3}).result
        assert result["selection"] == [f"c/{name}" for name in held]
        assert result["value"] == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize("keys", [{"size_column": "size", "capacity": 60}, {}])
def test_the_origin_serves_the_misses_and_the_agents_own_fetches(trace, keys):
    rows = [(*row, 1 + int(row[2][1:]) * 2) for row in shifting()]
    outcome = sim("overlap", "local", trace(rows, speedup=300, **keys), None)
    sizes, held, fetched = {file: size for *_, file, size in rows}, {}, 0
    for hold in outcome.of("hold"):
        added = set(hold["elements"]) - held.get(hold["agent"], set())
        fetched += sum(sizes[name[2:]] for name in added) * (299 / 300 < hold["t"] < 1499 / 300)
        held[hold["agent"]] = set(hold["elements"])
    served = sum(
        size * any(f"{cache}/{file}" in outcome.held_at((t - 1e6) / 300) for cache in REACH[user])
        for t, user, file, size in rows[300:]
    )
    details, whole = outcome.result["details"], sum(row[3] for row in rows[300:])
    assert details["byte_hit_ratio"] == pytest.approx(served / whole)
    assert details["origin_share"] == pytest.approx((whole - served + fetched) / whole)
    assert fetched > 0


def test_the_summary_names_a_policy_that_does_better_and_passes_no_value_for_hits(trace):
    rows = [(n, "u0", f"f{n // 10}") for n in range(600)]
    lines = summary(sim("overlap", "local", trace(rows, speedup=300), None).result)
    assert "does better on this trace: LRU has 90.0% of hits" in dict(lines)["note"]
    assert "this is no hit ratio" in dict(lines)["value"]
    assert (
        "baseline",
        "LRU: 90.0% of requests, 10.0% from the origin, 10 insertions in 100 requests",
    ) in lines
    rng = random.Random(1)
    rows = [(n, "u1", f"f{int(rng.paretovariate(0.5))}") for n in range(3000)]
    assert not sim("overlap", "local", trace(rows, speedup=1000), None).result["notes"]


def test_caches_with_long_names_and_a_slow_start_send_little_and_all_know_who_has_what(trace):
    rng = random.Random(1)
    names = [f"/assets/{rng.getrandbits(256):x}.jpg" for _ in range(3000)]
    files = rng.choices(names, [1 / n for n in range(1, 3001)], k=6000)
    rows = [(n, rng.choice([*REACH]), file) for n, file in enumerate(files)]
    result = sim("overlap", "local", trace(rows, speedup=1000, capacity=200), None).result
    assert result["bytes"] / len(rows) < 200
    assert result["details"]["hit_ratio"] > 0.9 * result["baselines"]["lfu"]


def test_the_catalogue_grows_with_the_capacity(tmp_path, trace, monkeypatch):
    monkeypatch.setattr(stream, "LEAST_COUNTED", 50)
    monkeypatch.setattr(stream, "LEAST_WEIGHED", 10)
    rows = [(n // 1000, "u1", f"f{n}", 10) for n in range(3000)] + [(5, "u1", "f0", 10)]
    result = sim("overlap", "local", trace(rows, capacity=10**6, size_column="size"), None).result
    assert len({name[2:] for name in result["selection"]}) == 3000


# These are libcachesim 0.3.5's hits in percent for LRU, S3-FIFO, GDSF and hashing.
PUBLISHED = {
    "nasa": (53.3, 61.2, 60.3, 59.8),
    "nasa4": (72.5, 84.4, 88.3, 84.5),
    "ormbusy": (77.1, 73.2, 75.9, 74.7),
}


@pytest.mark.long
@needs_data
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_policies_have_the_figures_of_libcachesim(name):
    launch = load(document("overlap", "local", real_trace(name), None))
    hits = launch.instance.capabilities[Playback].judge([], launch.duration)["baselines"]
    ours = [100 * hits[policy] for policy in ("lru", "s3fifo", "gdsf", "hashing")]
    assert ours == pytest.approx(PUBLISHED[name], abs=1)


@pytest.mark.long
@needs_data
def test_on_nasas_trace_agents_have_the_most_hits_or_take_the_least_and_send_little():
    result = sim("overlap", "local", real_trace("nasa"), None).result
    assert result["details"]["hit_ratio"] >= 0.635
    assert result["details"]["insertions_per_request"] <= 0.03
    assert result["bytes"] / 30_297 <= 200
    result = sim("overlap", "local", real_trace("nasa4") | {"objective": "bytes"}, None).result
    assert (result["details"]["origin_share"] < 0.669, result["notes"]) == (True, [])


@pytest.mark.parametrize(
    ("protocol", "keys", "message"),
    [
        ("greedy", {}, "decides once.*use local, trial"),
        ("trial", {"size_column": "size"}, "cannot keep to their sizes.*use local"),
        ("local", {"size_column": "size", "capacity": 4}, "unit of size_column"),
        ("local", {"size_column": "bytes"}, "no column is called 'bytes'"),
        ("local", {"objective": "bytes"}, "objective: it needs the files' sizes"),
        ("local", {"files": 1}, "not known in advance"),
        ("local", {"half_life": 1, "window": 1}, "Remove one"),
        ("local", {"requests": "{agent}.csv"}, "one trace of all requests"),
        ("local", {"requests": None}, "replay: it applies only with requests"),
        ("local", {"time_column": "size"}, "nothing to play"),
    ],
)
def test_refusals(trace, protocol, keys, message):
    workload = trace([(0, "u0", "x", 5), (1, "u0", "y", 5)], capacity=5) | keys
    with pytest.raises(InputError, match=message):
        load(document("overlap", protocol, {k: x for k, x in workload.items() if x}, None))
