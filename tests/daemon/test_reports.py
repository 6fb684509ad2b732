"""A command that reports what it could not fetch, and how large files really are."""

import json
import signal
import sys

import pytest

from agentd.errors import InputError
from tests.processes import metric, wait_for
from tests.support import document, load

COMMAND = """
import json, sys
told = json.load(sys.stdin)
print(json.dumps(told), file=open("calls", "a"))
print(open(told["agent"] + ".report").read() if told["elements"] else "")
"""


def line(url, size, status=200):
    return json.dumps({"url": url, "size": size, "status": status}) + "\n"


def caches(testbed, reports, log, **run):
    folder = testbed.folder
    (folder / "reach.csv").write_text("user,cache\n" + "".join(f"*,{name}\n" for name in reports))
    (folder / "a.log").write_text(log)
    for name, report in reports.items():
        (folder / f"{name}.report").write_text(json.dumps(report) if report else "")
    workload = {"kind": "caching", "follow": True, "requests": "{agent}.log", "reach": "reach.csv"}
    workload |= {"size_column": "size", "capacity": 100}
    run |= {"on_change": [sys.executable, "-c", COMMAND], "on_change_reports": True}
    testbed.write("".join(reports), protocol="local", workload=workload, k=None, run=run)


def calls(testbed, agent):
    path = testbed.folder / "calls"
    told = map(json.loads, path.read_text().split("\n")[:-1]) if path.exists() else ()
    return [call for call in told if call["agent"] == agent]


@pytest.mark.long
@pytest.mark.processes
def test_a_file_that_fails_is_let_go_and_a_partner_takes_it(testbed):
    port = testbed.free_port()
    reports = {"a": {"failed": ["a//x"]}, "b": None}
    caches(testbed, reports, line("/x", 40) * 3 + line("/y", 50), metrics=port)
    a = testbed.serve("a")
    a.expect("warning", "failed on a//x")
    a.expect("hold", elements=["a//y"])
    (testbed.folder / "a.report").write_text("")
    testbed.serve("b", f"--set=run.metrics={testbed.free_port() - 1}").expect(
        "hold", elements=["b//x"]
    )
    wait_for(lambda: calls(testbed, "a")[-1]["elsewhere"] == ["b//x"])
    assert calls(testbed, "a")[-1]["sizes"] == {"a//y": 50}

    with (testbed.folder / "a.log").open("a") as log:
        log.write(line("/x", 40) + line("/y", 50) + line("/z", 200) + line("/no", 1, 404))
    wait_for(lambda: metric(port, "input_lines_total") == 8)
    names = "hits_total", "requests_total", "held_bytes", "fetches_total"
    assert [metric(port, name) for name in names] == [2, 3, 50, 2]
    assert metric(port, "failed_fetches_total") >= 1


@pytest.mark.long
@pytest.mark.processes
def test_reported_sizes_count_and_pending_work_is_asked_for_again(testbed):
    log = line("/cancelled", 5) * 3 + line("/film", 7, 206) * 2 + line("/padded", 30)
    caches(testbed, {"a": {"pending": ["a//film"]}}, log)
    a = testbed.serve("a")
    a.expect("hold", elements=["a//cancelled", "a//film", "a//padded"])
    wait_for(lambda: sum(not call["added"] for call in calls(testbed, "a")) >= 3)
    sizes = {"a//cancelled": 60_000_000, "a//film": 80, "a//padded": 20}
    (testbed.folder / "a.report").write_text(json.dumps({"sizes": sizes}))
    a.expect("hold", elements=["a//film", "a//padded"], sizes=[80, 20])


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize(
    ("report", "words"),
    [({"fialed": []}, "printed something other than"), ({"failed": ["/x"]}, "no such element")],
)
def test_a_report_that_means_nothing_gets_a_warning(testbed, report, words):
    caches(testbed, {"a": report}, line("/x", 5))
    testbed.serve("a").expect("warning", words)


@pytest.mark.long
@pytest.mark.processes
def test_a_log_that_was_rotated_out_of_sight_is_missed_aloud(testbed):
    caches(testbed, {"a": None}, line("/x", 5))
    for rotated, is_lost in (("a.log.1", False), ("a.log.2.gz", True), (None, None)):
        agent = testbed.serve("a", "--state", testbed.folder)
        agent.expect("decide")
        agent.process.send_signal(signal.SIGTERM)
        agent.finish()
        said = [entry for entry in agent.logged("warning") if "cannot be found" in entry["message"]]
        assert bool(said) == (rotated is None)
        if rotated:
            (testbed.folder / "a.log").rename(testbed.folder / rotated)
            (testbed.folder / "a.log").write_text(line(f"/{is_lost}", 5))


@pytest.mark.parametrize(
    ("protocol", "kind", "run", "words"),
    [
        ("local", "caching", {}, "there is no command to report"),
        ("greedy", "caching", {"on_change": ["true"]}, "under a local protocol act on reports"),
        ("local", "coverage", {"on_change": ["true"]}, "under a local protocol act on reports"),
    ],
)
def test_reports_that_nothing_would_act_on_are_refused(protocol, kind, run, words):
    run = run | {"on_change_reports": True}
    with pytest.raises(InputError, match=words):
        load(document("ring:3", protocol, {"kind": kind}, None, run=run))
