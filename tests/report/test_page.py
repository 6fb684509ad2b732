"""The page in a browser. What it shows is checked against the events."""

import json
import re
import signal
import subprocess
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect

import agentd
from agentd.report.comparison import ComparedRun, Comparison
from agentd.report.figures import style
from agentd.report.publish import publish, publish_comparison
from agentd.report.web import serving
from agentd.results.summary import number
from tests.processes import AGENTD, read_output, wait_for
from tests.support import document, recording_of, write_toml

pytestmark = [pytest.mark.long, pytest.mark.processes]

SHAPES = """([layer, part]) => [...document.querySelectorAll(`#${layer} > path`)].map(shape =>
    [shape.textContent.split(", of agent")[0].trim(), getComputedStyle(shape)[part]])"""
BADGE_COLOUR = "getComputedStyle(document.getElementById('status')).backgroundColor"


def report(visit, folder, launch, changes=None):
    result = agentd.simulate(launch, changes, out=folder)
    (path,) = publish(recording_of(result.data, result.events), folder)
    return visit(path.as_uri()), read_output(folder)


def slide(page, t):
    """To the last frame that is not after t. Returns its time."""
    frames = json.loads(page.locator("#replay").text_content())["frames"]
    index = max(n for n, frame in enumerate(frames) if frame["t"] <= t)
    page.locator("#slider").fill(str(index))
    return frames[index]["t"]


def painted(page, layer, colour, part="fill"):
    """The names of the layer's shapes that have this colour."""
    rgb = "rgb({}, {}, {})".format(*bytes.fromhex(colour[1:]))
    return sorted(name for name, shown in page.evaluate(SHAPES, [layer, part]) if shown == rgb)


@pytest.mark.parametrize(
    ("launch", "colour", "part"),
    [("sensing-online", style.VERMILION, "stroke"), ("caching", style.BLUE, "fill")],
)
def test_the_picture_shows_what_was_held_at_each_moment(visit, tmp_path, launch, colour, part):
    page, run = report(visit, tmp_path, launch, {"topology": "ring:3", "run.duration": 2})
    assert painted(page, "workload-0", colour, part) == sorted(run.result["selection"])

    seen, cursors = set(), []
    for wanted in (0.3, 0.9, 1.5):
        t = slide(page, wanted)
        assert painted(page, "workload-0", colour, part) == run.held_at(t)
        assert sorted(page.locator("#held").inner_text().split(", ")) == run.held_at(t)
        reading = [event for event in run.of("reading") if event["t"] <= t][-1]
        assert page.locator("#value-now").inner_text() == number(reading["value"])
        seen.add(tuple(run.held_at(t)))
        cursors.append(float(page.locator("#cursor").get_attribute("x1")))
    assert len(seen) > 1
    assert cursors[0] < cursors[1] < cursors[2]


def test_faults_show_on_the_topology_while_they_last(visit, tmp_path):
    page, run = report(visit, tmp_path, "faults")
    assert painted(page, "workload-0", style.SKY) == sorted(run.result["selection"])
    assert page.locator("#value text", has_text="partition").count() == 1

    slide(page, 4.5)
    assert painted(page, "topology-1", style.VERMILION) == ["4"]
    slide(page, 9.9)
    assert painted(page, "topology-1", style.VERMILION) == []
    assert painted(page, "topology-1", style.ORANGE, "stroke") == ["0", "1", "2"]
    assert len(painted(page, "topology-0", style.VERMILION, "stroke")) == 3


def test_a_detoured_link_is_neither_up_nor_down_and_its_route_is_named(visit, tmp_path):
    cut = {"kind": "loss", "probability": 1, "links": [[0, 1]], "at": 1, "until": 5}
    launch = document("ring:4", "trial", fault=[cut], run={"duration": 10, "rate": 1})
    page, run = report(visit, tmp_path, launch)
    assert not run.links_lost()
    assert "link detoured" in page.locator("#topology text").all_text_contents()
    both_ways = "0 → 3 → 2 → 1, 1 → 2 → 3 → 0"
    for t, detoured, routes in ((0.5, 0, "none"), (4.9, 1, both_ways), (10, 0, "none")):
        slide(page, t)
        assert len(painted(page, "topology-0", style.PURPLE, "stroke")) == detoured
        assert len(painted(page, "topology-0", style.SILVER, "stroke")) == 4 - detoured
        assert page.locator("#routes").inner_text() == f"Detours {routes}"


def test_the_cells_shown_as_seen_are_the_value(visit, tmp_path):
    page, run = report(visit, tmp_path, "coverage", {"topology": "ring:3", "protocol.name": "sga"})
    assert len(painted(page, "workload-0", style.SEEN)) == run.result["value"] > 9
    slide(page, 0)
    assert len(painted(page, "workload-0", style.SEEN)) == 9
    assert len(painted(page, "workload-1", style.BLUE)) == 1

    page.get_by_role("button", name="Play").click()
    expect(page.locator("#value-now")).not_to_have_text("none yet")


