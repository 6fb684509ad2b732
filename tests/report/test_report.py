import csv
import itertools
import json
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import agentd
from agentd.events import DetourEvent, FaultEvent, StartEvent
from agentd.report.figures import style
from agentd.report.page.render import drawings_of, page
from agentd.report.scenes import SCENES
from agentd.results.csv_file import csv_content
from agentd.results.judges import JUDGES
from agentd.results.replay import MOST_MOMENTS, Point, Replay, averages
from agentd.results.result import picture_of
from agentd.workloads import picture
from tests import cameras
from tests.processes import agentd as command
from tests.support import (
    RELEASED,
    document,
    load,
    recording_of,
    sim,
    write_benefits,
    write_dimacs,
    write_toml,
)

WITHOUT_MATPLOTLIB = """
import runpy, sys
sys.modules["matplotlib"] = None
runpy.run_module("agentd", run_name="__main__")
"""


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
@pytest.mark.processes
def test_a_folder_alone_gives_the_page_the_figures_and_the_series(tmp_path):
    workload = write_benefits(tmp_path / "benefit.csv", [[3, 1, 0], [0, 1, 2]])
    faults = [{"kind": "kill", "agents": [1], "at": 1, "until": 4}]
    launch = document("ring:3", workload=workload, k=2, fault=faults)
    result = agentd.simulate(launch, out=tmp_path / "out")
    (tmp_path / "benefit.csv").unlink()
    folder = shutil.move(tmp_path / "out", tmp_path / "moved")

    done = command("report", folder, *(f"--export={kind}" for kind in ("png", "svg", "pdf", "csv")))
    assert (done.returncode, done.stderr) == (0, "")
    figures = folder / "figures"
    for name in ("topology", "workload", "value", "traffic"):
        assert (figures / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (figures / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert ElementTree.parse(figures / f"{name}.svg").getroot().tag.endswith("svg")
    assert float(rows(figures / "value.csv")[-1]["value"]) == result.value
    assert sum(int(row["bytes"]) for row in rows(figures / "traffic.csv")) == result.data["bytes"]
    faults = [row["label"] for row in rows(figures / "marks.csv") if row["kind"] != "view"]
    assert faults == ["kill", "kill ends"]
    for name, mean in (("held_value", result.held_value), ("held_count", 2 * result.held_share)):
        steps = rows(figures / f"{name}.csv")
        lengths = np.diff([*(float(row["t"]) for row in steps), result.data["seconds"]])
        means = [float(row["mean"]) for row in steps]
        assert np.average(means, weights=lengths) == pytest.approx(mean, rel=1e-4)
    assert "really held" in (figures / "value.svg").read_text()
    assert f"{result.held_share:.1%} of what" in (folder / "report.html").read_text()


@pytest.mark.long
@pytest.mark.processes
def test_a_folder_of_the_first_release_opens_and_shows_how_many_were_held(tmp_path):
    shutil.copytree(RELEASED / "output" / "facility", tmp_path, dirs_exist_ok=True)
    done = command("report", tmp_path, "--export=csv")
    assert (done.returncode, done.stderr) == (0, "")
    counts = [float(row["mean"]) for row in rows(tmp_path / "figures" / "held_count.csv")]
    assert (counts[0], counts[-1]) == (0, 2)
    assert not (tmp_path / "figures" / "held_value.csv").exists()
    assert command("watch", tmp_path).stdout.startswith("status")


def test_events_that_were_trimmed_are_not_drawn_as_an_outage():
    run = sim("ring:2", "trial", run={"duration": 4})
    kept = [e for e in run.events if e["t"] > 2 or e["event"] in ("start", "begin")]
    counts = recording_of(run.result, kept).held_counts
    assert counts["t"][0] > 2
    assert counts["mean"][0] > 0


def test_a_detour_lasts_until_it_is_ended_or_its_sender_is():
    def detour(agent, *via):
        return DetourEvent("z", list(via), t=1, agent=agent)

    replay = Replay(
        JUDGES["offline"], [*(detour(agent, "x") for agent in "abcd"), detour("a", "x", "y")]
    )
    assert replay.moment(1).routes == ["a → x → y → z", "b → x → z", "c → x → z", "d → x → z"]
    replay.observe(detour("b"))
    replay.observe(FaultEvent("kill", t=2, agent="c"))
    replay.observe(StartEvent(2, t=2, agent="d"))
    assert replay.moment(2).routes == ["a → x → y → z"]
    assert [mark.kind for mark in replay.marks] == [*["detour"] * 5, "detour_end", "fault"]


@pytest.mark.processes
def test_without_the_extra_it_says_how_to_install_that(tmp_path):
    program = [sys.executable, "-c", WITHOUT_MATPLOTLIB, "report", tmp_path]
    done = subprocess.run(program, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert 'pip install ".[plot]"' in done.stderr


@pytest.mark.processes
def test_an_edited_result_gets_one_message(tmp_path):
    result = agentd.simulate(document("ring:2"), out=tmp_path).data
    (tmp_path / "result.json").write_text(json.dumps(result | {"topology": None}))
    done = command("report", tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.mark.processes
def test_no_command_loads_a_plotting_library_before_it_is_called():
    check = "import sys, agentd.cli.app; agentd.cli.app.make_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", check], text=True).split()
    assert not {"matplotlib", "jinja2", "distributed", "scipy"} & set(loaded)


@pytest.mark.parametrize(
    "launch",
    [
        {"topology": "ring:1", "protocol": {"name": "average", "rounds": 2}},
        document("ring:2", fault=[{"kind": "kill", "agents": [0, 1]}]),
        document("ring:2", "greedicolumn", {"kind": "mincut", "nodes": 0}, k=None),
        document("ring", workload={"kind": "sensing", "sensors": 1}, k=1),
        document("ring:1", "rag", {"kind": "targets", "targets": 1}, k=None),
    ],
    ids=["no workload", "no survivor", "no vertex", "one sensor", "one camera"],
)
def test_runs_with_little_to_show_have_a_page(launch):
    result = agentd.simulate(launch)
    assert 'id="topology-1"' in page(recording_of(result.data, result.events))


@pytest.mark.parametrize("is_generated", [True, False])
def test_the_picture_of_targets_fills_just_those_that_a_held_choice_detects(tmp_path, is_generated):
    _, views, weights = cameras.draw(1, 6)
    workload = (
        {"kind": "targets"} if is_generated else cameras.write_table(tmp_path, views, weights)
    )
    run = sim("ring:6", "rag", workload, None)
    scene, moments = run.result["scene"], recording_of(*run).moments
    reach, targets, _ = SCENES[scene["kind"]](scene, moments).layers
    filled = itertools.compress(scene["weights"], targets.states(moments[-1]))
    assert sum(filled) == run.result["value"] > 0
    assert any(reach.states(moments[-1]))
    assert not any([*reach.states(moments[0]), *targets.states(moments[0])])


def test_moments_are_bounded_and_the_last_is_the_result():
    run = sim("ring:2", "trial", run={"duration": 8, "rate": 100})
    moments = recording_of(*run).moments
    assert len(run.of("hold")) > MOST_MOMENTS >= len(moments) > MOST_MOMENTS / 4
    assert sorted(moments[-1].held) == sorted(run.result["selection"])


def test_a_large_ground_set_is_cut_down_around_the_selection():
    launch = load(document(workload={"kind": "facility", "sites": 3000, "clients": 2}))
    shown = picture_of(launch, ["s2999"])["elements"]
    assert (len(shown), shown[-1]) == (picture.MOST_THINGS, "s2999")


def test_a_time_average_weighs_each_value_by_how_long_it_stood():
    points = [Point(0.5, 1, None), Point(1.5, 3, None), Point(3, 5, None)]
    assert averages(points, np.array([0.0, 2, 4])).tolist() == [1.5, 4]


def test_text_never_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    content = csv_content([{"=a": "=1+1", "b": -2.5, "c": "\t@x", "d": "pi-1"}])
    (tmp_path / "a.csv").write_bytes(content)
    assert rows(tmp_path / "a.csv") == [{"'=a": "'=1+1", "b": "-2.5", "c": "'\t@x", "d": "pi-1"}]


def test_the_series_have_their_columns_and_every_reading():
    run = sim("ring:2", "trial", run={"duration": 1})
    tables = {
        name: (",".join(columns), rows)
        for name, (columns, rows) in recording_of(*run).tables().items()
    }
    assert {name: columns for name, (columns, _) in tables.items()} == {
        "value": "t,value,bound",
        "held_value": "t,mean,least",
        "held_count": "t,mean,least",
        "marks": "t,kind,label",
        "traffic": "sender,receiver,messages,bytes",
    }
    readings = {(one["t"], one["value"]) for one in run.of("reading") if one["t"] < 1}
    assert {(t, value) for t, value, _ in tables["value"][1]} >= readings != set()


def test_many_caches_and_files_are_cut_down_around_the_selection():
    workload = {"kind": "caching", "caches": 151, "files": 41}
    shown = picture_of(load(document(workload=workload, k=None)), ["c1/f41"])
    assert (len(shown["caches"]), len(shown["files"]), shown["files"][-1]) == (150, 40, "f41")


@pytest.mark.parametrize(("side", "block", "squares"), [(64, 1, 64), (65, 2, 33)])
def test_a_large_map_is_drawn_in_blocks(side, block, squares):
    launch = load(document(workload={"kind": "coverage", "size": [side, 2]}, k=None))
    shown = picture_of(launch, [])
    assert (shown["block"], len(shown["map"][0])) == (block, squares)


def test_of_a_large_cut_the_800_widest_arcs_are_kept(tmp_path):
    pairs = itertools.permutations(range(2, 32), 2)
    arcs = [(*pair, n) for n, pair in enumerate(pairs, 1)] + [(1, 2, 900), (31, 32, 900)]
    workload = write_dimacs(tmp_path / "g", 32, arcs)
    shown = picture_of(load(document("ring:2", "greedicolumn", workload, None)), [])
    assert sorted(width for *_, width in shown["arcs"]) == [*range(73, 871), 900, 900]


def test_captions_say_what_is_left_out(monkeypatch):
    monkeypatch.setattr(picture, "MOST_THINGS", 7)
    monkeypatch.setattr("agentd.report.figures.network.MOST_LINKS", 2)
    with style.styled():
        captions = {one.name: one.caption for one in drawings_of(recording_of(*sim("ring:3")))}
    assert "7 of the 20" in captions["workload"]
    assert "The 2 busiest of 3 links" in captions["topology"]


@pytest.mark.parametrize(
    ("topology", "is_surveyed"),
    [("geometric.toml", True), ("geometric", False), ("largest:geometric:2", False)],
)
def test_sensors_stand_where_a_file_puts_them_and_not_where_a_generator_does(
    tmp_path, monkeypatch, topology, is_surveyed
):
    monkeypatch.chdir(tmp_path)
    agents = {"0": {"position": [3, 4], "neighbours": [1]}, "1": {"position": [5, 6]}}
    write_toml(tmp_path / "geometric.toml", {"agents": agents})
    shown = picture_of(load(document(topology, workload={"kind": "sensing", "sensors": 2})), [])
    assert shown["surveyed"] == (shown["positions"] == [[3, 4], [5, 6]]) == is_surveyed


def test_radio_links_are_drawn_while_robots_hear_each_other():
    workload = {"kind": "coverage", "positions": [[9, 9], [9, 9]], "size": [20, 20], "radius": 2}
    workload |= {"steps": 12, "radio_range": 4}
    recording = recording_of(*sim("overlap", "local", workload, None))
    with style.styled():
        drawings = {one.name: one for one in drawings_of(recording)}
    links, distances = drawings["workload"].layers[1], []
    for moment in recording.moments:
        if any(links.states(moment)):
            distances.append(np.linalg.norm(np.subtract(*moment.positions.values())))
    assert 0 < min(distances) <= max(distances) <= 4
    linked = [drawings["topology"].layers[0].states(moment) == [0] for moment in recording.moments]
    assert (any(linked), all(linked[1:]), "value" in drawings) == (True, False, True)
    assert recording.value_text(recording.moments[-1]) == f"{recording.result['value']:g}"
