"""`agentd report` with several folders."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import agentd
from agentd.errors import InputError
from agentd.report.comparison import ComparedRun, Comparison
from agentd.report.figures import style
from agentd.report.figures.overlay import overlay
from agentd.report.page.render import comparison_page
from agentd.results.series import Series
from tests.commands import invoke
from tests.report.test_report import rows
from tests.support import RELEASED, document, recording_of, sim, write_benefits

BRIEFLY = {"duration": 1}


def run_of(protocol="trial", folder="out", **changes):
    online = {"run": BRIEFLY} if protocol in ("trial", "dco") else {}
    return ComparedRun.of(Path(folder), recording_of(*sim("ring:2", protocol, **online | changes)))


def loss(probability, **rest):
    return [{"kind": "loss", "probability": probability, **rest}]


def drawn(*runs):
    """The figure, its legend's entries, and the legend's title with the caption."""
    with style.styled():
        figure, caption = overlay(Comparison(runs))
    (legend,) = figure.legends
    return figure, [one.get_text() for one in legend.texts], legend.get_title().get_text() + caption


def test_several_folders_give_one_page_and_leave_each_runs_own_files_alone(tmp_path):
    a, b = tmp_path / "trial,0.2,seed=1", tmp_path / "b"
    results = [
        agentd.simulate(document("ring:2", name, run=BRIEFLY), out=folder)
        for name, folder in (("trial", a), ("dco", b))
    ]
    formats = [f"--export={kind}" for kind in ("png", "svg", "pdf", "csv")]
    printed = invoke("report", a, b, a / ".." / "b", *formats).stdout.splitlines()
    figures = [f"figures/comparison{end}" for end in (".png", ".svg", ".pdf", ".csv", "_runs.csv")]
    assert printed == [str(a / name) for name in ("comparison.html", *figures)]
    written = {str(path) for path in tmp_path.rglob("*") if path.is_file()}
    assert {Path(path).name for path in written - set(printed)} == {
        "result.json",
        "events.jsonl",
        "repeat.toml",
    }

    table, steps = rows(a / figures[4]), rows(a / figures[3])
    assert [row["run"] for row in table] == ["trial", "dco"]
    for row, result in zip(table, results, strict=True):
        assert float(row["held_value"]) == result.held_value
        assert int(row["messages"]) == result.data["messages"]
        assert f"{result.held_share:.1%}" in (a / "comparison.html").read_text()
        own = [one for one in steps if (one["run"], one["series"]) == (row["run"], "held_value")]
        lengths = np.diff([*(float(one["t"]) for one in own), result.data["seconds"]])
        mean = np.average([float(one["mean"]) for one in own], weights=lengths)
        assert mean == pytest.approx(result.held_value, rel=1e-4)


@pytest.mark.parametrize(("times", "name"), [(1, "report.html"), (2, "comparison.html")])
def test_out_chooses_the_folder(tmp_path, times, name):
    folder = shutil.copytree(RELEASED / "output" / "facility", tmp_path / "run")
    printed = invoke("report", *[folder] * times, "--out", tmp_path / "a" / "b", "--export=csv")
    assert printed.stdout.splitlines()[0] == str(tmp_path / "a" / "b" / name)
    assert len(list(folder.iterdir())) == 2


def test_the_first_releases_folders_are_drawn_by_what_they_have_and_it_is_said(tmp_path):
    agentd.simulate(document("ring:2", "trial", run=BRIEFLY), out=tmp_path)
    invoke("report", tmp_path, *sorted((RELEASED / "output").iterdir()))
    page = (tmp_path / "comparison.html").read_text()
    for words in ("caching (readings)", "mincut (value)", "f of what was held"):
        assert words in page


@pytest.mark.parametrize(
    "damage",
    [None, {"settings": None}, {"value": "much"}, {"baselines": []}, {"held_series": {"t": [0]}}],
    ids=str,
)
def test_a_bad_folder_is_named_and_nothing_is_written(tmp_path, damage):
    good, bad = tmp_path / "good", tmp_path / "bad"
    result = agentd.simulate(document("ring:2"), out=good).data
    if damage:
        shutil.copytree(good, bad)
        (bad / "result.json").write_text(json.dumps(result | damage))
    with pytest.raises(InputError, match=f"^{bad}: "):
        invoke("report", good, bad)
    assert not (good / "comparison.html").exists()


@pytest.mark.parametrize(
    ("changes", "labels"),
    [
        ([{}, {"protocol": "greedy"}], ["trial, duration=1", "greedy"]),
        ([{"fault": loss(0.2)}, {"fault": loss(0.1)}, {}], ["loss 0.2", "loss 0.1", "no loss"]),
        ([{"fault": loss(0.2, at=0.5)}, {"fault": loss(0.2)}], ["loss at=0.5", "loss at=0"]),
        ([{"k": 2}, {"protocol": "dco", "seed": 2}], ["trial, k=2, seed=1", "dco, k=3, seed=2"]),
        ([{"folder": "x/a"}, {"folder": "x/b"}], ["a", "b"]),
        ([{"folder": "x/out"}, {"folder": "y/out"}], ["x/out", "y/out"]),
        (
            [{"folder": "a"}, {"folder": "b"}, {"protocol": "dco"}],
            ["trial, a", "trial, b", "dco"],
        ),
        (
            [{}, {"protocol": "dco", "k": 2, "run": {"duration": 2, "failure_timeout": 3}}],
            ["trial", "dco"],
        ),
    ],
)
def test_labels_say_what_differs(changes, labels):
    assert Comparison([run_of(**one) for one in changes]).labels == labels


def test_long_folder_names_are_cut_and_stay_distinct():
    run = run_of()
    runs = [replace(run, folder=Path("x" * 40 + middle + "x" * 40)) for middle in "ab"]
    labels = Comparison(runs).labels
    assert len(set(labels)) == 2
    assert max(map(len, labels)) < 40


def test_one_problem_has_its_baselines_in_a_figure_of_a_columns_width():
    runs = run_of(), run_of("dco")
    figure, keys, _ = drawn(*runs)
    assert keys == ["trial", "dco", "central greedy", "random", "best fixed set"]
    assert figure.get_figwidth() == 3.5
    assert 'id="problems"' not in comparison_page(Comparison(runs))


@pytest.mark.parametrize(("change", "key"), [({"k": 2}, "constraint.k"), ({"seed": 2}, "seed")])
def test_different_problems_are_said_to_be_and_have_no_baselines(change, key):
    runs = run_of(), run_of(**change)
    _, keys, words = drawn(*runs)
    assert len(keys) == 2
    assert "cannot be compared" in words
    assert f"different problems: they differ in {key}." in comparison_page(Comparison(runs))


def test_the_data_make_the_problem_and_not_their_path_or_the_seed(tmp_path):
    def on(name, best=3, **rest):
        workload = write_benefits(tmp_path / name, [[best, 1, 0], [0, 1, 2]])
        return run_of("greedy", workload=workload, k=1, **rest)

    assert not Comparison([on("a.csv"), on("b.csv")]).problem_differences
    assert not Comparison([on("a.csv"), on("a.csv", seed=2)]).problem_differences
    assert Comparison([on("a.csv"), on("a.csv", best=4)]).problem_differences


def test_a_fault_is_marked_once_and_says_how_many_runs_had_it():
    pause = {"kind": "pause", "agents": [1], "at": 0.7}
    both = loss(0.1, at=0.2)
    figure, *_ = drawn(run_of(fault=both), run_of(fault=[*both, pause]))
    names = {one.get_text(): one.xy[0] for one in figure.axes[0].texts if one.get_text()}
    assert names == {"loss": pytest.approx(0.2), "pause (1 of 2)": pytest.approx(0.7)}


def test_an_offline_runs_curves_end_with_what_it_decided():
    run = run_of("greedy")
    assert (run.values["mean"][-1], run.counts["mean"][-1]) == (run.figures["value"], 3)


def test_runs_with_no_value_are_listed():
    dead = run_of("greedy", fault=[{"kind": "kill", "agents": [0, 1]}])
    dead = replace(dead, values=Series(t=[], mean=[], least=[]))
    assert drawn(run_of("greedy"), dead)[1][1] == "kill (no value)"
    assert "No run has a value" in comparison_page(Comparison([dead, dead]))


def test_of_many_runs_the_seeds_are_averaged():
    run = run_of()
    runs = [
        replace(
            run,
            facts={**run.facts, "constraint.k": str(k), "seed": str(seed)},
            values=Series(t=[0], mean=[k + seed], least=[0]),
        )
        for k in range(9)
        for seed in (1, 2, 6)
    ]
    figure, keys, words = drawn(*runs)
    assert keys == [f"k={k}" for k in range(9)]
    assert "Means of 3 seeds" in words
    curves = [line.get_ydata() for line in figure.axes[0].lines if not line.get_marker()]
    assert np.array(curves) == pytest.approx(np.repeat(np.arange(3, 12), 24).reshape(9, 24))
    assert comparison_page(Comparison(runs)).count('class="status ok"') == 27


def test_27_curves_differ_without_their_colours():
    run = run_of()
    figure, *_ = drawn(*(replace(run, folder=Path(str(n))) for n in range(27)))
    lines = figure.legends[0].legend_handles[:27]
    looks = {(one.get_marker(), one.get_mfc() == "white", one.get_ls()) for one in lines}
    assert len(looks) == 27


def test_baselines_that_agree_by_chance_are_not_drawn():
    run = run_of()
    assert not Comparison([run, replace(run, facts={**run.facts, "constraint.k": "9"})]).baselines