def test_the_cut_has_the_source_side_and_the_arcs_that_leave_it(visit, tmp_path):
    page, run = report(visit, tmp_path, "mincut")
    near = sorted([*run.result["selection"], "s"])
    assert painted(page, "workload-1", style.SKY) == near
    arcs = painted(page, "workload-0", style.VERMILION, "stroke")
    assert arcs
    assert all(a in near and b not in near for a, b, _ in (re.split(" → |: ", arc) for arc in arcs))
    slide(page, 0)
    assert painted(page, "workload-1", style.SKY) == ["s"]


def test_names_stay_text(visit, tmp_path):
    names = ["<script>", "</script><img src=x onerror=alert(1)>", "$\\frac{$", "{{ 7 * 7 }}"]
    agents = {name: {"neighbours": names[:n]} for n, name in enumerate(names)}
    topology = write_toml(tmp_path / "names.toml", {"agents": agents})
    launch = document(str(topology), workload={"kind": "coverage"}, protocol="sga", k=None)
    page, _ = report(visit, tmp_path, launch)

    assert painted(page, "topology-1", style.SKY) == sorted(names)
    assert {"<script>", "$\\frac{$"} <= set(page.locator("#topology text").all_text_contents())
    assert all(name in page.locator("#held").inner_text() for name in names)
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_a_comparison_loads_nothing_and_its_names_stay_text(visit, tmp_path):
    names, run = ["<img src=x onerror=alert(1)>", "_$\\frac{$"], agentd.simulate(document("ring:2"))
    recording = recording_of(run.data, run.events)
    runs = [ComparedRun.of(tmp_path / name, recording) for name in names]
    (path,) = publish_comparison(Comparison(runs), tmp_path)
    page = visit(path.as_uri())
    assert set(names) <= set(page.locator("#comparison text").all_text_contents())
    assert page.locator("#figures td:first-child").all_inner_texts() == names
    assert page.locator("script, img").count() == 0


def test_a_value_is_marked_while_nothing_is_held(visit, tmp_path):
    kill = {"kind": "kill", "agents": [0, 1], "at": 1, "until": 7}
    page, _ = report(
        visit, tmp_path, document("ring:2", "trial", fault=[kill], run={"duration": 9})
    )
    for t, is_marked in ((0.9, False), (6.9, True), (9, False)):
        slide(page, t)
        assert page.locator("#value-now").inner_text().endswith(" (not held)") == is_marked


def test_the_live_page_names_a_deployments_phase_in_a_colour_of_its_own(visit):
    run, colours = agentd.simulate(document("ring:2")), set()
    with serving(0) as server:
        page = visit(server.url)
        for phase in ("", "done", "down"):
            server.recording = recording_of(run.data | {"status": "running"}, run.events, 0, phase)
            expect(page.locator("#status")).to_have_text(phase or "running")
            colours.add(page.evaluate(BADGE_COLOUR))
        page.close()
    assert len(colours) == 3


def start(stack, *args):
    process = subprocess.Popen([*AGENTD, *map(str, args)], stdout=subprocess.PIPE, text=True)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def refusal(request):
    with pytest.raises(urllib.error.HTTPError) as caught:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    with caught.value as reply:
        return reply.code


def test_the_live_page_follows_a_run_to_its_end_and_can_only_be_read(stack, visit, tmp_path):
    url = start(stack, "watch", tmp_path, "--web").stdout.readline().split()[-1]
    assert url.startswith("http://127.0.0.1:")
    page = visit(url)
    expect(page.locator("h1")).to_have_text("Waiting for a run")

    run = start(stack, "run", "caching", "--set", "run.duration=600", "--out", tmp_path)
    expect(page.locator("#status")).to_have_text("running")
    expect(page.locator("#held")).to_contain_text("c1/")
    slide(page, 0)
    before = page.locator("#replay").text_content()
    wait_for(lambda: page.locator("#replay").text_content() != before, "a newer page")
    expect(page.locator("#time")).to_have_text(re.compile(r"0\.0+ s"))

    assert refusal(urllib.request.Request(url, data=b"stop")) == 501
    assert refusal(urllib.request.Request(url + "running.jsonl")) == 404
    assert refusal(urllib.request.Request(url, headers={"Host": "other.invalid"})) == 403

    run.send_signal(signal.SIGINT)
    expect(page.locator("#result")).to_contain_text("interrupted")
    expect(page.locator("#status")).to_have_text("failed")
    page.close()


def test_the_live_page_stops_saying_running_when_a_run_ends_by_itself(stack, visit, tmp_path):
    page = visit(start(stack, "watch", tmp_path, "--web").stdout.readline().split()[-1])
    start(stack, "run", "caching", "--set", "run.duration=5", "--out", tmp_path)
    expect(page.locator("#status")).to_have_text("running")
    expect(page.locator("#status")).to_have_text("ok")
    page.close()
